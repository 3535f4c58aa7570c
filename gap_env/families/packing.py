"""The paper's random graphs, and the families that are cut from them."""

import numpy as np

from gap_env.families.draws import require_sizes
from gap_env.problem import streams
from gap_env.problem.instance import Instance, generated_instance


def synthetic_instance(
    seed: int = 0, *, n_bins: int = 10, n_types: int = 10, dim: int = 2, capacity: float = 1.0
) -> Instance:
    """The paper's synthetic instance: uniform rewards and demands, and rates that sum to 1."""
    require_sizes(seed, n_bins, n_types, dim, capacity)
    n_bins, n_types, dim = int(n_bins), int(n_types), int(dim)
    pairs = n_bins * n_types
    keys = [[streams.derive_seed(part, int(seed))] for part in ("rates", "rewards", "demands")]
    # Three streams in one pass, since a fresh graph at each reset is what training waits for.
    positions = np.arange(pairs * dim, dtype=np.uint64)
    rates, rewards, demands = streams.to_uniform(streams.bits(np.array(keys, np.uint64), positions))
    rates = rates[:n_types]
    return generated_instance(
        rewards[:pairs].reshape(n_bins, n_types).copy(),
        demands.reshape(n_bins, n_types, dim).copy(),
        np.full((n_bins, dim), float(capacity)),
        rates / rates.cumsum()[-1],
    )


def sparse_matching(
    seed: int, *, n_bins: int = 30, n_types: int = 30, capacity: float = 1.0
) -> Instance:
    """Unit demands. One pair in six is an edge, with a uniform reward."""
    drawn = synthetic_instance(seed, n_bins=n_bins, n_types=n_types, dim=1, capacity=capacity)
    rewards = drawn.rewards * (drawn.demands[..., 0] < 1 / 6)
    return generated_instance(rewards, np.ones_like(drawn.demands), drawn.capacities, drawn.rates)


def rare_prizes(
    seed: int, *, n_bins: int = 8, n_types: int = 10, dim: int = 2, capacity: float = 1.0
) -> Instance:
    """Two types in ten are rare and pay twenty times as much. Greedy has no room left for them."""
    drawn = synthetic_instance(seed, n_bins=n_bins, n_types=n_types, dim=dim, capacity=capacity)
    prize = np.arange(n_types) < n_types / 5
    rates = (0.5 + drawn.rates * (n_types / 2)) * np.where(prize, 0.3, 1.0)
    rewards = (0.5 + drawn.rewards) * np.where(prize, 20.0, 1.0)
    demands = 0.2 + 0.4 * drawn.demands
    return generated_instance(rewards, demands, drawn.capacities, rates / rates.sum())


def many_types(
    seed: int, *, n_bins: int = 3, n_types: int = 120, dim: int = 2, capacity: float = 10.0
) -> Instance:
    """A few large bins, and so many types that each comes only two or three times."""
    return synthetic_instance(seed, n_bins=n_bins, n_types=n_types, dim=dim, capacity=capacity)
