"""Options that several commands take. Those of the scenario are made from its fields."""

from collections.abc import Callable, Collection
from dataclasses import fields
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

from baselines.benchmark.request import arguments_of
from gap_env import InputError, Instance, load_instance
from gap_env.errors import quoted
from gap_env.problem.time_spans import in_seconds
from gap_env.simulation.scenario import Scenario

Jobs = Annotated[int | None, Option(help="Worker processes.  [default: one per core]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Json = Annotated[bool, Option("--json", help="Print only JSON on standard output.")]
Delta = Annotated[float, Option(help="δ of the theorems.")]

Reading = dict[str, Any]
"""Those of the readers' options that a command was given."""

_Flags = dict[str, tuple[Any, str]]
_Command = Callable[..., None]

READER_FLAGS: _Flags = {
    "cell_size": (float, "Spatial: the side of a cell.  [default: 0.5]"),
    "radius": (float, "Spatial: edges are shorter than this.  [default: 1]"),
    "pooled": (bool, "Spatial: a bin holds as many items as it has tasks."),
    "problem": (int, "OR-Library: which problem, from 0.  [default: 0]"),
    "sense": (str, "OR-Library: profit or cost.  [default: profit]"),
    "departures": (bool, "Tables: items leave, after their duration or at their end."),
    "billing": (str, "Tables: a reward is per item or per unit of time.  [default: item]"),
    "stays": (str, "Tables: drawn stays are exponential or fixed.  [default: exponential]"),
    "slotted": (bool, "Tables: a part of profile.csv has at most one arrival."),
    "columns": (str, "Tables: your names for our columns, as in host=bin,price=reward."),
    "capacity": (str, "Tables: one bin instead of bins.csv, as 2 or nodes=128."),
    "unit_demand": (bool, "Tables: an item takes one unit of a resource that has no column."),
    "time_unit": (str, "Tables: what numeric times count: s, ms, min, h, days, excel or compact."),
    "counts": (bool, "Tables: a row of the log stands for as many items as its count says."),
    "flat": (bool, "Tables: each row of the log has its own reward and sizes."),
    "max_types": (int, "Tables: group a flat log into at most this many types."),
    "skip_unknown": (bool, "Tables: leave out the log's rows whose type is not listed."),
    "decimal": (str, "Tables: the decimal mark, point or comma."),
    "date_order": (str, "Tables: dmy, mdy or ymd."),
    "timezone": (str, "Tables: the zone of timestamps that have none."),
    "encoding": (str, "The files' encoding, such as cp1251."),
}
_SOURCE_FLAGS: _Flags = {
    "env": (str, "An env id, such as OnlineGAP-Matching-v0. What it poses is played."),
    "instance": (Path, "A table folder, a workbook or a file of a public data set."),
}


class ScenarioArguments(NamedTuple):
    """The scenario's flags that a command was given.

    Attributes:
        arguments: the scenario's keywords, apart from those that the env id brings.
        words: the same as they were typed, for a command that is suggested next.
    """

    env: str | None
    arguments: dict[str, Any]
    words: list[str]

    def keywords(self) -> dict[str, Any]:
        """All the keywords of the scenario."""
        return ({} if self.env is None else arguments_of(self.env)) | self.arguments


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _with_flags(
    command: _Command, flags: _Flags, gather: Callable[[dict[str, Any]], Any]
) -> _Command:
    """The command with more flags. Its first parameter receives what ``gather`` makes of them."""

    @wraps(command)
    def extended(**given: Any) -> None:
        ours = {name: value for name in flags if (value := given.pop(name)) is not None}
        command(gather(ours), **given)

    parameters = list(signature(command).parameters.values())[1:]
    for name, (kind, text) in flags.items():
        flag = Annotated[kind | None, Option(_flag(name), help=text)]  # type: ignore[valid-type]
        parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=flag))
    vars(extended)["__signature__"] = Signature(parameters)
    extended.__annotations__ = {one.name: one.annotation for one in parameters}
    return extended


def with_reader_options(command: _Command) -> _Command:
    """Give a command the readers' flags, as a ``Reading``."""
    return _with_flags(command, READER_FLAGS, dict)


def with_scenario_options(swept: Collection[str] = ()) -> Callable[[_Command], _Command]:
    """Give a command the flags of the scenario. Those in ``swept`` take lists."""
    kinds = {one.name: getattr(one.type, "__name__", str(one.type)) for one in fields(Scenario)}
    own: _Flags = {
        one.name: (
            bool if "bool" in kinds[one.name] else str,
            ("Several, such as 1,2, are each played. " * (one.name in swept))
            + one.metadata["flag"],
        )
        for one in fields(Scenario)
        if "flag" in one.metadata
    }

    def gather(given: dict[str, Any]) -> ScenarioArguments:
        of_the_reader = READER_FLAGS.keys() - (() if "instance" in given else own)
        arguments = {
            name: parsed(name, text, kinds[name], name in swept)
            for name, text in given.items()
            if name in own and name not in of_the_reader
        }
        reading = {name: value for name, value in given.items() if name in of_the_reader}
        if instance := read_instance(given.get("instance"), reading):
            arguments["instance"] = instance
        words = [_flag(k) if value is True else f"{_flag(k)}={value}" for k, value in given.items()]
        return ScenarioArguments(given.get("env"), arguments, words)

    both = {"capacity": (str, f"{own['capacity'][1]} {READER_FLAGS['capacity'][1]}")}
    return lambda command: _with_flags(command, _SOURCE_FLAGS | own | READER_FLAGS | both, gather)


def parsed(name: str, text: Any, kind: str, swept: bool = False) -> Any:
    """The value of a scenario's flag, whose field has a type of this name."""
    if "bool" in kind or kind.startswith("str"):
        return text
    number = int if kind.startswith("int") else float
    many = swept or kind.startswith("tuple")
    try:
        parts = [
            part if name == "horizon" and in_seconds(part) is not None else number(part)
            for part in (text.split(",") if many else [text])
        ]
    except ValueError:
        what = "whole number" if number is int else "number"
        what = f"{what}s separated by commas, such as 1,2" if many else f"a {what}"
        raise InputError(f"{_flag(name)} takes {what}, not {quoted(text)}.") from None
    return tuple(parts) if many else parts[0]


def read_instance(path: Path | None, reading: Reading, flag: str = "--instance") -> Instance | None:
    """The instance at a path, if one was given."""
    if path is None and reading:
        option = _flag(next(iter(reading)))
        raise InputError(f"{option} says how to read a file. Give the file with {flag}.")
    return None if path is None else load_instance(path, **reading)
