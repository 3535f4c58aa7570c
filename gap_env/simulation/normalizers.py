"""The values by which ``normalize=`` divides an episode's rewards."""

import warnings
from functools import cached_property
from time import perf_counter
from typing import NamedTuple

import numpy as np

from gap_env.arrivals.seasonal import expected_in_parts
from gap_env.checks import Ints
from gap_env.problem.arrivals import Arrivals, Episode
from gap_env.problem.graph import Graph
from gap_env.problem.instance import Instance
from gap_env.problem.stays import only_counts_matter
from gap_env.simulation.rollout import Rollout
from gap_env.simulation.scenario import Scenario
from gap_env.solvers import seconds_loading
from gap_env.solvers.cached import MOST_CACHED_PAIRS, CachedBounds
from gap_env.solvers.greedy import best_bin
from gap_env.solvers.offline.optimum import DEFAULT_WORK_LIMIT, lp_bound, offline_optimum

_SLOW_SECONDS = 0.5


class Normalizer(NamedTuple):
    """A divisor. Where it is not ``proven``, it is an upper bound on the optimum."""

    value: float
    proven: bool = True


class Normalizers:
    """The normalizer of each episode of a scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._kind = scenario, scenario.normalize
        self._warned = False

    def of(self, instance: Instance, episode: Episode) -> Normalizer:
        graph, online, horizon = instance.graph, episode.online, self._scenario.horizon
        if self._kind == "fluid":
            return self.of_instance(instance)
        if self._kind == "greedy":
            return Normalizer(self._greedy(instance, episode))
        if only_counts_matter(graph) and only_counts_matter(graph, online):
            return self.of_counts(graph, online.counts(graph.n_types))
        if self._kind == "lp":
            return Normalizer(lp_bound(graph, online, horizon=horizon))
        return self._optimum(graph, online)

    def of_instance(self, instance: Instance) -> Normalizer:
        """The fluid normalizer, which is the same for all episodes of an instance."""
        if instance is self._scenario.base:
            return self._of_the_base
        return Normalizer(fluid_value(instance, self._scenario.horizon))

    def of_counts(self, graph: Graph, counts: Ints) -> Normalizer:
        """The LP's or the optimum's normalizer, where items never leave."""
        if self._kind == "optimal":
            return self._optimum(graph, counts)
        if graph is self._scenario.base.graph and graph.rewards.size <= MOST_CACHED_PAIRS:
            return Normalizer(self._cached_bounds.bound(counts))
        return Normalizer(lp_bound(graph, counts))

    @cached_property
    def _of_the_base(self) -> Normalizer:
        return Normalizer(fluid_value(self._scenario.base, self._scenario.horizon))

    @cached_property
    def _cached_bounds(self) -> CachedBounds:
        return CachedBounds(self._scenario.base.graph)

    def _optimum(self, graph: Graph, items: Ints | Arrivals) -> Normalizer:
        limits = {"horizon": self._scenario.horizon, "work_limit": DEFAULT_WORK_LIMIT}
        start, loading = perf_counter(), seconds_loading()
        best = offline_optimum(graph, items, **limits)
        seconds = perf_counter() - start - (seconds_loading() - loading)
        if seconds > _SLOW_SECONDS and not self._warned:
            self._warned = True
            warnings.warn(
                f"One offline optimum took {seconds:.1f} s, and normalize='optimal' needs one for "
                "every episode of every env. normalize='fluid', 'lp' and 'greedy' are far quicker.",
                stacklevel=1,
            )
        return Normalizer(best.bound, best.proven)

    def _greedy(self, instance: Instance, episode: Episode) -> float:
        rollout = Rollout(instance, episode, self._scenario.horizon, self._scenario.history)
        rewards, masks = instance.rewards, rollout.simulator.occupancy.masks
        while rollout.item >= 0:
            rollout.decide(best_bin(rewards[:, rollout.item], masks[rollout.item]))
        return rollout.simulator.reward


def fluid_value(instance: Instance, horizon: float) -> float:
    """The LP on the expected arrivals. Where items leave, capacity holds on average over time."""
    graph = instance.graph
    expected = expected_in_parts(instance.rates, instance.profile, instance.slotted, horizon).sum(0)
    if graph.durations is None:
        return lp_bound(graph, expected)
    # The mean time in place, before the horizon, of an item that comes at a uniform time.
    means = graph.durations.clip(1e-12 * horizon, 1e4 * horizon) / horizon
    in_place = means * (1 + means * np.expm1(-1 / means))
    if instance.stays == "fixed":
        in_place = np.minimum(means, 1) * (1 - np.minimum(means, 1) / 2)
    paid = in_place * horizon if graph.billing == "time" else 1.0
    averaged = Graph(
        graph.rewards * graph.edges * paid, graph.demands * in_place[:, None], graph.capacities
    )
    return lp_bound(averaged, expected)
