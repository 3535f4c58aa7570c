"""The phases of Algorithms 1 and 2. Each gives the probability of offering an arrival to a bin."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gap_env import Graph
from gap_env.toolkit import Bools, Floats, PackingLP


class Arrival(NamedTuple):
    """What a phase is told. Counts are per type, with the history and without this arrival."""

    item_type: int
    seen: Floats
    sample: Floats
    """The counts up to (1 - h)T, where the max phases' sample freezes."""
    remaining: Floats


class Program:
    """The LP of an LP phase and of the max phase after it, built when first used."""

    def __init__(
        self,
        graph: Graph,
        edges: Bools,
        demands: Floats,
        capacities: Floats,
        upper: Floats | None = None,
    ) -> None:
        self._tables = (graph.rewards, demands, capacities, edges, upper)
        self.capacities = capacities

    @cached_property
    def lp(self) -> PackingLP:
        return PackingLP(*self._tables)


def matching(graph: Graph, edges: Bools, places: Floats, upper: Floats | None = None) -> Program:
    """Every item takes one of a bin's places. On whole counts the LP's vertices are matchings."""
    return Program(graph, edges, np.ones((*edges.shape, 1)), places[:, None], upper)


def light_packing(graph: Graph) -> Program:
    """LP^L: real demands, over the light edges."""
    return Program(graph, graph.light, graph.demands, graph.capacities)


class LPPhase:
    """Solve once, for the arrivals expected until the horizon, and follow that plan at random.

    Args:
        start, history: the phase's start and h. The rates are the counts over their sum.
        scale: γ or γ'.
        stretch: plan with this many times the program's capacities.
        on_remaining: plan with the capacity left at the start instead.
        expected: the arrivals to plan for, instead of the estimate.
    """

    def __init__(
        self,
        program: Program,
        start: float,
        history: float,
        scale: float,
        *,
        stretch: int = 1,
        on_remaining: bool = False,
        expected: Floats | None = None,
    ) -> None:
        self._program, self._scale, self._stretch = program, scale, stretch
        self._on_remaining, self._expected = on_remaining, expected
        self._ahead = (1 - start) / (history + start) if history + start > 0 else 0.0
        self._plan: Floats | None = None

    def probabilities(self, arrival: Arrival) -> Floats:
        if self._plan is None:  # Nothing has happened between the start and the first arrival.
            expected = arrival.seen * self._ahead if self._expected is None else self._expected
            lp, own = self._program.lp, self._program.capacities * self._stretch
            lp.set_capacities(arrival.remaining if self._on_remaining else own)
            lp.solve(expected)
            self._plan = self._scale * lp.solution() / np.where(expected > 0, expected, np.inf)
        return self._plan[:, arrival.item_type]


class MaxPhase:
    """Solve for the sample and the arrival, in empty bins, and treat it as any of its equals."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._range: tuple[Floats, Floats] | None = None
        """The least and the most items of each type for which the last solution is optimal."""

    def probabilities(self, arrival: Arrival) -> Floats:
        lp, item_type = self._program.lp, arrival.item_type
        counts = arrival.sample.copy()
        counts[item_type] += 1
        if self._range is None:
            lp.set_capacities(self._program.capacities)
        if self._range is None or ((counts < self._range[0]) | (counts > self._range[1])).any():
            lp.solve(counts)
            packed = lp.packed()
            spare = packed < counts - 1e-6  # A type with items to spare has a dual price of 0.
            self._range = (np.where(spare, packed, counts), np.where(spare, np.inf, counts))
        return lp.column(item_type) / counts[item_type]
