"""The features of each bin that has room for the arrival.

Rewards are shares of the largest and demands are shares of their bin, and every feature is a
ratio or a count, so units and the numbers of bins, types and dimensions do not matter. Stored
weights rely on these exact definitions: a change needs a new version of the weights' format.
"""

import math
from typing import Any

import numpy as np

from agents.features.bin_value import (
    MAX_EDGES,
    N_SCENARIOS,
    N_VALUES,
    estimate_values,
    insert_ranked,
    poisson_quantiles,
)
from agents.features.prices import settle_prices
from baselines.policies.forecast import expected_arrivals
from gap_env.toolkit import Floats
from gap_env.toolkit.compiled import inlined, kernel

N_FEATURES = 30

# The critic's totals: the bins' five values; the LP's value as the rent of capacity plus the
# types' surplus; the arrival's best surplus by three estimates; and three that are no amounts.
RENT, SURPLUS, N_AMOUNTS, N_TOTALS = 5, 6, 10, 13

_SMOOTHING = 1.0
_TEMPERATURE = 0.04
_SLACK = 1e-6  # Observed capacities are float32.
_FIRST_SWEEPS, _SWEEPS_AFTER_PACKING, _SWEEPS = 40, 8, 2

_expected_arrivals = inlined(expected_arrivals)


@inlined
def _squash(x: float) -> float:
    """Steep near 0, where a small margin decides, and still rising at ±1."""
    return 0.5 * x / (0.05 + abs(x)) + 0.5 * x


