"""``gap-bench inspect``: print the facts that ``baselines.viewing`` finds about an instance."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from baselines.benchmark.request import arguments_of
from baselines.cli import options, shell
from baselines.reporting.formatting import counted, size_in_words
from baselines.viewing.inspection import describe
from gap_env import InputError, Instance
from gap_env.io import format_of
from gap_env.problem.graph import labels
from gap_env.problem.instance import price_period
from gap_env.problem.time_spans import spelled
from gap_env.simulation.scenario import Scenario, horizon_in

_SIGNIFICANCE_LEVEL = 0.01
"""A log is called unsteady if the p-value of its dispersion test is below this."""

_DEFAULT_HORIZON = 250
"""For a file that has no horizon of its own. It is that of the default env."""

_MAX_TYPES_SHOWN = 10


@options.with_reader_options
def inspect(
    reader_arguments: options.ReaderArguments,
    path: Annotated[Path | None, Argument(help=options.PATH_HELP)] = None,
    env: Annotated[
        str | None,
        Option(help="Instead of a file, describe one problem of this env, such as OnlineGAP-v0."),
    ] = None,
    horizon: Annotated[
        str | None,
        Option(
            help="T, the length of time over which to add up arrivals and demand. For a log with "
            "timestamps it may have a unit, as in 2h.  [default: the problem's own, or 250]"
        ),
    ] = None,
    json: options.Json = False,
) -> None:
    """Check what was read from your file or folder.

    It prints the numbers of bins and item types, and the demand against the capacity. For a log,
    it also says whether the arrivals come in bursts or cycles. Run it before you compare policies
    on your own data.

    \b
    Example:
      gap-bench inspect examples/servers --horizon 2h
    """
    if (path is None) == (env is None):
        raise InputError(
            "Give either a path or --env, as in 'gap-bench inspect examples/servers' or "
            "'gap-bench inspect --env OnlineGAP-v0'."
        )
    arguments = {} if env is None else arguments_of(env)
    if horizon is not None:
        arguments["horizon"] = options.parse_flag("horizon", horizon, float)

    instance = options.read_instance(path, reader_arguments, path_flag="a path")
    if instance is None:
        scenario = Scenario(**arguments)
        instance = scenario.base
        horizon_length = scenario.horizon
    else:
        default_horizon = instance.horizon or _DEFAULT_HORIZON
        horizon_length = horizon_in(instance, arguments.get("horizon", default_horizon))
    facts = describe(instance, horizon_length)
    source_format = _source_format(path, reader_arguments)

    if json:
        shell.print_json({"format": source_format, "fingerprint": instance.fingerprint, **facts})
        return
    _print_overview(f"{path or env} is {source_format}, fingerprint {instance.fingerprint}", facts)
    _print_resources(facts)
    if facts["departures"]:
        _print_types(instance)
    if facts["log"]:
        _print_log(facts["log"], instance.time_unit)


def _source_format(path: Path | None, reader_arguments: options.ReaderArguments) -> str:
    if path is None:
        return "a generated graph"
    return format_of(path, reader_arguments.get("encoding"), "capacity" in reader_arguments)


def _print_overview(title: str, facts: dict[str, Any]) -> None:
    horizon = spelled(facts["horizon"], facts["time_unit"])
    lines = {
        "size": size_in_words(facts["bins"], facts["types"], facts["dim"]),
        "edges (a type fits a bin and pays)": str(facts["edges"]),
        "heavy edges (over half of the bin)": str(facts["heavy_edges"]),
        "light edges (all others)": str(facts["light_edges"]),
        "types that no bin can take": str(facts["types_without_edges"]),
        f"expected arrivals in T = {horizon}": f"{facts['expected_arrivals']:.4g}",
        "of the rarest type (the paper's N)": f"{facts['n']:.4g} (type {facts['rarest_type']})",
    }
    if facts["departures"]:
        payment = "per unit of time" if facts["billing"] == "time" else "once"
        lines["departures"] = f"items leave again, and pay {payment}"
    if facts["season"]:
        lines["season"] = counted(facts["season_parts"], "slot" if facts["slotted"] else "part")
        for quantity, factors in facts["season"].items():
            lines[f"{quantity} in each eighth of it"] = _format_factors(factors)
    _print_labelled_lines(title, lines)


def _print_resources(facts: dict[str, Any]) -> None:
    rows = []
    for resource in facts["resources"]:
        demand = resource["demand"]
        capacity = resource["capacity"]
        load = f"{demand / capacity:.2f}" if capacity else "n/a"
        rows.append((resource["name"], f"{demand:.5g}", f"{capacity:.5g}", load))
    demand_heading = "demand at one time" if facts["departures"] else "demand in T"
    shell.print_table(None, ("resource", demand_heading, "capacity", "demand / capacity"), rows)


def _print_types(instance: Instance) -> None:
    """List the most frequent types, so that a user can check the units of prices and stays."""
    graph = instance.graph
    assert graph.durations is not None
    time_unit = instance.time_unit
    _, type_names, _ = labels(graph)

    # The graph holds prices per unit of time, and the user's file may have had them per hour.
    period = price_period(instance)
    best_prices = (graph.rewards * graph.edges).max(axis=0) * period
    if graph.billing != "time":
        priced_per = "item"
    elif time_unit is None:
        priced_per = "unit of time"
    else:
        priced_per = spelled(period, time_unit)

    most_frequent = (-instance.rates).argsort(kind="stable")[:_MAX_TYPES_SHOWN]
    rows = []
    for item_type in most_frequent.tolist():
        mean_stay = float(graph.durations[item_type])
        stay = spelled(mean_stay, time_unit) if mean_stay < math.inf else "for good"
        rows.append((type_names[item_type], f"{best_prices[item_type]:.6g}", stay))
    title = f"The {len(rows)} most frequent types" if len(rows) < graph.n_types else None
    shell.print_table(title, ("type", f"price per {priced_per}", "mean stay"), rows)


def _print_log(log: dict[str, Any], time_unit: str | None) -> None:
    """Set the log's statistics beside those of steady Poisson arrivals."""
    lines = {
        "arrivals": f"{log['arrivals']:,} over a time of {spelled(log['duration'], time_unit)}",
        "same time as the previous one": f"{log['tied_share']:.1%} (Poisson: 0%)",
    }
    if "dispersion" not in log:
        _print_labelled_lines("The log is too short to compare with Poisson arrivals", lines)
        return

    lines[f"variance / mean of the counts in {log['slices']} periods"] = (
        f"{log['dispersion']:.3g} (Poisson: 1; p = {log['p_steady']:.2g})"
    )
    lines["busiest period / mean"] = f"{log['busiest_over_mean']:.2f}"
    lines["same type as the previous one"] = (
        f"{log['same_type_as_previous']:.1%} (Poisson: {log['same_type_if_independent']:.1%})"
    )
    cycle = log["cycle"]
    if cycle is None:
        lines["cycle"] = "none stands out"
    else:
        rounded_period = float(f"{cycle['period']:.3g}")
        period = spelled(rounded_period, time_unit)
        lines["cycle"] = f"about {period}; give that as --horizon, and policies can learn it"
        lines["arrivals in each eighth of it"] = _format_factors(cycle["arrivals"])

    if log["p_steady"] < _SIGNIFICANCE_LEVEL:
        title = (
            "The log is not steady Poisson, so compare policies on the log itself, with gap-bench "
            "backtest or run --replay"
        )
    else:
        title = "The log's counts are as steady as Poisson counts"
    _print_labelled_lines(title, lines)


def _format_factors(factors: list[float]) -> str:
    return " ".join(f"{factor:.2f}" for factor in factors) + " times the mean"


def _print_labelled_lines(title: str, lines: dict[str, str]) -> None:
    """Print labels and their values in two columns, without a header."""
    shell.print_table(title, ("", ""), list(lines.items()), numeric=False)
