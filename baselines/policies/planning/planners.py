"""What the capacity that an item takes would still have earned, by value decomposition."""

import math
from typing import NamedTuple

import numpy as np

from baselines.forecasting.events import Events
from baselines.forecasting.rates import slots_to_come, steady_rates, still_to_come
from baselines.forecasting.seasons import PARTS, Forecast
from baselines.forecasting.stays import effective_stays, in_place
from baselines.forecasting.unseen import UnseenLimit
from baselines.policies.planning.placement import Placement
from gap_env import Context, Graph
from gap_env.checks import Floats, Ints
from gap_env.compiled import inlined, kernel
from gap_env.problem.graph import edge_shares
from gap_env.problem.groups import interchangeable_bins
from gap_env.problem.stays import only_counts_matter
from gap_env.simulation.observation import Observation
from gap_env.solvers.lagrangian.decomposition import Decomposition, without_departures
from gap_env.solvers.lagrangian.resource_dp import Demand

_WINDOW_IN_STAYS, _WINDOW_PARTS = 5.0, 10
_WARM_STEP = 6
"""A later plan starts with steps as small as the first plan's sixth."""


class Effort(NamedTuple):
    """How hard a planner works."""

    plans: int  # in an episode
    first_steps: int  # subgradient steps of the first plan
    later_steps: int
    finest: int  # steps of a resource's grid
    work: float  # operations of one pass over all resources, at most


class _Table(NamedTuple):
    """The programs' values, and the means to look them up."""

    dp_index: Ints  # (U, D), each resource's dynamic program, or -1
    unit: Floats
    top: Ints
    values: Floats  # (programs, parts + 1, grid)
    borders: Floats  # (parts + 1,), the times at which the parts begin


@inlined
def _between(row: Floats, x: float, top: int) -> float:
    low = min(int(x), top)
    return row[low] + (x - low) * (row[min(low + 1, top)] - row[low])


@kernel
def _costs(table: _Table, time: float, free: Floats, needs: Floats, repeats: float) -> Floats:
    """(U,): the fall in the values from taking ``needs``, per item of ``repeats`` equal ones."""
    dp_index, unit, top = table.dp_index, table.unit, table.top
    values, borders = table.values, table.borders
    part = 0
    while part < len(borders) - 2 and borders[part + 1] <= time:
        part += 1
    along = (time - borders[part]) / (borders[part + 1] - borders[part] + 1e-300)
    along = min(max(along, 0.0), 1.0)
    costs = np.zeros(len(free))
    for u in range(len(free)):
        for d in range(free.shape[1]):
            i = dp_index[u, d]
            if needs[u, d] > 0 and i >= 0:
                x, size = min(max(free[u, d], 0.0) / unit[i], top[i]), needs[u, d] / unit[i]
                items = max(min(repeats, x / size), 1.0)
                after = max(x - items * size, 0.0)
                for row, weight in ((values[i, part], 1 - along), (values[i, part + 1], along)):
                    fall = _between(row, x, top[i]) - _between(row, after, top[i])
                    costs[u] += weight * fall / items
    return costs


class Planner:
    """The cost of an arrival in each pool of a graph's bins, and the best bin within a pool.

    Show it every arrival with ``see``, and ``update`` it before asking about one.

    Attributes:
        time: the share of the episode that is past.
        free: (pools, D), the free capacity.
    """

    def __init__(self, graph: Graph, effort: Effort) -> None:
        self.pools = interchangeable_bins(graph)
        self.placement = Placement(graph, self.pools)
        self._graph, self._effort = self.pools.pooled, effort
        self._needs = np.array(self._graph.demands.transpose(1, 0, 2), order="C")
        self._decomposition: Decomposition | None = None
        self.time, self._due = 0.0, -math.inf

    def see(self, observation: Observation) -> None:
        self.time = observation["time"].item()

    def update(self, observation: Observation) -> None:
        """Take in the free capacity, and plan if it is time to."""
        self.free = self.pools.summed(observation["remaining"])
        if self.time >= self._due:
            self._plan(observation)

    def _plan(self, observation: Observation) -> None:
        raise NotImplementedError

    def costs(self, item_type: int, repeats: float = 1.0) -> Floats:
        """(pools,): what packing the item, as one of ``repeats``, will cost in later rewards."""
        return _costs(self._table, self.time, self.free, self._needs[item_type], repeats)

    def pay(self, item_type: int) -> float:
        """The factor from an edge's reward to what the item is expected to earn."""
        return 1.0

    def _solve(
        self, demand: Demand, counts: Floats, spans: Floats, borders: Floats, slotted: bool = False
    ) -> None:
        """Improve the multipliers, of which the first come from the LP on ``counts``."""
        effort, steps, taken = self._effort, self._effort.later_steps, _WARM_STEP
        if self._decomposition is None:
            self._decomposition = Decomposition(self._graph, len(demand.pay), counts, demand.pay[0])
            steps, taken = effort.first_steps, 1
        plan = self._decomposition
        grids, cost = plan.grids(
            demand, spans.ravel(), self.free.ravel(), effort.finest, effort.work
        )
        values = np.zeros((0, len(borders), 1))
        if len(plan.resources):
            for step in range(int(steps * min(effort.work / cost, 1)) if plan.coupled else 0):
                plan.improve(demand, grids, 0.5 / math.sqrt(taken + step), slotted)
            values = plan.values(demand, grids, slotted)
        dp_index = np.full(self._graph.capacities.shape, -1)
        dp_index.flat[plan.resources] = np.arange(len(plan.resources))
        self._table = _Table(dp_index, grids.unit, grids.top, values, borders)


