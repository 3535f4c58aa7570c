"""``gap-bench run``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.benchmark import runner
from baselines.benchmark.api import make_plan
from baselines.benchmark.suite import SHIPPED_POLICIES
from baselines.cli import options, shell
from baselines.reporting import plots, tables
from baselines.reporting.statistics import Summary

_DEFAULT_POLICIES = "greedy,sam-max,sam-lp,sam-mix,resolve,ppo"


@options.with_reader_options
def run(
    reading: options.Reading,
    policies: Annotated[
        str | None,
        Option(help=f"name, name:key=value or module.Class.  [default: {_DEFAULT_POLICIES}]"),
    ] = None,
    instance: options.InstancePath = None,
    replay: options.Replay = False,
    replay_range: options.ReplayRange = None,
    dim: Annotated[str | None, Option(help="Dimensions D, such as 1,2.  [default: 2]")] = None,
    horizon: Annotated[str | None, Option(help="Horizons T.  [default: 250]")] = None,
    history: Annotated[str | None, Option(help="Histories h.  [default: 0.5]")] = None,
    graphs: Annotated[int | None, Option(help="Synthetic graphs.  [default: 10]")] = None,
    episodes: Annotated[int | None, Option(help="Episodes per graph.  [default: 50]")] = None,
    seed: Annotated[int | None, Option(help="Seed of graphs and episodes.  [default: 0]")] = None,
    n_bins: Annotated[int | None, Option(help="Synthetic bins.  [default: 10]")] = None,
    n_types: Annotated[int | None, Option(help="Synthetic types.  [default: 10]")] = None,
    capacity: Annotated[float | None, Option(help="Synthetic capacity.  [default: 1]")] = None,
    suite: Annotated[str | None, Option(help="'standard': fixed settings and seeds.")] = None,
    work_limit: Annotated[
        float | None,
        Option(help="The solver's effort per optimum, in deterministic seconds.  [default: 10]"),
    ] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: Annotated[Path | None, Option(help="Keep results and a plot here, and resume.")] = None,
    plot: Annotated[Path | None, Option(help="Save the plot as this PNG, SVG or PDF.")] = None,
    json: options.Json = False,
) -> None:
    """Compare policies on the same episodes.

    \b
    Example:
      gap-bench run --policies greedy,sam-mix,resolve --dim 1,2 --episodes 5
    """
    if plot is not None:
        plots.require_format(plot)
    settings = {
        "instance": options.read_instance(instance, reading),
        "dim": shell.numbers("--dim", dim, int),
        "horizon": shell.numbers("--horizon", horizon, float),
        "history": shell.numbers("--history", history, float),
        "graphs": graphs,
        "episodes": episodes,
        "seed": seed,
        "n_bins": n_bins,
        "n_types": n_types,
        "capacity": capacity,
        "replay": replay or None,
        "replay_range": options.replay_range(replay_range),
        "work_limit": work_limit,
    }
    if policies is None:
        policies = SHIPPED_POLICIES if suite else _DEFAULT_POLICIES
    with shell.quiet_stdout():
        plan = make_plan(policies, settings, suite, shell.command_line("gap-bench"))
        if plan.skipped:
            shell.tell(f"Skipped: {'; '.join(plan.skipped)}.")
        summaries = runner.run(plan, out=out, jobs=jobs, scheduler=scheduler, progress=True)
    if json:
        shell.print_json({"rows": [summary._asdict() for summary in summaries]})
    else:
        _print_tables(summaries)
    if plot := plot or (out and out / "ratios.png"):
        plots.save(plots.ratio_bars(summaries), plot)
        shell.tell(f"Saved the plot as {plot}")


def _print_tables(summaries: list[Summary]) -> None:
    for setting, group in tables.by_setting(summaries):
        rows = [tables.cells(summary) for summary in group]
        shell.print_table(tables.title(setting), tables.HEADER, rows)
    for note in tables.notes(summaries):
        print(note)
