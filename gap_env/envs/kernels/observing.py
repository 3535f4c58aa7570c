"""The observations that change with every arrival."""

import numpy as np
from numpy.typing import NDArray

from gap_env.checks import Bools, Ints
from gap_env.compiled import kernel
from gap_env.envs.kernels.arrays import ArrivalStates, ItemObservations, Seasons, Tables
from gap_env.simulation.observation import SHORTEST_WINDOW


@kernel
def observe(
    envs: Ints,
    tables: Tables,
    allowed: NDArray[np.uint8],
    arrivals: ArrivalStates,
    horizon: float,
    past_time: float,
    output: ItemObservations,
) -> None:
    """Fill a row per given env of those observations that change with every arrival."""
    rewards, demands = tables.rewards, tables.demands
    items, times, counts = arrivals.item, arrivals.time, arrivals.counts
    out_type, out_reward, out_demand = output.item_type, output.item_reward, output.item_demand
    out_time, out_rates, out_mask = output.time, output.rate_estimate, output.action_mask
    n_graphs, n_types, n_bins = rewards.shape
    for row in range(len(envs)):
        # Unsigned, so that Numba tests no index for wraparound.
        env, present = np.uint64(envs[row]), items[envs[row]] >= 0
        g, shown = np.uint64(envs[row] if n_graphs > 1 else 0), np.uint64(max(items[env], 0))
        out_type[row], out_time[row, 0] = shown, times[env] / horizon
        window = past_time + times[env]
        inverse = 1.0 / window if window >= SHORTEST_WINDOW else 0.0
        for v in range(n_types):
            out_rates[row, v] = counts[env, v] * inverse
        for j in range(demands.shape[2]):
            out_demand[row, j] = demands[g, shown, j] * present
        byte, bit = shown >> np.uint64(3), np.uint8(present << (shown & np.uint64(7)))
        for u in range(n_bins):
            out_reward[row, u] = rewards[g, shown, u] * present
            out_mask[row, u] = allowed[env, byte, u] & bit != 0
        out_mask[row, n_bins] = 1


@kernel
def pass_season(starting: Bools, arrivals: ArrivalStates, seasons: Seasons) -> None:
    """Take the history's arrivals that each env's time has passed out of those ahead."""
    phases, types, passed, ahead = seasons.phases, seasons.types, seasons.passed, seasons.ahead
    times = arrivals.time
    for env in range(len(times)):
        if starting[env]:
            passed[env] = 0
            for v in range(ahead.shape[1]):
                ahead[env, v] = arrivals.history_counts[env, v]
        while phases[env, passed[env]] <= times[env]:
            ahead[env, types[env, passed[env]]] -= 1
            passed[env] += 1
