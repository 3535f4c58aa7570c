"""Prices that are learned one arrival at a time, without an LP."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines.policies.base import Shipped
from gap_env import Context, checks
from gap_env.problem.graph import edge_rewards, edge_shares, shares
from gap_env.simulation.observation import Observation
from gap_env.solvers.greedy import best_bin


class DualDescent(Shipped, shipped_as="dual-descent"):
    """Dual mirror descent (Balseiro, Lu and Mirrokni), warmed up on the history.

    Each arrival goes where its reward most exceeds the price of its demand. Then every price
    moves by what was used less an even share of the capacity, and stays at least 0: mirror
    descent with the Euclidean reference function.

    Args:
        step: the step size, times the square root of the arrivals expected in an episode.
        passes: how often to play the history, without capacity limits, before the episode.
    """

    assumes_items_stay = True

    def __init__(self, step: float = 4.0, passes: int = 3) -> None:
        self.step = checks.positive("step", step)
        self.passes = checks.whole("passes", passes)

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        graph = context.graph
        # In units of each bin's mean demand, one step size suits every scale of the problem.
        needs = edge_shares(graph)
        unit = needs.sum(axis=1) / np.maximum(graph.edges.sum(axis=1, keepdims=True), 1)
        self._needs = shares(needs, unit[:, None])
        self._budget = shares(np.ones_like(unit), unit)
        self._rewards = edge_rewards(graph)
        self._prices = np.zeros_like(unit)
        self._history, self._seen = context.history, len(context.past)
        anywhere = np.ones(graph.n_bins + 1, dtype=np.bool_)
        for item_type in context.past.types.tolist() * self.passes:
            self._decide(item_type, anywhere, self._history)

    def act(self, observation: Observation) -> int:
        self._seen += 1
        observed = self._history + observation["time"].item()
        return self._decide(observation["item_type"], observation["action_mask"], observed)

    def _decide(self, item_type: int, mask: NDArray[Any], observed: float) -> int:
        needs = self._needs[:, item_type]
        action = best_bin(self._rewards[:, item_type] - (needs * self._prices).sum(axis=1), mask)
        arrivals = max(self._seen / max(observed, 1e-3), 1.0)
        gradient = self._budget / arrivals
        if action < len(needs):
            gradient[action] -= needs[action]
        self._prices = np.maximum(self._prices - self.step / math.sqrt(arrivals) * gradient, 0.0)
        return action
