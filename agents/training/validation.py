"""Fixed episodes on which a run's progress is measured. Training and the benchmark draw others."""

from typing import Any

import numpy as np

from baselines import Policy, run_episode
from gap_env import OnlineGAPEnv, Optimum, offline_optimum
from gap_env.toolkit import derive_seed

_MOST_EPISODES, _FEWEST_EPISODES, _DECISIONS = 60, 6, 15_000
_WORK_LIMIT = 0.5


class Validation:
    """About 15,000 decisions of an env with these arguments."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        self._env = env = OnlineGAPEnv(**arguments)
        self._seeds: list[int] = []
        self._pooled = env._scenario.resample != "instance"
        optima: list[Optimum] = []
        decisions = 0
        while len(optima) < _FEWEST_EPISODES or (
            len(optima) < _MOST_EPISODES and decisions < _DECISIONS
        ):
            self._seeds.append(2**63 + derive_seed("validation", len(optima)))
            env.reset(seed=self._seeds[-1])
            counts = env.episode.online.counts(env.instance.n_types)
            optima.append(offline_optimum(env.instance, counts, work_limit=_WORK_LIMIT))
            decisions += len(env.episode.online)
        self._bounds = np.array([optimum.bound for optimum in optima])
        self.proven = all(optimum.proven for optimum in optima)

    def ratio(self, policy: Policy | str) -> float:
        """The policy's share of the optimum, or of its bound where that is not ``proven``."""
        rewards = np.array([run_episode(self._env, policy, seed).reward for seed in self._seeds])
        if not self._bounds.any():
            return 0.0
        if self._pooled:
            return float(rewards.sum() / self._bounds.sum())
        return float((rewards[self._bounds > 0] / self._bounds[self._bounds > 0]).mean())
