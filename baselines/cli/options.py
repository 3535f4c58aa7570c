"""The flags that several commands share.

Typer makes a command's flags from the parameters of its function. The two decorators here add whole
groups of parameters, so that no command has to list them:

- ``with_reader_options`` adds the flags that say how to read a file.
- ``with_scenario_options`` adds those too, and a flag for each field of ``Scenario`` that has a
  help text. A new field there needs no change here.

The decorated function receives the values of a group together, as its first argument.
"""

from collections.abc import Callable, Collection
from dataclasses import fields
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin

from typer import Option

from baselines.benchmark.request import arguments_of
from baselines.cli.reader_flags import READER_FLAGS, Flags
from gap_env import InputError, Instance, load_instance
from gap_env.errors import quoted
from gap_env.problem.time_spans import in_seconds
from gap_env.simulation.scenario import Scenario

Jobs = Annotated[
    int | None, Option(help="How many processes to run in parallel.  [default: one per core]")
]
Scheduler = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="Run on a Dask cluster, whose scheduler has this address, such as tcp://host:8786.",
    ),
]
Json = Annotated[
    bool, Option("--json", help="Print the result as JSON, and nothing else on standard output.")
]
Delta = Annotated[
    float,
    Option(
        help="δ in the paper's theorems: the chance that you allow for a poor estimate of one "
        "type's arrival rate. A smaller δ makes a guarantee more certain, but lower."
    ),
]

POLICY_HELP = (
    "A policy is a name such as greedy, a name with options such as resolve:interval=5, a saved "
    "Stable-Baselines3 model as sb3:path=model.zip, or your own class as file.py:Class. "
    "'gap-bench policies' lists the names."
)
LABEL_HELP = (
    "Write label=policy to name its row. Policies with the same label count as training seeds of "
    "one agent, and share a row."
)
HISTORY_HELP = (
    "h, how long a policy watches arrivals before the episode starts, as a share of the episode's "
    "length. 0 means no history."
)
PATH_HELP = (
    "Your own problem, as a folder of tables such as examples/servers, an Excel workbook, or a log "
    "together with --capacity. It may also be a file of a public data set."
)

ReaderArguments = dict[str, Any]
"""Keywords for ``load_instance``: those of the readers' flags that a command was given."""

_Command = Callable[..., None]

_SOURCE_FLAGS: Flags = {
    "env": (str, "Use the problems of this Gymnasium env, such as OnlineGAP-Matching-v0."),
    "instance": (Path, PATH_HELP),
}

SCENARIO_FIELDS = {field.name: field for field in fields(Scenario) if "flag" in field.metadata}
"""The fields of ``Scenario`` that are flags too. Their metadata has the help text under "flag"."""


class ScenarioArguments(NamedTuple):
    """The scenario's flags that a command was given.

    Attributes:
        env: the env id, if one was given.
        arguments: the scenario's keywords, apart from those that the env id brings.
        words: all these flags as words of a command line, for suggesting the next command.
    """

    env: str | None
    arguments: dict[str, Any]
    words: list[str]

    def keywords(self) -> dict[str, Any]:
        """All the keywords of the scenario. A flag overrides what the env id brings."""
        from_env_id = {} if self.env is None else arguments_of(self.env)
        return from_env_id | self.arguments


def with_reader_options(command: _Command) -> _Command:
    """Add the readers' flags to a command whose first parameter is a ``ReaderArguments``."""
    return _add_flags(command, READER_FLAGS, collect=dict)


def with_scenario_options(swept: Collection[str] = ()) -> Callable[[_Command], _Command]:
    """Add the scenario's flags to a command whose first parameter is a ``ScenarioArguments``.

    Args:
        swept: the fields whose flags take several values, separated by commas.
    """
    scenario_flags = _scenario_flags(swept)
    flags = _SOURCE_FLAGS | scenario_flags | READER_FLAGS
    for name in scenario_flags.keys() & READER_FLAGS.keys():
        _, scenario_help = scenario_flags[name]
        reader_type, reader_help = READER_FLAGS[name]
        flags[name] = (reader_type, f"{reader_help} {scenario_help}")

    def decorate(command: _Command) -> _Command:
        return _add_flags(command, flags, collect=lambda given: _scenario_arguments(given, swept))

    return decorate


