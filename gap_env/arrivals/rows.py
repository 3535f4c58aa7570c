"""The arrivals of many episodes in one set of arrays, so that NumPy draws them all at once."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gap_env.checks import Floats, Ints
from gap_env.problem import streams
from gap_env.problem.arrivals import Episode, drawn_arrivals

Keys = NDArray[np.uint64]


class ArrivalRows(NamedTuple):
    """The arrivals of n episodes, end to end."""

    n: int
    row: Ints  # each arrival's episode, in order
    times: Floats
    types: Ints

    def lengths(self) -> Ints:
        return np.bincount(self.row, minlength=self.n)

    def positions(self) -> Ints:
        """Each arrival's number within its episode."""
        lengths = self.lengths()
        return np.arange(len(self.row)) - (lengths.cumsum() - lengths).repeat(lengths)

    def counts(self, n_types: int) -> Ints:
        """(n, V): the arrivals of each type."""
        flat = np.bincount(self.row * n_types + self.types, minlength=self.n * n_types)
        return flat.reshape(self.n, n_types)


class EpisodeRows(NamedTuple):
    """n episodes. The history's times are ages, so it lists the latest arrival first."""

    history: ArrivalRows
    online: ArrivalRows

    @classmethod
    def of(cls, episode: Episode) -> "EpisodeRows":
        past, online = episode.history, episode.online
        return cls(
            ArrivalRows(1, np.zeros(len(past), np.int64), -past.times[::-1], past.types[::-1]),
            ArrivalRows(1, np.zeros(len(online), np.int64), online.times, online.types),
        )

    def only_episode(self) -> Episode:
        past, online = self
        return Episode(
            drawn_arrivals(-past.times[::-1], past.types[::-1].copy()),
            drawn_arrivals(online.times, online.types),
        )


def poisson(keys: Keys, rates: Floats, lengths: Floats, exactly: bool = False) -> Floats:
    """A row per key with the times of a Poisson process, up to its length and somewhat beyond.

    Arrival i reads its gap at position 2i of the stream, and ``marks`` reads position 2i + 1.
    """
    expected = float((rates * lengths).max())
    enough = int(expected + 4 * math.sqrt(expected)) + 4
    while True:
        uniforms = streams.uniforms_at(keys[:, None], np.arange(0, 2 * enough, 2))
        with np.errstate(over="ignore", divide="ignore"):
            times = (streams.exponentials(uniforms, exactly) / rates[:, None]).cumsum(axis=1)
        if (times[:, -1] >= lengths).all():
            return times
        enough += enough // 8 + 8


def marks(keys: Keys, positions: Ints) -> Floats:
    """A uniform number for each of some arrivals of ``poisson``."""
    return streams.uniforms_at(keys, 2 * positions + 1)


def first_above(table: Floats, rows: Ints, targets: Floats) -> Ints:
    """Per target, the first column of its row that is above it, or else the last. Rows ascend."""
    size, flat = table.shape[1], table.ravel()
    found = (starts := rows * size).copy()
    while size > 1:
        half = size >> 1
        found += half * (flat[half - 1 :].take(found) <= targets)
        size -= half
    return found - starts
