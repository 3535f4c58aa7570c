"""``stress``: the instance on which a policy does worst, and its ratio there."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from baselines.benchmark.specs import PolicySpec, policy_specs
from baselines.benchmark.workers import Workers
from baselines.errors import PolicyWarning
from baselines.policies.base import Policy, guarantee_of
from baselines.progress import progress_bar
from baselines.reporting.intervals import estimate
from baselines.worst_case.known import KNOWN_CANDIDATES
from baselines.worst_case.measuring import Measured, measure, seeds_for
from baselines.worst_case.search import SearchBudget, search
from gap_env import InputError, Instance, checks

_BUDGET = SearchBudget(
    first_candidates=360, first_episodes=20, rounds=6, survivors=8, children=4, episodes=60
)
_MATCHING_BUDGET = SearchBudget(
    first_candidates=120, first_episodes=20, rounds=4, survivors=6, children=3, episodes=60
)
"""Smaller, since a matching instance has fewer numbers to vary: no sizes, and one resource."""

_FINALISTS = 4
"""The survivors of the search that go on to the final."""

_FINAL_EPISODES = 400
_FINAL_DOUBLINGS = 2
"""Each finalist plays this many episodes. While it is unclear which has the lowest ratio, that
number is doubled, at most this many times."""

_FRESH_EPISODES = 2000
_MOST_FRESH_ROUNDS = 10
"""The finalist with the lowest ratio then plays rounds of this many new episodes, until its ratio
is precise enough or it has played this many rounds."""

_PRECISION = 0.03
"""The half-width of a 95% interval that is precise enough."""

_EPISODES_PER_TASK = 200
"""The episodes that a worker gets at a time. A batched policy plays them as one batch."""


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


class Finalist(NamedTuple):
    """An instance on which a policy has looked bad."""

    instance: Instance
    description: str


def stress(
    policy: Policy | str,
    history: float = 0.5,
    matching: bool = False,
    seed: int = 0,
    *,
    jobs: int | None = None,
    progress: bool = False,
) -> WorstCase:
    """Search for the instance on which a policy earns the lowest share of the offline optimum.

    The search starts from random instances of the hard patterns, and from those that beat the
    shipped policies. It takes a minute or two. The true worst case may be lower than what it finds.

    Args:
        policy: a name or a policy object, which must play graphs of any size.
        history: h, the length of the history as a share of the horizon.
        matching: search only among matching instances, as the paper's Algorithm 1 needs.
        jobs: worker processes, by default one per core. They do not change the result.
        progress: whether to show a progress bar.
    """
    history = checks.number("history", history)
    matching = checks.flag("matching", matching)
    seed = checks.whole("seed", seed)
    (spec,) = policy_specs([policy]).values()
    with Workers([spec], jobs) as workers:
        test = StressTest(spec, history=history, seed=seed, workers=workers, progress=progress)
        finalists = test.search(matching)
        if not finalists:
            raise InputError(
                f"{spec.label} refuses every instance that the search tried. It must play graphs "
                "of any size, that is with any number of bins, types and resources. If it plays "
                "only matching instances, add --matching."
            )
        return test.worst_of(finalists)


class _Ratio(NamedTuple):
    """Mean reward over mean optimum, with its 95% confidence interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, measured: Measured) -> "_Ratio":
        value, _, low, high = estimate(measured.rewards, measured.optima)
        if value is None or low is None or high is None:  # Nothing could be earned, or lost.
            return cls(1.0, 0.0, 1.0)
        return cls(value, low, high)

    @property
    def is_precise(self) -> bool:
        return max(self.high - self.value, self.value - self.low) <= _PRECISION


