"""The dynamic program of one resource, and the Lagrange multipliers that couple many.

A resource's free capacity lies on a grid from 0 to its ``top``. A *use* is an edge's demand on one
resource, in steps of that grid. Time is cut into parts, in each of which rates are constant.
"""

import math
from typing import NamedTuple

import numpy as np

from gap_env.checks import Floats, Ints
from gap_env.compiled import kernel

_EVENTS_PER_STEP = 0.4
"""How many changes of a resource's state one step of the program may expect."""


class Uses(NamedTuple):
    """Edges and their demands. The uses of resource i are ``starts[i]`` to ``starts[i + 1]``."""

    starts: Ints  # (resources + 1,)
    edge: Ints  # (uses,)
    amount: Floats  # (uses,), in the resource's own unit
    edge_type: Ints  # (edges,)
    edge_reward: Floats  # (edges,)


class Demand(NamedTuple):
    """What is expected in each of P parts."""

    arrivals: Floats  # (P, V)
    pay: Floats  # (P, V), a factor on the rewards
    turnover: Floats  # (P,), the share of the items in place that leave


class Multipliers(NamedTuple):
    """How a reward is shared. The type keeps its ``surplus``, and the resources split the rest."""

    surplus: Floats  # (P, V), in units of the reward before ``pay``
    split: Floats  # (P, uses), summing to 1 over an edge


class Grids(NamedTuple):
    """Each resource's grid, and where on it the plan starts."""

    unit: Floats  # (resources,)
    top: Ints
    start: Ints
    lump: Ints  # what a departure frees
    size: Floats  # (uses,), in grid steps


@kernel
def lay_grids(uses: Uses, spans: Floats, free: Floats, finest: int, round_down: bool) -> Grids:
    """Grids of at most ``finest`` steps over ``spans``: exact if the demands have a common unit.

    Otherwise a demand lies between two steps, or with ``round_down`` at the lower one.
    """
    n = len(spans)
    grids = Grids(
        np.ones(n), np.zeros(n, np.int64), np.zeros(n, np.int64), np.ones(n, np.int64),
        np.empty(len(uses.edge)),
    )  # fmt: skip
    for i in range(n):
        first, stop, smallest, total = uses.starts[i], uses.starts[i + 1], np.inf, 0.0
        for j in range(first, stop):
            smallest, total = min(smallest, uses.amount[j]), total + math.log(uses.amount[j])
        unit = max(spans[i], 1e-300) / finest
        for parts in range(1, int(finest * smallest / max(spans[i], smallest)) + 1):
            error = 0.0
            for j in range(first, stop):
                multiple = uses.amount[j] * (parts / smallest)
                error = max(error, abs(multiple - np.floor(multiple + 0.5)))
            if error < 1e-9:
                unit = smallest / parts
                break
        # Both slacks only ever add room, and that of the top outweighs those of all the sizes.
        grids.unit[i], grids.top[i] = unit, int(spans[i] / unit * (1 + 1e-9) + 1e-4)
        grids.start[i] = min(int(free[i] / unit + 1e-4), grids.top[i])
        for j in range(first, stop):
            size = min(uses.amount[j] / unit, finest + 2.0)
            whole = np.floor(size + 1e-9)
            grids.size[j] = whole if round_down or size - whole < 1e-9 * whole else size
        typical = min(math.exp(total / (stop - first)) / unit, finest)
        grids.lump[i] = max(int(typical + 0.5), 1)
    return grids


@kernel
def use_gains(uses: Uses, demand: Demand, multipliers: Multipliers) -> Floats:
    """(P, uses): what a resource is paid for accepting an edge."""
    gains = np.empty(multipliers.split.shape)
    for p in range(len(gains)):
        for j in range(len(uses.edge)):
            v, reward = uses.edge_type[uses.edge[j]], uses.edge_reward[uses.edge[j]]
            net = max(reward - multipliers.surplus[p, v], 0.0) * demand.pay[p, v]
            gains[p, j] = net * multipliers.split[p, j]
    return gains


