"""How long items will stay within the horizon, from their means and from the history."""

from typing import Any

import numpy as np

from gap_env import Context
from gap_env.checks import Floats

_OWN_WEIGHT, _COMMON_WEIGHT = 15.0, 30.0
"""How many items' evidence the common correction counts for, and the stated means do."""


def in_place(means: Any, time_left: Any) -> Any:
    """The mean of exponential stays that are cut off after ``time_left``."""
    return -means * np.expm1(-time_left / means)


def effective_stays(context: Context) -> Floats:
    """(V,): the means of exponential stays that fill as much time as the history's items did.

    Real stays are far from exponential: most are short, and a few very long ones make the mean. An
    item then holds its place for less of the horizon than its type's mean suggests.
    """
    graph, horizon, past = context.graph, context.horizon, context.past
    assert graph.durations is not None
    means = graph.durations.clip(1e-9 * horizon, 1e3 * horizon)
    if past.durations is None or len(past) == 0:
        return means
    ages = np.minimum(-past.times, horizon)
    predicted = in_place(means[past.types], ages)
    # Per type, in units of its mean prediction, so that every item counts alike.
    counts = past.counts(graph.n_types)
    unit = np.bincount(past.types, predicted, graph.n_types) / np.maximum(counts, 1) + 1e-300
    observed = np.bincount(past.types, np.minimum(past.durations, ages), graph.n_types) / unit
    common = (observed.sum() + _COMMON_WEIGHT) / (len(past) + _COMMON_WEIGHT)
    factors = (observed + _OWN_WEIGHT * common) / (counts + _OWN_WEIGHT)
    age, candidates = ages.mean(), np.geomspace(1e-9, 1e3, 500) * horizon
    wanted = np.log(factors * in_place(means, age))
    corrected = np.interp(wanted, np.log(in_place(candidates, age)), np.log(candidates))
    return np.where(np.isinf(graph.durations), means, np.minimum(np.exp(corrected), 3 * means))
