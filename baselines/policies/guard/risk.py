"""How far the shadow can still pull ahead in one bin, if we copy it whenever the item fits."""

import numpy as np

from gap_env.checks import Floats
from gap_env.compiled import inlined, kernel
from gap_env.problem.graph import fits

_MOST_WORK, _DEEPEST = 40_000, 24
"""The search gives up after this many nodes times types, or on a bin that holds more items."""
_fits = inlined(fits)


@inlined
def _has_room(load: Floats, need: Floats, capacity: Floats) -> bool:
    room = True
    for d in range(len(load)):
        room &= _fits(load[d] + need[d], capacity[d])
    return room


@kernel
def _bound(rewards: Floats, needs: Floats, capacity: Floats, ours: Floats, theirs: Floats) -> float:
    """A bound on the rewards of the items that the shadow can pack from our first miss on.

    They fit the shadow's room, which gives a bound by the best reward per size. And we first miss
    an item only when our room in some resource is below its demand. The shadow then has at most
    that demand plus what it has more than we do.
    """
    dim, by_size, size_left = len(capacity), 0.0, 0.0
    density, largest = np.zeros(dim), np.zeros(dim)
    for v in range(len(rewards)):
        if _has_room(theirs, needs[v], capacity):
            size = 0.0
            for d in range(dim):
                density[d] = max(density[d], rewards[v] / needs[v, d])
                largest[d] = max(largest[d], needs[v, d])
                size += needs[v, d] / capacity[d] if needs[v, d] > 0 else 0.0
            by_size = max(by_size, rewards[v] / size)
    by_room, after_a_miss = np.inf, 0.0
    for d in range(dim):
        room = capacity[d] * (1 + 2e-9) - theirs[d]
        size_left += room / capacity[d] if capacity[d] > 0 else 0.0
        if density[d] < np.inf:
            by_room = min(by_room, density[d] * room)
        if ours[d] > theirs[d] and largest[d] > 0:
            after_a_miss = max(after_a_miss, density[d] * (ours[d] - theirs[d] + largest[d]))
    return min(by_room, by_size * size_left, after_a_miss)


@kernel
def shortfall(
    rewards: Floats, needs: Floats, capacity: Floats, ours: Floats, theirs: Floats, share: float
) -> float:
    """A bound on share × the shadow's further rewards less ours, over all sequences of items.

    It searches the sequences depth first, and is exact unless there are too many.

    Args:
        rewards, needs: (n,) and (n, D), of the types that the shadow may still pack. Each needs
            some room.
        ours, theirs: (D,), our load and the shadow's.
    """
    root = share * _bound(rewards, needs, capacity, ours, theirs)
    if root == 0:
        return 0.0
    dim = len(capacity)
    our_loads, their_loads = np.empty((_DEEPEST + 1, dim)), np.empty((_DEEPEST + 1, dim))
    for d in range(dim):
        our_loads[0, d], their_loads[0, d] = ours[d], theirs[d]
    gaps, next_type = np.zeros(_DEEPEST + 1), np.zeros(_DEEPEST + 1, np.int64)
    worst, depth, nodes = 0.0, 0, 0
    while depth >= 0:
        v = next_type[depth]
        if v == len(rewards):
            depth -= 1
            continue
        next_type[depth] += 1
        if not _has_room(their_loads[depth], needs[v], capacity):
            continue
        nodes += 1
        if nodes * len(rewards) > _MOST_WORK or depth == _DEEPEST:
            return root
        copied = _has_room(our_loads[depth], needs[v], capacity)
        for d in range(dim):
            their_loads[depth + 1, d] = their_loads[depth, d] + needs[v, d]
            our_loads[depth + 1, d] = our_loads[depth, d] + needs[v, d] * copied
        gap = gaps[depth] + rewards[v] * (share - copied)
        worst = max(worst, gap)
        rest = _bound(rewards, needs, capacity, our_loads[depth + 1], their_loads[depth + 1])
        if gap + share * rest > worst:
            depth += 1
            gaps[depth], next_type[depth] = gap, 0
    return worst
