"""Optima and LP bounds on one graph, most of which repeat from episode to episode.

The best packing of unlimited items is also the best for any counts that it does not overdraw. So
we solve with unlimited counts, limit only the types that were overdrawn, and solve again. Those
few problems recur, and their answers are remembered. Each is solved from scratch, so what is
remembered changes the time of an answer and never the answer.
"""

import math
from collections import OrderedDict
from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from gap_env.checks import Floats, Ints
from gap_env.problem.graph import Graph, copies
from gap_env.solvers import matching
from gap_env.solvers.lp import PackingLP, rent, surplus
from gap_env.solvers.optimum import Optimum, lp_bound, offline_optimum
from gap_env.solvers.program import QUICK_WORK

_Answer = TypeVar("_Answer")
_MOST_ROUNDS = 4
_MOST_PAIRS = 400
"""On larger graphs so many types are scarce that hardly a problem recurs."""
_MOST_ANSWERS = 8000
_MOST_COPIES = 10_000


class _Memory(Generic[_Answer]):
    """The latest answers, each with the number of items of every type that it uses."""

    def __init__(self) -> None:
        self._answers: OrderedDict[bytes, tuple[Floats, _Answer] | None] = OrderedDict()

    def answer(
        self,
        counts: Ints,
        unlimited: Floats,
        solve: Callable[[Floats], tuple[Floats, _Answer] | None],
    ) -> _Answer | None:
        """The answer to a relaxation that also holds for the counts, if one is soon found."""
        limits = np.where(np.isfinite(unlimited), unlimited, counts)
        for _ in range(_MOST_ROUNDS):
            key = limits.tobytes()
            if key in self._answers:
                self._answers.move_to_end(key)
            else:
                self._answers[key] = solve(limits)
                if len(self._answers) > _MOST_ANSWERS:
                    self._answers.popitem(last=False)
            if (found := self._answers[key]) is None:
                return None
            overdrawn = found[0] > counts
            if not overdrawn.any():
                return found[1]
            limits = np.where(overdrawn, counts, limits)
        return None


class RememberedOptima:
    """``offline_optimum`` for many counts on one graph."""

    def __init__(self, graph: Graph, work_limit: float, remember: bool = True) -> None:
        self._graph, self._work_limit = graph, work_limit
        self._remember = remember and graph.rewards.size <= _MOST_PAIRS
        self._memory: _Memory[Optimum] = _Memory()

    @cached_property
    def _unlimited(self) -> Floats | None:
        if not self._remember or matching.places(self._graph) is not None:
            return None
        most = copies(self._graph).sum(axis=0)
        return np.where(most <= _MOST_COPIES, most, np.inf)

    def optimum(self, counts: Ints) -> Optimum:
        found = None
        if self._unlimited is not None:
            found = self._memory.answer(counts, self._unlimited, self._solve)
        return found or offline_optimum(self._graph, counts, work_limit=self._work_limit)

    def _solve(self, limits: Floats) -> tuple[Floats, Optimum] | None:
        best = offline_optimum(self._graph, limits, work_limit=min(self._work_limit, QUICK_WORK))
        return (best.assignment.sum(axis=0), best) if best.proven else None


class RememberedBounds:
    """``lp_bound`` for many counts on one graph."""

    def __init__(self, graph: Graph, remember: bool = True) -> None:
        self._graph = graph
        self._remember = remember and graph.rewards.size <= _MOST_PAIRS
        self._memory: _Memory[tuple[float, Floats]] = _Memory()

    @cached_property
    def _lp(self) -> PackingLP:
        return PackingLP.of(self._graph)

    def bound(self, counts: Ints) -> float:
        if not self._remember:
            return lp_bound(self._graph, counts)
        unlimited = np.full(len(counts), 1e6 + counts.max() // 1e6 * 1e6)
        found = self._memory.answer(counts, unlimited, self._solve)
        price_of_capacity, surpluses = found or self._solve(counts.astype(np.float64))[1]
        return price_of_capacity + math.fsum(surpluses * counts)

    def _solve(self, limits: Floats) -> tuple[Floats, tuple[float, Floats]]:
        packed, prices = self._lp.solve_cold(limits)
        return packed - 1e-7, (rent(self._graph, prices), surplus(self._graph, prices))
