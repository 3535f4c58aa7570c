"""Which bin of a pool to fill: the one whose free capacity loses least of its use.

Free capacity is worth what it could still hold of the types that deserve the room. That falls
most where an item strands a resource, or breaks up the space that a large item needs.
"""

import numpy as np

from gap_env import Graph
from gap_env.checks import Floats, Ints
from gap_env.compiled import kernel
from gap_env.problem.graph import edge_shares, shares
from gap_env.problem.groups import BinGroups
from gap_env.simulation.observation import Observation

_MOST_TYPES = 16
_OVERBOOKING = 1.4
"""The best types count until they would fill the pool this many times."""
_WHOLENESS = 0.4
"""How much of the worth counts whole items only."""
_TIGHTNESS = 0.01
"""Between equal losses, the fuller bin wins."""


@kernel
def _losses(
    item: int,
    mask: np.ndarray,
    free: np.ndarray,
    per_unit: Floats,
    pool_of: Ints,
    needs: Floats,
    rewards: Floats,
    wanted: Ints,
    weights: Floats,
) -> Floats:
    n_bins, dim = per_unit.shape
    losses = np.full(n_bins, np.inf)
    for u in range(n_bins):
        if not mask[u]:
            continue
        pool, loss, left = pool_of[u], 0.0, 0.0
        same = u > 0 and mask[u - 1] and pool_of[u - 1] == pool
        for d in range(dim):
            j = u * dim + d
            same = same and free[j] == free[j - dim] and per_unit[u, d] == per_unit[u - 1, d]
            left += (free[j] - needs[pool, item, d]) * per_unit[u, d] / dim
        if same:  # Most bins of a large fleet are like their neighbour.
            losses[u] = losses[u - 1]
            continue
        for k, v in enumerate(wanted[pool]):
            if weights[pool, k] > 0:
                before = after = 1e9
                for d in range(dim):
                    if needs[pool, v, d] > 0:
                        room = free[u * dim + d] * (1 + 1e-6)
                        before = min(before, room / needs[pool, v, d])
                        after = min(
                            after, max(room - needs[pool, item, d], 0.0) / needs[pool, v, d]
                        )
                lost = _WHOLENESS * (int(before) - int(after)) + (1 - _WHOLENESS) * (before - after)
                loss += weights[pool, k] * lost
        losses[u] = loss / rewards[pool, item] + _TIGHTNESS * left
    return losses


class Placement:
    """Scores the bins of a graph, within the pools of ``interchangeable_bins``."""

    def __init__(self, graph: Graph, pools: BinGroups) -> None:
        self._pools, self._per_unit = (
            pools,
            shares(np.ones(graph.capacities.shape), graph.capacities),
        )
        self._sizes = edge_shares(pools.pooled).max(axis=2)
        self._rewards = pools.pooled.rewards * pools.pooled.edges

    def expect(self, counts: Floats, room: Floats, pay: Floats | float = 1.0) -> None:
        """Weigh the types, of which ``counts`` compete for the pools' ``room``."""
        self._paid = rewards = np.maximum(self._rewards * pay, 1e-300)
        order = np.argsort(self._sizes / rewards.clip(min=1e-100), axis=1, kind="stable")
        loads = np.take_along_axis(self._sizes * counts, order, axis=1)
        space = _OVERBOOKING * shares(room, self._pools.pooled.capacities).mean(
            axis=1, keepdims=True
        )
        loads = (space - loads.cumsum(axis=1) + loads).clip(0, loads)
        heaviest = np.argsort(-loads, axis=1, kind="stable")[:, :_MOST_TYPES]
        self._wanted = np.take_along_axis(order, heaviest, axis=1)
        loads = np.take_along_axis(loads, heaviest, axis=1)
        loads /= loads.sum(axis=1, keepdims=True) + 1e-300
        self._weights = loads * np.take_along_axis(rewards, self._wanted, axis=1)

    def losses(self, observation: Observation) -> Floats:
        """(U,): the worth lost by packing the arrival, over its reward. It is inf without room."""
        return _losses(
            int(observation["item_type"]),
            observation["action_mask"],
            observation["remaining"],
            self._per_unit,
            self._pools.of_bin,
            self._pools.pooled.demands,
            self._paid,
            self._wanted,
            self._weights,
        )
