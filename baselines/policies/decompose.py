"""Policies that price capacity by dynamic programs, one per resource."""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from baselines.forecasting.unseen import NO_LIMIT, UnseenLimit
from baselines.policies.base import Oracle
from baselines.policies.planning.base import PlanningPolicy
from gap_env import Context, Graph, OnlineGAPEnv, checks
from gap_env.simulation.observation import Observation
from gap_env.solvers.greedy import best_bin

if TYPE_CHECKING:
    from baselines.policies.planning.planners import Effort, Planner

_FINEST, _WORK = 200, 2e6


class Decompose(PlanningPolicy, shipped_as="decompose"):
    """A dynamic program per resource, coupled by Lagrange multipliers (Topaloglu), on a forecast.

    An item goes to the pool of bins where its reward most exceeds the fall in the programs'
    values, and there to the bin that loses least of its use.

    Args:
        plans: how often in an episode to plan, at even times.
        steps: subgradient steps of the first plan. Each later plan takes a third as many.
        unseen: the largest share of the expected reward that may come from types never seen.
    """

    def __init__(self, plans: int = 5, steps: int = 15, unseen: float = NO_LIMIT) -> None:
        self.plans, self.steps = checks.whole("plans", plans, 1), checks.whole("steps", steps)
        self._limit_unseen(unseen)

    def prepare(self, graph: Graph) -> None:
        self._warn_of_outliers(graph)
        warm_up()

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        from baselines.policies.planning.planners import Effort

        self._warn_of_outliers(context.graph)
        effort = Effort(self.plans, self.steps, self.steps // 3, _FINEST, _WORK)
        self._planner = self._new_planner(context, effort)

    def _new_planner(self, context: Context, effort: "Effort") -> "Planner":
        from baselines.policies.planning.planners import ForecastPlanner

        return ForecastPlanner(context, effort, UnseenLimit(context.graph, self.unseen))

    def act(self, observation: Observation) -> int:
        planner, item_type = self._planner, int(observation["item_type"])
        mask, pools = observation["action_mask"], planner.pools
        planner.see(observation)
        if not mask[:-1].any():
            return len(mask) - 1
        planner.update(observation)
        rewards = pools.pooled.rewards[:, item_type] * (planner.pay(item_type) * (1 + 1e-9))
        margins = rewards - planner.costs(item_type)
        if pools.single:
            return best_bin(margins, mask)
        bins = pools.lowest(planner.placement.losses(observation))
        bins = np.append(bins, len(mask) - 1)
        return int(bins[best_bin(margins, mask[bins])])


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

        return planner_for(context, effort, UnseenLimit(context.graph, self.unseen))


@cache
def warm_up() -> None:
    """Compile the planners, or load them from Numba's cache."""
    for family in ("OnlineGAP-Network-v0", "OnlineGAP-Servers-v0"):
        env, policy = OnlineGAPEnv(family=family, dim=2), Reserve(steps=1)
        observation, _ = env.reset(seed=0)
        policy.reset(env.context, np.random.default_rng(0))
        policy.act(observation)
