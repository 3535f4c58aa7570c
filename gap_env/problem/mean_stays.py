"""Each type's mean stay, from a log, without showing any row's own stay.

Policies know the mean stays, and a replay or a backtest then plays the very rows that they came
from. A type's own mean holds those rows' noise too, and a policy that prefers the types that
happen to be short earns what it could not earn live.
"""

import numpy as np

from gap_env.checks import Floats
from gap_env.problem.arrivals import Arrivals
from gap_env.problem.stays import time_in_log

_FEWEST_ROWS = 10
"""A type with fewer rows gets the mean of all items."""
_SIGNIFICANCE = 0.001
"""So do all types, unless their stays differ by more than chance explains this often."""
_RELIABLE = 0.9
"""A type's own mean stands as it is where this much of its deviation is real."""


def mean_stays(log: Arrivals, n_types: int) -> Floats:
    """(V,): the time that a type's items spent in place over the number that left, shrunk towards
    the same for all items. That quotient is the likeliest mean of exponential stays."""
    assert log.durations is not None
    left = np.isfinite(log.durations)
    if not left.any():
        return np.full(n_types, np.inf)
    stays, counts = time_in_log(log), log.counts(n_types)
    spent, departures = (
        np.bincount(log.types, stays, n_types),
        np.bincount(log.types, left, n_types),
    )
    pooled = spent.sum() / departures.sum()
    own = np.divide(spent, departures, out=np.full(n_types, np.inf), where=departures > 0)
    weights = _reliabilities(np.log(stays + 1e-3 * pooled + 1e-300), log, n_types)
    weights[(counts >= _FEWEST_ROWS) & (departures == 0)] = 1.0
    shrunk = np.where(weights > 0, own**weights * pooled ** (1 - weights), pooled)
    return np.where(weights >= _RELIABLE, own, shrunk)


def _reliabilities(values: Floats, log: Arrivals, n_types: int) -> Floats:
    """(V,): the share of each type's deviation that is real, by a one-way analysis of variance."""
    from scipy.special import fdtrc

    counts = log.counts(n_types)
    counts = np.where(counts >= _FEWEST_ROWS, counts, 0)
    if (groups := np.count_nonzero(counts)) < 2:
        return (counts > 0).astype(np.float64)
    rows, n = counts[log.types] > 0, counts.sum()
    means = np.bincount(log.types[rows], values[rows], n_types) / np.maximum(counts, 1)
    within = ((values - means[log.types])[rows] ** 2).sum() / (n - groups) + 1e-24
    between = counts @ (means - values[rows].mean()) ** 2 / (groups - 1)
    if fdtrc(groups - 1, n - groups, between / within) > _SIGNIFICANCE:
        return np.zeros(n_types)
    real = (between - within) * (groups - 1) / (n - (counts**2).sum() / n)
    return counts * real / (counts * real + within)
