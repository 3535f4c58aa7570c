"""Equal items that come several at a time."""

import math
from typing import NamedTuple

import numpy as np

from gap_env.arrivals.source import Rates, Source
from gap_env.problem import streams
from gap_env.problem.arrivals import Arrivals, Episode, drawn_arrivals
from gap_env.problem.instance import Instance


class Bursts(NamedTuple):
    """Each arrival of a slower source brings a geometric number of items of its type."""

    events: Source

    def episode(self, keys: list[int], instance: Instance, rates: Rates) -> Episode:
        mean = instance.bursts
        slower = instance.with_rates(instance.rates / mean)
        events = self.events.episode(keys, slower, rates._replace(total=rates.total / mean))

        def repeated(arrivals: Arrivals, stream: int, direction: int) -> Arrivals:
            uniforms = streams.uniforms(keys[stream], len(arrivals))[::direction]
            sizes = 1 + (np.log(uniforms) / math.log1p(-1 / mean)).astype(np.int64)
            return drawn_arrivals(arrivals.times.repeat(sizes), arrivals.types.repeat(sizes))

        return Episode(
            repeated(events.history, streams.PAST_BURSTS, -1),
            repeated(events.online, streams.BURSTS, 1),
        )
