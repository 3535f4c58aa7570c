"""Policies by name: built in, from the entry-point group, ``module.Class`` or ``file.py:Class``."""

import inspect
import json
import re
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any

from baselines.plugins import loading
from baselines.plugins.adapter import FunctionPolicy
from baselines.policies.base import Policy
from baselines.policies.decompose import Decompose, OracleDecompose, Reserve
from baselines.policies.dual_descent import DualDescent
from baselines.policies.fluid import BidPrice, OracleResolve, Resolve
from baselines.policies.guard.policy import Guard
from baselines.policies.oracle_dp import OracleDP
from baselines.policies.sam.presets import PRESETS, OracleSuggestedMatching, Sam, SamOptimal
from baselines.policies.simple import Balance, BestFit, Greedy, Random
from gap_env import InputError
from gap_env.errors import quoted, suggestion

GROUP = "online_gap.policies"

_WRITTEN: tuple[Any, ...] = (
    *(Random, Greedy, Sam, *PRESETS.values(), SamOptimal, Resolve, BidPrice, DualDescent),
    *(Balance, BestFit, Decompose, Reserve, Guard),
    *(OracleDecompose, OracleResolve, OracleSuggestedMatching, OracleDP),
)
BUILT_IN: dict[str, Callable[..., Policy]] = {str(one.shipped_as): one for one in _WRITTEN}


def names() -> list[str]:
    """The name of every policy that is installed."""
    return list(dict.fromkeys([*BUILT_IN, *sorted(entry_points(group=GROUP).names)]))


def make(name: str, /, **options: Any) -> Policy:
    """A new policy, from ``name``, ``name:key=value``, ``module.Class`` or ``file.py:Class``.

    Keyword arguments go to the policy. ``gap-bench policies`` lists names and options.
    """
    name, written = parse(name)
    options = written | options
    factory = find(name)
    signature = inspect.signature(factory)
    try:
        signature.bind(**options)
    except TypeError as error:
        unknown = [option for option in options if option not in signature.parameters]
        hint = suggestion(unknown[0], signature.parameters) if unknown else ""
        cause = f"has no option {quoted(unknown[0])}" if unknown else f"is {error}"
        listed = ", ".join(signature.parameters)
        mend = f"Its options are {listed}, as in {name}:key=value." if listed else "It takes none."
        raise InputError(f"The policy {name} {cause}.{hint} {mend}") from None
    try:
        policy = factory(**options)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"Making the policy {name} raised {error!r}. Check its options."
        ) from error
    return require_policy(policy)


def resolve_policy(policy: Policy | str) -> tuple[Policy, str]:
    """A policy and its name, from either."""
    if isinstance(policy, str):
        return make(policy), policy
    if isinstance(policy, FunctionPolicy):
        return policy, getattr(policy.function, "__name__", type(policy.function).__name__)
    return require_policy(policy), type(policy).__name__


def require_policy(policy: Any) -> Policy:
    """The object, if it has a policy's methods."""
    if isinstance(policy, type):
        raise InputError(f"Give an instance of the policy, {policy.__name__}(), not its class.")
    if not all(callable(getattr(policy, method, None)) for method in ("reset", "act")):
        raise InputError(
            f"{quoted(policy)} is not a policy. It needs the methods reset(context, rng) and "
            "act(observation). baselines.make(name) gives one, and baselines.as_policy(act) makes "
            "one of a function."
        )
    return policy


def parse(spec: str) -> tuple[str, dict[str, Any]]:
    """The name and the options of ``name:key=value:key=value``."""
    if not isinstance(spec, str):
        raise InputError(f"A policy's name must be text, such as 'greedy', not {quoted(spec)}.")
    # Only a colon before "key=" separates, so that a Windows path can be a value.
    name, *pairs = re.split(r":(?=[\w-]+=)", spec.strip())
    if ":" in name and not re.fullmatch(r".+\.py:\w+", name, re.IGNORECASE):
        raise InputError(f"Cannot read the policy {quoted(spec)}. Write name:key=value:key=value.")
    options: dict[str, Any] = {}
    for pair in pairs:
        key, _, text = pair.partition("=")
        if name.lower() == "guard" and "policy" in options and key != "share":
            options["policy"] += f":{pair}"  # It is an option of the policy that is guarded.
        else:
            options[key.replace("-", "_")] = (
                text
                if key == "path" or (name.lower(), key) == ("guard", "policy")
                else _literal(text)
            )
    return name, options


def runs_no_foreign_code(spec: str) -> bool:
    """Whether making a policy neither imports a module that the text chooses nor opens a pickle."""
    name, options = parse(spec)
    inner = (str(options[key]) for key in ("policy",) if key in options)
    return name.lower() in set(names()) - {"sb3"} and all(map(runs_no_foreign_code, inner))


def _literal(text: str) -> Any:
    for read in (int, float, lambda word: json.loads(word.lower().replace("none", "null"))):
        try:
            value = read(text)
        except (ValueError, RecursionError):
            continue
        return text if isinstance(value, str | list | dict) else value
    return text


def find(name: str) -> Callable[..., Policy]:
    """The class or function that makes the named policy."""
    if name.lower() in BUILT_IN:
        return BUILT_IN[name.lower()]
    plugins = {point.name.lower(): point for point in entry_points(group=GROUP)}
    if name.lower() not in plugins and "." not in name:
        raise InputError(
            f"Unknown policy {quoted(name)}.{suggestion(name, names())} "
            "'gap-bench policies' lists them; your own goes by module.Class or file.py:Class."
        )
    if name.lower().endswith(".py"):
        raise InputError(f"Name the policy's class after its file, as in {name}:MyPolicy.")
    plugin = plugins.get(name.lower())
    try:
        factory = loading.load(name) if plugin is None else plugin.load()
        inspect.signature(factory)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        module, _, attribute = name.rpartition(".")
        clash = "" if ":" in name else loading.clash(plugin.module if plugin else module, attribute)
        mend = (
            " Check that it names a class, in a module that is installed or in the working folder."
        )
        raise InputError(
            f"Cannot load the policy {quoted(name)}: {error!r}.{clash or mend}"
        ) from error
    return factory
