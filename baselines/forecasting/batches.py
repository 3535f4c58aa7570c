"""Arrivals that come in batches at regular times, as in a log that is stamped to five minutes."""

import math

import numpy as np

from gap_env import Context

_MOST_BATCHES, _SMALLEST_BATCH = 24, 5
_SPREAD = 0.2
"""The scale of a logistic distribution of batch sizes, as a share of their mean."""


class BatchClock:
    """Tells the time as the share of the episode's arrivals that are past.

    Within a batch the real clock stands still, and after the last one nothing more will come.
    """

    def __init__(self, gap: float, first: float, batches: int, arrivals: int) -> None:
        self._gap, self._first = gap, first
        self._in_episode = max(math.ceil((1 - first) / gap - 1e-6), 1)
        self._past_batches, self._arrivals = batches, arrivals
        self._batch, self._in_batch = 0, 0
        self.history = batches / self._in_episode

    @classmethod
    def of(cls, context: Context) -> "BatchClock | None":
        """The clock that the history shows, if it shows one."""
        stamps = np.unique(context.past.times) / context.horizon
        if len(stamps) < 2 or len(context.past) < _SMALLEST_BATCH * len(stamps):
            return None
        gap = float(np.diff(stamps).min())
        steps = (stamps - stamps[0]) / gap
        if gap < 1 / _MOST_BATCHES or abs(steps - steps.round()).max() > 1e-4:
            return None
        if len(stamps) == 2 and not (-stamps[-1] <= gap >= stamps[0] + context.history):
            return None  # Two stamps are regular whatever their gap, unless they fill the history.
        first = (stamps[-1] + 1e-9) % gap - 1e-9
        return cls(gap, first, round(steps[-1]) + 1, len(context.past))

    def tell(self, time: float) -> float:
        """Count an arrival at a real time, and return this clock's. Both are shares."""
        batch = min(max(round((time - self._first) / self._gap), 0), self._in_episode - 1)
        if batch != self._batch:
            self._arrivals += self._in_batch
            self._batch, self._in_batch = batch, 0
        self._in_batch += 1
        size = self._arrivals / (self._past_batches + batch)
        # What is left of a batch that has come this far: the logistic's mean residual life.
        z = max((1 - self._in_batch / size) / _SPREAD, -30.0)
        rest = _SPREAD * math.log1p(math.exp(z)) * (1 + math.exp(-z))
        return max((batch + 1 - rest) / self._in_episode, 0.0)
