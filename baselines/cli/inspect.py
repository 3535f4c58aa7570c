"""``gap-bench inspect``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from baselines.cli import options, shell
from baselines.viewing.inspection import describe
from gap_env import checks, load_instance
from gap_env.toolkit import format_of

_SIGNIFICANT = 0.01


@options.with_reader_options
def inspect(
    reading: options.Reading,
    path: Annotated[Path, Argument(help="A spatial file, an OR-Library file or a table folder.")],
    horizon: Annotated[float, Option(help="The T for which to state demand and N.")] = 250,
    json: options.Json = False,
) -> None:
    """Say what was read from a file or folder.

    \b
    Example:
      gap-bench inspect examples/servers --horizon 3600
    """
    instance = load_instance(path, **reading)
    facts = describe(instance, checks.positive("horizon", horizon))
    kind = format_of(path, reading.get("encoding"))
    if json:
        shell.print_json({"format": kind, "fingerprint": instance.fingerprint, **facts})
        return
    rows = [
        ("size", "{bins} bins, {types} types, D = {dim}"),
        ("edges", "{edges}: {heavy_edges} heavy, {light_edges} light"),
        ("types without an edge", "{types_without_edges}"),
        ("arrivals in T = {horizon:g}", "{expected_arrivals:.4g}"),
        ("the paper's N", "{n:.4g}, the arrivals of {rarest_type}"),
    ]
    _print(f"{path} is {kind}, fingerprint {instance.fingerprint}", rows, facts)
    resources = [
        (
            one["name"],
            f"{one['demand']:.5g}",
            f"{one['capacity']:.5g}",
            f"{one['demand'] / one['capacity']:.2f}" if one["capacity"] else "n/a",
        )
        for one in facts["resources"]
    ]
    shell.print_table(None, ("resource", "demand in T", "capacity", "demand / capacity"), resources)
    if facts["log"]:
        _print_log(facts["log"])


def _print(title: str, rows: list[tuple[str, str]], facts: dict[str, Any]) -> None:
    filled = [[cell.format(**facts) for cell in row] for row in rows]
    shell.print_table(title, ("", ""), filled, numeric=False)


def _print_log(log: dict[str, Any]) -> None:
    rows = [
        ("arrivals", "{arrivals:,} over a time of {duration:g}"),
        ("tied with the previous one", "{tied_share:.1%} (Poisson: 0%)"),
    ]
    if "dispersion" not in log:
        _print("The log is too short to compare with Poisson arrivals", rows, log)
        return
    rows += [
        ("variance / mean in {slices} slices", "{dispersion:.3g} (Poisson: 1; p = {p_steady:.2g})"),
        ("busiest slice / mean", "{busiest_over_mean:.2f}"),
        (
            "same type as the previous one",
            "{same_type_as_previous:.1%} (Poisson: {same_type_if_independent:.1%})",
        ),
    ]
    if log["p_steady"] < _SIGNIFICANT:
        _print("The log is not steady Poisson: compare policies with --replay", rows, log)
    else:
        _print("The log's counts are as steady as Poisson counts", rows, log)
