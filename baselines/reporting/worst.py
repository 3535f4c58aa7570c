"""A policy's score on the suite ``hard-1``: its lowest ratio over the instances."""

from functools import cache
from statistics import fmean
from typing import NamedTuple

from baselines.benchmark.hard_instances import hard_instances
from baselines.benchmark.plan import PolicyNotes, Setting
from baselines.benchmark.suites import HARD_HISTORIES
from baselines.policies.sam.engine import is_matching
from baselines.reporting.intervals import CONFIDENCE_LEVEL
from baselines.reporting.rows import Runs
from baselines.reporting.statistics import estimate_ratio


class LowestRatio(NamedTuple):
    """One policy's worst case at one h, over one set of instances.

    Attributes:
        instances: "all", or "matching" for those that the paper's Algorithm 1 can play.
        ratio: the lowest of the instances' ratios.
        ci_low, ci_high: a 95% confidence interval for the lowest true ratio.
        instance: the instance on which the ratio was lowest.
        mean: the mean ratio over the instances.
        guarantee: the ratio that is proven on every one of the instances, if there is one.
        unproven: whether an upper bound stood in for an optimum of the instance with the lowest
            ratio. On the other instances that does not matter, since their ratios can only rise.
        mean_unproven: whether one stood in for an optimum of any instance.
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
    unproven: bool
    mean_unproven: bool


def lowest_ratios(
    policy: str, runs_by_setting: dict[Setting, Runs], notes: PolicyNotes, *, oracle: bool
) -> list[LowestRatio]:
    """A policy's worst case for each h and each set of instances that it played in full."""
    results = []
    for history in HARD_HISTORIES:
        for set_name, instance_names in _instance_sets().items():
            played = {
                setting: runs
                for setting, runs in runs_by_setting.items()
                if setting.history == history and setting.instance in instance_names
            }
            if len(played) == len(instance_names):
                results.append(
                    lowest_ratio(policy, played, notes, oracle=oracle, instances=set_name)
                )
    return results


def lowest_ratio(
    policy: str,
    runs_by_setting: dict[Setting, Runs],
    notes: PolicyNotes,
    *,
    oracle: bool,
    instances: str,
) -> LowestRatio:
    """The minimum of a policy's ratios over m settings, with an interval that allows for it.

    The minimum of noisy estimates is biased downward, so the interval of the setting that happened
    to come last would be too low. Instead, with α = 0.05:

    - The lower end is the minimum of the m lower ends at the level 1 − α. It can be too high only
      if the lower end of the truly worst setting is, so it needs no correction.
    - The upper end is the minimum of the m upper ends at the level 1 − α / m. It is too low if any
      of the m falls below the true minimum, so it takes the Bonferroni correction.
    """
    bonferroni_level = 1 - (1 - CONFIDENCE_LEVEL) / len(runs_by_setting)
    ratios = {}
    lower_ends = []
    upper_ends = []
    for setting, runs in runs_by_setting.items():
        ratio = estimate_ratio(setting, runs)
        if ratio.value is not None:
            ratios[setting] = ratio.value
            lower_ends.append(ratio.low)
            upper_ends.append(estimate_ratio(setting, runs, bonferroni_level).high)

    worst_setting = min(ratios, key=lambda setting: ratios[setting])
    guarantees = [
        notes.guarantees.get(f"{setting.instance} {setting.history:g}")
        for setting in runs_by_setting
    ]
    return LowestRatio(
        policy=policy,
        history=worst_setting.history,
        instances=instances,
        ratio=ratios[worst_setting],
        ci_low=_min_if_all_known(lower_ends),
        ci_high=_min_if_all_known(upper_ends),
        instance=worst_setting.instance,
        mean=fmean(ratios.values()),
        guarantee=_min_if_all_known(guarantees),
        oracle=oracle,
        unproven=_has_unproven_optimum(runs_by_setting[worst_setting]),
        mean_unproven=any(map(_has_unproven_optimum, runs_by_setting.values())),
    )


def _has_unproven_optimum(runs: Runs) -> bool:
    return not runs[0]["proven"].all()  # The training seeds share their episodes' optima.


def _min_if_all_known(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return min(known) if len(known) == len(values) else None


@cache
def _instance_sets() -> dict[str, set[str | None]]:
    """The names of the hard instances in each set that is scored."""
    instances = hard_instances()
    return {
        "all": {instance.name for instance in instances},
        "matching": {instance.name for instance in instances if is_matching(instance.graph)},
    }
