"""The most profitable packing of one bin, by depth-first search with Dantzig's bound.

The bound relaxes the resources to one: an item's *weight* is the sum of its shares of what is
free. The loops are written out, because NumPy's functions are slow to compile.
"""

from typing import NamedTuple

import numpy as np

from gap_env.checks import Floats, Ints
from gap_env.compiled import subroutine

_LEAST_WEIGHT, _ROUNDING = 1e-30, 1e-13


class Knapsack(NamedTuple):
    """One bin's problem, and room to search in. Depth i decides on type ``order[i]``.

    Attributes:
        profits, most: per type, an item's profit and the most copies to take.
        free: per depth, what is free of each resource. Row 0 is part of the problem.
        best: the copies of each type in the best packing.
        taken, earned, room: per depth, the copies taken there, and the profit and the weight
            that is left on getting there.
    """

    profits: Floats
    most: Floats
    free: Floats
    best: Floats
    order: Ints
    weights: Floats
    taken: Floats
    earned: Floats
    room: Floats

    @classmethod
    def empty(cls, n_types: int, dim: int) -> "Knapsack":
        profits, most, best, weights, taken, earned, room = np.zeros((7, n_types + 1))
        free, order = np.zeros((n_types + 1, dim)), np.zeros(n_types, np.int64)
        return cls(profits, most, free, best, order, weights, taken, earned, room)


@subroutine
def best_packing(bin_: Knapsack, demands: Floats, to_beat: float, steps: int) -> tuple[float, int]:
    """Find the best packing that earns more than ``to_beat``, within some steps.

    Return its profit, or ``to_beat`` if there is none, and the steps that are left.
    """
    profits, most, free, best, order, weights, taken, earned, room = bin_
    n_types, dim = demands.shape
    n = 0
    for v in range(n_types):  # Sort by profit per weight.
        if profits[v] > 0 and most[v] > 0:
            weight, place = _LEAST_WEIGHT, n
            for d in range(dim):
                if demands[v, d] > 0:
                    weight += demands[v, d] / free[0, d]
            while place and profits[order[place - 1]] * weight < profits[v] * weights[place - 1]:
                order[place], weights[place] = order[place - 1], weights[place - 1]
                place -= 1
            order[place], weights[place] = v, weight
            n += 1
    depth, room[0], steps = 0, dim + _ROUNDING, steps - n_types
    while steps > 0:
        if earned[depth] > to_beat:
            to_beat = earned[depth]
            for v in range(n_types):
                best[v] = 0.0
            for place in range(depth):
                best[order[place]] = taken[place]
        bound, left, first, steps = earned[depth], room[depth], n, steps - 4
        for place in range(depth, n):
            v, steps = order[place], steps - dim
            copies = most[v]
            for d in range(dim):
                if demands[v, d] > 0 and copies * demands[v, d] > free[depth, d]:
                    copies = float(int(free[depth, d] / demands[v, d]))
            if first == n:
                taken[place] = copies
            if copies > 0:
                first = place if first == n else first
                if copies * weights[place] > left:
                    bound += left / weights[place] * profits[v]
                    break
                bound, left = bound + copies * profits[v], left - copies * weights[place]
        if first < n and bound > to_beat:  # Take all copies of the first type that fits.
            for d in range(dim):
                free[first, d] = free[depth, d]
            earned[first], room[first], depth = earned[depth], room[depth], first
        else:  # Put back one copy of the last type that was taken.
            depth -= 1
            while depth >= 0 and taken[depth] == 0:
                depth -= 1
            if depth < 0:
                break
            taken[depth] -= 1.0
        v, copies = order[depth], taken[depth]
        for d in range(dim):
            free[depth + 1, d] = free[depth, d] - copies * demands[v, d]
        earned[depth + 1] = earned[depth] + copies * profits[v]
        room[depth + 1] = room[depth] - copies * weights[depth]
        depth += 1
    return to_beat, steps