@kernel
def describe(
    graphs: Any, memory: Any, observed: Any, history: float, features: Any, totals: Floats
) -> None:
    """Fill ``features`` (n, U, N_FEATURES) and, unless it is empty, the critic's ``totals``."""
    all_starts, all_types, all_rewards, all_needs, all_capacities, all_best = graphs
    all_prices, last_free = memory
    items, remaining, times, history_counts, online_counts, masks = observed
    _, n_bins, dim = all_prices.shape
    n_types, most = history_counts.shape[1], all_types.shape[1]

    starts, types = np.zeros(n_bins + 1, np.int64), np.empty(most, np.int64)
    rewards, needs, appeal = np.empty(most), np.empty((most, dim)), np.empty(most)
    net, unclaimed, own_edge = np.empty(most), np.empty(most), np.empty(n_bins, np.int64)
    expected, total_appeal = np.empty(n_types), np.empty(n_types)
    quantiles = np.empty((n_types, N_SCENARIOS))
    order, keys = np.empty((3, MAX_EDGES + 1), np.int64), np.empty((3, MAX_EDGES + 1))
    free, left, room = np.empty((n_bins, dim)), np.empty(dim), np.empty(dim)
    stock, before, after = np.empty(MAX_EDGES), np.empty(N_VALUES), np.empty(N_VALUES)
    surplus, best_surplus = np.empty((n_bins, 3)), np.empty(3)

    for env in range(len(items)):
        item, time, prices = items[env], float(times[env, 0]), all_prices[env]
        seen = 0.0
        for v in range(n_types):
            expected[v] = float(history_counts[env, v]) + float(online_counts[env, v])
            seen += expected[v]
        seen_of_item = expected[item]
        for v in range(n_types):
            expected[v] = _expected_arrivals(expected[v], seen, n_types, history, time, _SMOOTHING)

        # The edges that still fit.
        sweeps, n_edges = _SWEEPS, 0
        for u in range(n_bins):
            for d in range(dim):
                capacity = all_capacities[env, u, d]
                free[u, d] = (
                    remaining[env, u * dim + d] / capacity if capacity > 0 else 1
                ) + _SLACK
                if free[u, d] != last_free[env, u, d]:
                    sweeps = _FIRST_SWEEPS if last_free[env, u, d] < 0 else _SWEEPS_AFTER_PACKING
                    last_free[env, u, d] = free[u, d]
            own_edge[u] = -1
            for e in range(all_starts[env, u], all_starts[env, u + 1]):
                fits = True
                for d in range(dim):
                    needs[n_edges, d] = all_needs[env, e, d]
                    fits &= all_needs[env, e, d] <= free[u, d]
                if fits:
                    types[n_edges], rewards[n_edges] = all_types[env, e], all_rewards[env, e]
                    if types[n_edges] == item and masks[env, u]:
                        own_edge[u] = n_edges
                    n_edges += 1
            starts[u + 1] = n_edges

        temperature = _TEMPERATURE * all_best[env]
        settle_prices(
            starts, types, rewards, needs, free, expected, temperature, sweeps, prices, appeal,
            total_appeal,
        )  # fmt: skip
        poisson_quantiles(expected, quantiles)
        best_surplus[:] = -np.inf
        choices, best_reward, to_come = 0, 0.0, expected.sum()
        for u in range(n_bins):
            if own_edge[u] >= 0:
                choices, best_reward = choices + 1, max(best_reward, rewards[own_edge[u]])

        for u in range(n_bins):
            own = own_edge[u]
            if own < 0 and len(totals) == 0:
                continue
            for e in range(starts[u], starts[u + 1]):
                v, size = types[e], 1e-9
                elsewhere = max(total_appeal[v] - appeal[e], 1.0)
                net[e] = max(rewards[e] - temperature[v] * math.log(elsewhere), 0.0)
                unclaimed[e] = expected[v] * (1 + appeal[e]) / total_appeal[v]
                for d in range(dim):
                    size = max(size, needs[e, d] / free[u, d])
                insert_ranked(order, keys, 0, e - starts[u], e, net[e] / size)
                insert_ranked(order, keys, 1, e - starts[u], e, rewards[e] / size)
                insert_ranked(order, keys, 2, e - starts[u], e, net[e])
            n = min(starts[u + 1] - starts[u], MAX_EDGES)
            for packed in range(1 + (own >= 0)):
                for d in range(dim):
                    left[d] = free[u, d] - (needs[own, d] if packed else 0.0)
                estimate_values(
                    order, n, types, rewards, net, unclaimed, needs, expected, quantiles, left,
                    room, stock, after if packed else before,
                )  # fmt: skip
            rent = 0.0
            for d in range(dim):
                rent += prices[u, d] * free[u, d] * (n > 0)
            if len(totals):
                for k in range(N_VALUES):
                    totals[env, k] += before[k]
                totals[env, RENT] += rent
            if own < 0:
                continue

            reward, row = rewards[own], features[env, u]
            price = largest = mean_size = mean_free = 0.0
            for d in range(dim):
                price += prices[u, d] * needs[own, d]
                largest = max(largest, needs[own, d] / free[u, d])
                mean_size += needs[own, d] / free[u, d] / dim
                mean_free += free[u, d] / dim
            # The reward against what packing costs the bin, by each estimate.
            for k in range(N_VALUES + 1):
                cost = max(before[k] - after[k], 0.0) if k < N_VALUES else price
                row[1 + k] = _squash((reward - cost) / (reward + cost))
            surplus[u, 0] = reward - price
            surplus[u, 1] = reward - (before[0] - after[0])
            surplus[u, 2] = reward - (before[2] - after[2])
            for k in range(3):
                best_surplus[k] = max(best_surplus[k], surplus[u, k])
            share = appeal[own] / total_appeal[item]
            row[0] = 1.0  # Marks the row as in use.
            row[10] = reward / best_reward
            row[11] = net[own] / reward
            row[12] = reward / (reward + before[0])
            row[13] = after[0] / (reward + before[0])
            row[14] = (before[0] - rent) / (before[0] + rent + reward)
            row[15] = before[1] / (before[0] + before[1] + 1e-3 * reward)
            row[16] = share
            row[17] = 1 / (1 + share * expected[item])
            row[18] = 1 / (1 + unclaimed[own])
            row[19] = 1 / (1 + expected[item])
            row[20] = min(math.log1p(to_come) / 6, 1.5)
            row[21] = largest
            row[22] = mean_size
            row[23] = mean_free
            row[24] = min(-math.log(largest + 1e-9) / 4, 1.5)
            row[25] = 1 / math.sqrt(1 + seen_of_item)
            row[26] = 1 / math.sqrt(1 + seen / n_types)
            row[27] = 1 - time
            row[28] = (1 - time) / (1 + history)
            row[29] = 1 / choices

        # Each bin against the best of the others.
        for u in range(n_bins):
            if own_edge[u] >= 0:
                for k in range(3):
                    behind = (surplus[u, k] - best_surplus[k]) / best_reward
                    features[env, u, 7 + k] = _squash(max(behind, -1.0))
        if len(totals):
            for v in range(n_types):
                totals[env, SURPLUS] += expected[v] * temperature[v] * math.log(total_appeal[v])
            for k in range(3):
                totals[env, 7 + k] = max(best_surplus[k], 0.0)
            totals[env, 10] = 1 - time
            totals[env, 11] = math.log1p(to_come) / 6
            totals[env, 12] = 1 / math.sqrt(1 + seen / n_types)