@dataclass(frozen=True)
class StressTest:
    """The two stages of ``stress`` for one policy: the search, and the final."""

    spec: PolicySpec
    history: float
    seed: int
    workers: Workers
    progress: bool = False

    def search(self, matching: bool) -> list[Finalist]:
        """The instances with the lowest ratios that the search finds. Empty if all are refused."""
        kind = "matching instance" if matching else "instance"
        description = f"Searching for the worst {kind} for {self.spec.label}"
        budget = _MATCHING_BUDGET if matching else _BUDGET
        total = budget.most_trials(known=len(KNOWN_CANDIDATES))
        with progress_bar(description, total, shown=self.progress) as advance:
            survivors = search(
                self.spec,
                history=self.history,
                matching=matching,
                seed=self.seed,
                budget=budget,
                map_=self.workers.map,
                known=KNOWN_CANDIDATES,
                advance=advance,
            )
        return [Finalist(one.instance(), one.words()) for one in survivors[:_FINALISTS]]

    def worst_of(self, finalists: Sequence[Finalist]) -> WorstCase:
        """The finalist with the lowest ratio.

        The lowest of several noisy ratios is too low, so the winner's is measured once more, on
        episodes that had no part in choosing it.
        """
        instance, instance_in_words = self._winner(finalists)
        rounds: list[Measured] = []
        for number in range(_MOST_FRESH_ROUNDS):
            seeds = seeds_for("fresh", self.seed, _FRESH_EPISODES, skip=number * _FRESH_EPISODES)
            description = f"Measuring the worst instance on new episodes, round {number + 1}"
            rounds += self._measure([instance], seeds, description)
            ratio = _Ratio.of(Measured.joined(rounds))
            if ratio.is_precise:
                break
        return WorstCase(
            instance=instance,
            ratio=ratio.value,
            ci_low=ratio.low,
            ci_high=ratio.high,
            description=instance_in_words,
            guarantee=guarantee_of(self.spec.new(), instance.graph, self.history),
        )

    def _winner(self, finalists: Sequence[Finalist]) -> Finalist:
        """The finalist with the lowest ratio, found by racing.

        After each round, a finalist stops playing if its interval is narrow enough, or lies wholly
        above that of another.
        """
        played: dict[Finalist, list[Measured]] = {finalist: [] for finalist in finalists}
        playing = list(played)
        episodes_so_far = 0
        for _ in range(1 + _FINAL_DOUBLINGS):
            count = max(episodes_so_far, _FINAL_EPISODES)
            seeds = seeds_for("final", self.seed, count, skip=episodes_so_far)
            episodes_so_far += count
            results = self._measure(
                [one.instance for one in playing], seeds, "Comparing the worst instances"
            )
            for finalist, measured in zip(playing, results, strict=True):
                played[finalist].append(measured)
            ratios = {one: _Ratio.of(Measured.joined(parts)) for one, parts in played.items()}
            lowest_upper_end = min(ratio.high for ratio in ratios.values())
            contenders = [one for one, ratio in ratios.items() if ratio.low <= lowest_upper_end]
            playing = [one for one in playing if one in contenders and not ratios[one].is_precise]
            if len(contenders) == 1 or not playing:
                break
        return min(ratios, key=lambda finalist: ratios[finalist].value)

    def _measure(self, instances: list[Instance], seeds: range, description: str) -> list[Measured]:
        """Play the same seeds on each instance. ``description`` labels the progress bar."""
        n_parts = math.ceil(len(seeds) / _EPISODES_PER_TASK)
        parts = [seeds[k * _EPISODES_PER_TASK :][:_EPISODES_PER_TASK] for k in range(n_parts)]
        tasks = [(instance, part) for instance in instances for part in parts]
        results = []
        with progress_bar(description, len(instances) * len(seeds), self.progress) as advance:
            measure_part = partial(_measure_part, self.spec, self.history)
            for measured in self.workers.map(measure_part, tasks):
                results.append(measured)
                advance(len(measured.rewards))
        for message in sorted({message for measured in results for message in measured.warnings}):
            warnings.warn(message, PolicyWarning, stacklevel=1)
        return [Measured.joined(results[k : k + n_parts]) for k in range(0, len(results), n_parts)]


def _measure_part(spec: PolicySpec, history: float, task: tuple[Instance, range]) -> Measured:
    measured = measure(spec, history, *task)
    if measured is None:
        raise InputError(
            f"{spec.label} refuses an instance that it has played before. Check that its method "
            "prepare depends only on the graph."
        )
    return measured
