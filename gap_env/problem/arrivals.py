"""Sequences of arrivals, and the two that make an episode."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gap_env import checks
from gap_env.checks import Floats, Ints
from gap_env.errors import InputError, quoted
from gap_env.problem.value import Value

_HISTORY_SLACK = 1 + 1e-12
"""A history may be longer than h × T by this factor, since h may be a rounded length / T."""


class Arrivals(Value):
    """Items in order of arrival.

    Args:
        times: when each item comes. Times may tie.
        types: each item's type, as an index.
        durations: how long each item stays if it is packed, with ``inf`` for one that never leaves.
    """

    times: Floats
    types: Ints
    durations: Floats | None = None

    def __init__(
        self, times: ArrayLike, types: ArrayLike, durations: ArrayLike | None = None
    ) -> None:
        times = checks.table("times", times, "arrivals", signed=True)
        types = checks.integers("types", checks.table("types", types, "arrivals"))
        if len(times) != len(types):
            raise InputError(
                f"There are {len(times)} times and {len(types)} types. Give both per arrival."
            )
        _require_sorted(times)
        if durations is not None:
            durations = checks.table("durations", durations, "arrivals", endless=True)
            if len(durations) != len(times):
                raise InputError(
                    f"There are {len(times)} times and {len(durations)} durations. Give both per "
                    "arrival."
                )
        self._set(times=times, types=types, durations=durations)

    def _arguments(self) -> dict[str, Any]:
        return {"times": self.times, "types": self.types, **self._used("durations")}

    def counts(self, n_types: int) -> Ints:
        """(V,): the number of arrivals of each type."""
        return np.bincount(self.types, minlength=n_types)

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return "Arrivals(1 item)" if len(self) == 1 else f"Arrivals({len(self)} items)"


def _require_sorted(times: Floats) -> None:
    goes_back = times[1:] < times[:-1]
    if goes_back.any():
        index = int(goes_back.argmax()) + 1
        raise InputError(
            f"Arrivals must be sorted by time, but times[{index}] = {times[index]:g} follows "
            f"{times[index - 1]:g}. Sort times and types together, with numpy.argsort(times)."
        )


class Episode(Value):
    """All the arrivals of one episode of length T.

    Args:
        history: those that a policy has watched before it starts, at times in [-hT, 0).
        online: those that it must pack or reject, at times in [0, T).
    """

    history: Arrivals
    online: Arrivals

    def __init__(self, history: Arrivals, online: Arrivals) -> None:
        require_arrivals("history", history)
        require_arrivals("online", online)
        if len(history) and history.times[-1] >= 0:
            raise InputError(
                f"The history has an arrival at {history.times[-1]:g}. Its times must be below 0."
            )
        if len(online) and online.times[0] < 0:
            raise InputError(
                f"An online arrival is at {online.times[0]:g}. Times below 0 belong to the history."
            )
        self._set(history=history, online=online)

    def _arguments(self) -> dict[str, Any]:
        return {"history": self.history, "online": self.online}

    def __repr__(self) -> str:
        return f"Episode({len(self.history)} past and {len(self.online)} online arrivals)"


NO_ARRIVALS = Arrivals([], [])


def drawn_arrivals(times: Floats, types: Ints, durations: Floats | None = None) -> Arrivals:
    """Arrivals without validation or copying, for arrays that a reset has just drawn.

    The arrays become read-only.
    """
    stays = None if durations is None else checks.frozen(durations)
    return Arrivals._of(times=checks.frozen(times), types=checks.frozen(types), durations=stays)


def require_arrivals(name: str, arrivals: object, n_types: int | None = None) -> None:
    """Refuse anything but ``Arrivals``, and types that the graph does not have."""
    if not isinstance(arrivals, Arrivals):
        raise InputError(f"{name} must be gap_env.Arrivals(times, types), not {quoted(arrivals)}.")
    if n_types is not None and len(arrivals) and arrivals.types.max() >= n_types:
        raise InputError(
            f"{name} has an arrival of type {arrivals.types.max()}, but the graph's types are "
            f"0 to {n_types - 1}."
        )


def require_episode(episode: object, n_types: int, horizon: float, history: float) -> Episode:
    """Return the episode, or refuse it if a type or a time is out of range. ``history`` is h."""
    if not isinstance(episode, Episode):
        raise InputError(
            f"episode must be gap_env.Episode(history, online), not {quoted(episode)}."
        )
    require_arrivals("The history", episode.history, n_types)
    require_arrivals("The episode", episode.online, n_types)
    if len(episode.online) and episode.online.times[-1] >= horizon:
        raise InputError(
            f"An arrival at {episode.online.times[-1]:g} is not before the horizon {horizon:g}. "
            "Drop it or raise horizon."
        )
    if len(episode.history) and -episode.history.times[0] > history * horizon * _HISTORY_SLACK:
        raise InputError(
            f"The history starts at {episode.history.times[0]:g}, before -history × horizon = "
            f"{0 - history * horizon:g}. Drop its first arrivals or raise history."
        )
    return episode
