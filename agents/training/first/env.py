"""The envs as the learner sees them: features in, and rewards on one scale."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.features import Featurizer
from agents.features.rows import BASIC, TOTALS
from agents.vec_env import BatchedVecEnv
from gap_env import InputError
from gap_env.toolkit import Bools, Floats, Scenario, derive_seed, only_counts_matter
from gap_env.toolkit.compiled import OnlineGAPVectorEnv

TWINS = 4
"""This many neighbouring envs play the same episodes. See ``TwinBuffer``."""

REWARD_SCALE = 10.0
N_FEATURES, N_TOTALS = len(BASIC), len(TOTALS)
RENT, SURPLUS, N_AMOUNTS = map(TOTALS.index, ("rent", "surplus", "time_left"))


class _Course:
    """Envs of one shape. Rewards are shares of the fluid LP's value at the first arrival."""

    def __init__(self, n: int, arguments: dict[str, Any]) -> None:
        scenario = replace(Scenario(**arguments), observe_graph=False, observe_season=False)
        if not only_counts_matter(graph := scenario.base.graph):
            raise InputError("The agent ppo does not plan for items that leave. Use --agent ppo-2.")
        self._env = OnlineGAPVectorEnv(
            n, autoreset_mode=AutoresetMode.SAME_STEP, **scenario.arguments()
        )
        self.n_bins = graph.n_bins
        edges = graph.edges.size if scenario.resample == "instance" else int(graph.edges.sum())
        self._featurizer = Featurizer(n, graph, scenario.history, edges)
        self._unit, self._worth = np.ones(n), np.ones(n)

    def reset(self, seed: int) -> None:
        n = self._env.num_envs
        self._observation, _ = self._env.reset(seed=[seed + env // TWINS for env in range(n)])
        self._starting = np.ones(n, dtype=np.bool_)

    def step(self, actions: np.ndarray) -> tuple[Floats, Bools]:
        self._observation, rewards, ended, _, _ = self._env.step(np.minimum(actions, self.n_bins))
        self._starting = ended
        return rewards / self._unit / self._worth * REWARD_SCALE, ended

    def describe(self, features: np.ndarray, critic: np.ndarray) -> None:
        starting = self._starting.nonzero()[0]
        for env in starting.tolist():
            graph = self._env.graphs[env]
            self._featurizer.start(env, graph)
            self._unit[env] = graph.rewards.max(where=graph.edges, initial=0.0) or 1.0
        totals = np.zeros(critic.shape)
        self._featurizer.describe(self._observation, features, totals)
        if len(starting):
            self._worth[starting] = np.maximum(
                totals[starting, RENT] + totals[starting, SURPLUS], 1
            )
        totals[:, :N_AMOUNTS] /= self._worth[:, None]
        critic[:] = totals


class TrainingEnv(BatchedVecEnv):
    """Several courses as one ``VecEnv``, padded to the most bins. The last action rejects."""

    def __init__(self, courses: Sequence[dict[str, Any]], envs_per_course: int) -> None:
        self._courses = [_Course(envs_per_course, arguments) for arguments in courses]
        self._rows = [
            slice(index * envs_per_course, (index + 1) * envs_per_course)
            for index in range(len(courses))
        ]
        self.n_bins = max(course.n_bins for course in self._courses)
        parts: dict[str, spaces.Space[Any]] = {
            "bins": spaces.Box(-np.inf, np.inf, (self.n_bins, N_FEATURES), np.float32),
            "critic": spaces.Box(-np.inf, np.inf, (N_TOTALS,), np.float32),
        }
        n = len(courses) * envs_per_course
        super().__init__(n, spaces.Dict(parts), spaces.Discrete(self.n_bins + 1))

    def reset(self) -> dict[str, np.ndarray]:
        for course, rows in zip(self._courses, self._rows, strict=True):
            # Above 2^63, where the benchmark has no seed.
            course.reset(2**63 + derive_seed("training", self._seeds[rows.start] or 0))
        return self._observe()

    def step_wait(self) -> VecEnvStepReturn:
        rewards = np.empty(self.num_envs, dtype=np.float32)
        ended = np.empty(self.num_envs, dtype=np.bool_)
        for course, rows in zip(self._courses, self._rows, strict=True):
            rewards[rows], ended[rows] = course.step(self._actions[rows])
        return self._observe(), rewards, ended, [{} for _ in range(self.num_envs)]

    def action_masks(self) -> Bools:
        return self._masks

    def _observe(self) -> dict[str, np.ndarray]:
        features = np.zeros((self.num_envs, self.n_bins, N_FEATURES), dtype=np.float32)
        critic = np.zeros((self.num_envs, N_TOTALS), dtype=np.float32)
        for course, rows in zip(self._courses, self._rows, strict=True):
            course.describe(features[rows], critic[rows])
        self._masks = np.ones((self.num_envs, self.n_bins + 1), dtype=np.bool_)
        self._masks[:, :-1] = features[:, :, 0] > 0
        return {"bins": features, "critic": critic}
