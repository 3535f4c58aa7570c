"""Policies as a benchmark holds them: labelled, fingerprinted, and ready to travel."""

import contextlib
import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle

from baselines.episode import resolve_policy
from baselines.policies.base import Policy, is_oracle
from baselines.policies.registry import parse
from gap_env import InputError
from gap_env.toolkit import quoted

Policies = str | Iterable[Policy | str] | Mapping[str, Policy | str]

_OWN_PACKAGES = ("baselines", "agents")


@dataclass(frozen=True)
class Contender:
    """A policy before its first episode."""

    label: str
    fingerprint: str
    oracle: bool
    pickled: bytes

    def new(self) -> Policy:
        """A fresh copy. Each episode gets one, so no result depends on how work is divided."""
        return pickle.loads(self.pickled)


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
            with _by_value(policy):
                pickled = cloudpickle.dumps(policy)
            fingerprint = _fingerprint(policy, given)
        except Exception as error:
            raise InputError(
                f"The policy {label} cannot be copied: {error!r}. Open files, locks and "
                "connections in its reset, not in its __init__."
            ) from error
        found[label] = Contender(label, fingerprint, is_oracle(policy), pickled)
    return found


@contextlib.contextmanager
def _by_value(policy: Policy) -> Iterator[None]:
    """Have a user's loose module travel with the policy, since a worker may not have the file."""
    name = type(policy).__module__
    file = getattr(sys.modules.get(name), "__file__", None) or "site-packages"
    loose = name.partition(".")[0] not in (*_OWN_PACKAGES, "__main__") and "-packages" not in file
    loose = loose and name not in cloudpickle.list_registry_pickle_by_value()
    if loose:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        yield
    finally:
        if loose:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def _fingerprint(policy: Policy, given: Policy | str) -> str:
    """A hash of the policy's options and weights, and of its code if that is a user's."""
    parts: list[Any] = [getattr(policy, "fingerprint", None)]
    if isinstance(given, str):
        name, options = parse(given)
        parts += [name.lower(), sorted(options.items())]
    else:
        parts.append(type(policy).__qualname__)
        if parts[0] is None:
            parts.append(hashlib.sha256(cloudpickle.dumps(policy.__getstate__())).hexdigest())
    for ancestor in type(policy).__mro__[:-1]:
        if ancestor.__module__.partition(".")[0] not in (*_OWN_PACKAGES, "typing", "abc"):
            parts.append(_code(ancestor))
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