@kernel
def count_steps(uses: Uses, demand: Demand, grids: Grids, gains: Floats, i: int) -> Ints:
    """(P,): the steps of time that resource i needs in each part."""
    steps = np.empty(len(gains), np.int64)
    for p in range(len(gains)):
        events = demand.turnover[p] * grids.top[i] / grids.lump[i]
        for j in range(uses.starts[i], uses.starts[i + 1]):
            if gains[p, j] > 0 and grids.size[j] <= grids.top[i]:
                events += demand.arrivals[p, uses.edge_type[uses.edge[j]]] * min(grids.size[j], 1.0)
        steps[p] = max(math.ceil(events / _EVENTS_PER_STEP), 1)
    return steps


@kernel
def cost_of_a_pass(uses: Uses, demand: Demand, grids: Grids, gains: Floats) -> float:
    """About how many operations ``solve_resources`` takes."""
    cost = 0.0
    for i, top in enumerate(grids.top):
        for steps in count_steps(uses, demand, grids, gains, i):
            cost += (uses.starts[i + 1] - uses.starts[i]) * (top + 8.0) * steps
    return cost


@kernel
def _backward(
    uses: Uses, demand: Demand, grids: Grids, gains: Floats, i: int, steps: Ints
) -> Floats:
    """(steps + 1, top + 1): what each state of resource i will still earn, the earliest first."""
    top, lump = grids.top[i], grids.lump[i]
    table = np.zeros((steps.sum() + 1, top + 1))
    t = len(table) - 1
    for p in range(len(steps) - 1, -1, -1):
        for _ in range(steps[p]):
            later, now = table[t], table[t - 1]
            leaving = demand.turnover[p] / steps[p] / lump
            for x in range(top + 1):
                now[x] = later[x] + leaving * (top - x) * (later[min(x + lump, top)] - later[x])
            for j in range(uses.starts[i], uses.starts[i + 1]):
                gain, chance = (
                    gains[p, j],
                    demand.arrivals[p, uses.edge_type[uses.edge[j]]] / steps[p],
                )
                if gain <= 0 or chance == 0:
                    continue
                # Unsigned, so that Numba tests no index for wraparound and the loop vectorises.
                low, high = np.uint64(grids.size[j]), np.uint64(math.ceil(grids.size[j]))
                over = grids.size[j] - low
                for y in range(high, np.uint64(top + 1)):
                    after = later[y - low] + over * (later[y - high] - later[y - low])
                    now[y] += chance * max(gain + after - later[y], 0.0)
            t -= 1
    return table


