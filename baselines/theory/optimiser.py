"""The parameters with the highest guarantee."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from baselines.theory import choices, theorems
from baselines.theory.parameters import (
    DEFAULT_DELTA,
    SamParameters,
    checked_history,
    checked_n,
    log_inverse,
)
from gap_env import checks
from gap_env.checks import Floats

_SHARES = (0.0, 0.01, 0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0)
_SCALES = (0.1, 0.3, 1.0)


def best_parameters(
    *, history: float, n: float, dim: int = 1, delta: float = DEFAULT_DELTA, matching: bool = False
) -> SamParameters:
    """The parameters that maximise Theorem 2, or with ``matching`` Theorem 1.

    The search refines the best points of a grid. It is local, but never below a named choice.
    """
    if checks.flag("matching", matching):
        theorems.require_one_dimension(dim)
    log_inverse(delta)
    dim = checks.whole("dim", dim, 1)
    return _search(checked_history(history), dim, checked_n(n), delta, bool(matching))


@lru_cache(maxsize=4096)
def _search(h: float, dim: int, n: float, delta: float, matching: bool) -> SamParameters:
    from scipy.optimize import minimize

    log_delta = log_inverse(delta)

    def sides(point: Floats) -> Floats:
        both = theorems.sides(_parameters(point, matching), h, dim, n, log_delta)
        return np.array(both[:1] if matching else both)

    # A point gives each phase's share of the time still left, so that the domain is a box.
    axes = [_SHARES] * 4 + [_SCALES] * 2
    grid = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(6, -1)
    values = sides(grid).min(axis=0)
    # The theorems have a peak for each set of phases in use, so start once in each.
    phases_used = (grid[1:4] > 0).T @ (1, 2, 4) + 8 * (grid[3] == 1)
    starts = {int(np.where(phases_used == kind, values, -np.inf).argmax()) for kind in range(16)}

    if matching:
        found = [choices.matching_without_lp(h), choices.matching_without_history(n, delta)]
    else:
        found = [
            choices.max_phases_only(h, dim),
            choices.lp_phases_only(dim, n, delta),
            choices.gap_without_history(dim, n, delta),
        ]
    candidates = [choice.parameters for choice in found]
    for start in sorted(starts, key=lambda index: -values[index])[:6]:
        result = minimize(
            lambda x: -x[6],
            np.append(grid[:, start], values[start]),
            jac=lambda x: -np.eye(7)[6],
            method="SLSQP",
            bounds=[(0, 1)] * 7,
            constraints={"type": "ineq", "fun": lambda x: sides(x[:6]) - x[6]},
            options={"ftol": 1e-11, "maxiter": 80},
        )
        for point in (grid[:, start], np.nan_to_num(result.x[:6]).round(9)):
            candidates.append(_plainest(*_parameters(point, matching)))

    theorem = theorems.matching_ratio if matching else theorems.gap_ratio
    ratio = partial(theorem, history=h, dim=dim, n=n, delta=delta)
    best = candidates[0]
    for candidate in candidates:  # A gain within rounding does not displace a named choice.
        if ratio(candidate) > ratio(best) + 1e-13:
            best = candidate
    return best


def _plainest(
    alpha: float, beta: float, eta: float, theta: float, gamma: float, gamma_light: float
) -> SamParameters:
    """The same policy: an LP phase with γ = 0 is more sampling, and an empty phase has γ = 1."""
    alpha = beta if gamma == 0 else alpha
    scales = (gamma if alpha < beta else 1.0, gamma_light if eta < theta else 1.0)
    return SamParameters(alpha, beta, eta, theta, *scales)


def _parameters(point: Floats, matching: bool) -> tuple[Any, ...]:
    point = point.clip(0, 1)
    alpha, beta, eta, theta = 1 - np.cumprod(1 - point[:4], axis=0)
    if matching:
        return alpha, beta, 1.0, 1.0, point[4], 1.0
    return alpha, beta, eta, theta, point[4], point[5]
