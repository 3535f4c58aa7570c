"""What the agent sees of each bin. Training and play both go through ``Featurizer``."""

import numpy as np
from numpy.typing import NDArray

from agents.features.kernel import N_FEATURES, N_TOTALS, describe
from gap_env import Graph
from gap_env.toolkit import Floats, Observation, edge_rewards, edge_shares

__all__ = ["N_FEATURES", "Featurizer"]

_NO_TOTALS = np.empty((0, N_TOTALS))
_LEAST_REWARD = 1e-30


class Featurizer:
    """Features for n episodes on graphs of one shape, from their graphs and observations alone.

    It remembers prices from one arrival to the next, so it must see every arrival once.
    """

    def __init__(self, n: int, like: Graph, history: float, max_edges: int) -> None:
        self._history = history
        self._graphs = (
            np.zeros((n, like.n_bins + 1), dtype=np.int64),
            # One spare edge: the kernel copies an edge before it knows whether to keep it.
            np.zeros((n, max_edges + 1), dtype=np.int64),
            np.zeros((n, max_edges + 1)),
            np.zeros((n, max_edges + 1, like.dim)),
            np.zeros((n, like.n_bins, like.dim)),
            np.zeros((n, like.n_types)),
        )
        self._memory = (np.zeros((n, like.n_bins, like.dim)), np.zeros((n, like.n_bins, like.dim)))

    def start(self, env: int, graph: Graph) -> None:
        """Begin an episode."""
        starts, types, rewards, needs, capacities, best = (table[env] for table in self._graphs)
        relative = np.maximum(edge_rewards(graph), _LEAST_REWARD)
        n = np.count_nonzero(graph.edges)
        starts[1:] = graph.edges.sum(axis=1).cumsum()
        types[:n] = graph.edges.nonzero()[1]
        rewards[:n] = relative[graph.edges]
        needs[:n] = edge_shares(graph)[graph.edges]
        capacities[:] = graph.capacities
        best[:] = relative.max(axis=0)
        prices, last_free = self._memory
        prices[env], last_free[env] = 0.0, -1.0

    def describe(
        self, batch: Observation, features: NDArray[np.float32], totals: Floats = _NO_TOTALS
    ) -> None:
        """Fill zeroed arrays from a batch of observations.

        Args:
            features: (n, at least U, N_FEATURES). A bin without room keeps its row of zeros.
            totals: (n, N_TOTALS), sums over the bins, which only the critic needs.
        """
        keys = ("item_type", "remaining", "time", "history_counts", "online_counts", "action_mask")
        observed = tuple([batch[key] for key in keys])
        describe(self._graphs, self._memory, observed, self._history, features, totals)
