"""Poisson arrivals in continuous time.

Independent Poisson processes per type are one process at the total rate, whose arrivals take
their types independently. Each arrival has its own positions in a random stream. So a longer
horizon extends an episode, and a longer history extends it backwards.
"""

from dataclasses import dataclass

import numpy as np

from gap_env.arrivals.rows import ArrivalRows, EpisodeRows, Keys, first_above, marks, poisson
from gap_env.arrivals.source import Demand, ManyAtOnce
from gap_env.problem import streams


@dataclass(frozen=True)
class Steady(ManyAtOnce):
    """Constant rates. The vector env's kernel draws the same arrivals by itself, for speed."""

    horizon: float
    history: float

    def episodes(self, keys: Keys, demand: Demand) -> EpisodeRows:
        cumulative, n = demand.weights.cumsum(axis=1), len(keys)

        def draw(stream: int, length: float, exactly: bool) -> ArrivalRows:
            times = poisson(keys[:, stream], demand.total, np.full(n, length), exactly)
            row, position = (times < length).nonzero()
            targets = marks(keys[row, stream], position) * cumulative[row, -1]
            return ArrivalRows(n, row, times[row, position], first_above(cumulative, row, targets))

        # Where items leave, rewards and masks depend on the times down to their last bit.
        return EpisodeRows(
            draw(streams.HISTORY, self.history * self.horizon, exactly=False),
            draw(streams.ONLINE, self.horizon, exactly=demand.has_stays),
        )
