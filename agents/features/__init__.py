"""What the agents see of each bin. ``rows`` names the features, and ``Featurizer`` has ppo's."""

import numpy as np
from numpy.typing import NDArray

from agents.features.arrays import Graphs, Memory, Observed
from agents.features.describing import describe
from agents.features.rows import TOTALS
from gap_env import Graph
from gap_env.toolkit import Floats, Observation, edge_rewards, edge_shares

_NO_TOTALS, _STEADY = np.empty((0, len(TOTALS))), np.empty((0, 0))
_LEAST_REWARD = 1e-30


class Featurizer:
    """Features for n episodes on graphs of one shape, from their graphs and observations alone.

    It remembers prices from one arrival to the next, so the arrivals that it is shown matter.
    """

    def __init__(self, n: int, like: Graph, history: float, max_edges: int) -> None:
        self._history = history
        shape = (n, like.n_bins, like.dim)
        self._graphs = Graphs(
            starts=np.zeros((n, like.n_bins + 1), dtype=np.int64),
            # One spare edge: the kernel copies an edge before it knows whether to keep it.
            types=np.zeros((n, max_edges + 1), dtype=np.int64),
            rewards=np.zeros((n, max_edges + 1)),
            needs=np.zeros((n, max_edges + 1, like.dim)),
            capacities=np.zeros(shape),
            best=np.zeros((n, like.n_types)),
        )
        self._memory = Memory(prices=np.zeros(shape), free=np.zeros(shape))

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
        self,
        batch: Observation,
        features: NDArray[np.float32],
        totals: Floats = _NO_TOTALS,
        forecast: Floats = _STEADY,
    ) -> None:
        """Fill zeroed arrays from a batch of observations.

        Args:
            features: (n, at least U, basic features). A bin without room keeps its row of zeros.
            totals: (n, totals), sums over the bins, which only the critic needs.
            forecast: (n, V), the arrivals to expect instead of the steady estimate.
        """
        # Numba takes in plain tuples several times faster than named ones.
        observed = tuple([batch[key] for key in Observed._fields])
        graphs, memory = tuple(self._graphs), tuple(self._memory)
        describe(graphs, memory, observed, self._history, forecast, features, totals)
