"""What a policy says of itself for the leaderboard. The benchmark cannot check either statement."""

import warnings
from typing import NamedTuple

import numpy as np

from baselines.errors import PolicyWarning
from gap_env.errors import quoted, suggestion
from gap_env.families import DEFAULT_ID, FAMILIES

_FAMILY_NAMES = ("packing", *(one.name for env_id, one in FAMILIES.items() if env_id != DEFAULT_ID))
"""The families' names as the suites' tables show them. The default family is "packing" there."""


class Declarations(NamedTuple):
    """What a policy declares, in attributes that have the names of these fields.

    Attributes:
        trained_on: the families on whose other graphs it trained.
        uses_planner: whether it solves an LP or a dynamic program on a forecast.
    """

    trained_on: tuple[str, ...]
    uses_planner: bool


def declarations_of(policy: object) -> Declarations:
    """Read a policy's declarations.

    A user's class may have such an attribute for a purpose of its own. So a value that is no
    declaration gets a warning and is left out, and the policy still plays.
    """
    wrapped = getattr(policy, "policy", None)  # An adapter holds the user's object there.
    is_adapter = not any(hasattr(policy, name) for name in Declarations._fields)
    declarer = wrapped if is_adapter else policy
    return Declarations(
        trained_on=_families(getattr(declarer, "trained_on", None)),
        uses_planner=_uses_planner(getattr(declarer, "uses_planner", False)),
    )


def _families(given: object) -> tuple[str, ...]:
    """From a list of families' names, names joined by "+", or "all"."""
    if given is None or (isinstance(given, str) and not given):
        return ()
    if isinstance(given, str):
        given = _FAMILY_NAMES if given == "all" else given.split("+")
    names = tuple(given) if isinstance(given, list | tuple | set | frozenset) else (given,)
    for name in names:
        if not isinstance(name, str) or name not in _FAMILY_NAMES:
            _warn_of_ignored(
                f"trained_on names {quoted(name)}, which is no family."
                f"{suggestion(str(name), _FAMILY_NAMES)} Give 'all', or some of "
                f"{', '.join(_FAMILY_NAMES)}."
            )
            return ()
    return names


def _uses_planner(given: object) -> bool:
    if isinstance(given, bool | np.bool_):
        return bool(given)
    _warn_of_ignored(f"uses_planner must be True or False, not {quoted(given)}.")
    return False


def _warn_of_ignored(reason: str) -> None:
    message = f"{reason} Until then the leaderboard ignores that attribute."
    warnings.warn(message, PolicyWarning, stacklevel=1)
