"""Bins in groups, each of which a plan can treat as one large bin."""

from functools import cached_property, lru_cache

import numpy as np

from gap_env import checks
from gap_env.checks import Floats, Ints
from gap_env.problem.graph import Graph


class BinGroups:
    """A graph's bins, grouped by ``of_bin``. Groups are numbered in the order of their first bins.

    Attributes:
        first, sizes: per group, its first bin and how many it has.
        single: whether each bin is a group of its own.
    """

    def __init__(self, graph: Graph, of_bin: Ints) -> None:
        self._graph, self.of_bin = graph, of_bin
        self._order = of_bin.argsort(kind="stable")
        borders = of_bin[self._order].searchsorted(np.arange(of_bin.max() + 2))
        self._starts, self.sizes = borders[:-1], np.diff(borders)
        self.first = self._order[self._starts]
        self.single = len(self.sizes) == graph.n_bins

    @cached_property
    def pooled(self) -> Graph:
        """The graph with one bin per group, which holds whatever the group's bins can."""
        graph = self._graph
        if self.single:
            return graph
        return Graph(
            graph.rewards[self.first] * self.any(graph.edges),
            graph.demands[self.first],
            np.minimum(self.summed(graph.capacities), checks.MAX_VALUE),
            durations=graph.durations,
            billing=graph.billing,
        )

    def bins(self, group: int) -> Ints:
        return self._order[self._starts[group] :][: self.sizes[group]]

    def any(self, marks: np.ndarray) -> np.ndarray:
        """Per group, whether one of its bins is marked."""
        return np.maximum.reduceat(marks[self._order], self._starts)

    def summed(self, amounts: Floats) -> Floats:
        """(groups, D): the sums of a flat or (U, D) array over each group's bins."""
        by_bin = amounts.reshape(self._graph.capacities.shape)
        if self.single:
            return by_bin.astype(np.float64)
        return np.add.reduceat(by_bin.take(self._order, axis=0), self._starts, dtype=np.float64)

    def lowest(self, scores: Floats) -> Ints:
        """(groups,): each group's first bin with the lowest score."""
        ordered = scores[self._order]
        least = np.minimum.reduceat(ordered, self._starts).repeat(self.sizes)
        (places,) = (ordered == least).nonzero()
        return self._order[places[places.searchsorted(self._starts)]]


def _numbered(*tables: Floats) -> Ints:
    """A number per row, which rows share if they are equal in all the tables."""
    known: dict[bytes, int] = {}
    keys = (b"".join(row.tobytes() for row in rows) for rows in zip(*tables, strict=True))
    return np.array([known.setdefault(key, len(known)) for key in keys])


@lru_cache(maxsize=4)
def identical_bins(graph: Graph) -> BinGroups:
    """Bins with the same capacities, rewards and demands. Such a group is a *kind* of bin."""
    return BinGroups(graph, _numbered(graph.capacities, graph.rewards, graph.demands))


@lru_cache(maxsize=4)
def interchangeable_bins(graph: Graph) -> BinGroups:
    """Bins in which items pay and take the same, whatever their capacities: a *pool*."""
    return BinGroups(graph, _numbered(graph.rewards, graph.demands))


# How many bins make a fleet. Released results depend on each of these, so they stay apart.
FLEET_FOR_THE_OPTIMUM = 20
"""Above this, an exact search mostly tries equal packings in another order."""
FLEET_FOR_THE_AGENTS = 24
"""Above this, the agents that have a planner score only the best bin of each kind."""
FLEET_FOR_THE_LP = 200
"""Above this, an LP over single bins at each arrival is too slow."""


def is_fleet(graph: Graph, above: int) -> bool:
    """Whether the graph has more than ``above`` bins, and at most half as many kinds."""
    return graph.n_bins > above and 2 * len(identical_bins(graph).first) <= graph.n_bins
