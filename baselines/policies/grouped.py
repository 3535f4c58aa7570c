"""Planning on groups of bins, and placing an item within the group that was chosen."""

import numpy as np

from gap_env import Graph
from gap_env.problem.graph import shares
from gap_env.problem.groups import BinGroups, identical_bins, is_fleet
from gap_env.simulation.observation import Observation


class GroupedView:
    """Shows a policy one pooled bin per group, and turns its choice into a real bin."""

    def __init__(self, graph: Graph, groups: BinGroups) -> None:
        self._graph, self.groups = graph, groups
        self._per_unit = shares(np.ones(graph.capacities.shape), graph.capacities)

    @classmethod
    def of_fleet(cls, graph: Graph, above: int) -> "GroupedView | None":
        """The view by kind of bin, if the graph is a fleet of more than ``above`` bins."""
        return cls(graph, identical_bins(graph)) if is_fleet(graph, above) else None

    def observation(self, observation: Observation) -> Observation:
        """The observation with the groups' capacity and mask. A group has room if a bin has."""
        mask = np.ones(len(self.groups.first) + 1, np.int8)
        mask[:-1] = self.groups.any(observation["action_mask"])
        remaining = self.groups.summed(observation["remaining"]).astype(np.float32).ravel()
        return observation | {"remaining": remaining, "action_mask": mask}

    def best_fit(self, group: int, observation: Observation) -> int:
        """The group's bin that the arrival leaves fullest. Rejection stays rejection."""
        if group == len(self.groups.first):
            return self._graph.n_bins
        bins = self.groups.bins(group)
        bins = bins[observation["action_mask"][bins] > 0]
        if len(bins) == 0:
            return self._graph.n_bins
        free = observation["remaining"].reshape(self._per_unit.shape)[bins]
        left = (free - self._graph.demands[bins, observation["item_type"]]) * self._per_unit[bins]
        return int(bins[left.sum(axis=1).argmin()])
