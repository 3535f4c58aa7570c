"""Equal items that come several at a time."""

import math
from dataclasses import dataclass

import numpy as np

from gap_env.arrivals.rows import ArrivalRows, EpisodeRows, Keys
from gap_env.arrivals.source import Demand, ManyAtOnce
from gap_env.problem import streams


@dataclass(frozen=True)
class Bursts(ManyAtOnce):
    """Each arrival of a slower source brings a geometric number of items of its type."""

    events: ManyAtOnce
    mean_size: float

    def episodes(self, keys: Keys, demand: Demand) -> EpisodeRows:
        mean = self.mean_size
        slower = demand._replace(rates=demand.rates / mean, total=demand.total / mean)
        past, online = self.events.episodes(keys, slower)

        def repeated(events: ArrivalRows, stream: int) -> ArrivalRows:
            uniforms = streams.uniforms_at(keys[events.row, stream], events.positions())
            sizes = 1 + (np.log(uniforms) / math.log1p(-1 / mean)).astype(np.int64)
            n, row, times, types = events
            return ArrivalRows(n, row.repeat(sizes), times.repeat(sizes), types.repeat(sizes))

        return EpisodeRows(repeated(past, streams.PAST_BURSTS), repeated(online, streams.BURSTS))
