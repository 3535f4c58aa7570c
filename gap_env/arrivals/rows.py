"""The arrivals of many episodes in one set of arrays, and the means to draw them all at once.

A *row* is one of n episodes. Episodes differ in length, so their arrivals lie end to end in flat
arrays, and each arrival notes its row.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gap_env.checks import Floats, Ints
from gap_env.problem import streams
from gap_env.problem.arrivals import Arrivals, Episode, drawn_arrivals

Keys = NDArray[np.uint64]

_SPARE_DEVIATIONS = 4
_SPARE_ARRIVALS = 4
"""We draw the expected number of arrivals, and this many standard deviations and arrivals more.
With fewer, a draw would more often have to start again. No result depends on them."""


class ArrivalRows(NamedTuple):
    """The arrivals of n episodes, end to end. Each array has an entry per arrival."""

    n: int
    row: Ints  # each arrival's episode, in ascending order
    times: Floats
    types: Ints

    def lengths(self) -> Ints:
        """(n,): each episode's number of arrivals."""
        return np.bincount(self.row, minlength=self.n)

    def positions(self) -> Ints:
        """Each arrival's number within its episode."""
        lengths = self.lengths()
        row_starts = lengths.cumsum() - lengths
        return np.arange(len(self.row)) - row_starts.repeat(lengths)

    def counts(self, n_types: int) -> Ints:
        """(n, V): the arrivals of each type."""
        flat = np.bincount(self.row * n_types + self.types, minlength=self.n * n_types)
        return flat.reshape(self.n, n_types)


class EpisodeRows(NamedTuple):
    """n episodes, without their stays.

    A history is drawn backwards from time 0. So its times are *ages*, which are positive, and it
    lists its latest arrival first.
    """

    history: ArrivalRows
    online: ArrivalRows

    @classmethod
    def of(cls, episode: Episode) -> "EpisodeRows":
        """One episode as a single row."""
        past = episode.history
        online = episode.online
        return cls(
            history=_single_row(times=-past.times[::-1], types=past.types[::-1]),
            online=_single_row(times=online.times, types=online.types),
        )

    def only_episode(self) -> Episode:
        """A single row as an episode. This is the inverse of ``of``."""
        past, online = self
        return Episode(
            history=history_from_ages(past.times, past.types),
            online=drawn_arrivals(online.times, online.types),
        )


def history_from_ages(ages: Floats, types: Ints) -> Arrivals:
    """A history that was drawn backwards from time 0, put in the order of time."""
    return drawn_arrivals(-ages[::-1], types[::-1].copy())


def _single_row(times: Floats, types: Ints) -> ArrivalRows:
    return ArrivalRows(n=1, row=np.zeros(len(times), np.int64), times=times, types=types)


def arrivals_to_draw(expected: float) -> int:
    """A number of arrivals that a Poisson process with this mean seldom exceeds."""
    return int(expected + _SPARE_DEVIATIONS * math.sqrt(expected)) + _SPARE_ARRIVALS


def poisson_times(keys: Keys, rates: Floats, lengths: Floats, exactly: bool = False) -> Floats:
    """The arrival times of n Poisson processes, as running sums of exponential gaps.

    Arrival i reads its gap at position 2i of its stream. ``type_quantiles`` reads position 2i + 1.

    Args:
        keys, rates, lengths: (n,), each process's stream, its rate, and the time to cover.
        exactly: whether the times must equal a kernel's in every bit.

    Returns:
        An array with a row per process. Each row goes on beyond its length, so the caller cuts it.
    """
    n_draws = arrivals_to_draw(expected=float((rates * lengths).max()))
    while True:
        uniforms = streams.uniforms_at(keys[:, None], np.arange(0, 2 * n_draws, 2))
        with np.errstate(over="ignore", divide="ignore"):  # A rate of 0 gives infinite gaps.
            gaps = streams.exponentials(uniforms, exactly) / rates[:, None]
            times = gaps.cumsum(axis=1)
        if (times[:, -1] >= lengths).all():
            return times
        n_draws += n_draws // 8 + 8  # Some row fell short, so try again with a few more.


def type_quantiles(keys: Keys, positions: Ints) -> Floats:
    """The uniform numbers that decide the types of some arrivals of ``poisson_times``.

    Each arrival is given by its stream's key and its number within its process.
    """
    return streams.uniforms_at(keys, 2 * positions + 1)


def first_above(table: Floats, rows: Ints, targets: Floats) -> Ints:
    """For each target, the first column of its row that is above it, or else the last column.

    Each row of the table must ascend. With cumulative weights in the table and uniform targets,
    this is the inverse-CDF draw of a column. It bisects for all the targets at once, since
    ``numpy.searchsorted`` can search only one row.
    """
    flat = table.ravel()
    size = table.shape[1]
    row_starts = rows * size
    # Each answer is among the ``size`` entries of the flat table from ``first`` on.
    first = row_starts.copy()
    while size > 1:
        half = size >> 1
        # Taking from a shifted view gives flat[first + half - 1] without computing those indices.
        in_upper_half = flat[half - 1 :].take(first) <= targets
        first += half * in_upper_half
        size -= half
    return first - row_starts