class _SeasonPlanner(Planner):
    """For items that stay to the end. It plans again a few times, on the capacity that is left."""

    def _plan_for(self, arrivals: Floats, n_parts: int, slotted: bool = False) -> None:
        self._due = (math.floor(self.time * self._effort.plans) + 1) / self._effort.plans
        borders = np.arange(n_parts - len(arrivals), n_parts + 1) / n_parts
        borders[0], counts = self.time, arrivals.sum(axis=0)
        self._solve(without_departures(arrivals), counts, self.free, borders, slotted)
        self.placement.expect(counts, self.free)


class ForecastPlanner(_SeasonPlanner):
    """Plans on the shared forecast."""

    def __init__(self, context: Context, effort: Effort, unseen: UnseenLimit | None) -> None:
        super().__init__(context.graph, effort)
        self.forecast = Forecast(context, unseen=unseen)

    def see(self, observation: Observation) -> None:
        self.forecast.see(observation)
        self.time = self.forecast.time

    def _plan(self, observation: Observation) -> None:
        self._plan_for(self.forecast.by_part(), PARTS)


class OraclePlanner(_SeasonPlanner):
    """Plans on the arrivals truly expected in each part of the season."""

    def __init__(self, graph: Graph, effort: Effort, by_part: Floats, slotted: bool) -> None:
        super().__init__(graph, effort)
        pieces = 1 if slotted else math.ceil(PARTS / len(by_part))
        self._by_part, self._slotted = by_part.repeat(pieces, axis=0) / pieces, slotted

    def _plan(self, observation: Observation) -> None:
        to_come = slots_to_come if self._slotted else still_to_come
        self._plan_for(to_come(self._by_part, self.time), len(self._by_part), self._slotted)

    def costs(self, item_type: int, repeats: float = 1.0) -> Floats:
        time, n_parts = self.time, len(self._by_part)
        if self._slotted:  # The slot's own arrival is this one.
            time = (math.floor(time * n_parts) + 1) / n_parts
        return _costs(self._table, time, self.free, self._needs[item_type], repeats)


class StayPlanner(Planner):
    """For items that leave. Each resource's program is a birth-and-death chain.

    The chain has one typical stay. An item that stays twice as long counts as two of those in a
    row, each for half the reward. Stays are cut off at the horizon, and so the reserve runs out.

    Attributes:
        loads: (V,), the items of each type that would be in place if none were rejected.
        pay_rate: (V,), the factor from an edge's reward to what it earns per unit of time.
    """

    def __init__(self, context: Context, effort: Effort, unseen: UnseenLimit | None) -> None:
        super().__init__(context.graph, effort)
        self._horizon, self._history = context.horizon, context.history
        self._stays = effective_stays(context)
        self._sizes = edge_shares(self._graph).max(axis=(0, 2))
        self.events, self._unseen = Events(context.past), unseen

    def see(self, observation: Observation) -> None:
        super().see(observation)
        self.events.is_new(self.time, int(observation["item_type"]))

    def _plan(self, observation: Observation) -> None:
        horizon, time, rates = self._horizon, self.time, steady_rates(observation)
        if self._unseen is not None:
            counts = observation["history_counts"] + observation["online_counts"]
            rates = self._unseen.applied(rates, counts, self._history + time)
        left = max(1 - time, 1e-9) * horizon
        stays = in_place(self._stays, left)
        self.loads, by_time = rates * stays, self._graph.billing == "time"
        self.pay_rate = np.ones(len(stays)) if by_time else 1 / stays
        weights = self.loads * self._sizes + 1e-300
        self._typical = typical = math.exp(np.average(np.log(self._stays), weights=weights))

        window = min(_WINDOW_IN_STAYS * typical, left)
        part = window / _WINDOW_PARTS
        middles = (left - (np.arange(_WINDOW_PARTS) + 0.5) * part)[:, None]
        stays = in_place(self._stays, middles)
        lengths = stays / in_place(typical, middles)
        pay = (stays if by_time else 1.0) / lengths
        demand = Demand(rates * lengths * part, pay, np.full(_WINDOW_PARTS, part / typical))
        borders = time + np.linspace(0, window / horizon, _WINDOW_PARTS + 1)
        self._solve(demand, self.loads, self._graph.capacities, borders)
        self.placement.expect(self.loads, self._graph.capacities, self.pay_rate)

        # Far from the horizon the values are steady, and only better estimates call for a new plan.
        self._lead = 1 - borders[-1]
        wait = min(0.25 * (self._history + time) + 0.1 * part / horizon, 1 / self._effort.plans)
        self._start, self._due = time, time + wait
        if window < 0.9 * left:
            self._due = min(self._due, time + self._lead)

    def costs(self, item_type: int, repeats: float = 1.0) -> Floats:
        time = max(self.time - self._lead, self._start)
        costs = _costs(self._table, time, self.free, self._needs[item_type], repeats)
        return costs * self.length(item_type)

    def length(self, item_type: int) -> float:
        """The item's expected time in place, over that of a typical item."""
        return self._in_place(self._stays.item(item_type)) / self._in_place(self._typical)

    def share_of_the_rest(self, item_type: int) -> float:
        """The item's expected time in place, over the time left."""
        return self._in_place(self._stays.item(item_type)) / self._in_place(1e9 * self._horizon)

    def pay(self, item_type: int) -> float:
        by_time = self._graph.billing == "time"
        return self._in_place(self._stays.item(item_type)) if by_time else 1.0

    def _in_place(self, stay: float) -> float:
        return -stay * math.expm1(-max(1 - self.time, 1e-9) * self._horizon / stay)


def planner_for(context: Context, effort: Effort, unseen: UnseenLimit | None) -> Planner:
    """The planner that suits an episode's kind of problem."""
    return (ForecastPlanner if only_counts_matter(context.graph) else StayPlanner)(
        context, effort, unseen
    )
