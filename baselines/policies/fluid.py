"""Policies that plan with the fluid LP: the packing LP on what is left and what is expected."""

from typing import TYPE_CHECKING

import numpy as np

from baselines.forecasting.rates import SMOOTHING, expected_arrivals, slots_to_come, still_to_come
from baselines.forecasting.unseen import NO_LIMIT, UnseenLimit
from baselines.policies.base import Oracle
from baselines.policies.grouped import GroupedView
from baselines.policies.planning.base import PlanningPolicy
from gap_env import Context, Graph, checks
from gap_env.checks import Bools, Floats
from gap_env.problem.groups import FLEET_FOR_THE_LP
from gap_env.simulation.observation import Observation
from gap_env.solvers.greedy import best_bin
from gap_env.solvers.packing_lp import LPModel, LPSolver

if TYPE_CHECKING:
    from baselines.forecasting.seasons import Forecast

_FLOAT32_SLACK = 1e-6


def limit_to(lp: LPSolver, graph: Graph, free: Floats, allowed: Bools | bool = True) -> None:
    """Have an LP plan for the free capacity, over those allowed edges that still fit."""
    lp.set_capacities(free)
    # Observations are rounded, so the plan is lenient. The mask has the last word.
    room = free * (1 + _FLOAT32_SLACK) + graph.capacities * 1e-9
    lp.set_edges(np.logical_and((graph.demands <= room[:, None]).all(axis=2), allowed))


class _FluidPolicy(PlanningPolicy):
    """On a large fleet it plans for one pooled bin per kind, and fills that kind by best fit."""

    forecast = "steady"

    def __init__(self, smoothing: float = SMOOTHING) -> None:
        self.smoothing = checks.number("smoothing", smoothing)

    def prepare(self, graph: Graph) -> None:
        self._warn_of_outliers(graph)
        if self.forecast == "seasonal":
            from baselines.forecasting.seasons import warm_up

            warm_up()

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self._warn_of_outliers(context.graph)
        self._context, self._graph = context, context.graph
        self._fleet = GroupedView.of_fleet(context.graph, FLEET_FOR_THE_LP)
        self._unseen = UnseenLimit(context.graph, self.unseen)
        if self._fleet is not None:
            self._graph = self._fleet.groups.pooled
            self._has_room = self._graph.edges.copy()
        self._seasons: Forecast | None = None
        if self.forecast == "seasonal":
            from baselines.forecasting import seasons

            self._seasons = seasons.Forecast(context, self.smoothing, self._unseen)
        self._lp = LPSolver(LPModel.of(self._graph))
        self._remaining = b""

    def act(self, observation: Observation) -> int:
        if self._seasons is not None:
            self._seasons.see(observation)
        if self._fleet is None:
            return self._choose(observation)
        pooled = self._fleet.observation(observation)
        self._has_room[:, observation["item_type"]] = pooled["action_mask"][:-1]
        return self._fleet.best_fit(self._choose(pooled), observation)

    def _choose(self, observation: Observation) -> int:
        raise NotImplementedError

    def _forecast(self, observation: Observation) -> Floats:
        if self._seasons is not None:
            return self._seasons.ahead()
        counts = observation["history_counts"].astype(np.float64) + observation["online_counts"]
        time, history = observation["time"].item(), self._context.history
        total = sum(counts.tolist())
        expected = expected_arrivals(counts, total, len(counts), history, time, self.smoothing)
        return self._unseen.applied(expected, counts, history + time)

    def _solve(self, observation: Observation) -> Floats:
        """Solve for the expected arrivals, at least the current one, and return their numbers."""
        graph = self._graph
        if (remaining := observation["remaining"].tobytes()) != self._remaining:
            self._remaining = remaining
            free = observation["remaining"].reshape(graph.capacities.shape).astype(np.float64)
            limit_to(self._lp, graph, free, True if self._fleet is None else self._has_room)
        counts, item_type = self._forecast(observation), int(observation["item_type"])
        counts[item_type] = max(counts.item(item_type), 1.0)
        self._lp.solve(counts)
        return counts


