"""Policies as a benchmark holds them: labelled, fingerprinted, and ready to travel."""

import contextlib
import hashlib
import inspect
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle

from baselines.benchmark import travel
from baselines.benchmark.digest import digest, folder_files
from baselines.episode import resolve_policy
from baselines.policies import registry
from baselines.policies.adapter import FunctionPolicy
from baselines.policies.base import Policy, is_oracle
from baselines.policies.loading import is_ours
from gap_env import InputError
from gap_env.toolkit import quoted

Policies = str | Iterable[Policy | str] | Mapping[str, Policy | str]


@dataclass(frozen=True)
class Contender:
    """A policy before its first episode.

    Attributes:
        first_fingerprint: the weaker one by which version 1 of the results knew it.
        source: Python that gives the policy again, or None if only the user has it.
    """

    label: str
    fingerprint: str
    first_fingerprint: str
    oracle: bool
    source: str | None
    pickled: bytes

    def new(self) -> Policy:
        """A fresh copy. Each episode gets one, so no result depends on how work is divided."""
        try:
            return pickle.loads(self.pickled)
        except Exception as error:
            raise InputError(
                f"A worker cannot rebuild the policy {self.label}: {error!r}. Install what it "
                "imports on every worker, or run without --scheduler."
            ) from error


def contenders(policies: Policies) -> dict[str, Contender]:
    """Contenders by label, from "a,b", a list of names and objects, or a dict of labels to them."""
    pairs: list[tuple[str | None, Any]]
    if isinstance(policies, Mapping):
        pairs = [(str(label), policy) for label, policy in policies.items()]
    elif isinstance(policies, str):
        pairs = [(None, spec.strip()) for spec in policies.split(",") if spec.strip()]
    else:
        pairs = [
            (None, one) for one in (policies if isinstance(policies, Iterable) else [policies])
        ]
    if not pairs:
        raise InputError("No policy was given. Name one or more, such as greedy,sam-mix.")
    found: dict[str, Contender] = {}
    for label, given in pairs:
        policy, name = resolve_policy(given)
        label = label or name
        if label in found:
            raise InputError(
                f"The policy {quoted(label)} is given twice. Drop one, or in Python give a dict "
                "with a label for each."
            )
        try:
            pickled = travel.pickled(policy)
            first = _first_fingerprint(policy, given)
        except Exception as error:
            raise InputError(
                f"The policy {label} cannot be copied: {error!r}. Open files, locks and "
                "connections in its reset, not in its __init__ or as globals."
            ) from error
        shipped = is_ours(type(policy).__module__) and not isinstance(policy, FunctionPolicy)
        fingerprint = first if shipped else _fingerprint(policy, given)
        source = repr(given) if isinstance(given, str) else _source(policy)
        found[label] = Contender(label, fingerprint, first, is_oracle(policy), source, pickled)
    return found


def _foreign_classes(policy: Policy) -> list[type]:
    ancestors = type(policy).__mro__[:-1]
    return [
        c for c in ancestors if not is_ours(c.__module__) and c.__module__ not in ("typing", "abc")
    ]


def _fingerprint(policy: Policy, given: Policy | str) -> str:
    """A hash of a user's policy: its code, and its own fingerprint or else all of its state."""
    options = registry.parse(given)[1] if isinstance(given, str) else {}
    classes = _foreign_classes(policy)
    if (own := getattr(policy, "fingerprint", None)) is not None:
        return digest((str(own), options, [_code(cls) for cls in classes]))[:16]
    files = [file for value in options.values() for file in folder_files(value)]
    own_code = [cls for cls in classes if not cls.__module__.startswith("torch.")]
    return digest((policy, options, files), own_code)[:16]


def _first_fingerprint(policy: Policy, given: Policy | str) -> str:
    """A hash of the options and the stated weights, which is all that a shipped policy needs."""
    parts: list[Any] = [getattr(policy, "fingerprint", None)]
    if isinstance(given, str):
        name, options = registry.parse(given)
        parts += [name.lower(), sorted(options.items())]
    else:
        parts.append(type(policy).__qualname__)
        if parts[0] is None:
            parts.append(hashlib.sha256(cloudpickle.dumps(policy.__getstate__())).hexdigest())
    parts += map(_code, _foreign_classes(policy))
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


def _code(cls: type) -> Any:
    try:
        return inspect.getsource(cls)
    except (OSError, TypeError):  # A class in a notebook has no file, but has bytecode.
        codes = [member.__code__ for member in vars(cls).values() if inspect.isfunction(member)]
        plain = int | float | str
        return [
            (code.co_code, code.co_names, [c for c in code.co_consts if isinstance(c, plain)])
            for code in codes
        ]


def _source(policy: Any) -> str | None:
    """A call of ``make``, for a built-in policy whose attributes hold its options."""
    for name, factory in registry.BUILT_IN.items():
        if type(policy) is factory:
            holder = getattr(policy, "parameters", policy)
            with contextlib.suppress(AttributeError):
                options = [
                    f", {key}={getattr(holder, key)!r}"
                    for key in inspect.signature(factory).parameters
                ]
                return f"baselines.make({name!r}{''.join(options)})"
    return None
