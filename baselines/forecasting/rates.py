"""The steady estimate of the arrivals still to come. ``seasons`` builds on it."""

from typing import Any

import numpy as np

from gap_env.checks import Floats
from gap_env.simulation.observation import Observation

SMOOTHING = 1.0
_LEAST_OBSERVED = 1e-3


def expected_arrivals(
    counts: Any, total: float, n_types: int, history: float, time: float, smoothing: float
) -> Any:
    """Arrivals expected from ``time`` to the horizon, given a type's count (or all types').

    The total rate is count over time. Its split between types is shrunk towards an even one by
    ``smoothing`` imagined arrivals of each type, so that an unseen type is still expected.
    Times are shares of the horizon. Plain arithmetic only: Numba compiles this too.
    """
    rest = total * (1.0 - time) / max(history + time, _LEAST_OBSERVED)
    return (counts + smoothing) * (rest / max(total + smoothing * n_types, 1.0))


def still_to_come(by_part: Floats, time: float) -> Floats:
    """(parts left, V): a season's expected arrivals from a time on, which is a share of it."""
    position = time * len(by_part)
    part = min(int(position), len(by_part) - 1)
    ahead = by_part[part:].copy()
    ahead[0] *= min(max(part + 1 - position, 0.0), 1.0)
    return ahead


def slots_to_come(by_slot: Floats, time: float) -> Floats:
    """The same for slots. The current one has had its arrival."""
    ahead = by_slot[min(int(time * len(by_slot)), len(by_slot) - 1) :].copy()
    ahead[0] = 0.0
    return ahead


def steady_rates(observation: Observation) -> Floats:
    """(V,): the steady estimate, per unit of time."""
    counts = observation["history_counts"].astype(np.float64) + observation["online_counts"]
    split = (counts + SMOOTHING) / (counts + SMOOTHING).sum()
    return split * float(observation["rate_estimate"].sum())
