"""``gap-bench inspect``."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from baselines.benchmark.request import arguments_of
from baselines.cli import options, shell
from baselines.viewing.inspection import describe
from gap_env import InputError, Instance
from gap_env.io import format_of
from gap_env.problem.graph import labels
from gap_env.problem.instance import price_period
from gap_env.problem.time_spans import spelled
from gap_env.simulation.scenario import Scenario, horizon_in

_SIGNIFICANT, _USUAL_HORIZON, _SHOWN_TYPES = 0.01, 250, 10


@options.with_reader_options
def inspect(
    reading: options.Reading,
    path: Annotated[
        Path | None, Argument(help="A table folder, a workbook or a file of a public data set.")
    ] = None,
    env: Annotated[str | None, Option(help="An env id, whose first graph is described.")] = None,
    horizon: Annotated[
        str | None, Option(help="The T for which to state demand and N.  [default: 250]")
    ] = None,
    json: options.Json = False,
) -> None:
    """Say what was read from a file or folder.

    \b
    Example:
      gap-bench inspect examples/servers --horizon 2h
    """
    if (path is None) == (env is None):
        raise InputError("Give either a path or --env.")
    arguments = {} if env is None else arguments_of(env)
    if horizon is not None:
        arguments["horizon"] = options.parsed("horizon", horizon, "float")
    instance = options.read_instance(path, reading, "a path")
    if instance is None:
        instance, length = (scenario := Scenario(**arguments)).base, scenario.horizon
    else:
        length = horizon_in(instance, arguments.get("horizon", instance.horizon or _USUAL_HORIZON))
    facts = describe(instance, length)
    kind = (
        "a generated graph"
        if path is None
        else format_of(path, reading.get("encoding"), "capacity" in reading)
    )
    if json:
        shell.print_json({"format": kind, "fingerprint": instance.fingerprint, **facts})
        return
    rows = [
        ("size", "{bins} bins, {types} types, D = {dim}"),
        ("edges", "{edges}: {heavy_edges} heavy, {light_edges} light"),
        ("types without an edge", "{types_without_edges}"),
        (f"arrivals in T = {spelled(length, instance.time_unit)}", "{expected_arrivals:.4g}"),
        ("the paper's N", "{n:.4g}, the arrivals of {rarest_type}"),
    ]
    if facts["departures"]:
        rows.append(("departures", "items leave, and are billed by {billing}"))
    if season := facts["season"]:
        rows.append(("season", "{season_parts} " + ("slots" if instance.slotted else "parts")))
        rows += [(f"its {name}, by eighth", _shape(shape)) for name, shape in season.items()]
    _print(f"{path or env} is {kind}, fingerprint {instance.fingerprint}", rows, facts)
    resources = [
        (
            one["name"],
            f"{one['demand']:.5g}",
            f"{one['capacity']:.5g}",
            f"{one['demand'] / one['capacity']:.2f}" if one["capacity"] else "n/a",
        )
        for one in facts["resources"]
    ]
    demand = "demand at one time" if facts["departures"] else "demand in T"
    shell.print_table(None, ("resource", demand, "capacity", "demand / capacity"), resources)
    if facts["departures"]:
        _print_types(instance)
    if facts["log"]:
        _print_log(facts["log"], instance.time_unit)


def _print(title: str, rows: list[tuple[str, str]], facts: dict[str, Any]) -> None:
    filled = [[cell.format(**facts) for cell in row] for row in rows]
    shell.print_table(title, ("", ""), filled, numeric=False)


def _print_types(instance: Instance) -> None:
    """The most frequent types, with the units in which their prices and stays were understood."""
    graph, unit, period = instance.graph, instance.time_unit, price_period(instance)
    assert graph.durations is not None
    per = "item"
    if graph.billing == "time":
        per = "unit of time" if unit is None else spelled(period, unit)
    prices, names = (graph.rewards * graph.edges).max(axis=0) * period, labels(graph)[1]
    shown = (-instance.rates).argsort(kind="stable")[:_SHOWN_TYPES]
    rows = [
        (names[v], f"{prices[v]:.6g}", spelled(stay, unit) if stay < math.inf else "for good")
        for v, stay in zip(shown.tolist(), graph.durations[shown].tolist(), strict=True)
    ]
    title = f"The {len(shown)} most frequent types" if len(shown) < graph.n_types else None
    shell.print_table(title, ("type", f"price per {per}", "mean stay"), rows)


def _shape(factors: list[float]) -> str:
    return " ".join(f"{factor:.2f}" for factor in factors) + " times the mean"


def _print_log(log: dict[str, Any], unit: str | None) -> None:
    rows = [
        ("arrivals", "{arrivals:,} over a time of " + spelled(log["duration"], unit)),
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
    if cycle := log["cycle"]:
        period = spelled(float(f"{cycle['period']:.3g}"), unit)
        rows.append(("cycle", f"about {period}; with that horizon, policies can learn it"))
        rows.append(("its arrivals, by eighth", _shape(cycle["arrivals"])))
    else:
        rows.append(("cycle", "none stands out"))
    if log["p_steady"] < _SIGNIFICANT:
        _print("The log is not steady Poisson: compare policies with --replay", rows, log)
    else:
        _print("The log's counts are as steady as Poisson counts", rows, log)
