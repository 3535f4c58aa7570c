"""What the capacity that an item takes would still have earned, by value decomposition."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gap_env import Graph
from gap_env.toolkit import Floats, Ints, edge_shares, time_in_place
from gap_env.toolkit.compiled import Decomposition, Demand, inlined, kernel, without_departures

_WINDOW_IN_STAYS, _WINDOW_PARTS = 5.0, 10


class Effort(NamedTuple):
    """How hard a planner works."""

    plans: int  # in an episode
    first_steps: int  # subgradient steps of the first plan
    later_steps: int
    finest: int  # steps of a resource's grid
    work: float  # operations of one pass over all resources, at most


class _Table(NamedTuple):
    """The programmes' values, and the means to look them up."""

    programme: Ints  # (U, D), each resource's programme, or -1
    unit: Floats
    top: Ints
    values: Floats  # (programmes, parts + 1, grid)
    borders: Floats  # (parts + 1,), the times at which the parts begin


@inlined
def _between(row: Floats, x: float, top: int) -> float:
    low = min(int(x), top)
    return row[low] + (x - low) * (row[min(low + 1, top)] - row[low])


@kernel
def _costs(table: Any, time: float, free: Floats, needs: Floats, repeats: float) -> Floats:
    """(U,): the fall in the values from taking ``needs``, per item of ``repeats`` equal ones."""
    programme, unit, top, values, borders = table
    part = 0
    while part < len(borders) - 2 and borders[part + 1] <= time:
        part += 1
    along = (time - borders[part]) / (borders[part + 1] - borders[part] + 1e-300)
    along = min(max(along, 0.0), 1.0)
    costs = np.zeros(len(free))
    for u in range(len(free)):
        for d in range(free.shape[1]):
            i = programme[u, d]
            if needs[u, d] > 0 and i >= 0:
                x, size = min(max(free[u, d], 0.0) / unit[i], top[i]), needs[u, d] / unit[i]
                items = max(min(repeats, x / size), 1.0)
                after = max(x - items * size, 0.0)
                for row, weight in ((values[i, part], 1 - along), (values[i, part + 1], along)):
                    fall = _between(row, x, top[i]) - _between(row, after, top[i])
                    costs[u] += weight * fall / items
    return costs


class _Planner:
    def __init__(self, graph: Graph, effort: Effort) -> None:
        self._graph, self._effort = graph, effort
        self._decomposition: Decomposition | None = None
        self._needs = np.array(graph.demands.transpose(1, 0, 2), order="C")
        self._due = -math.inf

    def _solve(
        self,
        demand: Demand,
        spans: Floats,
        free: Floats,
        borders: Floats,
        steps: int,
        slotted: bool,
    ) -> None:
        plan, effort = self._decomposition, self._effort
        assert plan is not None
        programme = np.full(self._graph.capacities.size, -1)
        programme[plan.resources] = np.arange(len(plan.resources))
        grids, cost = plan.grids(demand, spans.ravel(), free.ravel(), effort.finest, effort.work)
        values = np.zeros((0, len(borders), 1))
        if len(plan.resources):
            first = steps == effort.first_steps
            for step in range(int(steps * min(effort.work / cost, 1)) if plan.coupled else 0):
                plan.improve(demand, grids, 0.5 / math.sqrt(step + (1 if first else 6)), slotted)
            values = plan.values(demand, grids, slotted)
        programme = programme.reshape(self._graph.capacities.shape)
        self._table = tuple(_Table(programme, grids.unit, grids.top, values, borders))


