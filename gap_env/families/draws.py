"""What the generators share: checked sizes, and random tables that no NumPy release can change."""

import math

import numpy as np

from gap_env import checks
from gap_env.checks import Floats
from gap_env.problem.streams import derive_seed, uniforms


def require_sizes(seed: int, n_bins: int, n_types: int, dim: int, capacity: float) -> None:
    """Refuse sizes that make no graph, or one past the limit."""
    checks.whole("instance_seed", seed)
    for name, size in (("n_bins", n_bins), ("n_types", n_types), ("dim", dim)):
        checks.whole(name, size, 1)
    checks.table_size(int(n_bins), int(n_types), int(dim))
    checks.number("capacity", capacity)


class Draws:
    """The random tables of one graph. Each has a name, and does not depend on the others."""

    def __init__(self, family: str, seed: int) -> None:
        self._family, self._seed = family, int(seed)

    def uniform(self, name: str, low: float, high: float, *shape: int) -> Floats:
        key = derive_seed(self._family, name, self._seed)
        return low + (high - low) * uniforms(key, math.prod(shape)).reshape(shape)

    def log_uniform(self, name: str, low: float, high: float, *shape: int) -> Floats:
        """Rounded, so that the last bit of the platform's exponential does not show."""
        return np.exp(self.uniform(name, math.log(low), math.log(high), *shape)).round(6)
