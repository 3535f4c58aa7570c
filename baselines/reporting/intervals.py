"""Quotients of sums over independent units, and their 95% intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gap_env.checks import Floats

LEVEL = 0.95


class Estimate(NamedTuple):
    """What there is too little data for is None."""

    value: float | None
    stderr: float | None
    low: float | None
    high: float | None


def estimate(
    a: Floats,
    b: Floats,
    least: float = 0.0,
    *,
    most: float = 1.0,
    by_seed: Sequence[Floats] = (),
    level: float = LEVEL,
) -> Estimate:
    """Σa / Σb, its standard error by the delta method, and Student's interval within its limits.

    Args:
        by_seed: for each agent in the estimate that has several training seeds, each seed's value.
            Their error is independent of the units'. The two half-widths add in squares, each with
            its own degrees of freedom, which errs on the wide side.
    """
    from scipy.special import stdtrit

    n = len(a)
    if not b.sum() > 0:
        return Estimate(None, None, None, None)
    ratio = float(a.sum() / b.sum())
    if n < 2:
        return Estimate(ratio, None, None, None)
    errors = [(n, math.sqrt((((a - ratio * b) / b.mean()) ** 2).sum() / (n * (n - 1))))]
    errors += [
        (len(one), np.std(one, ddof=1) / math.sqrt(len(one))) for one in by_seed if len(one) > 1
    ]
    stderr = math.hypot(*(error for _, error in errors))
    reach = math.hypot(*(stdtrit(k - 1, (1 + level) / 2) * error for k, error in errors))
    return Estimate(ratio, stderr, max(ratio - reach, least), min(ratio + reach, max(ratio, most)))
