"""The parameters and closed-form ratios of the paper's corollaries and propositions."""

import math
from typing import NamedTuple

from baselines.theory.parameters import (
    DEFAULT_DELTA,
    SamParameters,
    checked_history,
    checked_n,
    log_inverse,
)
from baselines.theory.theorems import light_packing
from gap_env import checks


class Choice(NamedTuple):
    """Parameters that the paper names, and the ratio that it states for them."""

    parameters: SamParameters
    ratio: float


def matching_without_lp(history: float) -> Choice:
    """The α = β that maximises Theorem 1 without an LP phase; Sam1 and Sam2 sample that long."""
    h = checked_history(history)
    alpha = max(math.exp(-math.exp(-h)) - h, 0.0)
    ratio = (h + alpha) * (1 - math.log(h + alpha) - math.exp(-h))
    return Choice(SamParameters(alpha, alpha), ratio)


def matching_without_history(n: float, delta: float = DEFAULT_DELTA) -> Choice:
    """Corollary 1: at h = 0, sample and then follow the LP. The ratio tends to 1 - 1/e."""
    alpha = _sampling_share(n, delta)
    return Choice(SamParameters(alpha, 1.0), max(1 - 2 * alpha, 0.0) * (1 - 1 / math.e))


def gap_without_history(dim: int, n: float, delta: float = DEFAULT_DELTA) -> Choice:
    """Corollary 2: at h = 0. The ratio is for large N; ``gap_ratio`` gives it at a finite N."""
    dim = checks.whole("dim", dim, 1)
    eta = 2 * dim / (2 * dim + 1)
    beta = 0.935 * eta
    alpha, gamma = min(_sampling_share(n, delta), beta), 0.084 * (2 * dim + 1) / dim**2
    return Choice(SamParameters(alpha, beta, eta, eta, gamma), math.exp(-0.225) / (4 * dim + 2))


def lp_phases_only(dim: int, n: float, delta: float = DEFAULT_DELTA) -> Choice:
    """Proposition 1: no max phases. The ratio is for large N, as the paper leaves C₃ open."""
    dim = checks.whole("dim", dim, 1)
    eta = 0.0
    for _ in range(40):  # e^(Dη) = (5 - η) / 4. Each round gains a factor of 4 or more.
        eta = math.log((5 - eta) / 4) / dim
    alpha = min(_sampling_share(n, delta), eta)
    parameters = SamParameters(alpha, eta, eta, 1.0, 1.0, 1 / (2 * dim))
    return Choice(parameters, (1 - eta) / (5 - eta) / dim)


def max_phases_given_eta(eta: float, history: float, dim: int) -> Choice:
    """Propositions 2 (η ≤ 1 - h) and 3 (η > 1 - h): the best α without LP phases.

    The paper states the heavy side alone. Where α stops at 0 or at η the light side may be
    lower, so the ratio here is the lower of the two.
    """
    eta, h = checks.number("eta", eta, 0, 1), checked_history(history)
    dim = checks.whole("dim", dim, 1)
    if h + eta == 0:
        return Choice(SamParameters(0, 0, 0, 0), 0.0)
    light = float(light_packing(eta, h, dim))
    if eta <= 1 - h:
        exponent = min(max(dim * light / (h + eta), 0.0), 1.0)
        alpha = min(max((h + eta) * math.exp(-exponent) - h, 0.0), eta)
        heavy = (h + alpha) * math.log((h + eta) / (h + alpha)) / dim
        light *= (h + alpha) / (h + eta)
    else:
        late = math.exp(1 - h - eta)
        first, second = math.exp(min(1 - (dim * light + 1) * late, 0)) - h, math.exp(-late) - h
        alpha = max(first, second, 0.0)
        heavy = (h + alpha) * (1 - math.log(h + alpha) - late) / dim
        light *= (h + alpha) * late
    return Choice(SamParameters(alpha, alpha, eta, eta), max(min(heavy, light), 0.0))


def max_phases_only(history: float, dim: int) -> Choice:
    """Corollaries 3 (h ≤ 1/2D), 4 (h ≥ h₀) and 5 (between): Sam-Max's parameters."""
    h, dim = checked_history(history), checks.whole("dim", dim, 1)
    half = 1 / (2 * dim)
    root = math.sqrt(1 + half**2)
    if h <= half:
        return max_phases_given_eta((1 + h) / (1 + half) - h, h, dim)
    if h < (2 * dim**2 + 1) * (root - 1) + half:
        return max_phases_given_eta(1 - half, h, dim)
    eta = 2 - half - root
    ratio = math.exp(1 - h - eta) * float(light_packing(eta, h, dim))
    return Choice(SamParameters(1 - h, 1 - h, eta, eta), ratio)


def _sampling_share(n: float, delta: float) -> float:
    """The α = C₀ N^(-1/3) that equals 3Δ at h = 0, or 1 where N is too small for one."""
    n = min(checked_n(n), 1e48)  # Even an infinite N needs α > 0: no time gives no estimate.
    return (72 * log_inverse(delta) / max(n, 72 * log_inverse(delta))) ** (1 / 3)
