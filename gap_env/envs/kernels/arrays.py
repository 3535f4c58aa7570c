"""The arrays that hold n envs, in the groups in which the kernels take them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gap_env.checks import Bools, Floats, Ints

Floats32 = NDArray[np.float32]
Bits = NDArray[np.uint8]
Keys = NDArray[np.uint64]


class Tables(NamedTuple):
    """G graphs, by type: G is 1 if the envs share a graph, else one per env."""

    rewards: Floats  # (G, V, U)
    demands: Floats  # (G, V, U × D)
    capacities: Floats  # (G, U × D)
    edges: Bits  # (G, ⌈V / 8⌉, U), a bit per type
    weights: Floats  # (G, V), the rates; no rows if every episode draws its own
    total_rate: Floats  # (G,)
    mean_stays: Floats  # (G, V)
    fixed_stays: Bools  # (G,), whether stays are the means themselves
    by_time: Bools  # (G,)


class Occupancies(NamedTuple):
    """What each env's bins hold, and what it has earned."""

    used: Floats  # (n, U × D)
    remaining: Floats32  # (n, U × D)
    allowed: Bits  # (n, ⌈V / 8⌉, U), the edges that still fit
    earned: Floats  # (n,)


class Decisions(NamedTuple):
    """The items that each env has packed in its episode."""

    arrival: Ints  # (n, room), each one's number among the arrivals
    bin: Ints  # (n, room)
    packed: Ints  # (n,), how many there are
    last_item: Ints  # (n,), the type of the previous arrival, or -1
    last_bin: Ints  # (n,), its bin, or U


class ArrivalStates(NamedTuple):
    """Where each env stands in its arrivals."""

    key: Keys  # of the episode
    online_key: Keys  # of the stream of online arrivals
    cumulative: Floats  # (n, V), running sums of the types' weights
    counts: Floats  # (n, V), history and online together
    history_counts: Floats32  # (n, V)
    online_counts: Floats32  # (n, V)
    item: Ints  # -1 if there is none
    time: Floats
    position: Ints  # the number of the next arrival
    over: Bools


class ArrivalBuffer(NamedTuple):
    """The online arrivals of the envs whose episodes were drawn outside the kernels."""

    in_use: Bools  # (n,)
    length: Ints  # (n,)
    times: Floats  # (n, room)
    types: Ints
    stays: Floats


class Seasons(NamedTuple):
    """Each env's history in the order of the season, for ``history_ahead``."""

    phases: Floats  # (n, room), ending with inf
    types: Ints
    passed: Ints  # (n,)
    ahead: Floats32  # (n, V)


class Allocations(NamedTuple):
    """The items in place, where items leave."""

    ends: Floats  # (n, room), a heap
    places: Ints  # (n, room), bin × V + type, in the heap's order
    number: Ints  # (n,)
    held: NDArray[np.int32]  # (n, U, V)
    held_counts: Floats32  # (n, V)
    income: Floats  # (n,), per unit of time
    since: Floats  # (n,), the time of the last decision


class ItemObservations(NamedTuple):
    """The observations that change with every arrival, with a row per env."""

    item_type: Ints
    item_reward: Floats32
    item_demand: Floats32
    time: Floats32
    rate_estimate: Floats32
    action_mask: NDArray[np.int8]
