"""``gap-bench backtest``: play policies through a whole log, and compare them with greedy."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gap_env
from baselines.backtesting.api import run_backtest
from baselines.backtesting.results import Backtest
from baselines.cli import options, shell
from baselines.reporting import plots
from baselines.reporting.findings import amount
from baselines.reporting.formatting import counted
from gap_env.errors import NoStaysError
from gap_env.problem.time_spans import spelled

_HEADER = ("policy", "reward", "accepted", "utilisation", "gain over greedy", "95% interval")


@options.with_reader_options
def backtest(
    reader_arguments: options.ReaderArguments,
    path: Annotated[
        Path,
        Argument(
            help="Your log, together with --capacity. With several bins, give a folder of tables "
            "such as examples/servers, or an Excel workbook."
        ),
    ],
    policies: Annotated[
        str | None,
        Option(
            help=f"The policies, with commas between. {options.POLICY_HELP}  "
            "[default: greedy,portfolio,reserve,ppo-3]"
        ),
    ] = None,
    replay_range: Annotated[
        str | None,
        Option(
            help="Count the rewards only in this part of the log. 0.5,1 is its second half. What "
            "comes before is still played, so the bins do not start empty."
        ),
    ] = None,
    seed: Annotated[int, Option(help="The seed of the policies' random choices.")] = 0,
    plot: Annotated[
        Path | None,
        Option(
            help="Save a plot of the gain over greedy and of the capacity in use, over time, in "
            "this .png, .svg or .pdf file."
        ),
    ] = None,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Find out which policy would have earned most on your log.

    Each policy plays the whole log in one unbroken run, and is compared with greedy, which accepts
    every item that fits. A row of the log needs a time, and a type or its own reward and sizes. If
    it also has a duration or an end, the item then leaves and frees its room. For such logs we
    recommend the policy portfolio, which plays greedy until it has evidence for something better.

    \b
    Example:
      gap-bench backtest taxis.csv --capacity 2 --unit-demand \\
        --columns pickup=time,dropoff=end,fare=reward
    """
    if plot is not None:
        plots.require_format(plot)
    scored_range = None
    if replay_range:
        scored_range = options.parse_flag("replay_range", replay_range, tuple)
    instance = _load_with_departures(path, reader_arguments)
    with shell.quiet_stdout():
        result = run_backtest(
            instance, policies, replay_range=scored_range, seed=seed, jobs=jobs, progress=True
        )

    if json:
        rows = [_without_nan(row._asdict()) for row in result.rows()]
        shell.print_json(
            {"rows": rows, "answers": result.answers(), "gain_bound": result.gain_bound}
        )
    else:
        _print_table(result, instance)
        print("\n".join(result.answers()))
    if plot is not None:
        plots.save(result.figure(), plot)
        shell.tell(f"Saved the plot as {plot}")


def _load_with_departures(
    path: Path, reader_arguments: options.ReaderArguments
) -> gap_env.Instance:
    """Load a log whose items leave. One without stays is an error only under --departures."""
    try:
        return gap_env.load_instance(path, **({"departures": True} | reader_arguments))
    except NoStaysError:
        if "departures" in reader_arguments:
            raise
    instance = gap_env.load_instance(path, **reader_arguments)
    shell.tell(
        "The log has no column duration or end, so its items stay for good. If a column of yours "
        "says when they leave, name it, as in --columns checkout=end."
    )
    return instance


def _without_nan(row: dict[str, Any]) -> dict[str, Any]:
    """Replace NaN, which JSON cannot hold, by None."""
    return {
        column: None if isinstance(value, float) and math.isnan(value) else value
        for column, value in row.items()
    }


def _print_table(result: Backtest, instance: gap_env.Instance) -> None:
    """A row for each policy, the highest reward first."""
    cells = [
        (
            row.policy,
            amount(row.reward),
            f"{row.accepted:.1%}",
            f"{row.utilisation:.0%}",
            "n/a" if row.gain is None else f"{row.gain:+.1%}",
            "n/a" if row.gain_low is None else f"{row.gain_low:+.1%} to {row.gain_high:+.1%}",
        )
        for row in sorted(result.rows(), key=lambda row: -row.reward)
    ]
    length = spelled(result.borders[-1] - result.borders[0], instance.time_unit)
    blocks = counted(result.blocks, "block")
    title = f"{instance.name}: one unbroken run, scored over {length} in {blocks}"
    shell.print_table(title, _HEADER, cells)
