"""Poisson arrivals in continuous time.

Independent Poisson processes per type are one process at the total rate, whose arrivals take
their types independently. Arrival i reads its gap at position 2i of the stream and its type at
2i + 1. So a longer horizon extends an episode, and a longer history extends it backwards.
"""

import math
from typing import NamedTuple

import numpy as np

from gap_env.arrivals.source import Rates
from gap_env.checks import Floats
from gap_env.problem import streams
from gap_env.problem.arrivals import Episode, drawn_arrivals
from gap_env.problem.instance import Instance


class Steady(NamedTuple):
    """Constant rates. The vector env's kernel draws the same arrivals by itself, for speed."""

    horizon: float
    history: float

    def episode(self, keys: list[int], instance: Instance, rates: Rates) -> Episode:
        cumulative = rates.weights.cumsum()
        ages, past = poisson(keys[streams.HISTORY], rates.total, self.history * self.horizon)
        # Where items leave, rewards and masks depend on the times down to their last bit.
        exactly = instance.durations is not None
        times, online = poisson(keys[streams.ONLINE], rates.total, self.horizon, exactly)
        return Episode(
            drawn_arrivals(
                -ages[::-1], cumulative.searchsorted(past[::-1] * cumulative[-1], "right")
            ),
            drawn_arrivals(times, cumulative.searchsorted(online * cumulative[-1], "right")),
        )


def poisson(key: int, rate: float, length: float, exactly: bool = False) -> tuple[Floats, Floats]:
    """The times of a Poisson process in [0, length), and a uniform number for each."""
    expected = rate * length
    if expected == 0:
        return np.empty(0), np.empty(0)
    enough = int(expected + 4 * math.sqrt(expected)) + 4
    while True:
        uniforms = streams.uniforms(key, 2 * enough)
        with np.errstate(over="ignore"):
            times = (streams.exponentials(uniforms[::2], exactly) / rate).cumsum()
        if times[-1] >= length:
            break
        enough += enough // 8 + 8
    n = times.searchsorted(length)
    return times[:n].copy(), uniforms[1 : 2 * n : 2]
