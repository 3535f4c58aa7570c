"""Policies that plan with the fluid LP, in which the expected arrivals stand for the random ones.

With x[u, v] items of type v packed into bin u, the LP is

    maximize    Σ_uv rewards[u, v] × x[u, v]
    subject to  Σ_u x[u, v] ≤ the arrivals of type v that are still expected
                Σ_v demands[u, v, d] × x[u, v] ≤ the free capacity of resource d in bin u
                x ≥ 0, and x[u, v] = 0 where an item of type v no longer fits bin u.

``resolve`` follows its solution, and ``bid-price`` its dual prices.
"""

from typing import TYPE_CHECKING

import numpy as np

from baselines.forecasting.rates import SMOOTHING, expected_arrivals, parts_to_come, slots_to_come
from baselines.forecasting.unseen import NO_LIMIT
from baselines.policies.base import Oracle
from baselines.policies.grouped import GroupedView
from baselines.policies.planning.base import PlanningPolicy
from gap_env import Context, Graph, checks
from gap_env.checks import Bools, Floats
from gap_env.problem.graph import TOLERANCE
from gap_env.problem.groups import FLEET_FOR_THE_LP
from gap_env.simulation.observation import Observation
from gap_env.solvers.greedy import best_bin
from gap_env.solvers.packing_lp import LPModel, LPSolver

if TYPE_CHECKING:  # This module loads Numba, so only a seasonal policy imports it.
    from baselines.forecasting.seasons import Forecast

_FLOAT32_SLACK = 1e-6
"""A relative tolerance for numbers that derive from an observation, which is rounded to float32."""

_WHOLE_ITEM = 1 - _FLOAT32_SLACK
"""The least amount in a plan that counts as one item."""

_FLEET_INTERVAL_DIVISOR = 100
"""One item changes a large fleet's plan very little. So on a fleet of U bins, ``resolve`` solves at
most once in U / 100 arrivals."""


def limit_to(lp: LPSolver, graph: Graph, free: Floats, allowed: Bools | bool = True) -> None:
    """Restrict an LP to the free capacity, and to the allowed edges that still fit into it.

    Args:
        lp: a solver for the graph's packing LP.
        graph: its demands and full capacities.
        free: (U, D), the free capacity.
        allowed: (U, V), the edges that the plan may use, or True for all.
    """
    lp.set_capacities(free)
    # Observations are rounded, so the plan is lenient. The action mask decides what really fits.
    room = free * (1 + _FLOAT32_SLACK) + graph.capacities * TOLERANCE
    still_fits = (graph.demands <= room[:, None]).all(axis=2)
    lp.set_edges(np.logical_and(still_fits, allowed))


class _FluidPolicy(PlanningPolicy):
    """Keeps the forecast and the fluid LP. A subclass decides when to solve, and how to act on it.

    On a large fleet the LP has one pooled bin per kind of bin. The subclass then sees those pooled
    bins and chooses among them, and the item goes to a real bin of that kind by best fit.
    """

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
        self._context = context

        self._fleet = GroupedView.of_fleet(context.graph, FLEET_FOR_THE_LP)
        if self._fleet is None:
            self._graph = context.graph
        else:
            self._graph = self._fleet.groups.pooled
            # A kind's free capacity may be spread so thinly that an item fits none of its bins.
            # This (kinds, V) table says whether each type fitted at its latest arrival.
            self._kind_has_room = self._graph.edges.copy()

        self._unseen_limit = self._new_unseen_limit(context.graph)
        self._seasonal_forecast: Forecast | None = None
        if self.forecast == "seasonal":
            from baselines.forecasting import seasons

            self._seasonal_forecast = seasons.Forecast(context, self.smoothing, self._unseen_limit)

        self._lp = LPSolver(LPModel.of(self._graph))
        self._capacity_in_lp = b""  # The bytes of the free capacity that the LP was last given.

    def act(self, observation: Observation) -> int:
        if self._seasonal_forecast is not None:
            self._seasonal_forecast.see(observation)
        if self._fleet is None:
            return self._choose(observation)
        pooled_observation = self._fleet.observation(observation)
        self._kind_has_room[:, observation["item_type"]] = pooled_observation["action_mask"][:-1]
        kind = self._choose(pooled_observation)
        return self._fleet.best_fit(kind, observation)

    def _choose(self, observation: Observation) -> int:
        """One of the LP's bins for the arrival, or the number of those bins to reject it."""
        raise NotImplementedError

    def _expected_arrivals(self, observation: Observation) -> Floats:
        """(V,): the arrivals expected from now until the horizon, in a new array."""
        if self._seasonal_forecast is not None:
            return self._seasonal_forecast.ahead()
        counts = observation["history_counts"].astype(np.float64) + observation["online_counts"]
        time = observation["time"].item()
        history = self._context.history
        expected = expected_arrivals(
            counts,
            total=sum(counts.tolist()),  # On short arrays this is faster than NumPy's sum.
            n_types=len(counts),
            history=history,
            time=time,
            smoothing=self.smoothing,
        )
        return self._unseen_limit.apply(expected, counts, history + time)

    def _solve(self, observation: Observation) -> Floats:
        """Solve the LP for the present state, and return the (V,) arrivals that it planned for."""
        capacity_bytes = observation["remaining"].tobytes()
        if capacity_bytes != self._capacity_in_lp:
            self._capacity_in_lp = capacity_bytes
            graph = self._graph
            free = observation["remaining"].reshape(graph.capacities.shape).astype(np.float64)
            allowed = True if self._fleet is None else self._kind_has_room
            limit_to(self._lp, graph, free, allowed)

        expected = self._expected_arrivals(observation)
        # However rare its type is, the current arrival is certain.
        item_type = int(observation["item_type"])
        expected[item_type] = max(expected.item(item_type), 1.0)
        self._lp.solve(expected)
        return expected


