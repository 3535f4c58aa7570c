"""Value decomposition: a dynamic program per resource of a bin, coupled by multipliers.

This is Topaloglu's Lagrangian relaxation for airline networks, with one more multiplier per type
that stops several bins from counting on the same arrival. For any multipliers, the programs'
values and the types' surpluses add up to a bound on every online policy.
"""

import math

import numpy as np

from gap_env.checks import Floats
from gap_env.problem.graph import Graph
from gap_env.solvers.lagrangian import resource_dp
from gap_env.solvers.lagrangian.resource_dp import Demand, Grids, Multipliers, Uses
from gap_env.solvers.packing_lp import LPModel, LPSolver

_NO_FORWARD_PASS = np.empty((0, 0))

# What the bound may spend. Work is counted in operations, so that no clock changes a result.
_FINEST, _MOST_MULTIPLIERS, _WORK_PER_PASS, _WORK = 600, 10_000_000, 2e7, 4e8


class Decomposition:
    """The programs of a graph over P parts of time.

    Args:
        counts: (V,), the items for which an LP gives the first multipliers.
        pay: (V,), a factor on the rewards in that LP.

    Attributes:
        resources: for each program, its resource's flat index among the U × D.
        coupled: whether the multipliers have anything to settle.
    """

    def __init__(
        self, graph: Graph, n_parts: int, counts: Floats, pay: Floats | None = None
    ) -> None:
        bins, types = np.nonzero(graph.edges)
        needs = graph.demands[bins, types]
        edge, dims = np.nonzero(needs)
        flat = bins[edge] * graph.dim + dims
        order = flat.argsort(kind="stable")
        edge, flat, amounts = edge[order], flat[order], needs[edge, dims][order]
        self.resources, starts = np.unique(flat, return_index=True)
        rewards = graph.rewards[bins, types]
        self.uses = Uses(np.append(starts, len(flat)), edge, amounts, types.copy(), rewards)

        pay = np.ones(graph.n_types) if pay is None else pay.clip(min=1e-12 * pay.max() + 1e-300)
        lp = LPSolver(LPModel(graph.rewards * pay, graph.demands, graph.capacities, graph.edges))
        lp.solve(counts)
        self.prices = lp.prices()
        costs = self.prices.ravel()[flat] * amounts
        size = amounts / graph.capacities.ravel()[flat]
        # A resource that the LP finds free still gets a little, since it may yet run out.
        weights = costs / (rewards * pay[types])[edge] + 0.1 * size / np.bincount(edge, size)[edge]
        margins = graph.rewards - np.einsum("uvd,ud->uv", graph.demands, self.prices) / pay
        contested = graph.edges.sum(axis=0) > 1
        self.coupled = bool(contested.any()) or len(edge) > len(np.unique(edge))
        kept = 0.9 * contested * np.where(graph.edges, margins, 0.0).max(axis=0).clip(min=0.0)
        for_nothing = (graph.rewards * graph.edges * ~graph.demands.any(axis=2)).max(axis=0)
        self.multipliers = Multipliers(
            np.tile(np.maximum(kept, for_nothing), (n_parts, 1)),
            np.tile(weights / np.bincount(edge, weights)[edge], (n_parts, 1)),
        )

    def _last(self, demand: Demand) -> Multipliers:
        """The multipliers of the parts that a demand covers, which are the last ones."""
        return Multipliers(*(table[-len(demand.arrivals) :] for table in self.multipliers))

    def gains(self, demand: Demand) -> Floats:
        return resource_dp.use_gains(self.uses, demand, self._last(demand))

    def grids(
        self,
        demand: Demand,
        spans: Floats,
        free: Floats,
        finest: int,
        work: float,
        bound: bool = False,
    ) -> tuple[Grids, float]:
        """The finest grids on which a pass takes about ``work`` operations, and what it takes."""
        gains = self.gains(demand)
        while True:
            grids = resource_dp.lay_grids(
                self.uses, spans[self.resources], free[self.resources], finest, bound
            )
            cost = resource_dp.cost_of_a_pass(self.uses, demand, grids, gains)
            if cost <= work or finest <= 8:
                return grids, cost
            finest = max(int(finest * min(math.sqrt(work / cost), 0.8)), 8)

    def improve(self, demand: Demand, grids: Grids, rate: float, slotted: bool = False) -> float:
        """One subgradient step. It returns the bound, as the programs estimate it, before it."""
        gains = self.gains(demand)
        accepted = np.zeros(gains.shape)
        values = resource_dp.solve_resources(self.uses, demand, grids, gains, slotted, accepted)
        bound = values[np.arange(len(values)), 0, grids.start].sum() + self.kept(demand)
        resource_dp.adjust(self.uses, self._last(demand), accepted, rate)
        return float(bound)

    def values(self, demand: Demand, grids: Grids, slotted: bool = False) -> Floats:
        """(resources, P + 1, grid): what free capacity will still earn, where each part begins."""
        gains = self.gains(demand)
        return resource_dp.solve_resources(
            self.uses, demand, grids, gains, slotted, _NO_FORWARD_PASS
        )

    def kept(self, demand: Demand) -> float:
        """The surplus of all the arrivals expected."""
        return float((self._last(demand).surplus * demand.arrivals * demand.pay).sum())


def without_departures(arrivals: Floats) -> Demand:
    """The demand of items that are paid once and never leave."""
    return Demand(np.ascontiguousarray(arrivals), np.ones(arrivals.shape), np.zeros(len(arrivals)))


def lagrangian_bound(graph: Graph, arrivals: Floats, slotted: bool) -> float:
    """A bound on the expected reward of any online policy, or inf if the graph is too large."""
    n_uses = np.count_nonzero(graph.demands[graph.edges])
    if n_uses == 0 or n_uses * len(arrivals) > _MOST_MULTIPLIERS:
        return math.inf
    plan = Decomposition(graph, len(arrivals), arrivals.sum(axis=0))
    demand, capacities = without_departures(arrivals), graph.capacities.ravel()
    grids, cost = plan.grids(demand, capacities, capacities, _FINEST, _WORK_PER_PASS, bound=True)
    if cost > 10 * _WORK_PER_PASS:
        return math.inf
    lowest, best = math.inf, plan.multipliers
    for step in range(int(np.clip(_WORK / cost, 15, 150))):
        before = Multipliers(*(table.copy() for table in plan.multipliers))
        if (found := plan.improve(demand, grids, 0.5 / math.sqrt(1 + step), slotted)) < lowest:
            lowest, best = found, before
    if slotted:  # The programs' steps are the slots themselves, so nothing was approximated.
        return lowest * (1 + 1e-12)
    plan.multipliers, gains = best, resource_dp.use_gains(plan.uses, demand, best)
    refinement = int(np.clip(_WORK / 10 / cost, 2, 200))
    values = (
        resource_dp.certified_value(plan.uses, demand, grids, gains, i, refinement)
        for i in range(len(plan.resources))
    )
    return (math.fsum(values) + plan.kept(demand)) * (1 + 1e-12)