@kernel
def _forward(
    uses: Uses,
    demand: Demand,
    grids: Grids,
    gains: Floats,
    i: int,
    steps: Ints,
    table: Floats,
    accepted: Floats,
) -> None:
    """Fill ``accepted`` (P, uses) with the chance that resource i, on its own, takes each use."""
    top, lump = grids.top[i], grids.lump[i]
    state, following, taken = np.zeros(top + 1), np.zeros(top + 1), np.zeros(top + 1)
    state[grids.start[i]], t = 1.0, 0
    for p in range(len(steps)):
        for step in range(steps[p]):
            t += 1
            later, leaving = table[t], demand.turnover[p] / steps[p] / lump
            for x in range(top + 1):
                following[x] = state[x]
            for x in range(top if leaving > 0 else 0):
                moved = state[x] * leaving * (top - x)
                following[x] -= moved
                following[min(x + lump, top)] += moved
            for j in range(uses.starts[i], uses.starts[i + 1]):
                gain, chance = (
                    gains[p, j],
                    demand.arrivals[p, uses.edge_type[uses.edge[j]]] / steps[p],
                )
                if gain <= 0 or chance == 0:
                    continue
                low, high = np.uint64(grids.size[j]), np.uint64(math.ceil(grids.size[j]))
                over, end = grids.size[j] - low, np.uint64(top + 1)
                for y in range(high, end):
                    after = later[y - low] + over * (later[y - high] - later[y - low])
                    taken[y] = state[y] if gain + after > later[y] else 0.0
                    following[y] -= chance * taken[y]
                for y in range(high, end):
                    following[y - low] += chance * (1 - over) * taken[y]
                for y in range(high, end if over > 0 else high):
                    following[y - high] += chance * over * taken[y]
                for y in range(high, end if step == steps[p] // 2 else high):
                    accepted[p, j] += taken[y]
            state, following = following, state


@kernel
def solve_resources(
    uses: Uses, demand: Demand, grids: Grids, gains: Floats, slotted: bool, accepted: Floats
) -> Floats:
    """(resources, P + 1, grid): the values as each part begins. Fills any ``accepted``."""
    values = np.zeros((len(grids.top), len(gains) + 1, grids.top.max() + 1))
    for i in range(len(grids.top)):
        steps = np.ones(len(gains), np.int64)
        if not slotted:
            steps = count_steps(uses, demand, grids, gains, i)
        table, t = _backward(uses, demand, grids, gains, i, steps), 0
        for p in range(len(steps)):
            for x in range(values.shape[2]):
                values[i, p, x] = table[t, min(x, grids.top[i])]
            t += steps[p]
        if len(accepted):
            _forward(uses, demand, grids, gains, i, steps, table, accepted)
    return values


@kernel
def adjust(uses: Uses, multipliers: Multipliers, accepted: Floats, rate: float) -> None:
    """A subgradient step towards agreement.

    An edge's reward moves from the resources that accept it more often to those that accept it
    less. A type's surplus rises while the bins together want more of it than comes.
    """
    n_edges, n_types = len(uses.edge_type), multipliers.surplus.shape[1]
    resources, best, needs_nothing = np.zeros(n_edges), np.zeros(n_types), np.zeros(n_types)
    for e in uses.edge:
        resources[e] += 1
    for e in range(n_edges):
        v = uses.edge_type[e]
        best[v] = max(best[v], uses.edge_reward[e])
        if resources[e] == 0:
            needs_nothing[v] = max(needs_nothing[v], uses.edge_reward[e])
    for p in range(len(accepted)):
        mean, total, wanted = np.zeros(n_edges), np.zeros(n_edges), np.zeros(n_types)
        split, surplus = multipliers.split[p], multipliers.surplus[p]
        for j, e in enumerate(uses.edge):
            mean[e] += accepted[p, j] / resources[e]
            wanted[uses.edge_type[e]] += split[j] * accepted[p, j]
        for j, e in enumerate(uses.edge):
            split[j] = max(split[j] - rate * (accepted[p, j] - mean[e]), 1e-4)
            total[e] += split[j]
        for j, e in enumerate(uses.edge):
            split[j] /= total[e]
        for v in range(n_types):
            reach = 0.5 * (best[v] - surplus[v]) + 0.03 * best[v]
            moved = surplus[v] + rate * reach * min(wanted[v] - 1, 1.0)
            surplus[v] = min(max(moved, needs_nothing[v]), best[v])


@kernel
def certified_value(
    uses: Uses, demand: Demand, grids: Grids, gains: Floats, i: int, refinement: int
) -> float:
    """A number that resource i's value in continuous time does not exceed. Sizes must be whole.

    The values grow linearly within a step, at a slope that is at least the program's own at both
    of the step's ends. That slope is convex in the values, so it is then never too small.
    """
    top, steps = grids.top[i], count_steps(uses, demand, grids, gains, i)
    later, now = np.zeros(top + 1), np.zeros(top + 1)
    for p in range(len(steps) - 1, -1, -1):
        for _ in range(steps[p] * refinement):
            for x in range(top + 1):
                slope = 0.0
                # After the first pass now[x] is at most its final value, so the slope errs high.
                for values in (later, now):
                    rise = 0.0
                    for j in range(uses.starts[i], uses.starts[i + 1]):
                        if gains[p, j] > 0 and grids.size[j] <= x:
                            better = gains[p, j] + values[x - int(grids.size[j])] - values[x]
                            rise += demand.arrivals[p, uses.edge_type[uses.edge[j]]] * max(
                                better, 0.0
                            )
                    slope = max(slope, rise)
                    now[x] = later[x] + slope / (steps[p] * refinement)
            later, now = now, later
    return later[grids.start[i]]
