"""The forecast of the arrivals still to come, for every policy that expects a season."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from baselines.forecasting.batches import BatchClock
from baselines.forecasting.events import Events
from baselines.forecasting.rates import SMOOTHING, expected_arrivals, still_to_come
from baselines.forecasting.smoothing import fit_shapes, pooled_levels
from baselines.forecasting.unseen import UnseenLimit
from gap_env import Context, Graph, OnlineGAPEnv
from gap_env.checks import Floats, Ints
from gap_env.problem.graph import edge_shares
from gap_env.simulation.observation import Observation, season_phases

PARTS = 20
_EVIDENCE = 5.0
"""The log-likelihood by which a pattern must beat a steady rate."""
_PARTS_PER_FIT = 4
_MOST_FARE_CLASSES = 4
"""Up to this many types with equal demands count as the fare classes of one product. More of them
mean that equal demands say nothing, as in matching, where all are equal."""
_PRICE_BANDS = (2, 4)
"""Types may share a season by the half or the quarter of the price per size that they are in."""


class _Likeness(NamedTuple):
    """Which types may resemble each other, going by the graph alone."""

    family: Ints  # types with the same demands
    rank: Ints  # by reward, within the family
    groupings: Ints  # (choices, V)


@lru_cache(maxsize=16)
def _likeness(graph: Graph) -> _Likeness:
    rewards, known = (graph.rewards * graph.edges).max(axis=0), dict[bytes, int]()
    by_type = graph.demands.transpose(1, 0, 2)
    family = np.array([known.setdefault(demands.tobytes(), len(known)) for demands in by_type])
    if np.bincount(family).max() > _MOST_FARE_CLASSES:
        family = np.arange(graph.n_types)
    order = np.lexsort((rewards, family))
    rank = np.empty_like(family)
    rank[order] = np.arange(graph.n_types) - family[order].searchsorted(family[order])
    sizes = edge_shares(graph).sum(axis=(0, 2)) / np.maximum(graph.edges.sum(axis=0), 1)
    dearness = (rewards / (sizes + 1e-12)).argsort().argsort() / graph.n_types
    groupings = [0 * rank, *((bands * dearness).astype(np.int64) for bands in _PRICE_BANDS)]
    return _Likeness(family, rank, np.array(groupings + [rank] * bool(rank.any())))


def _covered(start: float, end: float) -> Floats:
    """(PARTS,): the share of each part that lies between two times of one season."""
    parts = np.arange(PARTS)
    return (np.minimum(end * PARTS, parts + 1) - np.maximum(start * PARTS, parts)).clip(min=0.0)


class Forecast:
    """What an episode will still bring, from the history's times and the arrivals so far.

    It smooths over time and between types. Where it finds no pattern, it is the steady estimate.
    Show it every arrival, with ``see``.

    Attributes:
        time: the share of the episode that is past. With regular batches it counts arrivals.
        history: the history's length on the same clock.
        seasonal, batched: whether it expects a pattern, and regular batches.
    """

    def __init__(
        self, context: Context, smoothing: float = SMOOTHING, unseen: UnseenLimit | None = None
    ) -> None:
        self._unseen = unseen
        self._graph, self._smoothing = context.graph, smoothing
        self._clock = BatchClock.of(context)
        self.history = context.history if self._clock is None else self._clock.history
        self.time, self.seasonal, self.batched = 0.0, False, self._clock is not None
        self._past = int(self.history) + _covered(1 - self.history % 1, 1)
        # Equal items at one moment are no more evidence of a pattern than one item.
        self.events = Events(context.past)
        phases, types = season_phases(self.events.past, context.horizon)
        parts = (phases / context.horizon * PARTS).astype(np.int64).clip(0, PARTS - 1)
        self._by_part = np.zeros((PARTS, context.graph.n_types))
        np.add.at(self._by_part, (parts, types), 1)
        self._watching_since: float | None = None
        self._fitted = self._levelled = -1

    @property
    def counts(self) -> Floats:
        """(V,): all arrivals seen."""
        return self._seen[0].astype(np.float64) + self._seen[1]

    def see(self, observation: Observation) -> None:
        time, item_type = observation["time"].item(), int(observation["item_type"])
        self._seen = observation["history_counts"], observation["online_counts"]
        if self._watching_since is None:  # A restarted allocator shows only the later arrivals.
            self._watching_since = time if observation["online_counts"].sum() > 1 else 0.0
        if self.events.is_new(time, item_type):
            self._by_part[min(int(time * PARTS), PARTS - 1), item_type] += 1
        self.time = time if self._clock is None else self._clock.tell(time)
        if self._clock is None and (period := int(time * PARTS) // _PARTS_PER_FIT) > self._fitted:
            self._fitted = period
            self._fit()

    def _fit(self) -> None:
        exposure = self._past + _covered(self._watching_since or 0.0, self.time)
        # Without a history, what lies ahead was never seen, and no shape can be known.
        if self._past.sum() >= PARTS / 4:
            groupings = _likeness(self._graph).groupings
            evidence, self._shapes = fit_shapes(self._by_part, exposure, groupings)
            self.seasonal, self._levelled = evidence > _EVIDENCE, -1

    def by_part(self) -> Floats:
        """(parts left, V): the arrivals expected, of which the first part is under way."""
        if not self.seasonal:
            evenly = still_to_come(np.ones((PARTS, 1)), self.time)
            return evenly / (evenly.sum() or 1.0) * self.ahead()
        if (fifth_of_part := int(self.time * PARTS * 5)) > self._levelled:
            exposure = ((self._past + _covered(0.0, self.time))[:, None] * self._shapes).sum(axis=0)
            family, rank, _ = _likeness(self._graph)
            self._season = self._shapes * pooled_levels(self.counts, exposure, family, rank)
            self._levelled = fifth_of_part
        return self._limited(still_to_come(self._season, self.time))

    def ahead(self) -> Floats:
        """(V,): the arrivals expected until the horizon."""
        if self.seasonal:
            return self.by_part().sum(axis=0)
        counts = self.counts
        total, n_types = sum(counts.tolist()), len(counts)
        steady = expected_arrivals(counts, total, n_types, self.history, self.time, self._smoothing)
        return self._limited(steady)

    def _limited(self, expected: Floats) -> Floats:
        if self._unseen is None:
            return expected
        return self._unseen.applied(expected, self.counts, self.history + self.time)


@cache
def warm_up() -> None:
    """Compile the kernels, or load them from Numba's cache."""
    env = OnlineGAPEnv(family="OnlineGAP-Network-v0", dim=2)
    observation, _ = env.reset(seed=0)
    forecast = Forecast(env.context)
    forecast.see(observation)
    forecast.ahead()
