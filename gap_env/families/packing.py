"""The paper's random graphs, and the families that are cut from them.

Each is drawn for many seeds at once, since a fresh graph at each reset is what training waits for.
"""

from collections.abc import Sequence

import numpy as np

from gap_env.families.draws import Stack, require_sizes
from gap_env.problem import streams
from gap_env.problem.instance import Instance


def synthetic_instance(
    seed: int = 0, *, n_bins: int = 10, n_types: int = 10, dim: int = 2, capacity: float = 1.0
) -> Instance:
    """The paper's synthetic instance: uniform rewards and demands, and rates that sum to 1."""
    require_sizes(seed, n_bins, n_types, dim, capacity)
    return uniform_stack([seed], n_bins, n_types, dim, capacity).instance(0)


def sparse_matching(
    seed: int, *, n_bins: int = 30, n_types: int = 30, capacity: float = 1.0
) -> Instance:
    """Unit demands. One pair in six is an edge, with a uniform reward."""
    require_sizes(seed, n_bins, n_types, 1, capacity)
    return matching_stack([seed], n_bins, n_types, capacity).instance(0)


def rare_prizes(
    seed: int, *, n_bins: int = 8, n_types: int = 10, dim: int = 2, capacity: float = 1.0
) -> Instance:
    """Two types in ten are rare and pay twenty times as much. Greedy has no room left for them."""
    require_sizes(seed, n_bins, n_types, dim, capacity)
    return prize_stack([seed], n_bins, n_types, dim, capacity).instance(0)


def many_types(
    seed: int, *, n_bins: int = 3, n_types: int = 120, dim: int = 2, capacity: float = 10.0
) -> Instance:
    """A few large bins, and so many types that each comes only two or three times."""
    return synthetic_instance(seed, n_bins=n_bins, n_types=n_types, dim=dim, capacity=capacity)


def uniform_stack(
    seeds: Sequence[int], n_bins: int, n_types: int, dim: int, capacity: float
) -> Stack:
    n, shape = len(seeds), (int(n_bins), int(n_types), int(dim))
    pairs = shape[0] * shape[1]
    lengths = {"rates": shape[1], "rewards": pairs, "demands": pairs * shape[2]}
    keys = [[streams.derive_seed(part, int(seed)) for part in lengths] for seed in seeds]
    rates, rewards, demands = streams.side_by_side(keys, tuple(lengths.values()))
    return Stack(
        rewards.reshape(n, *shape[:2]),
        demands.reshape(n, *shape),
        np.full((n, shape[0], shape[2]), float(capacity)),
        rates / rates.cumsum(axis=1)[:, -1:],
    )


def matching_stack(seeds: Sequence[int], n_bins: int, n_types: int, capacity: float) -> Stack:
    drawn = uniform_stack(seeds, n_bins, n_types, 1, capacity)
    rewards = drawn.rewards * (drawn.demands[..., 0] < 1 / 6)
    return drawn._replace(rewards=rewards, demands=np.ones_like(drawn.demands))


def prize_stack(
    seeds: Sequence[int], n_bins: int, n_types: int, dim: int, capacity: float
) -> Stack:
    drawn = uniform_stack(seeds, n_bins, n_types, dim, capacity)
    prize = np.arange(n_types) < n_types / 5
    rates = (0.5 + drawn.rates * (n_types / 2)) * np.where(prize, 0.3, 1.0)
    return Stack(
        (0.5 + drawn.rewards) * np.where(prize, 20.0, 1.0),
        0.2 + 0.4 * drawn.demands,
        drawn.capacities,
        rates / rates.sum(axis=1, keepdims=True),
    )
