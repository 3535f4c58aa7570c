"""An env for the benchmark, which builds no observation that the policy would not look at."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from gap_env.envs.observation import Observation
from gap_env.envs.single import OnlineGAPEnv

Glance = Callable[[int, float], int | None]
"""From an arrival's type and observed time to the action, or to None if that takes a full look."""

_LONGEST_PASS = 500
"""A step returns after this many glances, so that a slow episode can report its progress."""


class SkimmingEnv(OnlineGAPEnv):
    """After ``skim``, a step goes on to the next arrival that a glance does not settle.

    The episode's reward and placement are those of the plain env. A step's own reward is not.

    Attributes:
        glancing_seconds: the time that this episode's glances took.
    """

    def reset(self, **keywords: Any) -> tuple[Observation, dict[str, Any]]:
        self._glance: Glance | None = None
        self.glancing_seconds = 0.0
        return super().reset(**keywords)

    def skim(self, glance: Glance) -> None:
        """Use this glance for the rest of the episode, unless items leave."""
        if self._online.durations is None:
            observed = (self._online.times / self._scenario.horizon).astype(np.float32)
            self._glance = glance
            self._types, self._times = self._online.types.tolist(), observed.tolist()

    def _advance(self) -> tuple[Observation, float]:
        if self._glance is not None:
            self._pass_over(self._glance)
        return super()._advance()

    def _pass_over(self, glance: Glance) -> None:
        types, times, reject, offered = self._types, self._times, self._reject, []
        first = index = self._index + 1
        stop, start = min(len(types), first + _LONGEST_PASS), perf_counter()
        while index < stop and (action := glance(types[index], times[index])) is not None:
            if action != reject:
                offered.append((index, action))
            index += 1
        self.glancing_seconds += perf_counter() - start
        for position, bin_ in offered:
            if self._ledger.masks.item(types[position], bin_):
                self._tenancy.admit(bin_, types[position], None)
                self._placed[position] = bin_
        if index > first:
            self._observer.count_all(self._online.types[first:index])
            self._index = index - 1
