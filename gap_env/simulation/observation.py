"""All that a policy may know: the context of an episode, and an observation per arrival."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from gap_env.checks import MAX_VALUE, Floats, Ints
from gap_env.problem.arrivals import NO_ARRIVALS, Arrivals
from gap_env.problem.graph import Graph
from gap_env.problem.stays import has_stays
from gap_env.simulation.occupancy import Occupancy

Observation = dict[str, Any]

_FLOAT32 = np.dtype(np.float32)
_MOST_ARRIVALS = 1e9
SHORTEST_WINDOW = _MOST_ARRIVALS / MAX_VALUE
"""Less observed time than this counts as none, which keeps ``rate_estimate`` in its box."""


@dataclass(frozen=True)
class Context:
    """What is known before the first arrival. It leads to no true rate and no future arrival.

    Attributes:
        graph: rewards, demands and capacities, and any mean stays and billing.
        horizon: T, the length of the episode.
        history: h, the length of the history as a share of T.
        past: the history's own times and types, in [-hT, 0). Where items leave, its
            ``durations`` show the stays that were over by time 0, and ``inf`` for the others.
    """

    graph: Graph
    horizon: float
    history: float
    past: Arrivals = NO_ARRIVALS


def phases_in_season(times: Floats, horizon: float) -> Floats:
    """Each a hair early, so that an arrival at this very moment of a past season is not ahead."""
    hair = 1e-9 * horizon
    return (times + hair) % horizon - 2 * hair


def season_phases(history: Arrivals, horizon: float) -> tuple[Floats, Ints]:
    """The history's times within their seasons, in order, and their types."""
    phases = phases_in_season(history.times, horizon)
    order = phases.argsort(kind="stable")
    return phases[order], history.types[order]


class Observed(NamedTuple):
    """Which optional parts an observation has."""

    graph: bool = False
    season: bool = False
    context: bool = False


def graph_tables(graph: Graph) -> Observation:
    """What ``observe_graph`` adds to an observation."""
    return {key: getattr(graph, key).astype(np.float32).ravel() for key in ("rewards", "demands")}


def context_tables(graph: Graph, horizon: float, history: float) -> Observation:
    """What ``observe_context`` adds. A stay without an end shows as the largest number."""
    tables = {
        "capacities": graph.capacities.astype(np.float32).ravel(),
        "horizon": np.array([horizon], np.float32),
        "history": np.array([history], np.float32),
    }
    if graph.durations is not None:
        tables["mean_stays"] = np.minimum(graph.durations, MAX_VALUE).astype(np.float32)
        tables["billed_by_time"] = np.array([graph.billing == "time"], np.float32)
    return tables


def observation_space(graph: Graph, observed: Observed, open_ended: bool = False) -> spaces.Dict:
    """The space for graphs of this shape. With ``open_ended`` their numbers may be any size."""

    def box(size: int, high: float) -> spaces.Box:
        return spaces.Box(np.float32(0), np.float32(high), (size,), np.float32)

    def high(table: np.ndarray) -> float:
        # At least 1, so that every synthetic graph has the same space.
        return MAX_VALUE if open_ended else max(1.0, float(table.max()))

    n_bins, n_types, dim = graph.demands.shape
    parts: dict[str, spaces.Space[Any]] = {
        "item_type": spaces.Discrete(n_types),
        "item_reward": box(n_bins, high(graph.rewards)),
        "item_demand": box(n_bins * dim, high(graph.demands)),
        "remaining": box(n_bins * dim, high(graph.capacities)),
        "time": box(1, 1.0),
        "history_counts": box(n_types, _MOST_ARRIVALS),
        "online_counts": box(n_types, _MOST_ARRIVALS),
        "rate_estimate": box(n_types, MAX_VALUE),
        "action_mask": spaces.MultiBinary(n_bins + 1),
    }
    if observed.graph:
        parts["rewards"] = box(graph.rewards.size, high(graph.rewards))
        parts["demands"] = box(graph.demands.size, high(graph.demands))
    if observed.season:
        parts["history_ahead"] = box(n_types, _MOST_ARRIVALS)
    if observed.context:
        for key, table in context_tables(graph, 1.0, 1.0).items():
            parts[key] = box(
                len(table), high(graph.capacities) if key == "capacities" else MAX_VALUE
            )
    if has_stays(graph):
        parts["held_counts"] = box(n_types, _MOST_ARRIVALS)
    return spaces.Dict(parts)


class Observer:
    """Counts an episode's arrivals and builds their observations, each from new arrays."""

    def __init__(self, context: Context, occupancy: Occupancy, observed: Observed) -> None:
        self._graph = context.graph
        self._occupancy = occupancy
        self._has_stays = has_stays(context.graph)
        self._tables = graph_tables(context.graph) if observed.graph else {}
        if observed.context:
            self._tables |= context_tables(context.graph, context.horizon, context.history)
        self._horizon = context.horizon
        self._past_time = context.history * context.horizon
        self._counts = context.past.counts(context.graph.n_types).astype(np.float64)
        self._history_counts = self._counts.astype(np.float32)
        self._online_counts = np.zeros(len(self._counts), np.float32)
        # Filling an array that exists is quicker than having NumPy convert a number.
        self._time, self._inverse = np.zeros(1, np.float32), np.zeros(())
        self._season = season_phases(context.past, context.horizon) if observed.season else None
        self._ahead, self._passed = self._history_counts.copy(), 0

    def count(self, item_type: int, change: int = 1) -> None:
        """Count an arrival, or take one back with ``change=-1``."""
        self._counts[item_type] = count = self._counts.item(item_type) + change
        self._online_counts[item_type] = count - self._history_counts.item(item_type)

    def count_all(self, item_types: Ints) -> None:
        """Count many arrivals."""
        self._counts += np.bincount(item_types, minlength=len(self._counts))
        self._online_counts[:] = self._counts - self._history_counts

    def observe(self, item_type: int, time: float) -> Observation:
        """The observation of an arrival that has been counted."""
        index, rewards, demands = self._graph._observed[item_type]
        window = self._past_time + time
        self._inverse[()] = 1.0 / window if window >= SHORTEST_WINDOW else 0.0
        self._time[0] = time / self._horizon
        observation = {
            "item_type": index,
            "item_reward": rewards.copy(),
            "item_demand": demands.copy(),
            "remaining": self._occupancy.remaining.copy(),
            "time": self._time.copy(),
            "history_counts": self._history_counts.copy(),
            "online_counts": self._online_counts.copy(),
            "rate_estimate": (self._counts * self._inverse).astype(_FLOAT32),
            "action_mask": self._occupancy.masks[item_type].copy(),
        }
        for key, table in self._tables.items():
            observation[key] = table.copy()
        if self._season is not None:
            phases, types = self._season
            while self._passed < len(phases) and phases.item(self._passed) <= time:
                self._ahead[types.item(self._passed)] -= 1
                self._passed += 1
            observation["history_ahead"] = self._ahead.copy()
        if self._has_stays:
            observation["held_counts"] = self._occupancy.held_counts.copy()
        return observation

    def observe_end(self) -> Observation:
        """The observation at the horizon: no item, and only rejection allowed."""
        observation = self.observe(0, self._horizon)
        observation["item_reward"][:] = 0
        observation["item_demand"][:] = 0
        observation["action_mask"][:-1] = 0
        return observation
