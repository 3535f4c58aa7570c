"""``gap-bench backtest``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gap_env
from baselines.backtesting.api import run_backtest
from baselines.cli import options, shell
from baselines.reporting import plots
from baselines.reporting.findings import amount
from gap_env.errors import NoStaysError
from gap_env.problem.time_spans import spelled

_HEADER = ("policy", "reward", "accepted", "utilisation", "gain over greedy", "95% interval")


@options.with_reader_options
def backtest(
    reading: options.Reading,
    path: Annotated[Path, Argument(help="A table folder or workbook, or a log with --capacity.")],
    policies: Annotated[
        str | None, Option(help="As for run.  [default: greedy,reserve,ppo-3]")
    ] = None,
    replay_range: Annotated[
        str | None,
        Option(help="Score only this part, such as 0.5,1, after playing what is before."),
    ] = None,
    seed: Annotated[int, Option(help="Seed of the policies' coin flips.")] = 0,
    plot: Annotated[
        Path | None, Option(help="Save gain and utilisation over time as this PNG, SVG or PDF.")
    ] = None,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Play policies through a whole log in one unbroken run. Items leave if it says when.

    \b
    Example:
      gap-bench backtest taxis.csv --capacity 2 --unit-demand \\
        --columns pickup=time,dropoff=end,fare=reward
    """
    if plot is not None:
        plots.require_format(plot)
    span = replay_range and options.parsed("replay_range", replay_range, "tuple")
    try:
        instance = gap_env.load_instance(path, **{"departures": True} | reading)
    except NoStaysError:
        if "departures" in reading:
            raise
        instance = gap_env.load_instance(path, **reading)
        shell.tell("The log has no column duration or end, so its items stay for good.")
    with shell.quiet_stdout():
        found = run_backtest(instance, policies, span or None, seed, jobs)
    if json:
        rows = [
            {k: v if v == v else None for k, v in row._asdict().items()} for row in found.rows()
        ]
        shell.print_json({"rows": rows, "answers": found.answers()})
    else:
        cells = [
            (
                row.policy,
                amount(row.reward),
                f"{row.accepted:.1%}",
                f"{row.utilisation:.0%}",
                "n/a" if row.gain is None else f"{row.gain:+.1%}",
                "n/a" if row.gain_low is None else f"{row.gain_low:+.1%} to {row.gain_high:+.1%}",
            )
            for row in sorted(found.rows(), key=lambda row: -row.reward)
        ]
        length = spelled(found.borders[-1] - found.borders[0], instance.time_unit)
        title = f"{instance.name}: one unbroken run, scored over {length} in {found.blocks} blocks"
        shell.print_table(title, _HEADER, cells)
        print("\n".join(found.answers()))
    if plot is not None:
        plots.save(found.figure(), plot)
        shell.tell(f"Saved the plot as {plot}")
