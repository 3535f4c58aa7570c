"""``stress``: the instance on which a policy does worst, and its ratio there."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from baselines.benchmark.runner import require_jobs, usable_jobs
from baselines.benchmark.specs import PolicySpec, policy_specs
from baselines.benchmark.workers import Map, mapper
from baselines.policies.base import Policy, guarantee_of
from baselines.reporting.intervals import estimate
from baselines.worst_case.search import Candidate, Effort, play, search, seeds_for
from gap_env import InputError, Instance, checks
from gap_env.checks import Floats

_EFFORT = Effort(
    first_candidates=360, first_episodes=20, rounds=6, survivors=8, children=4, episodes=60
)
_FINALISTS, _FINAL_EPISODES, _FRESH_EPISODES, _EPISODES_PER_TASK = 4, 400, 2000, 100


@dataclass(frozen=True)
class WorstCase:
    """What ``stress`` found.

    Attributes:
        instance: the instance, which carries its horizon.
        ratio: mean reward over mean optimum, on episodes that the search did not see.
        ci_low, ci_high: its 95% interval.
        description: the instance in words.
        guarantee: the ratio that is proven for the policy there, if any.
    """

    instance: Instance
    ratio: float
    ci_low: float
    ci_high: float
    description: str
    guarantee: float | None


def stress(
    policy: Policy | str,
    history: float = 0.5,
    matching: bool = False,
    seed: int = 0,
    *,
    jobs: int | None = None,
) -> WorstCase:
    """Search for the instance on which a policy earns the lowest share of the offline optimum.

    It starts from ladders of prices, unsold and rare prizes and the other hard patterns, and takes
    a minute or two. The policy's true worst case may be lower than what it finds.

    Args:
        policy: a name or a policy object, which must play graphs of any size.
        history: h.
        matching: search only among matching instances, as Algorithm 1 needs.
        jobs: worker processes, by default one per core. They do not change the result.
    """
    history, seed = checks.number("history", history), checks.whole("seed", seed)
    require_jobs(jobs)
    (spec,) = policy_specs([policy]).values()
    with mapper(usable_jobs([spec], jobs)) as map_:
        survivors = search(spec, history, checks.flag("matching", matching), seed, _EFFORT, map_)
        if not survivors:
            raise InputError(
                f"{spec.label} refuses every instance that the search poses. A policy must play "
                "graphs of any size. For one that plays only matching, add --matching."
            )
        measure = partial(_measured, spec, history, map_)
        finals = [
            measure(one, seeds_for("final", seed, 0, _FINAL_EPISODES))
            for one in survivors[:_FINALISTS]
        ]
        worst = survivors[
            int(np.argmin([rewards.sum() / optima.sum() for rewards, optima in finals]))
        ]
        ratio, _, low, high = estimate(
            *measure(worst, seeds_for("fresh", seed, 0, _FRESH_EPISODES))
        )
    assert ratio is not None and low is not None and high is not None
    instance = worst.instance()
    guarantee = guarantee_of(spec.new(), instance.graph, history)
    return WorstCase(instance, ratio, low, high, worst.words(), guarantee)


def _measured(
    spec: PolicySpec, history: float, map_: Map, candidate: Candidate, seeds: range
) -> tuple[Floats, Floats]:
    parts = [seeds[at : at + _EPISODES_PER_TASK] for at in range(0, len(seeds), _EPISODES_PER_TASK)]
    rewards, optima = np.hstack(list(map_(partial(play, spec, history, candidate), parts)))
    return rewards, optima
