"""Policies that price capacity by dynamic programs, one per resource.

The planning itself is in ``planning.planners``. That module loads Numba, so it is imported only
when a policy is about to play.
"""

from functools import cache
from typing import TYPE_CHECKING, cast

import numpy as np

from baselines.forecasting.unseen import NO_LIMIT
from baselines.policies.base import Oracle
from baselines.policies.planning.base import PlanningPolicy
from gap_env import Context, Graph, OnlineGAPEnv, checks
from gap_env.simulation.observation import Observation
from gap_env.solvers.greedy import best_bin

if TYPE_CHECKING:
    from baselines.policies.planning.planners import Effort, Planner, StayPlanner

_MAX_GRID_STEPS = 200
"""The most steps of the grid over a resource's capacity. A finer grid prices small items more
exactly, and takes longer."""

_MAX_WORK_PER_PASS = 2e6
"""The most operations of one pass over all the dynamic programs. It bounds a plan's time on a large
graph without reading a clock, so that results do not depend on the machine."""

_LATER_STEPS_DIVISOR = 3
"""A later plan starts from good multipliers, and takes the first plan's steps divided by this."""

ACCEPT_TIES = 1 + 1e-9
"""A factor on the rewards, so that an item whose reward equals its cost is packed."""


class Decompose(PlanningPolicy, shipped_as="decompose"):
    """A dynamic program per resource, coupled by Lagrange multipliers (Topaloglu), on a forecast.

    An item goes to the pool of interchangeable bins where its reward most exceeds its opportunity
    cost, which is the fall in the programs' values. It is rejected if the cost is higher in every
    pool. Within the pool it goes to the bin that it fragments least.

    Args:
        plans: how often in an episode to plan, at even times.
        steps: subgradient steps of the first plan. Each later plan takes a third as many.
        unseen: the largest share of the expected reward that may come from types never seen.
    """

    def __init__(self, plans: int = 5, steps: int = 15, unseen: float = NO_LIMIT) -> None:
        self.plans = checks.whole("plans", plans, 1)
        self.steps = checks.whole("steps", steps)
        self._set_unseen(unseen)

    def prepare(self, graph: Graph) -> None:
        self._warn_of_outliers(graph)
        warm_up()

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        from baselines.policies.planning.planners import Effort

        self._warn_of_outliers(context.graph)
        effort = Effort(
            plans=self.plans,
            first_steps=self.steps,
            later_steps=self.steps // _LATER_STEPS_DIVISOR,
            finest=_MAX_GRID_STEPS,
            work=_MAX_WORK_PER_PASS,
        )
        self._planner = self._new_planner(context, effort)

    def _new_planner(self, context: Context, effort: "Effort") -> "Planner":
        """The planner for an episode. The subclasses differ in this alone."""
        from baselines.policies.planning.planners import ForecastPlanner

        return ForecastPlanner(context, effort, self._new_unseen_limit(context.graph))

    def act(self, observation: Observation) -> int:
        planner = self._planner
        pools = planner.pools
        item_type = int(observation["item_type"])
        mask = observation["action_mask"]
        reject = len(mask) - 1

        planner.see(observation)
        if not mask[:-1].any():
            return reject
        planner.update(observation)

        rewards = pools.pooled.rewards[:, item_type] * (planner.pay(item_type) * ACCEPT_TIES)
        margins = rewards - planner.costs(item_type)
        if pools.single:  # Each bin is a pool of its own.
            return best_bin(margins, mask)

        # Each pool is represented by its best bin, and the last action stays rejection.
        best_bin_of_pool = pools.lowest(planner.placement.losses(observation))
        actions = np.append(best_bin_of_pool, reject)
        return int(actions[best_bin(margins, mask[actions])])


class OracleDecompose(Oracle, Decompose, shipped_as="oracle-decompose"):
    """``decompose`` with the true rates and season."""

    def __init__(self, plans: int = 5, steps: int = 15) -> None:
        super().__init__(plans, steps)

    def _new_planner(self, context: Context, effort: "Effort") -> "Planner":
        from baselines.policies.planning.planners import OraclePlanner

        by_part = self.expected_by_part(context.horizon)
        return OraclePlanner(context.graph, effort, by_part, self.slotted)


class Reserve(Decompose, shipped_as="reserve"):
    """For items that leave: classes by the steady-state LP, and a reserve for the better ones.

    The LP selects the types that are worth serving, as in Levi and Radovanović, "Provably
    near-optimal LP-based policies for revenue management in systems with reusable resources". The
    dynamic programs of ``StayPlanner`` then make a resource cost more as it fills, so that its last
    units are kept for the types that pay most. On a single resource this is trunk reservation.

    Where nothing leaves, it plans as ``decompose`` does.

    Args:
        plans: how often in an episode to plan, at least.
        steps: subgradient steps of the first plan. Each later plan takes a third as many.
        unseen: the largest share of the expected reward that may come from types never seen.
    """

    assumes_items_stay = False

    def __init__(self, plans: int = 8, steps: int = 9, unseen: float = NO_LIMIT) -> None:
        super().__init__(plans, steps, unseen)

    def _new_planner(self, context: Context, effort: "Effort") -> "Planner":
        from baselines.policies.planning.planners import planner_for

        return planner_for(context, effort, self._new_unseen_limit(context.graph))

    def planner_at(self, observation: Observation) -> "StayPlanner":
        """The planner for items that leave, with its plan for the time of an observation."""
        self._planner.see(observation)
        if self._planner.is_due:
            self._planner.update(observation)
        return cast("StayPlanner", self._planner)


@cache
def warm_up() -> None:
    """Compile the planners' kernels, or load them from Numba's cache.

    It makes one decision in a family with a season, and one in a family with departures.
    """
    for family in ("OnlineGAP-Network-v0", "OnlineGAP-Servers-v0"):
        env = OnlineGAPEnv(family=family, dim=2)
        observation, _ = env.reset(seed=0)
        policy = Reserve(steps=1)
        policy.reset(env.context, np.random.default_rng(0))
        policy.act(observation)
