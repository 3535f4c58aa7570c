"""Packing the current item, and moving to the next."""

import math
from typing import Any

import numpy as np

from gap_env.checks import Bools, Floats, Ints
from gap_env.compiled import inlined, kernel
from gap_env.envs.kernels.arrays import ArrivalBuffer, ArrivalStates, Decisions, Occupancies, Tables
from gap_env.problem import graph, streams
from gap_env.problem.streams import HISTORY, ONLINE, RATES

_FEW_TYPES = 16

fits = inlined(graph.fits)
bits = inlined(streams.bits)
_to_uniform = inlined(streams.to_uniform)


@inlined
def uniform(key: Any, position: int) -> float:
    return _to_uniform(bits(key, np.uint64(position)))


@inlined
def fitting_types(demands: Floats, g: int, j: int, byte: int, load: float, capacity: float) -> Any:
    """A bit for each of a byte's types that still fits resource j of graph g, on top of a load."""
    fitting = np.int64(0)
    for v in range(8 * byte, min(8 * byte + 8, demands.shape[1])):
        # Unsigned, so that Numba tests no index for wraparound.
        room = fits(load + demands[np.uint64(g), np.uint64(v), np.uint64(j)], capacity)
        fitting |= np.int64(room) << (v & 7)
    return fitting


@kernel
def load_graphs(
    rows: Ints, rewards: Floats, demands: Floats, capacities: Floats, tables: Tables
) -> None:
    """Copy stacked graphs into rows of the tables."""
    by_type, demands_by_type = tables.rewards, tables.demands
    flat_capacities, edges = tables.capacities, tables.edges
    _, n_bins, n_types, dim = demands.shape
    for k, row in enumerate(rows):
        edges[row] = 0
        for u in range(n_bins):
            for d in range(dim):
                flat_capacities[row, u * dim + d] = capacities[k, u, d]
            for v in range(n_types):
                by_type[row, v, u], edge = rewards[k, u, v], rewards[k, u, v] > 0
                for d in range(dim):
                    demands_by_type[row, v, u * dim + d] = demands[k, u, v, d]
                    edge &= fits(demands[k, u, v, d], capacities[k, u, d])
                edges[row, v >> 3, u] |= np.int64(edge) << (v & 7)


@kernel
def pack(
    actions: Ints,
    starting: Bools,
    stepping: Bools,
    arrivals: ArrivalStates,
    tables: Tables,
    occupancies: Occupancies,
    decisions: Decisions,
) -> tuple[Floats, Bools, int]:
    """Empty the bins of some envs, and pack the items of others.

    Return the rewards, the refused actions, and the most items that one of them has now packed.
    """
    table_rewards, demands = tables.rewards, tables.demands
    capacities, edges = tables.capacities, tables.edges
    used, remaining, allowed = occupancies.used, occupancies.remaining, occupancies.allowed
    items, earned, most = arrivals.item, occupancies.earned, 0
    last_item, last_bin = decisions.last_item, decisions.last_bin
    n_graphs, _, n_bins = table_rewards.shape
    dim = capacities.shape[1] // n_bins
    rewards, invalid = np.zeros(len(items)), np.zeros(len(items), np.bool_)
    for env in range(len(items)):
        g = env if n_graphs > 1 else 0
        if starting[env]:
            for j in range(n_bins * dim):
                used[env, j], remaining[env, j] = 0.0, capacities[g, j]
            for byte in range(edges.shape[1]):
                for u in range(n_bins):
                    allowed[env, byte, u] = edges[g, byte, u]
            earned[env], last_item[env], decisions.packed[env] = 0.0, -1, 0
        elif stepping[env]:
            item, bin_ = items[env], actions[env]
            chosen = bin_ < n_bins
            packed = chosen and item >= 0 and (allowed[env, item >> 3, bin_] >> (item & 7)) & 1 > 0
            invalid[env] = chosen and not packed
            if item >= 0:
                last_item[env], last_bin[env] = item, bin_ if packed else n_bins
            if not packed:
                continue
            rewards[env] = table_rewards[g, item, bin_]
            earned[env] += rewards[env]
            n = decisions.packed[env]
            decisions.arrival[env, n], decisions.bin[env, n] = arrivals.position[env] - 1, bin_
            decisions.packed[env], most = n + 1, max(most, n + 1)
            for j in range(bin_ * dim, (bin_ + 1) * dim):
                if demands[g, item, j] == 0:
                    continue
                used[env, j] += demands[g, item, j]
                remaining[env, j] = max(capacities[g, j] - used[env, j], 0.0)
                load, capacity = used[env, j], capacities[g, j]
                for byte in range(edges.shape[1]):
                    allowed[env, byte, bin_] &= fitting_types(demands, g, j, byte, load, capacity)
    return rewards, invalid, most


