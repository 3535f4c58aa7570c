"""The exact optimum where bins hold few items, by branch and price.

The LP at each node mixes whole packings of each bin (the Dantzig-Wolfe form), so it is often whole
at once. It has a row per type and then a row per bin. The revised simplex method solves it, and a
knapsack search finds each packing that enters the basis. A branch bounds one type's copies in one
bin. The items that its lower bounds fix are left out of the LP, so empty bins are always feasible.
"""

from typing import NamedTuple

import numpy as np

from gap_env.checks import Floats, Ints
from gap_env.compiled import kernel, subroutine
from gap_env.problem.graph import TOLERANCE, Graph, fits
from gap_env.problem.groups import FLEET_FOR_THE_OPTIMUM, is_fleet
from gap_env.solvers import loading
from gap_env.solvers.offline.knapsack import Knapsack, best_packing

_MOST_BINS_AND_TYPES = 300
_MOST_DEPTH, _STEPS_PER_WORK, _MOST_STEPS = 200, 2e8, 1e7
_MOST_STEPS_A_BIN = 300_000
"""A bin that needs more holds many items, and is better left to CP-SAT at once."""
_ROOM = 1 + TOLERANCE + 1e-15
"""A little more than fits, so that rounding loses no packing. The result is checked."""
_LEAST_GAIN, _LEAST_PIVOT, _WHOLE, _LOST_PRECISION = 2e-14, 1e-9, 1e-7, 1e-11
_SLACK = -1


class _Basis(NamedTuple):
    """Per row: the basic column's bin, packing and level, and the row's price."""

    bins: Ints
    packings: Floats
    levels: Floats
    prices: Floats
    inverse: Floats
    direction: Floats


class _Node(NamedTuple):
    """(U, V) each: the bounds on the copies, and the LP's copies beyond the lower bounds."""

    lower: Floats
    upper: Floats
    copies: Floats


class _Path(NamedTuple):
    """Per depth: the bin and type of the branch, their former bounds, and the parent's LP value."""

    bins: Ints
    types: Ints
    lower: Floats
    upper: Floats
    bounds: Floats


def suits(graph: Graph) -> bool:
    """Whether to try it. A fleet's identical bins would make most branches mirror each other."""
    small = graph.n_bins + graph.n_types <= _MOST_BINS_AND_TYPES
    return small and not is_fleet(graph, FLEET_FOR_THE_OPTIMUM)


class BranchAndPrice:
    """The solver for graphs of one shape, with its room to work in. One thread may use it."""

    def __init__(self, n_bins: int, n_types: int, dim: int) -> None:
        rows = n_bins + n_types
        (levels, prices, direction), bins = np.zeros((3, rows)), np.zeros(rows, np.int64)
        packings, inverse = np.zeros((rows, n_types)), np.zeros((rows, rows))
        self._arrays = (
            _Node(*np.zeros((3, n_bins, n_types))),
            _Path(*np.zeros((2, _MOST_DEPTH), np.int64), *np.zeros((3, _MOST_DEPTH))),
            _Basis(bins, packings, levels, prices, inverse, direction),
            Knapsack.empty(n_types, dim),
        )

    def solve(
        self, rewards: Floats, demands: Floats, capacities: Floats, counts: Ints, work: float
    ) -> Ints | None:
        """An optimal packing, or None if it takes more work or about 40 ms."""
        best, steps = np.zeros(rewards.shape), int(min(work * _STEPS_PER_WORK, _MOST_STEPS))
        problem = (rewards.copy(), demands.copy(), capacities * _ROOM, counts.astype(np.float64))
        if not getattr(_search, "overloads", True):
            with loading():
                _search(*problem, *self._arrays, best, 0)
        if not _search(*problem, *self._arrays, best, steps):
            return None
        loads = (best[:, None] @ demands)[:, 0]
        return best.astype(np.int64) if fits(loads, capacities).all() else None


@subroutine
def _pivot(basis: _Basis, bin_: int, packing: Floats, row: int, gain: float) -> int:
    """Bring in a bin's packing, or a row's slack. Return the steps taken, or 0 on failure."""
    bins, packings, levels, prices, inverse, direction = basis
    rows, n_types = packings.shape
    for i in range(rows):
        direction[i] = inverse[i, row]
    for v in range(n_types):
        if bin_ != _SLACK and packing[v] > 0:
            for i in range(rows):
                direction[i] += inverse[i, v] * packing[v]
    leaving, level, steps = -1, np.inf, rows
    for i in range(rows):
        if direction[i] > _LEAST_PIVOT and levels[i] < level * direction[i]:
            leaving, level = i, levels[i] / direction[i]
    if leaving < 0:
        return 0
    scale = 1 / direction[leaving]
    for j in range(rows):
        inverse[leaving, j] *= scale
        prices[j] += gain * inverse[leaving, j]
    for i in range(rows):
        factor = direction[i]
        if i != leaving and factor != 0:
            levels[i] = levels[i] - level * factor if levels[i] > level * factor else 0.0
            steps += rows // 8
            for j in range(rows):
                inverse[i, j] -= factor * inverse[leaving, j]
    bins[leaving], levels[leaving] = bin_, level
    for v in range(n_types):
        packings[leaving, v] = packing[v]
    return steps


