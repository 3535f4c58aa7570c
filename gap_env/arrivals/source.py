"""What a source of arrivals is."""

from typing import NamedTuple, Protocol

import numpy as np

from gap_env.arrivals.rows import EpisodeRows, Keys
from gap_env.checks import Floats
from gap_env.problem.arrivals import Episode


class Demand(NamedTuple):
    """What decides the arrivals of n instances, with a row for each."""

    rates: Floats  # (n, V)
    weights: Floats  # (n, V), the rates in any unit, with the very bits that a kernel has
    total: Floats  # (n,), the sum of the rates, likewise
    profiles: Floats | None  # (n, K, V)
    has_stays: bool


class Source(Protocol):
    """Draws episodes. Each must depend on nothing but its stream keys and its demand."""

    def episode(self, keys: list[int], demand: Demand) -> Episode:
        """The episode with these stream keys, for a demand of one row."""


class ManyAtOnce:
    """A source that draws for many envs in one pass. A single episode is a batch of one."""

    def episodes(self, keys: Keys, demand: Demand) -> EpisodeRows:
        """An episode for each row of the (n, streams) keys."""
        raise NotImplementedError

    def episode(self, keys: list[int], demand: Demand) -> Episode:
        return self.episodes(np.array([keys], np.uint64), demand).only_episode()
