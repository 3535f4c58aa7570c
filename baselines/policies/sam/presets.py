"""Named parameters: the paper's policies, and the algorithms that it compares itself with."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from baselines import theory
from baselines.policies.base import Oracle
from baselines.policies.sam.engine import PhasedPolicy, Phases, algorithm_1, is_matching
from baselines.theory import SamParameters
from baselines.theory.parameters import DEFAULT_DELTA, checked_history, checked_n, log_inverse
from gap_env import Context, Graph, InputError, checks
from gap_env.errors import quoted, suggestion


class Sam(PhasedPolicy, shipped_as="sam"):
    """Algorithm 2 with your own parameters; with eta = 1 on a matching instance, Algorithm 1."""

    def __init__(
        self,
        alpha: float,
        beta: float,
        eta: float = 1.0,
        theta: float = 1.0,
        gamma: float = 1.0,
        gamma_light: float = 1.0,
    ) -> None:
        self.parameters = SamParameters(alpha, beta, eta, theta, gamma, gamma_light)

    def options(self) -> dict[str, Any]:
        return asdict(self.parameters)

    def choose(self, context: Context) -> SamParameters:
        return self.parameters


class SamOptimal(PhasedPolicy, shipped_as="sam-optimal"):
    """The parameters with the best guarantee, for N estimated from the history.

    Args:
        delta: δ of the theorems.
        n: N, if you know it.
    """

    def __init__(self, delta: float = DEFAULT_DELTA, n: float | None = None) -> None:
        log_inverse(delta)
        self.delta, self.n = delta, None if n is None else checked_n(n)

    def guarantee(self, graph: Graph, history: float) -> float | None:
        return None  # Its parameters depend on the history, which the theorems do not allow for.

    def choose(self, context: Context) -> SamParameters:
        graph, h, n = context.graph, context.history, self.n
        if n is None:
            # Two digits of an estimate are plenty, and let episodes share the optimiser's work.
            n = float(f"{context.past.counts(graph.n_types).min() / h:.2g}") if h else 0.0
        return theory.best_parameters(
            history=h, dim=graph.dim, n=n, delta=self.delta, matching=is_matching(graph)
        )


class _Preset(PhasedPolicy):
    """Parameters that follow from h and D alone."""

    rule: Callable[[float, int], SamParameters]

    def choose(self, context: Context) -> SamParameters:
        return type(self).rule(min(context.history, 1.0), context.graph.dim)


class Sam1(_Preset, shipped_as="sam1"):
    """Matching: sample, follow the LP until (1 - h)T, and then the maximum matching."""

    needs_matching = True

    @staticmethod
    def rule(history: float, dim: int) -> SamParameters:
        return SamParameters(theory.matching_without_lp(history).parameters.alpha, 1 - history)


class Sam2(_Preset, shipped_as="sam2"):
    """Matching: sample, and then follow the LP to the end."""

    needs_matching = True

    @staticmethod
    def rule(history: float, dim: int) -> SamParameters:
        return SamParameters(theory.matching_without_lp(history).parameters.alpha, 1.0)


class SamMax(_Preset, shipped_as="sam-max"):
    """Sample, and then only max phases, timed by the paper's corollaries."""

    @staticmethod
    def rule(history: float, dim: int) -> SamParameters:
        return theory.max_phases_only(history, dim).parameters


class SamLP(_Preset, shipped_as="sam-lp"):
    """Sample briefly, and then only LP phases."""

    @staticmethod
    def rule(history: float, dim: int) -> SamParameters:
        eta = theory.lp_phases_only(dim, math.inf).parameters.eta
        return SamParameters(min(0.05, eta), eta, eta, 1.0)


class SamMix(_Preset, shipped_as="sam-mix"):
    """Sam-LP with the second half of each LP phase given to a max phase."""

    @staticmethod
    def rule(history: float, dim: int) -> SamParameters:
        alpha, _, eta, *_ = SamLP.rule(history, dim)
        return SamParameters(alpha, (alpha + eta) / 2, eta, (eta + 1) / 2)


class Kesselheim(_Preset, shipped_as="kesselheim"):
    """Matching: sample 1/e, then the maximum matching, without history (Kesselheim et al.)."""

    needs_matching = True
    uses_history = False

    @staticmethod
    def rule(history: float, dim: int) -> SamParameters:
        return SamParameters(1 / math.e, 1 / math.e)


class Zhang(_Preset, shipped_as="zhang"):
    """Matching: the history shortens the sampling before the maximum matching (Zhang et al.)."""

    needs_matching = True

    @staticmethod
    def rule(history: float, dim: int) -> SamParameters:
        return theory.matching_without_lp(history).parameters


class NaoriRaz(_Preset, shipped_as="naori-raz"):
    """Sample, match heavy items, then pack light ones, without history (Naori and Raz)."""

    uses_history = False

    @staticmethod
    def rule(history: float, dim: int) -> SamParameters:
        eta = 2 * dim / (2 * dim + 1)
        return SamParameters(eta * math.exp(-0.25), eta * math.exp(-0.25), eta, eta)


class SuggestedMatching(_Preset, shipped_as="suggested-matching"):
    """Matching: follow one LP on the history's rates throughout (Feldman et al.)."""

    needs_matching = True

    @staticmethod
    def rule(history: float, dim: int) -> SamParameters:
        return SamParameters(0.0, 1.0)


class OracleSuggestedMatching(Oracle, SuggestedMatching, shipped_as="oracle-suggested-matching"):
    """``suggested-matching`` with the true rates."""

    def phases(self, context: Context, h: float) -> Phases:
        return algorithm_1(context.graph, self.choose(context), h, self.rates * context.horizon)


_MATCHING = (Sam1, Sam2)
_PACKING = (SamMax, SamLP, SamMix)
_RIVALS = (Kesselheim, Zhang, NaoriRaz, SuggestedMatching)
PRESETS: dict[str, type[_Preset]] = {
    str(preset.shipped_as): preset for preset in (*_MATCHING, *_PACKING, *_RIVALS)
}


def sam_parameters(name: str, history: float, dim: int = 1) -> SamParameters:
    """The parameters that a preset, such as "sam-mix", plays with at this h and D."""
    if not isinstance(name, str) or name.lower() not in PRESETS:
        raise InputError(
            f"There is no preset {quoted(name)}.{suggestion(str(name), PRESETS)} "
            f"The presets are {', '.join(PRESETS)}."
        )
    return PRESETS[name.lower()].rule(checked_history(history), checks.whole("dim", dim, 1))
