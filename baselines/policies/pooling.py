"""Seeing several bins as one pool, and choosing a bin within a pool."""

from functools import cached_property

import numpy as np

from gap_env import Graph
from gap_env.toolkit import Floats, Ints, Observation, checks, kinds_of, shares

LARGE_FLEET = 200
"""Above this many bins of a few kinds, the released policies plan by kind."""


class Pooling:
    """A graph whose bins are grouped, by ``of_bin``, into pools.

    Pools are numbered in the order of their first bins. If each bin is a pool, it is ``single``.
    """

    def __init__(self, graph: Graph, of_bin: Ints) -> None:
        self._bins, self.of_bin = graph, of_bin
        self._order = of_bin.argsort(kind="stable")
        self._starts = of_bin[self._order].searchsorted(np.arange(of_bin.max() + 2))
        self.sizes = np.diff(self._starts)
        self.single = len(self.sizes) == graph.n_bins
        self._per_unit = shares(np.ones(graph.capacities.shape), graph.capacities)

    @classmethod
    def by_kind(cls, graph: Graph) -> "Pooling":
        """Identical bins together."""
        return cls(graph, kinds_of(graph).of_bin)

    @classmethod
    def by_terms(cls, graph: Graph) -> "Pooling":
        """Bins together in which items pay and take the same, whatever their capacities."""
        kinds, known = kinds_of(graph), dict[bytes, int]()
        terms = (graph.rewards[u].tobytes() + graph.demands[u].tobytes() for u in kinds.first)
        return cls(
            graph, np.array([known.setdefault(one, len(known)) for one in terms])[kinds.of_bin]
        )

    @cached_property
    def graph(self) -> Graph:
        """The graph with one bin per pool."""
        bins, first = self._bins, self._order[self._starts[:-1]]
        if self.single:
            return bins
        return Graph(
            bins.rewards[first]
            * np.logical_or.reduceat(bins.edges[self._order], self._starts[:-1]),
            bins.demands[first],
            np.minimum(self.summed(bins.capacities), checks.MAX_VALUE),
            durations=bins.durations,
            billing=bins.billing,
        )

    def summed(self, amounts: Floats) -> Floats:
        """(pools, D): the sums of a flat or (U, D) array over each pool's bins."""
        by_bin = amounts.reshape(self._per_unit.shape)
        if self.single:
            return by_bin.astype(np.float64)
        return np.add.reduceat(
            by_bin.take(self._order, axis=0), self._starts[:-1], dtype=np.float64
        )

    def observation(self, observation: Observation) -> Observation:
        """The observation with the capacity and mask of the pools. It has room if a bin has."""
        mask = np.ones(len(self._starts), np.int8)
        mask[:-1] = np.maximum.reduceat(observation["action_mask"][self._order], self._starts[:-1])
        remaining = self.summed(observation["remaining"]).astype(np.float32).ravel()
        return observation | {"remaining": remaining, "action_mask": mask}

    def lowest(self, scores: Floats) -> Ints:
        """(pools,): each pool's first bin with the lowest score."""
        ordered = scores[self._order]
        least = np.minimum.reduceat(ordered, self._starts[:-1]).repeat(self.sizes)
        (places,) = (ordered == least).nonzero()
        return self._order[places[places.searchsorted(self._starts[:-1])]]

    def best_fit(self, pool: int, observation: Observation) -> int:
        """The pool's bin that the arrival leaves fullest. Rejection stays rejection."""
        bins = self._order[self._starts[pool] : self._starts[min(pool + 1, len(self._starts) - 1)]]
        bins = bins[observation["action_mask"][bins] > 0]
        if len(bins) == 0:
            return self._bins.n_bins
        free = observation["remaining"].reshape(self._per_unit.shape)[bins]
        left = (free - self._bins.demands[bins, observation["item_type"]]) * self._per_unit[bins]
        return int(bins[left.sum(axis=1).argmin()])
