"""Theorems 1 and 2. The formulas take arrays of parameters, so that a search can be quick."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from baselines.theory.parameters import (
    DEFAULT_DELTA,
    SamParameters,
    checked_history,
    checked_n,
    log_inverse,
)
from gap_env import InputError, checks

_TINY = 1e-300
"""Stands in for 0 in a divisor or a logarithm, where the formulas have a finite limit."""


def matching_ratio(
    parameters: SamParameters,
    *,
    history: float,
    n: float,
    delta: float = DEFAULT_DELTA,
    dim: int = 1,
) -> float:
    """Theorem 1: the competitive ratio of Algorithm 1, from ``alpha``, ``beta`` and ``gamma``."""
    require_one_dimension(dim)
    alpha, beta, _, _, gamma, _ = parameters
    setting = (checked_history(history), 1, checked_n(n), log_inverse(delta))
    # Theorem 1 is Theorem 2's heavy side with D = 1 and η = 1.
    return float(sides((alpha, beta, 1.0, 1.0, gamma, 1.0), *setting)[0])


def gap_ratio(
    parameters: SamParameters, *, history: float, dim: int, n: float, delta: float = DEFAULT_DELTA
) -> float:
    """Theorem 2: the competitive ratio min(F^H, F^L) of Algorithm 2, or 0 if that is negative."""
    setting = (checked_history(history), checks.whole("dim", dim, 1), checked_n(n))
    return float(max(min(sides(tuple(parameters), *setting, log_inverse(delta))), 0.0))


def matching_probability(
    parameters: SamParameters,
    *,
    history: float,
    n: float,
    n_types: int,
    delta: float = DEFAULT_DELTA,
) -> float:
    """The least probability with which Theorem 1 holds, or 0 where the theorem gives none."""
    return _probability(
        lp_phase_starts(replace(parameters, eta=1, theta=1)), history, n, n_types, delta
    )


def gap_probability(
    parameters: SamParameters,
    *,
    history: float,
    n: float,
    n_types: int,
    delta: float = DEFAULT_DELTA,
) -> float:
    """The least probability with which Theorem 2 holds, or 0 where the theorem gives none."""
    return _probability(lp_phase_starts(parameters), history, n, n_types, delta)


def lp_phase_starts(p: SamParameters) -> list[float]:
    """Only these phases use estimated rates, and the theorems fail only if an estimate does.

    The paper counts both estimates in any case. Its lemmas on the max phases use neither.
    """
    phases = ((p.alpha, p.beta, p.gamma), (p.eta, p.theta, p.gamma_light))
    return [start for start, end, scale in phases if start < end and scale > 0]


def _probability(
    starts: list[float], history: float, n: float, n_types: int, delta: float
) -> float:
    h, n, m = checked_history(history), checked_n(n), checks.whole("n_types", n_types, 1)
    log_inverse(delta)
    failures = (delta + (math.exp(-(h + start) * n / 8) if h + start else 1) for start in starts)
    return max(1 - m * sum(failures), 0.0)


def require_one_dimension(dim: int) -> None:
    """Refuse Theorem 1 outside matching."""
    if dim != 1:
        raise InputError(f"Theorem 1 is for matching, where dim is 1. For dim={dim} use Theorem 2.")


def sides(parameters: Any, h: float, dim: int, n: float, log_delta: float) -> tuple[Any, Any]:
    """F^H and F^L of Theorem 2, for a sequence of the six parameters."""
    alpha, beta, eta, theta, gamma, gamma_light = parameters
    error, light_error = _error(h + alpha, n, log_delta), _error(h + eta, n, log_delta)

    # The paper's three cases of a max phase are one: part of it lies before the sample freezes
    # at 1 - h, and part after. `early` and `late` are the chances that a bin stays empty in each.
    empty = np.exp(-gamma * (1 + error) * dim * (beta - alpha) / np.maximum(1 - alpha, _TINY))
    frozen_from = np.clip(1 - h, beta, eta)
    early = np.maximum(h + beta, _TINY) / np.maximum(h + frozen_from, _TINY)
    late = np.exp(frozen_from - eta)
    # Unclipped, a negative 1 - 3Δ or 1 - 2Δ' times another negative factor makes a ratio above 1.
    heavy_lp = np.maximum(1 - 3 * error, 0) * (1 - alpha) * (1 - empty)
    heavy_max = -(h + beta) * np.log(early) + early * (1 - late)

    filled = gamma_light * (1 + light_error) * (theta - eta) / np.maximum(1 - eta, _TINY)
    light_lp = np.maximum(1 - 2 * light_error, 0) * gamma_light * (theta - eta) * (1 - dim * filled)
    light_max = light_packing(theta, h, dim) - 2 * dim * (1 - theta) * filled
    return (heavy_lp + empty * heavy_max) / dim, empty * early * late * (light_lp + light_max)


def light_packing(theta: Any, h: float, dim: int) -> Any:
    """f₁ (for θ ≤ 1 - h) or f₂ of Theorem 2, without the term for the light LP phase."""
    log = 2 * dim * np.log(np.maximum(h + theta, _TINY))
    first = (1 + 2 * dim) * (1 - h - theta) + log + h * (1 + log - dim * h)
    return np.where(theta <= 1 - h, first, (1 - theta) * (1 - dim * (1 - theta)))


def _error(observed: Any, n: float, log_delta: float) -> Any:
    """Δ, the relative error of rates that were estimated over this share of a horizon."""
    return np.sqrt(8 * log_delta / np.maximum(observed * min(n, 1 / _TINY), _TINY))
