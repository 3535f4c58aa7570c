"""Policies that price capacity by dynamic programmes, one per resource."""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from baselines.policies.base import Oracle, warn_of_outliers
from baselines.policies.forecast import SMOOTHING, slots_to_come, still_to_come
from baselines.policies.pooling import Pooling
from gap_env import Context, Graph, OnlineGAPEnv
from gap_env.toolkit import Floats, Observation, best_bin, checks, only_counts_matter

if TYPE_CHECKING:
    from baselines.policies.planning.values import SeasonPlanner, StayPlanner

_FINEST, _WORK = 200, 2e6


class _MarginalPolicy:
    """Packs into the pool where the reward most exceeds the cost, and there by best fit."""

    _planner: "SeasonPlanner | StayPlanner"

    def prepare(self, graph: Graph) -> None:
        warn_of_outliers(graph)
        warm_up()

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        warn_of_outliers(context.graph)
        self._context, self._pools = context, Pooling.by_terms(context.graph)

    def _update(self, observation: Observation, free: Floats) -> float:
        """Bring the planner up to date, and return the time on its clock."""
        raise NotImplementedError

    def act(self, observation: Observation) -> int:
        item_type, pooled = int(observation["item_type"]), self._pools.observation(observation)
        free = self._pools.summed(observation["remaining"])
        time = self._update(observation, free)
        rewards = self._pools.graph.rewards[:, item_type] * self._planner.pay(item_type, time)
        margins = rewards * (1 + 1e-9) - self._planner.costs(item_type, time, free)
        return self._pools.best_fit(best_bin(margins, pooled["action_mask"]), observation)


class Decompose(_MarginalPolicy):
    """A dynamic programme per resource, coupled by Lagrange multipliers (Topaloglu), on a forecast.

    Args:
        plans: how often in an episode to plan, at even times.
        steps: subgradient steps of the first plan. Each later plan takes a third as many.
    """

    def __init__(self, plans: int = 5, steps: int = 15) -> None:
        self.plans, self.steps = checks.whole("plans", plans, 1), checks.whole("steps", steps)

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        from baselines.policies.planning import seasons

        super().reset(context, rng)
        self._forecast = seasons.Forecast(context)
        self._plan_in(seasons.PARTS)

    def _plan_in(self, n_parts: int, slotted: bool = False) -> None:
        from baselines.policies.planning.values import Effort, SeasonPlanner

        effort = Effort(self.plans, self.steps, self.steps // 3, _FINEST, _WORK)
        self._planner = self._season = SeasonPlanner(self._pools.graph, effort, n_parts, slotted)

    def _update(self, observation: Observation, free: Floats) -> float:
        self._forecast.see(observation)
        self._season.update(self._forecast.time, free, self._forecast.by_part)
        return self._forecast.time


class OracleDecompose(Oracle, Decompose):
    """``decompose`` with the true rates and season."""

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        from baselines.policies.planning.seasons import PARTS

        _MarginalPolicy.reset(self, context, rng)
        self._by_part = self.expected_by_part(context.horizon)
        if not self.slotted:
            pieces = -(-PARTS // len(self._by_part))
            self._by_part = self._by_part.repeat(pieces, axis=0) / pieces
        self._plan_in(len(self._by_part), self.slotted)

    def _update(self, observation: Observation, free: Floats) -> float:
        time, to_come = observation["time"].item(), slots_to_come if self.slotted else still_to_come
        self._season.update(time, free, lambda: to_come(self._by_part, time))
        return time


class Reserve(Decompose):
    """For items that leave: classes by the steady-state LP, and a reserve for the better ones.

    Where nothing leaves, it is ``decompose``.

    Args:
        plans: how often in an episode to plan, at least.
        steps: subgradient steps of the first plan. Each later plan takes a third as many.
    """

    def __init__(self, plans: int = 8, steps: int = 9) -> None:
        super().__init__(plans, steps)

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        from baselines.policies.planning.values import Effort, StayPlanner

        self._leaving = not only_counts_matter(context.graph)
        if not self._leaving:
            return super().reset(context, rng)
        _MarginalPolicy.reset(self, context, rng)
        effort = Effort(self.plans, self.steps, self.steps // 3, _FINEST, _WORK)
        self._planner = self._stays = StayPlanner(self._pools.graph, effort, context.horizon)

    def _update(self, observation: Observation, free: Floats) -> float:
        if not self._leaving:
            return super()._update(observation, free)
        time = observation["time"].item()
        self._stays.update(
            time, free, lambda: smoothed_rates(observation), self._context.history + time
        )
        return time


def smoothed_rates(observation: Observation) -> Floats:
    """(V,): the steady estimate, per unit of time."""
    counts = observation["history_counts"].astype(np.float64) + observation["online_counts"]
    split = (counts + SMOOTHING) / (counts + SMOOTHING).sum()
    return split * float(observation["rate_estimate"].sum())


@cache
def warm_up() -> None:
    """Compile the planners, or load them from Numba's cache."""
    for family in ("OnlineGAP-Network-v0", "OnlineGAP-Servers-v0"):
        env, policy = OnlineGAPEnv(family=family, dim=2), Reserve(steps=1)
        observation, _ = env.reset(seed=0)
        policy.reset(env.context, np.random.default_rng(0))
        policy.act(observation)
