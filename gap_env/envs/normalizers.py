"""The values by which ``normalize=`` divides an episode's rewards."""

from typing import NamedTuple

from gap_env.checks import Ints
from gap_env.envs.ledger import Ledger
from gap_env.envs.scenario import Scenario
from gap_env.envs.tenancy import Tenancy
from gap_env.problem.arrivals import Arrivals
from gap_env.problem.graph import Graph
from gap_env.problem.stays import only_counts_matter
from gap_env.solvers.greedy import best_bin
from gap_env.solvers.memory import RememberedBounds, RememberedOptima
from gap_env.solvers.optimum import DEFAULT_WORK_LIMIT, lp_bound, offline_optimum


class Normalizer(NamedTuple):
    """A divisor. Where it is not ``proven``, it is an upper bound on the optimum."""

    value: float
    proven: bool = True


class Normalizers:
    """The normalizer of each episode of a scenario. On a fixed graph it remembers its solves."""

    def __init__(self, scenario: Scenario) -> None:
        self._kind, self._horizon = scenario.normalize, scenario.horizon
        self._fixed = scenario.resample != "instance"
        self._optima = RememberedOptima(scenario.base.graph, DEFAULT_WORK_LIMIT)
        self._bounds = RememberedBounds(scenario.base.graph)

    def of(self, graph: Graph, online: Arrivals) -> Normalizer:
        if self._kind == "greedy":
            return Normalizer(self._greedy(graph, online))
        if only_counts_matter(graph, online):
            return self.of_counts(graph, online.counts(graph.n_types))
        if self._kind == "lp":
            return Normalizer(lp_bound(graph, online, horizon=self._horizon))
        best = offline_optimum(graph, online, horizon=self._horizon, work_limit=DEFAULT_WORK_LIMIT)
        return Normalizer(best.bound, best.proven)

    def of_counts(self, graph: Graph, counts: Ints) -> Normalizer:
        """The LP's or the optimum's normalizer, where items never leave."""
        if self._kind == "lp":
            bounds = self._bounds if self._fixed else RememberedBounds(graph, remember=False)
            return Normalizer(bounds.bound(counts))
        optima = self._optima
        if not self._fixed:
            optima = RememberedOptima(graph, DEFAULT_WORK_LIMIT, remember=False)
        best = optima.optimum(counts)
        return Normalizer(best.bound, best.proven)

    def _greedy(self, graph: Graph, online: Arrivals) -> float:
        ledger = Ledger(graph)
        tenancy = Tenancy(ledger)
        stays = [None] * len(online) if online.durations is None else online.durations.tolist()
        for time, item, stay in zip(
            online.times.tolist(), online.types.tolist(), stays, strict=True
        ):
            tenancy.advance(time)
            bin_ = best_bin(graph.rewards[:, item], ledger.masks[item])
            if bin_ < graph.n_bins:
                tenancy.admit(bin_, item, stay)
        tenancy.advance(self._horizon)
        return tenancy.reward
