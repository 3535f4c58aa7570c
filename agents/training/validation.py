"""Fixed episodes on which a run's progress is measured. Training and the benchmark draw others."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from agents.training.second.curriculum import HELD_OUT, Lesson
from baselines import Policy, run_episode
from gap_env import OnlineGAPEnv, Optimum, offline_optimum
from gap_env.toolkit import Scenario, derive_seed

_MOST_EPISODES, _FEWEST_EPISODES, _DECISIONS = 60, 6, 15_000
_WORK_LIMIT = 0.25


class Validation:
    """The first lessons that make about 15,000 decisions.

    Args:
        pooled: whether all are on one graph, so that rewards are summed and not their ratios.
    """

    def __init__(self, lessons: Iterator[Lesson], pooled: bool) -> None:
        self._lessons: list[Lesson] = []
        self._pooled, optima, decisions = pooled, list[Optimum](), 0
        while len(optima) < _FEWEST_EPISODES or (
            len(optima) < _MOST_EPISODES and decisions < _DECISIONS
        ):
            self._lessons.append(next(lessons))
            scenario, episode = self._lessons[-1]
            limits = {"horizon": scenario.horizon, "work_limit": _WORK_LIMIT}
            optima.append(offline_optimum(scenario.base, episode.online, **limits))
            decisions += len(episode.online)
        self._bounds = np.array([optimum.bound for optimum in optima])
        self.proven = all(optimum.proven for optimum in optima)
        self.instance = self._lessons[0].scenario.base

    @classmethod
    def on_env(cls, arguments: dict[str, Any]) -> "Validation":
        scenario = Scenario(**arguments)
        deals = (scenario.deal(2**63 + derive_seed("validation", number)) for number in count())
        lessons = (Lesson(scenario.as_dealt(deal.instance), deal.episode) for deal in deals)
        return cls(lessons, scenario.resample != "instance")

    @classmethod
    def on_held_out_kinds(cls) -> "Validation":
        rng = np.random.default_rng(derive_seed("validation"))
        return cls((HELD_OUT[number % len(HELD_OUT)](rng) for number in count()), pooled=False)

    def ratio(self, policy: Policy | str) -> float:
        """The policy's share of the optimum, or of its bound where that is not ``proven``."""
        if not self._bounds.any():
            return 0.0
        rewards = np.array(
            [
                run_episode(
                    OnlineGAPEnv(**scenario.arguments()), policy, seed, {"episode": episode}
                ).reward
                for seed, (scenario, episode) in enumerate(self._lessons)
            ]
        )
        if self._pooled:
            return float(rewards.sum() / self._bounds.sum())
        return float((rewards[self._bounds > 0] / self._bounds[self._bounds > 0]).mean())
