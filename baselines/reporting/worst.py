"""A policy's score on ``hard-1``: its lowest ratio over the instances."""

from statistics import fmean
from typing import NamedTuple

from baselines.benchmark.plan import PolicyNotes, Setting
from baselines.reporting import statistics
from baselines.reporting.intervals import LEVEL
from baselines.reporting.statistics import Runs


class Worst(NamedTuple):
    """One policy at one h.

    Attributes:
        instances: "all", or "matching" for those that Algorithm 1 can play.
        instance: the one with the lowest ratio.
        mean: the mean ratio over the instances.
        guarantee: the ratio that is proven on every one of them, if any.
    """

    policy: str
    history: float
    instances: str
    ratio: float
    ci_low: float | None
    ci_high: float | None
    instance: str
    mean: float
    guarantee: float | None
    oracle: bool


def worst_of(
    policy: str, notes: PolicyNotes, oracle: bool, instances: str, played: dict[Setting, Runs]
) -> Worst:
    """The lowest of several noisy ratios is too low, so its interval allows for the choice.

    The true lowest is above the lowest of the lower ends as often as any one ratio is above its
    own. It is below every upper end, if those are widened by Bonferroni's rule.
    """
    joint = 1 - (1 - LEVEL) / len(played)
    plain = {setting: statistics.ratio_of(setting, runs) for setting, runs in played.items()}
    ratios = {setting: one.value for setting, one in plain.items() if one.value is not None}
    lows = [plain[setting].low for setting in ratios]
    highs = [statistics.ratio_of(setting, played[setting], joint).high for setting in ratios]
    known = None not in lows
    lowest = min(ratios, key=ratios.__getitem__)
    proven = [notes.guarantees.get(f"{one.instance} {one.history:g}") for one in played]
    return Worst(
        policy,
        lowest.history,
        instances,
        ratios[lowest],
        min(low or 0.0 for low in lows) if known else None,
        min(high or 0.0 for high in highs) if known else None,
        lowest.instance,
        fmean(ratios.values()),
        None if None in proven else min(one or 0.0 for one in proven),
        oracle,
    )
