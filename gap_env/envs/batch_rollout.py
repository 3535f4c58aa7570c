"""The batched form of ``Rollout``: it plays many given episodes on the vector env's kernels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gap_env.checks import Ints
from gap_env.envs.batch_simulator import BatchSimulator
from gap_env.problem.arrivals import Episode
from gap_env.problem.instance import Instance
from gap_env.simulation.observation import Observation, Observed
from gap_env.simulation.rollout import Rollout
from gap_env.simulation.scenario import Scenario


class BatchRollout:
    """Call ``skip_to_decisions``, ``observe`` and ``decide`` in turn until no episode is left.

    The instances must have one shape. An episode is known by its row, from 0 to n - 1.
    """

    def __init__(
        self,
        instances: Sequence[Instance],
        episodes: Sequence[Episode],
        horizon: float,
        history: float,
        observed: Observed,
    ) -> None:
        self._instances = instances
        self._episodes = episodes
        self._reject = instances[0].n_bins
        shown: dict[str, Any] = observed.as_arguments()
        self._scenario = Scenario(instance=instances[0], horizon=horizon, history=history, **shown)
        n = len(episodes)
        one_graph = all(instance.graph is instances[0].graph for instance in instances)
        self._batch = BatchSimulator(self._scenario, n, own_graphs=not one_graph)
        self._batch.episodes.load(instances, episodes)
        self._nobody = np.zeros(n, np.bool_)  # A mask that selects no episode.
        self._rejections = np.full(n, self._reject)
        self._batch.advance(self._rejections, starting=~self._nobody, moving=self._nobody)

    def skip_to_decisions(self) -> Ints:
        """Reject the items that fit nowhere, and return the rows that are not over then."""
        while True:
            under_way = self._batch.arrivals.item >= 0
            has_choice = self._batch.masks()[:, :-1].any(axis=1)
            no_choice = under_way & ~has_choice
            if not no_choice.any():
                return np.flatnonzero(under_way)
            self._batch.advance(self._rejections, starting=self._nobody, moving=no_choice)

    def observe(self, rows: Ints) -> Observation:
        """The observations of these episodes, stacked as a vector env stacks them."""
        return self._batch.observe(rows)

    def decide(self, rows: Ints, bins: Ints) -> None:
        """Take the action ``bins[i]`` in episode ``rows[i]``. The other episodes wait."""
        actions = self._rejections.copy()
        actions[rows] = bins
        moving = self._nobody.copy()
        moving[rows] = True
        self._batch.advance(actions, starting=self._nobody, moving=moving)

    def placements(self) -> list[Ints]:
        """Per episode, each online item's bin, or U for one that was rejected."""
        placements = []
        for row, episode in enumerate(self._episodes):
            placed = self._batch.placed(row)
            bins = np.full(len(episode.online), self._reject)
            bins[list(placed)] = list(placed.values())
            placements.append(bins)
        return placements

    def rewards(self, placements: list[Ints]) -> list[float]:
        """What each episode earned, to the last bit as in the single env.

        The kernels keep a running sum, whose rounding errors the single env's exact sum lacks.
        """
        return list(map(self._exact_reward, self._instances, self._episodes, placements))

    def _exact_reward(self, instance: Instance, episode: Episode, bins: Ints) -> float:
        if instance.billing == "time":
            rollout = Rollout(instance, episode, self._scenario.horizon, self._scenario.history)
            for bin_ in bins.tolist():
                rollout.decide(bin_)
            return rollout.simulator.reward
        packed = bins < self._reject
        return math.fsum(instance.rewards[bins[packed], episode.online.types[packed]].tolist())
