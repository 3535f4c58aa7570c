"""The phases of Algorithms 1 and 2. Each gives the probability of offering an arrival to a bin."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gap_env import Graph
from gap_env.checks import Floats
from gap_env.solvers.packing_lp import LPModel, LPSolver


class Evidence(NamedTuple):
    """What a phase is told. Counts are per type, with the history and without this arrival."""

    seen: Floats
    sample: Floats
    """The counts up to (1 - h)T, where the max phases' sample freezes."""
    remaining: Floats


def pooled_matching(graph: Graph) -> LPModel:
    """Every item takes one of a bin's places. On whole counts the LP's vertices are matchings."""
    demands = np.ones((*graph.edges.shape, 1))
    return LPModel(graph.rewards, demands, graph.capacities, graph.edges)


def heavy_matching(graph: Graph) -> LPModel:
    """LP^H: a bin takes one item, over the heavy edges."""
    demands, one = np.ones((*graph.edges.shape, 1)), np.ones(graph.n_bins)
    return LPModel(graph.rewards, demands, one[:, None], graph.heavy, upper=one)


def light_packing(graph: Graph) -> LPModel:
    """LP^L: real demands, over the light edges."""
    return LPModel(graph.rewards, graph.demands, graph.capacities, graph.light)


@lru_cache(maxsize=2)
def _model(build: Callable[[Graph], LPModel], graph: Graph) -> LPModel:
    return build(graph)


class Program:
    """One episode's LP for an LP phase and the max phase after it, set up when first used."""

    def __init__(self, build: Callable[[Graph], LPModel], graph: Graph) -> None:
        self._build, self._graph = build, graph

    @cached_property
    def solver(self) -> LPSolver:
        return LPSolver(_model(self._build, self._graph))


class LPPhase:
    """Solve once, for the arrivals expected until the horizon, and follow that plan at random.

    Args:
        start, history: the phase's start and h. The rates are the counts over their sum.
        scale: γ or γ'.
        stretch: plan with this many times the lp's capacities.
        on_remaining: plan with the capacity left at the start instead.
        expected: the arrivals to plan for, instead of the estimate.
    """

    def __init__(
        self,
        lp: Program,
        start: float,
        history: float,
        scale: float,
        *,
        stretch: int = 1,
        on_remaining: bool = False,
        expected: Floats | None = None,
    ) -> None:
        self._lp, self._scale, self._stretch = lp, scale, stretch
        self._on_remaining, self._expected = on_remaining, expected
        self._ahead = (1 - start) / (history + start) if history + start > 0 else 0.0
        self._plan: Floats | None = None

    def probabilities(self, item_type: int, evidence: Evidence) -> Floats:
        if self._plan is None:  # Nothing has happened between the start and the first arrival.
            expected = evidence.seen * self._ahead if self._expected is None else self._expected
            lp = self._lp.solver
            lp.set_capacities(
                evidence.remaining if self._on_remaining else lp.model.capacities * self._stretch
            )
            lp.solve(expected)
            self._plan = self._scale * lp.solution() / np.where(expected > 0, expected, np.inf)
        return self._plan[:, item_type]


class MaxPhase:
    """Solve for the sample and the arrival, in empty bins, and treat it as any of its equals."""

    def __init__(self, lp: Program) -> None:
        self._lp = lp
        self._range: tuple[Floats, Floats] | None = None
        """The least and the most items of each type for which the last solution is optimal."""
        self._columns: dict[int, Floats] = {}

    def probabilities(self, item_type: int, evidence: Evidence) -> Floats:
        lp, counts = self._lp.solver, evidence.sample.copy()
        counts[item_type] += 1
        if self._range is None:
            lp.set_capacities(lp.model.capacities)
        if self._range is None or np.count_nonzero(
            (counts < self._range[0]) | (counts > self._range[1])
        ):
            lp.solve(counts)
            packed, self._columns = lp.packed(), {}
            spare = packed < counts - 1e-6  # A type with items to spare has a dual price of 0.
            self._range = (np.where(spare, packed, counts), np.where(spare, np.inf, counts))
        if item_type not in self._columns:
            self._columns[item_type] = lp.column(item_type)
        return self._columns[item_type] / counts[item_type]