def read_instance(
    path: Path | None, reader_arguments: ReaderArguments, path_flag: str = "--instance"
) -> Instance | None:
    """Load the instance at a path. Without a path there is none, and no reader's flag is allowed.

    Args:
        path_flag: how this command takes the path, for the error message.
    """
    if path is not None:
        return load_instance(path, **reader_arguments)
    if reader_arguments:
        flag = _flag_for(next(iter(reader_arguments)))
        raise InputError(f"{flag} says how to read a file. Give the file with {path_flag}.")
    return None


def parse_flag(name: str, text: Any, value_type: type, *, several: bool = False) -> Any:
    """Convert the text of a scenario's flag to the value of its field.

    Args:
        name: the field's name.
        value_type: bool, str, int or float, or tuple for a tuple of floats.
        several: whether the text lists values with commas between, which then come as a tuple.
    """
    if value_type in (bool, str):
        return text
    number_type = int if value_type is int else float
    noun = "whole number" if value_type is int else "number"
    several = several or value_type is tuple

    def parse_number(part: str) -> float | str:
        # A horizon such as "2h" stays text, since only the instance knows its unit of time.
        if name == "horizon" and in_seconds(part) is not None:
            return part
        return number_type(part)

    try:
        if several:
            return tuple(parse_number(part) for part in text.split(","))
        return parse_number(text)
    except ValueError:
        expected = f"{noun}s separated by commas, such as 1,2" if several else f"a {noun}"
        raise InputError(f"{_flag_for(name)} takes {expected}, not {quoted(text)}.") from None


def _scenario_flags(swept: Collection[str]) -> Flags:
    """A switch for each boolean field. The others take text, which ``parse_flag`` converts."""
    flags: Flags = {}
    for name, field in SCENARIO_FIELDS.items():
        help_text = field.metadata["flag"]
        if name in swept:
            description, bracket, default = help_text.partition("  [")
            help_text = f"{description} To play several, put commas between.{bracket}{default}"
        flags[name] = (bool if _value_type(field.type) is bool else str, help_text)
    return flags


def _value_type(annotation: Any) -> type:
    """An annotation's plain type: int for ``int | None``, tuple for ``tuple[float, float]``."""
    if get_origin(annotation) in (UnionType, Union):
        annotation = get_args(annotation)[0]
    return get_origin(annotation) or annotation


def _scenario_arguments(given: dict[str, Any], swept: Collection[str]) -> ScenarioArguments:
    """Sort the given flags into the scenario's and the reader's, and load any instance."""
    path = given.get("instance")
    arguments = {}
    reader_arguments = {}
    for name, value in given.items():
        # A flag that both have, as --capacity, is the reader's if there is a file to read.
        if name in READER_FLAGS and (path is not None or name not in SCENARIO_FIELDS):
            reader_arguments[name] = value
        elif name in SCENARIO_FIELDS:
            value_type = _value_type(SCENARIO_FIELDS[name].type)
            arguments[name] = parse_flag(name, value, value_type, several=name in swept)

    instance = read_instance(path, reader_arguments)
    if instance is not None:
        arguments["instance"] = instance

    words = [
        _flag_for(name) if value is True else f"{_flag_for(name)}={value}"
        for name, value in given.items()
    ]
    return ScenarioArguments(env=given.get("env"), arguments=arguments, words=words)


def _add_flags(
    command: _Command, flags: Flags, collect: Callable[[dict[str, Any]], Any]
) -> _Command:
    """Wrap a command, so that Typer sees the flags in place of its first parameter.

    Args:
        collect: makes the command's first argument from those of the flags that were given.
    """

    @wraps(command)
    def wrapper(**values: Any) -> None:
        added = {name: values.pop(name) for name in flags}
        given = {name: value for name, value in added.items() if value is not None}
        command(collect(given), **values)

    _, *parameters = signature(command).parameters.values()
    for name, (flag_type, help_text) in flags.items():
        option = Option(_flag_for(name), help=help_text)
        annotation = Annotated[flag_type | None, option]  # type: ignore[valid-type]
        parameters.append(
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        )
    # Typer reads both the signature and the annotations.
    wrapper.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _flag_for(name: str) -> str:
    """A parameter's flag, such as --n-bins for ``n_bins``."""
    return "--" + name.replace("_", "-")