@subroutine
def _relax(
    rewards: Floats,
    demands: Floats,
    capacities: Floats,
    counts: Floats,
    node: _Node,
    basis: _Basis,
    knapsack: Knapsack,
    least_gain: float,
    steps: int,
) -> tuple[float, int]:
    """Solve a node's LP. Return its value by the prices, which bounds it, and the steps left."""
    n_bins, n_types, dim = demands.shape
    rows, lower, upper = n_bins + n_types, node.lower, node.upper
    prices, levels, free = basis.prices, basis.levels, knapsack.free
    for i in range(rows):
        basis.bins[i], prices[i], levels[i] = _SLACK, 0.0, counts[i] if i < n_types else 1.0
        for j in range(rows):
            basis.inverse[i, j] = 1.0 if i == j else 0.0
    for u in range(n_bins):
        for v in range(n_types):
            levels[v] -= lower[u, v]
    u, settled = 0, 0
    while settled < n_bins and steps > 0:
        row = 0
        for i in range(rows):
            row = i if prices[i] < prices[row] else row
        entering, gain = _SLACK, -prices[row]
        if gain <= least_gain:
            entering, row = u, n_types + u
            for d in range(dim):
                left = capacities[u, d]
                for v in range(n_types):
                    left -= lower[u, v] * demands[u, v, d]
                free[0, d] = left if left > 0 else 0.0
            for v in range(n_types):
                knapsack.profits[v] = rewards[u, v] - prices[v]
                knapsack.most[v] = upper[u, v] - lower[u, v]
            to_beat = prices[row] + least_gain
            profit, unused = best_packing(knapsack, demands[u], to_beat, _MOST_STEPS_A_BIN)
            steps = steps - _MOST_STEPS_A_BIN + unused if unused > 0 else 0
            gain, u = profit - prices[row], u + 1 if u + 1 < n_bins else 0
            if profit == to_beat:
                settled += 1
                continue
        taken = _pivot(basis, entering, knapsack.best, row, gain)
        settled, steps = 0, steps - taken if taken else 0
    bound = 0.0
    for v in range(n_types):
        bound += prices[v] * counts[v]
    for u in range(n_bins):
        bound += prices[n_types + u]
        for v in range(n_types):
            bound += lower[u, v] * (rewards[u, v] - prices[v])
            node.copies[u, v] = 0.0
    for i in range(rows):
        if basis.bins[i] != _SLACK:
            for v in range(n_types):
                node.copies[basis.bins[i], v] += levels[i] * basis.packings[i, v]
    return bound, steps - rows * rows // 4


@kernel
def _search(
    rewards: Floats,
    demands: Floats,
    capacities: Floats,
    counts: Floats,
    node: _Node,
    path: _Path,
    basis: _Basis,
    knapsack: Knapsack,
    best: Floats,
    steps: int,
) -> bool:
    """Depth first, with more copies before fewer. Return whether ``best`` is proven."""
    (n_bins, n_types, dim), (lower, upper, copies) = demands.shape, node
    largest = 0.0
    for u in range(n_bins):
        for v in range(n_types):
            lower[u, v], upper[u, v] = 0.0, counts[v]
            for d in range(dim):
                if demands[u, v, d] > capacities[u, d]:
                    upper[u, v] = 0.0
            if upper[u, v] > 0 and rewards[u, v] > largest:
                largest = rewards[u, v]
    least_gain, depth, to_beat = _LEAST_GAIN * largest, 0, 0.0
    while True:
        bound, steps = _relax(
            rewards, demands, capacities, counts, node, basis, knapsack, least_gain, steps
        )
        if steps <= 0 or depth == _MOST_DEPTH:
            return False
        value, doubt, bin_, item_type = 0.0, 0.0, -1, -1
        for u in range(n_bins):  # Rounding down gives a packing.
            for v in range(n_types):
                whole = float(int(copies[u, v] + _WHOLE))
                part, copies[u, v] = copies[u, v] - whole, lower[u, v] + whole
                value += copies[u, v] * rewards[u, v]
                if part > _WHOLE and part * (1 - part) * rewards[u, v] > doubt:
                    doubt, bin_, item_type = part * (1 - part) * rewards[u, v], u, v
        if value > to_beat:
            to_beat = value * (1 + _LEAST_GAIN)
            for u in range(n_bins):
                for v in range(n_types):
                    best[u, v] = copies[u, v]
        if bin_ < 0 and bound > value * (1 + _LOST_PRECISION):
            return False
        if bin_ >= 0 and bound > to_beat:
            path.bins[depth], path.types[depth], path.bounds[depth] = bin_, item_type, bound
            path.lower[depth], path.upper[depth] = lower[bin_, item_type], upper[bin_, item_type]
            lower[bin_, item_type], depth = copies[bin_, item_type] + 1, depth + 1
            continue
        while True:  # Go back to a branch whose side with fewer copies is still open.
            if depth == 0:
                return True
            u, v = path.bins[depth - 1], path.types[depth - 1]
            raised, lower[u, v] = lower[u, v], path.lower[depth - 1]
            if raised > lower[u, v] and path.bounds[depth - 1] > to_beat:
                upper[u, v] = raised - 1
                break
            upper[u, v], depth = path.upper[depth - 1], depth - 1