@kernel
def arrive(
    starting: Bools,
    stepping: Bools,
    arrivals: ArrivalStates,
    buffer: ArrivalBuffer,
    past_counts: Floats,
    tables: Tables,
    horizon: float,
    past_time: float,
) -> None:
    """Count the history of the envs that start, and move all given envs to an arrival."""
    key, online_key, cumulative = arrivals.key, arrivals.online_key, arrivals.cumulative
    counts, history_counts = arrivals.counts, arrivals.history_counts
    items, times, position = arrivals.item, arrivals.time, arrivals.position
    online_counts, over, buffered = arrivals.online_counts, arrivals.over, buffer.in_use
    weights, total_rate = tables.weights, tables.total_rate
    n_types = counts.shape[1]

    def draw_type(env: int, chance: float) -> int:
        # Nested, since Numba would count references to an array that is passed, at twice the cost.
        target, found = chance * cumulative[env, n_types - 1], 0
        if n_types <= _FEW_TYPES:
            for v in range(n_types - 1):
                found += cumulative[env, v] <= target
            return found
        size = n_types
        while size > 1:  # A bisection without branches, which a processor could not predict.
            half = size >> 1
            found += half * (cumulative[env, np.uint64(found + half - 1)] <= target)
            size -= half
        return found

    for env in range(len(items)):
        g = env if len(total_rate) > 1 else 0
        if starting[env]:
            times[env], position[env] = 0.0, 0
            if buffered[env]:
                for v in range(n_types):
                    counts[env, v] = past_counts[env, v]
            else:
                online_key[env] = bits(key[env], np.uint64(ONLINE))
                stream, total = bits(key[env], np.uint64(RATES)), 0.0
                for v in range(n_types):
                    total += weights[g, v] if len(weights) else uniform(stream, v)
                    cumulative[env, v], counts[env, v] = total, 0.0
                stream, age, i = bits(key[env], np.uint64(HISTORY)), 0.0, 0
                while True:
                    age += -math.log(uniform(stream, i)) / total_rate[g]
                    if age >= past_time:
                        break
                    counts[env, draw_type(env, uniform(stream, i + 1))] += 1
                    i += 2
            for v in range(n_types):
                history_counts[env, v], online_counts[env, v] = counts[env, v], 0.0
        elif not stepping[env]:
            continue

        item, time, i = -1, horizon, position[env]
        if not buffered[env]:
            arrival = times[env] + -math.log(uniform(online_key[env], 2 * i)) / total_rate[g]
            if arrival < horizon:
                item, time = draw_type(env, uniform(online_key[env], 2 * i + 1)), arrival
        elif i < buffer.length[env]:
            item, time = buffer.types[env, i], buffer.times[env, i]
        items[env], times[env], position[env] = item, time, i + 1
        over[env] = item < 0 and not starting[env]
        if item >= 0:
            counts[env, item] += 1
            online_counts[env, item] = counts[env, item] - history_counts[env, item]


@kernel
def online_types(episode_key: Any, env: int, tables: Tables, horizon: float) -> Ints:
    """The types that ``arrive`` will draw in an episode."""
    g, n_types = env % len(tables.total_rate), tables.rewards.shape[1]
    key, rates_key = bits(episode_key, np.uint64(ONLINE)), bits(episode_key, np.uint64(RATES))
    cumulative, total, total_rate = np.empty(n_types), 0.0, tables.total_rate[g]
    for v in range(n_types):
        total += tables.weights[g, v] if len(tables.weights) else uniform(rates_key, v)
        cumulative[v] = total
    n, time = 0, -math.log(uniform(key, 0)) / total_rate
    while time < horizon:
        n += 1
        time += -math.log(uniform(key, 2 * n)) / total_rate
    types = np.zeros(n, np.int64)
    for i in range(n):
        target, size = uniform(key, 2 * i + 1) * total, n_types
        while size > 1:
            half = size >> 1
            types[i] += half * (cumulative[types[i] + half - 1] <= target)
            size -= half
    return types


@kernel
def greedy_rewards(types: Ints, env: int, tables: Tables) -> Floats:
    """What greedy earns for each item that it packs, where items never leave."""
    g = env % len(tables.total_rate)
    rewards, demands, capacities = tables.rewards[g], tables.demands[g], tables.capacities[g]
    n_bins = rewards.shape[1]
    dim, used = len(capacities) // n_bins, np.zeros(len(capacities))
    earned, n, no_room = np.empty(len(types)), 0, np.zeros(len(rewards), np.bool_)
    for item in types:
        if no_room[item]:
            continue
        best, best_reward = -1, 0.0
        for u in range(n_bins):
            if rewards[item, u] > best_reward:
                room = True
                for j in range(u * dim, (u + 1) * dim):
                    room &= fits(used[j] + demands[item, j], capacities[j])
                if room:
                    best, best_reward = u, rewards[item, u]
        no_room[item] = best < 0
        if best >= 0:
            for j in range(best * dim, (best + 1) * dim):
                used[j] += demands[item, j]
            earned[n], n = best_reward, n + 1
    return earned[:n]
