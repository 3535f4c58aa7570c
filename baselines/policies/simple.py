"""Policies that look at the current arrival only."""

import numpy as np

from baselines.policies.base import HasFastPath, Shipped
from baselines.policies.grouped import GroupedView
from gap_env import Context
from gap_env.problem.graph import shares
from gap_env.problem.groups import BinGroups
from gap_env.simulation.observation import Observation
from gap_env.solvers.greedy import best_bin


class Random(Shipped, shipped_as="random"):
    """A uniform choice among the allowed actions, rejection included."""

    uses_history = False

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self._rng = rng

    def act(self, observation: Observation) -> int:
        allowed = observation["action_mask"].nonzero()[0]
        return int(allowed[int(self._rng.random() * len(allowed))])


class Greedy(Shipped, HasFastPath, shipped_as="greedy"):
    """The bin with the highest reward among those with room."""

    uses_history = False

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self._rewards, self._reject = context.graph.rewards, context.graph.n_bins
        self._refused: dict[int, int] = {}

    def act(self, observation: Observation) -> int:
        item_type = int(observation["item_type"])
        action = best_bin(self._rewards[:, item_type], observation["action_mask"])
        if action == self._reject:
            self._refused[item_type] = action
        return action

    def act_unobserved(self, item_type: int, time: float) -> int | None:
        """While no item leaves, a type that found no room will find none again."""
        return self._refused.get(item_type)


class Balance(Shipped, shipped_as="balance"):
    """Greedy on rewards discounted by 1 - e^(fill - 1), after Mehta, Saberi, Vazirani, Vazirani."""

    uses_history = False

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self._graph = context.graph

    def act(self, observation: Observation) -> int:
        graph, item_type = self._graph, observation["item_type"]
        free = shares(observation["remaining"].reshape(graph.capacities.shape), graph.capacities)
        # A bin's fill is that of its fullest resource, among those that the item needs.
        free = free.min(axis=1, where=graph.demands[:, item_type] > 0, initial=1.0)
        discount = -np.expm1(-np.maximum(free, 1e-12))
        return best_bin(graph.rewards[:, item_type] * discount, observation["action_mask"])


class BestFit(Shipped, shipped_as="best-fit"):
    """The bin that the item leaves fullest, as many schedulers choose."""

    uses_history = False

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        all_bins = BinGroups(context.graph, np.zeros(context.graph.n_bins, np.int64))
        self._view = GroupedView(context.graph, all_bins)

    def act(self, observation: Observation) -> int:
        return self._view.best_fit(0, observation)
