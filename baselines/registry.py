"""Policies by name: built in, from the entry-point group, ``module.Class`` or ``file.py:Class``."""

import contextlib
import inspect
import re
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any

from baselines.plugins import loading
from baselines.plugins.adapter import FunctionPolicy
from baselines.plugins.batched import BatchedFunctionPolicy
from baselines.policies.base import Policy, is_oracle
from baselines.policies.decompose import Decompose, OracleDecompose, Reserve
from baselines.policies.dual_descent import DualDescent
from baselines.policies.fluid import BidPrice, OracleResolve, Resolve
from baselines.policies.guard.policy import Guard
from baselines.policies.oracle_dp import OracleDP
from baselines.policies.portfolio.policy import Portfolio
from baselines.policies.sam.presets import PRESETS, OracleSuggestedMatching, Sam, SamOptimal
from baselines.policies.simple import Balance, BestFit, Greedy, Random
from gap_env import InputError
from gap_env.errors import quoted, suggestion

ENTRY_POINT_GROUP = "online_gap.policies"


def guard(policy: Policy | str = "ppo-3", share: float = 0.5) -> Policy:
    """Follow another policy while a share of Sam's reward, and so of its guarantee, stays certain.

    On every episode it earns at least ``share`` times what its shadow earns there, which is
    ``zhang`` on matching and ``sam-max`` elsewhere. So it has that share of their guarantee, which
    holds for steady Poisson arrivals. Items that leave are refused.

    Args:
        policy: a name or a policy object.
        share: from 0, which always follows the policy, to 1.
    """
    guarded, name = resolve_policy(policy)
    if is_oracle(guarded):
        raise InputError(f"The guard cannot follow the oracle {name}. Give it another policy.")
    return Guard(guarded, share)


BUILT_IN: dict[str, Callable[..., Policy]] = {
    "random": Random,
    "greedy": Greedy,
    "sam": Sam,
    **PRESETS,
    "sam-optimal": SamOptimal,
    "resolve": Resolve,
    "bid-price": BidPrice,
    "dual-descent": DualDescent,
    "balance": Balance,
    "best-fit": BestFit,
    "decompose": Decompose,
    "reserve": Reserve,
    "portfolio": Portfolio,
    "guard": guard,
    "oracle-decompose": OracleDecompose,
    "oracle-resolve": OracleResolve,
    "oracle-suggested-matching": OracleSuggestedMatching,
    "oracle-dp": OracleDP,
}
"""What makes each written policy, in the order of ``gap-bench policies``.

A policy's class gives the same name as ``shipped_as``. The agents come from the entry points.
"""


def names() -> list[str]:
    """The name of every policy that is installed."""
    plugins = sorted(entry_points(group=ENTRY_POINT_GROUP).names)
    return list(dict.fromkeys([*BUILT_IN, *plugins]))


def make(name: str, /, **options: Any) -> Policy:
    """A new policy, from ``name``, ``name:key=value``, ``module.Class`` or ``file.py:Class``.

    Keyword arguments go to the policy. ``gap-bench policies`` lists names and options.
    """
    name, written_options = parse(name)
    options = written_options | options
    factory = find(name)
    _require_known_options(name, inspect.signature(factory), options)
    try:
        policy = factory(**options)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"Making the policy {name} raised {error!r}. Check its options."
        ) from error
    return require_policy(policy)


def _require_known_options(
    name: str, signature: inspect.Signature, options: dict[str, Any]
) -> None:
    try:
        signature.bind(**options)
    except TypeError as error:
        unknown = [option for option in options if option not in signature.parameters]
        if unknown:
            hint = suggestion(unknown[0], signature.parameters)
            cause = f"has no option {quoted(unknown[0])}.{hint}"
        else:
            cause = f"is {error}."  # As in "is missing a required argument".
        listed = ", ".join(signature.parameters)
        mend = f"Its options are {listed}, as in {name}:key=value." if listed else "It takes none."
        raise InputError(f"The policy {name} {cause} {mend}") from None


def resolve_policy(policy: Policy | str) -> tuple[Policy, str]:
    """A policy and its name, from either."""
    if isinstance(policy, str):
        return make(policy), policy
    if isinstance(policy, FunctionPolicy | BatchedFunctionPolicy):
        return policy, getattr(policy.function, "__name__", type(policy.function).__name__)
    return require_policy(policy), type(policy).__name__


def require_policy(policy: Any) -> Policy:
    """The object, if it has a policy's methods."""
    if isinstance(policy, type):
        raise InputError(f"Give an instance of the policy, {policy.__name__}(), not its class.")
    if all(callable(getattr(policy, method, None)) for method in ("reset", "act")):
        return policy
    if callable(getattr(policy, "act_batch", None)):
        return BatchedFunctionPolicy.of_object(policy)
    raise InputError(
        f"{quoted(policy)} is not a policy. It needs the methods reset(context, rng) and "
        "act(observation). baselines.make(name) gives one, and baselines.as_policy(act) makes "
        "one of a function."
    )


def parse(spec: str) -> tuple[str, dict[str, Any]]:
    """The name and the options of ``name:key=value:key=value``."""
    if not isinstance(spec, str):
        raise InputError(f"A policy's name must be text, such as 'greedy', not {quoted(spec)}.")
    # Only a colon before "key=" separates, so that a Windows path can be a value.
    name, *pairs = re.split(r":(?=[\w-]+=)", spec.strip())
    if ":" in name and not re.fullmatch(r".+\.py:\w+", name, re.IGNORECASE):
        raise InputError(f"Cannot read the policy {quoted(spec)}. Write name:key=value:key=value.")
    options: dict[str, Any] = {}
    is_guard = name.lower() == "guard"
    for pair in pairs:
        key, _, text = pair.partition("=")
        if is_guard and "policy" in options and key != "share":
            options["policy"] += f":{pair}"  # It is an option of the policy that is guarded.
        elif key == "path" or (is_guard and key == "policy"):
            options[key] = text  # A file may be called 007, and stays text.
        else:
            options[key.replace("-", "_")] = _literal(text)
    return name, options


def runs_no_foreign_code(spec: str) -> bool:
    """Whether making a policy neither imports a module that the text chooses nor opens a pickle."""
    name, options = parse(spec)
    if name.lower() not in names() or name.lower() == "sb3":
        return False
    return "policy" not in options or runs_no_foreign_code(str(options["policy"]))


def _literal(text: str) -> Any:
    """The number, truth value or None that an option's text spells, or else the text."""
    for number_type in (int, float):
        with contextlib.suppress(ValueError):
            return number_type(text)
    words = {"true": True, "false": False, "none": None, "null": None}
    return words.get(text.strip().lower(), text)


def find(name: str) -> Callable[..., Policy]:
    """The class or function that makes the named policy."""
    if name.lower() in BUILT_IN:
        return BUILT_IN[name.lower()]
    plugins = {point.name.lower(): point for point in entry_points(group=ENTRY_POINT_GROUP)}
    if "," in name and "." not in name:
        raise InputError(f"Give one policy here, and not the list {quoted(name)}.")
    if name.endswith(".zip"):
        raise InputError(f"Name a saved Stable-Baselines3 model as {quoted(f'sb3:path={name}')}.")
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
        module = plugin.module if plugin else module
        clash = "" if ":" in name else loading.explain_name_clash(module, attribute)
        mend = (
            " Check that it names a class, in a module that is installed or in the working folder."
        )
        raise InputError(
            f"Cannot load the policy {quoted(name)}: {error!r}.{clash or mend}"
        ) from error
    return factory
