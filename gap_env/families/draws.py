"""What the generators share: checked sizes, and random tables that no NumPy release can change."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gap_env import checks
from gap_env.checks import Floats
from gap_env.problem.instance import Instance, generated_instance
from gap_env.problem.streams import derive_seed, uniforms


def require_sizes(seed: int, n_bins: int, n_types: int, dim: int, capacity: float) -> None:
    """Refuse sizes that make no graph, or one past the limit."""
    checks.whole("instance_seed", seed)
    for name, size in (("n_bins", n_bins), ("n_types", n_types), ("dim", dim)):
        checks.whole(name, size, 1)
    checks.table_size(int(n_bins), int(n_types), int(dim))
    checks.number("capacity", capacity)


class Stack(NamedTuple):
    """The tables of several instances of one shape, with an instance per row."""

    rewards: Floats
    demands: Floats
    capacities: Floats
    rates: Floats
    durations: Floats | None = None
    billing: str = "item"
    stays: str = "exponential"
    profiles: Floats | None = None
    bursts: float = 1.0

    @classmethod
    def of(cls, one: Instance) -> "Stack":
        tables = (one.rewards[None], one.demands[None], one.capacities[None], one.rates[None])
        durations = None if one.durations is None else one.durations[None]
        profiles = None if one.profile is None else one.profile[None]
        return cls(*tables, durations, one.billing, one.stays, profiles, one.bursts)

    def instance(self, row: int) -> Instance:
        tables = (self.rewards, self.demands, self.capacities, self.rates)
        rewards, demands, capacities, rates = (table[row].copy() for table in tables)
        if self.durations is None and self.profiles is None and self.bursts == 1:
            return generated_instance(rewards, demands, capacities, rates)
        return Instance(
            rewards,
            demands,
            capacities,
            rates,
            None if self.profiles is None else self.profiles[row],
            durations=None if self.durations is None else self.durations[row],
            billing=self.billing,
            stays=self.stays,
            bursts=self.bursts,
        )


class Draws:
    """The random tables of one graph, or of a stack. Each has a name, and depends on no other."""

    def __init__(self, family: str, seeds: int | Sequence[int]) -> None:
        self._family = family
        self._seeds = list(map(int, seeds)) if isinstance(seeds, Sequence) else [int(seeds)]
        self._rows = (len(seeds),) if isinstance(seeds, Sequence) else ()

    def uniform(self, name: str, low: float, high: float, *shape: int) -> Floats:
        keys = [[derive_seed(self._family, name, one)] for one in self._seeds]
        return low + (high - low) * uniforms(keys, math.prod(shape)).reshape(*self._rows, *shape)

    def log_uniform(self, name: str, low: float, high: float, *shape: int) -> Floats:
        """Rounded, so that the last bit of the platform's exponential does not show."""
        return np.exp(self.uniform(name, math.log(low), math.log(high), *shape)).round(6)
