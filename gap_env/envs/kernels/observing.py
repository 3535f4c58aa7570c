"""The observations that change with every arrival."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gap_env.checks import Floats, Ints
from gap_env.compiled import kernel
from gap_env.envs.observation import SHORTEST_WINDOW


@kernel
def observe(
    envs: Ints,
    tables: Any,
    allowed: NDArray[np.uint8],
    items: Ints,
    times: Floats,
    counts: Floats,
    horizon: float,
    past_time: float,
    output: Any,
) -> None:
    """Fill a row per given env of those observations that change with every arrival."""
    rewards, demands = tables[:2]
    out_type, out_reward, out_demand, out_time, out_rates, out_mask = output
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
def pass_season(times: Floats, seasons: Any) -> None:
    """Take the history's arrivals that each env's time has passed out of those ahead."""
    phases, types, passed, ahead = seasons
    for env in range(len(times)):
        while phases[env, passed[env]] <= times[env]:
            ahead[env, types[env, passed[env]]] -= 1
            passed[env] += 1
