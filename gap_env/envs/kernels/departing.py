"""Letting items stay and leave."""

import math

import numpy as np

from gap_env.checks import Bools, Floats
from gap_env.compiled import inlined, kernel
from gap_env.envs.kernels.arrays import (
    Allocations,
    ArrivalBuffer,
    ArrivalStates,
    Decisions,
    Occupancies,
    Tables,
)
from gap_env.envs.kernels.stepping import bits, fitting_types, uniform
from gap_env.problem import stays
from gap_env.problem.streams import STAYS

_has_left = inlined(stays.has_left)


@kernel
def turn_over(
    starting: Bools,
    stepping: Bools,
    rewards: Floats,
    tables: Tables,
    occupancies: Occupancies,
    decisions: Decisions,
    arrivals: ArrivalStates,
    buffer: ArrivalBuffer,
    allocations: Allocations,
) -> int:
    """Move in the items just packed, and move out those whose stays end by the next arrival.

    ``rewards`` comes with each packed item's price. With billing by time, it is left with the
    revenue that accrued. The result is the most items that any env holds.
    """
    prices, demands = tables.rewards, tables.demands
    capacities, edges, by_time = tables.capacities, tables.edges, tables.by_time
    used, remaining, allowed = occupancies.used, occupancies.remaining, occupancies.allowed
    ends, places, number = allocations.ends, allocations.places, allocations.number
    held, held_counts = allocations.held, allocations.held_counts
    income, since = allocations.income, allocations.since
    times, earned = arrivals.time, occupancies.earned
    n_graphs, n_types, n_bins = prices.shape
    dim, most = capacities.shape[1] // n_bins, 0

    def earlier(end: float, place: int, other_end: float, other_place: int) -> bool:
        return end < other_end or (end == other_end and place < other_place)

    def push(env: int, end: float, place: int) -> None:
        at = number[env]
        number[env] += 1
        while at > 0 and earlier(end, place, ends[env, (at - 1) >> 1], places[env, (at - 1) >> 1]):
            parent = (at - 1) >> 1
            ends[env, at], places[env, at], at = ends[env, parent], places[env, parent], parent
        ends[env, at], places[env, at] = end, place

    def drop_first(env: int) -> None:
        number[env] = last = number[env] - 1
        end, place, at = ends[env, last], places[env, last], 0
        while 2 * at + 1 < last:
            child = 2 * at + 1
            if child + 1 < last:
                right_end, right_place = ends[env, child + 1], places[env, child + 1]
                child += earlier(right_end, right_place, ends[env, child], places[env, child])
            if not earlier(ends[env, child], places[env, child], end, place):
                break
            ends[env, at], places[env, at], at = ends[env, child], places[env, child], child
        ends[env, at], places[env, at] = end, place

    def recount(env: int, g: int, bin_: int) -> None:
        for byte in range(edges.shape[1]):
            allowed[env, byte, bin_] = edges[g, byte, bin_]
        for j in range(bin_ * dim, (bin_ + 1) * dim):
            # Unsigned, so that Numba tests no index for wraparound.
            load, capacity, row, column = 0.0, capacities[g, j], np.uint64(g), np.uint64(j)
            for v in range(n_types):
                load += held[np.uint64(env), np.uint64(bin_), v] * demands[row, v, column]
            used[env, j], remaining[env, j] = load, max(capacity - load, 0.0)
            for byte in range(edges.shape[1]):
                allowed[env, byte, bin_] &= fitting_types(demands, g, j, byte, load, capacity)

    for env in range(len(times)):
        g, time = env if n_graphs > 1 else 0, times[env]
        if starting[env]:
            number[env], income[env], since[env] = 0, 0.0, time
            held[env], held_counts[env] = 0, 0.0
        elif stepping[env]:
            if rewards[env] > 0:
                item, bin_ = decisions.last_item[env], decisions.last_bin[env]
                index = arrivals.position[env] - 2
                stay = tables.mean_stays[g, item]
                if buffer.in_use[env]:
                    stay = buffer.stays[env, index]
                elif not tables.fixed_stays[g]:
                    stay *= -math.log(uniform(bits(arrivals.key[env], np.uint64(STAYS)), index))
                push(env, since[env] + stay, bin_ * n_types + item)
                held[env, bin_, item] += 1
                held_counts[env, item] += 1
                if by_time[g]:
                    income[env] += rewards[env]
                    earned[env] -= rewards[env]
            accrued = 0.0
            while number[env] > 0 and _has_left(ends[env, 0], time):
                end, (bin_, item) = min(ends[env, 0], time), divmod(places[env, 0], n_types)
                drop_first(env)
                held[env, bin_, item] -= 1
                held_counts[env, item] -= 1
                recount(env, g, bin_)
                if by_time[g]:
                    price = prices[g, item, bin_]
                    accrued += price * (end - since[env])
                    income[env] = max(income[env] - price, 0.0) if number[env] else 0.0
            if by_time[g]:
                rewards[env] = accrued + income[env] * (time - since[env])
                earned[env] += rewards[env]
            since[env] = time
        most = max(most, number[env])
    return most
