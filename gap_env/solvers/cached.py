"""LP bounds on one graph, most of which repeat from episode to episode.

The best packing of unlimited items is also the best for any counts that it does not overdraw. So
we solve with unlimited counts, limit only the types that were overdrawn, and solve again. Those
few problems recur, and their answers are cached. Each is solved from scratch, so the cache changes
the time of an answer and never the answer.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gap_env.checks import Floats, Ints
from gap_env.problem.graph import Graph
from gap_env.solvers.packing_lp import ColdSolver, LPModel, capacity_price, surplus

MOST_CACHED_PAIRS = 400
"""On larger graphs so many types are scarce that hardly a problem recurs."""
_MOST_ROUNDS, _MOST_ANSWERS = 4, 8000


class _Answer(NamedTuple):
    packed: Floats
    capacity_price: float
    surpluses: Floats


class CachedBounds:
    """``lp_bound`` for many counts on one graph."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._solver = graph, ColdSolver(LPModel.of(graph))
        self._answer = lru_cache(_MOST_ANSWERS)(self._solve)

    def bound(self, counts: Ints) -> float:
        limits = np.full(len(counts), 1e6 + counts.max() // 1e6 * 1e6)
        for _ in range(_MOST_ROUNDS):
            answer = self._answer(limits.tobytes())
            if not (overdrawn := answer.packed > counts).any():
                break
            limits = np.where(overdrawn, counts, limits)
        else:
            answer = self._solve(counts.astype(np.float64).tobytes())
        return answer.capacity_price + math.fsum(answer.surpluses * counts)

    def _solve(self, limits: bytes) -> _Answer:
        packed, prices = self._solver.solve(np.frombuffer(limits))
        graph = self._graph
        return _Answer(packed - 1e-7, capacity_price(graph, prices), surplus(graph, prices))