class SeasonPlanner(_Planner):
    """For items that stay to the end. It plans again a few times, on the capacity that is left."""

    def __init__(self, graph: Graph, effort: Effort, n_parts: int, slotted: bool = False) -> None:
        super().__init__(graph, effort)
        self._n_parts, self._slotted = n_parts, slotted

    def update(self, time: float, free: Floats, by_part: Callable[[], Floats]) -> None:
        """Plan if it is time to. ``by_part`` gives the arrivals expected in the parts left."""
        if time < self._due:
            return
        self._due = (math.floor(time * self._effort.plans) + 1) / self._effort.plans
        demand, steps = without_departures(by_part()), self._effort.later_steps
        if self._decomposition is None:
            counts, steps = demand.arrivals.sum(axis=0), self._effort.first_steps
            self._decomposition = Decomposition(self._graph, self._n_parts, counts)
        borders = np.arange(self._n_parts - len(demand.arrivals), self._n_parts + 1) / self._n_parts
        borders[0] = time
        self._solve(demand, free, free, borders, steps, self._slotted)

    def costs(self, item_type: int, time: float, free: Floats, repeats: float = 1.0) -> Floats:
        """(U,): what packing the item, as one of ``repeats``, is expected to cost in later rewards."""
        if self._slotted:  # The slot's own arrival is this one.
            time = (math.floor(time * self._n_parts) + 1) / self._n_parts
        return _costs(self._table, time, free, self._needs[item_type], repeats)

    def pay(self, item_type: int, time: float) -> float:
        """The factor from an edge's reward to what the item is expected to earn."""
        return 1.0


class StayPlanner(_Planner):
    """For items that leave. Each resource's programme is a birth-and-death chain.

    The chain has one typical stay. An item that stays twice as long counts as two of those in a
    row, each for half the reward. Stays are cut off at the horizon, and so the reserve runs out.
    """

    def __init__(self, graph: Graph, effort: Effort, horizon: float) -> None:
        super().__init__(graph, effort)
        self._horizon = horizon
        assert graph.durations is not None
        self._stays = graph.durations.clip(1e-9 * horizon, 1e3 * horizon)
        self._sizes = edge_shares(graph).max(axis=(0, 2)) + 1e-300

    def update(self, time: float, free: Floats, rates: Callable[[], Floats], seen: float) -> None:
        """Plan if it is time to. ``rates`` are per unit of time, from ``seen`` horizons of it."""
        if time < self._due:
            return
        graph, rate, left = self._graph, rates(), (1 - time) * self._horizon + 1e-300
        loads = (rate + 1e-300) * time_in_place(graph, left) * self._sizes + 1e-300
        self._typical = math.exp(np.average(np.log(self._stays), weights=loads))
        window = min(_WINDOW_IN_STAYS * self._typical, left)
        borders = time + np.linspace(0, window / self._horizon, _WINDOW_PARTS + 1)
        middles = left - (np.arange(_WINDOW_PARTS) + 0.5) * (window / _WINDOW_PARTS)
        in_place = np.array([time_in_place(graph, middle) for middle in middles]) + 1e-300
        lengths = in_place / -(self._typical * np.expm1(-middles / self._typical))[:, None]
        pay = (in_place if graph.billing == "time" else 1.0) / lengths
        turnover = np.full(_WINDOW_PARTS, window / _WINDOW_PARTS / self._typical)
        demand = Demand(rate * lengths * (window / _WINDOW_PARTS), pay, turnover)

        steps = self._effort.later_steps
        if self._decomposition is None:  # The steady-state LP, on the items in place at one time.
            self._decomposition = Decomposition(graph, _WINDOW_PARTS, rate * in_place[0], pay[0])
            steps = self._effort.first_steps
        # Far from the horizon the values are steady, and only better estimates call for a new plan.
        self._steady_until = 1 - window / self._horizon if window < left else time
        wait = min(max(0.25 * seen, 0.1 * window / self._horizon), 1 / self._effort.plans)
        self._due = min(time + wait, self._steady_until if window < 0.9 * left else math.inf)
        self._start = time
        self._solve(demand, graph.capacities, free, borders, steps, False)

    def costs(self, item_type: int, time: float, free: Floats, repeats: float = 1.0) -> Floats:
        """(U,): what packing the item, as one of ``repeats``, is expected to cost in later rewards."""
        along = self._start + max(time - self._steady_until, 0.0)
        length = self._in_place(self._stays.item(item_type), time) / self._in_place(
            self._typical, time
        )
        return _costs(self._table, along, free, self._needs[item_type], repeats) * length

    def pay(self, item_type: int, time: float) -> float:
        """The factor from an edge's reward to what the item is expected to earn."""
        by_time = self._graph.billing == "time"
        return self._in_place(self._stays.item(item_type), time) if by_time else 1.0

    def _in_place(self, stay: float, time: float) -> float:
        return -stay * math.expm1(-max(1 - time, 1e-9) * self._horizon / stay)
