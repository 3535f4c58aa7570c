"""The arrays that hold n envs, in the groups in which they travel."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gap_env.checks import Bools, Floats, Ints

Floats32 = NDArray[np.float32]


class Tables(NamedTuple):
    """G graphs, by type: G is 1 if the envs share a graph, else one per env."""

    rewards: Floats  # (G, V, U)
    demands: Floats  # (G, V, U × D)
    capacities: Floats  # (G, U × D)
    edges: NDArray[np.uint8]  # (G, ⌈V / 8⌉, U), a bit per type


class Ledgers(NamedTuple):
    """What each env's bins hold."""

    used: Floats  # (n, U × D)
    remaining: Floats32  # (n, U × D)
    allowed: NDArray[np.uint8]  # (n, ⌈V / 8⌉, U), the edges that still fit
    earned: Floats
    decision: Ints  # (n, 2), the previous item and its bin


class Feeds(NamedTuple):
    """Where each env stands in its arrivals."""

    key: NDArray[np.uint64]
    online_key: NDArray[np.uint64]  # of the stream of online arrivals
    cumulative: Floats  # (n, V), running sums of the types' weights
    counts: Floats  # (n, V), history and online together
    history_counts: Floats32  # (n, V)
    online_counts: Floats32  # (n, V)
    item: Ints  # -1 if there is none
    time: Floats
    position: Ints  # of the next arrival, in the random stream or on the tape
    tape_length: Ints  # -1 if the kernel draws the arrivals
    over: Bools


class Tape(NamedTuple):
    """The online arrivals of each env whose episode was drawn outside the kernel."""

    times: Floats  # (n, length)
    types: Ints
    stays: Floats


class Seasons(NamedTuple):
    """Each env's history in the order of the season, for ``history_ahead``."""

    phases: Floats  # (n, length), ending with inf
    types: Ints
    passed: Ints  # (n,)
    ahead: Floats32  # (n, V)


class Tenants(NamedTuple):
    """The items in place, where items leave."""

    ends: Floats  # (n, room), a heap
    places: Ints  # (n, room), bin × V + type, in the heap's order
    number: Ints  # (n,)
    held: NDArray[np.int32]  # (n, U, V)
    held_counts: Floats32  # (n, V)
    income: Floats  # (n,), per unit of time
    since: Floats  # (n,), the time of the last decision
    mean_stays: Floats  # (G, V)
    fixed: Bools  # (G,), whether stays are the means themselves
    by_time: Bools  # (G,)