class Resolve(_FluidPolicy, shipped_as="resolve"):
    """Re-solve the fluid LP and take its likeliest action (Vera and Banerjee's Bayes selector).

    The LP's plan divides the expected items of the arrival's type among the bins and rejection. The
    action that gets the most of them is the likeliest to agree with the offline optimum. See Vera
    and Banerjee, "The Bayesian prophet: a low-regret framework for online decision making".

    Args:
        interval: solve at most once per this many arrivals, and use up the plan in between.
        smoothing: a pseudo-count that is added to each type's arrivals so far.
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
        if forecast != self.forecast:  # The default is not stored: see ``_set_unseen`` for why.
            self.forecast = forecast
        self._set_unseen(unseen)

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        super().reset(context, rng)
        self._solve_interval = self.interval
        if self._fleet is not None:
            fleet_interval = context.graph.n_bins // _FLEET_INTERVAL_DIVISOR
            self._solve_interval = max(self.interval, fleet_interval)
        self._arrivals_since_solve = self._solve_interval  # So the first decision solves.
        # For each type that has come since the last solve, the items still planned for each action.
        self._plans: dict[int, list[float]] = {}

    def _choose(self, observation: Observation) -> int:
        item_type = int(observation["item_type"])
        *bins_with_room, reject = observation["action_mask"].nonzero()[0].tolist()
        self._arrivals_since_solve += 1
        if not bins_with_room:
            return reject

        if self._arrivals_since_solve >= self._solve_interval:
            self._arrivals_since_solve = 0
            self._planned_arrivals = self._solve(observation)
            self._plans = {}
        if item_type not in self._plans:
            packed_by_bin = self._lp.column(item_type).tolist()
            rejected = self._planned_arrivals.item(item_type) - sum(packed_by_bin)
            self._plans[item_type] = [*packed_by_bin, rejected]
        plan = self._plans[item_type]

        action = max(bins_with_room, key=plan.__getitem__)
        needed_to_pack = min(plan[reject], _WHOLE_ITEM) if self.eager else plan[reject]
        if plan[action] <= 0 or plan[action] < needed_to_pack:
            action = reject
        plan[action] -= 1  # Until the next solve, later arrivals follow what is left of the plan.
        return action


class OracleResolve(Oracle, Resolve, shipped_as="oracle-resolve"):
    """``resolve`` with the true rates and season."""

    def __init__(self, interval: int = 1, eager: bool = True) -> None:
        super().__init__(interval, eager=eager)

    def _expected_arrivals(self, observation: Observation) -> Floats:
        time = observation["time"].item()
        horizon = self._context.horizon
        if self.profile is None:
            return self.rates * (horizon * (1 - time))
        to_come = slots_to_come if self.slotted else parts_to_come
        return to_come(self.expected_by_part(horizon), time).sum(axis=0)


class BidPrice(_FluidPolicy, shipped_as="bid-price"):
    """Pack where the reward most exceeds the fluid LP's price for the capacity taken.

    A resource's *bid price* is the dual value of its capacity constraint. An edge's margin is its
    reward less Σ_d demand[d] × price[d], and an item without a positive margin is rejected.

    Args:
        refreshes: how often in an episode to compute the prices, at even times.
        smoothing: a pseudo-count that is added to each type's arrivals so far.
        unseen: the largest share of the expected reward that may come from types never seen.
    """

    def __init__(
        self, refreshes: int = 8, smoothing: float = SMOOTHING, unseen: float = NO_LIMIT
    ) -> None:
        super().__init__(smoothing)
        self.refreshes = checks.whole("refreshes", refreshes, 1)
        self._set_unseen(unseen)

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        super().reset(context, rng)
        self._priced_period = -1  # The episode has ``refreshes`` periods, counted from 0.

    def _choose(self, observation: Observation) -> int:
        period = min(int(observation["time"].item() * self.refreshes), self.refreshes - 1)
        if period > self._priced_period:
            self._priced_period = period
            self._solve(observation)
            costs = np.einsum("uvd,ud->uv", self._graph.demands, self._lp.prices())
            # The type that sets a price has a margin of exactly 0, and is in the plan. The slack
            # makes its margin positive, so that it is accepted.
            self._margins = self._graph.rewards * (1 + _FLOAT32_SLACK) - costs
        return best_bin(self._margins[:, observation["item_type"]], observation["action_mask"])