class Resolve(_FluidPolicy, shipped_as="resolve"):
    """Re-solve the fluid LP and take its likeliest action (Vera and Banerjee's Bayes selector).

    Args:
        interval: solve at most once per this many arrivals, and use up the plan in between.
        smoothing: imagined arrivals of each type, added to the counts.
        eager: pack whenever the plan gives a bin a whole item of this type, since packing this
            one then agrees with the plan for certain. Otherwise the bin must get more of the type
            than is rejected, so a plentiful type waits for its last arrivals, which may not come.
        forecast: "steady", or "seasonal" to expect the pattern in time that the history shows.
        unseen: the largest share of the expected reward that may come from types never seen.
    """

    def __init__(
        self,
        interval: int = 1,
        smoothing: float = SMOOTHING,
        eager: bool = True,
        forecast: str = "steady",
        unseen: float = NO_LIMIT,
    ) -> None:
        super().__init__(smoothing)
        self.interval = checks.whole("interval", interval, 1)
        self.eager = checks.flag("eager", eager)
        checks.choice("forecast", forecast, ("steady", "seasonal"))
        if forecast != self.forecast:  # A default stays off the object, as for unseen.
            self.forecast = forecast
        self._limit_unseen(unseen)

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        super().reset(context, rng)
        # One item changes a large fleet's plan very little.
        at_least = 1 if self._fleet is None else context.graph.n_bins // 100
        self._age = self._period = max(self.interval, at_least)

    def _choose(self, observation: Observation) -> int:
        item_type = int(observation["item_type"])
        *allowed, reject = observation["action_mask"].nonzero()[0].tolist()
        self._age += 1
        if not allowed:
            return reject
        if self._age >= self._period:
            self._age, self._counts = 0, self._solve(observation)
            self._plans: dict[int, list[float]] = {}
        if item_type not in self._plans:
            column = self._lp.column(item_type).tolist()
            self._plans[item_type] = [*column, self._counts.item(item_type) - sum(column)]
        plan = self._plans[item_type]
        action = max(allowed, key=plan.__getitem__)
        enough = min(plan[reject], 1 - _FLOAT32_SLACK) if self.eager else plan[reject]
        if plan[action] <= 0 or plan[action] < enough:
            action = reject
        plan[action] -= 1
        return action


class OracleResolve(Oracle, Resolve, shipped_as="oracle-resolve"):
    """``resolve`` with the true rates and season."""

    def __init__(self, interval: int = 1, eager: bool = True) -> None:
        super().__init__(interval, eager=eager)

    def _forecast(self, observation: Observation) -> Floats:
        time, horizon = observation["time"].item(), self._context.horizon
        if self.profile is None:
            return self.rates * (horizon * (1 - time))
        to_come = slots_to_come if self.slotted else still_to_come
        return to_come(self.expected_by_part(horizon), time).sum(axis=0)


class BidPrice(_FluidPolicy, shipped_as="bid-price"):
    """Pack where the reward most exceeds the fluid LP's price for the capacity taken.

    Args:
        refreshes: how often in an episode to compute the prices, at even times.
        smoothing: imagined arrivals of each type, added to the counts.
        unseen: the largest share of the expected reward that may come from types never seen.
    """

    def __init__(
        self, refreshes: int = 8, smoothing: float = SMOOTHING, unseen: float = NO_LIMIT
    ) -> None:
        super().__init__(smoothing)
        self.refreshes = checks.whole("refreshes", refreshes, 1)
        self._limit_unseen(unseen)

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        super().reset(context, rng)
        self._period = -1

    def _choose(self, observation: Observation) -> int:
        period = min(int(observation["time"].item() * self.refreshes), self.refreshes - 1)
        if period > self._period:
            self._period = period
            self._solve(observation)
            costs = np.einsum("uvd,ud->uv", self._graph.demands, self._lp.prices())
            # The item that sets a price has a margin of exactly 0, and is in the plan: accept it.
            self._margins = self._graph.rewards * (1 + _FLOAT32_SLACK) - costs
        return best_bin(self._margins[:, observation["item_type"]], observation["action_mask"])
