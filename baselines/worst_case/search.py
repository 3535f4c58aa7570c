"""An evolutionary search over the hard patterns, for the instance with a policy's lowest ratio.

It is a (μ + λ) evolution strategy: each round adds Gaussian mutations of the survivors, and keeps
the candidates with the lowest ratios among parents and children.

A search that keeps the lowest of many noisy ratios finds noise. So the candidates of a round play
the same seeds, the survivors play new ones in each round, and a ratio that rests on few episodes
counts as higher than it looks.
"""

import warnings
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from baselines.benchmark.specs import PolicySpec
from baselines.benchmark.workers import Map
from baselines.errors import PolicyWarning
from baselines.policies.sam.engine import is_matching
from baselines.progress import Advance
from baselines.reporting.formatting import size_in_words
from baselines.worst_case.measuring import Measured, measure, seeds_for
from gap_env import Instance
from gap_env.families import hard
from gap_env.problem.streams import derive_seed

_MOST_BINS = 6
_MOST_DIMS = 2
_MOST_ARRIVALS = 90
"""The limits on an instance's bins, resources and expected arrivals in an episode. Instances stay
this small so that a search can play thousands of them."""

_MUTATION_SIZE = 0.2
"""The standard deviation of a mutation, as a share of a number's whole range."""
_MUTATION_CHANCE = 0.6
"""The probability that a mutation changes any one of a candidate's numbers."""

_FIRST_ROUND_SURVIVORS = 3
"""The first round rests on few episodes, so it keeps this many times the usual survivors."""

_CAUTION = 0.4
"""The weight of the margin for noise in ``_Totals.cautious_ratio``. At 0.5, that margin would be
the largest standard error that the ratio can have."""


class SearchBudget(NamedTuple):
    """The size of a search.

    Attributes:
        first_candidates: the number of random candidates in the first round.
        first_episodes: the number of episodes that each of those plays.
        rounds: the number of rounds of mutation and selection after that.
        survivors: the number of candidates that a round keeps.
        children: the number of mutations of each survivor in a round.
        episodes: the number of episodes that each candidate plays in a round.
    """

    first_candidates: int
    first_episodes: int
    rounds: int
    survivors: int
    children: int
    episodes: int

    def most_trials(self, known: int) -> int:
        """The most trials in a search that has this many known candidates.

        A trial is one candidate's play in one round.
        """
        after_first_round = _FIRST_ROUND_SURVIVORS * self.survivors + known
        in_each_round = self.survivors * (1 + self.children)
        return self.first_candidates + after_first_round + self.rounds * in_each_round


class Candidate(NamedTuple):
    """An instance as the search varies it.

    Attributes:
        pattern: the name of one of the hard patterns.
        positions: where each number lies within its range, from 0 to 1. The first two give the
            numbers of bins and resources, and the others the pattern's own numbers.
        matching: whether sizes are forced to 1, which makes it a matching instance.
    """

    pattern: str
    positions: tuple[float, ...]
    matching: bool

    def arguments(self) -> dict[str, Any]:
        """The keywords of ``hard.of_pattern``."""
        bins_position, dims_position, *others = self.positions
        columns = hard.numbers_at(self.pattern, np.array([others]))
        numbers: dict[str, Any] = {name: column.item() for name, column in columns.items()}
        # The powers favour few bins and one resource, where luck does not average out.
        n_bins = 1 + int(bins_position**3 * _MOST_BINS)
        dim = 1 + int(dims_position**2 * _MOST_DIMS)
        if self.pattern == "triangle":
            n_bins = int(numbers["types"])
        if self.matching:
            numbers |= {name: 1.0 for name in ("per_bin", "size") if name in numbers}
            dim = 1
        return numbers | {"n_bins": n_bins, "dim": dim}

    def instance(self) -> Instance:
        return _instance_of(self)

    def words(self) -> str:
        instance = self.instance()
        pattern_in_words = hard.PATTERNS[self.pattern].words.format(**self.arguments())
        size = size_in_words(instance.n_bins, instance.n_types, instance.dim)
        arrivals = _expected_arrivals(instance)
        return (
            f"It has {size}, and the mean number of arrivals is {arrivals:.3g}. {pattern_in_words}"
        )

    def mutated(self, rng: np.random.Generator) -> "Candidate":
        steps = rng.normal(0, _MUTATION_SIZE, len(self.positions))
        is_mutated = rng.random(len(self.positions)) < _MUTATION_CHANCE
        just_below_1 = 1 - 1e-9
        positions = (self.positions + steps * is_mutated).clip(0, just_below_1)
        return self._replace(positions=tuple(positions.tolist()))


@lru_cache(maxsize=512)
def _instance_of(candidate: Candidate) -> Instance:
    return hard.of_pattern(candidate.pattern, **candidate.arguments())


def _expected_arrivals(instance: Instance) -> float:
    return float(instance.rates.sum() * hard.HORIZON)


def search(
    spec: PolicySpec,
    history: float,
    matching: bool,
    seed: int,
    budget: SearchBudget,
    map_: Map,
    *,
    known: Sequence[Candidate] = (),
    advance: Advance = lambda trials: None,
) -> list[Candidate]:
    """The last round's survivors, with the lowest ratio first.

    Args:
        matching: whether to search only among matching instances.
        map_: a ``map`` that may spread the candidates over processes.
        known: candidates that skip the first round, since they have beaten other policies.
        advance: is called with the number of further candidates that have played.
    """
    rng = np.random.default_rng(derive_seed("stress", seed))
    ranking = _Ranking(spec, history=history, matching=matching, map_=map_, advance=advance)
    patterns = [name for name, pattern in hard.PATTERNS.items() for _ in range(pattern.share)]
    random_candidates = [
        Candidate(
            pattern=patterns[number % len(patterns)],
            positions=tuple(rng.random(2 + hard.MOST_NUMBERS).tolist()),
            matching=matching,
        )
        for number in range(budget.first_candidates)
    ]
    seeds = seeds_for("first", seed, budget.first_episodes)
    n_kept = _FIRST_ROUND_SURVIVORS * budget.survivors
    survivors = ranking.after(random_candidates, seeds)[:n_kept]
    if known:
        known = [one._replace(matching=one.matching or matching) for one in known]
        seeds = seeds_for("known", seed, budget.episodes)
        survivors = ranking.after([*survivors, *known], seeds)[: budget.survivors]
    for round_ in range(budget.rounds):
        parents = survivors[: budget.survivors]
        children = [parent.mutated(rng) for parent in parents for _ in range(budget.children)]
        seeds = seeds_for("round", seed, budget.episodes, skip=round_ * budget.episodes)
        survivors = ranking.after(survivors + children, seeds)[: budget.survivors]
    if ranking.refusals and survivors:
        warnings.warn(
            f"{spec.label} refused {ranking.refusals} of the instances that the search tried, so "
            "its worst case covers only the others.",
            PolicyWarning,
            stacklevel=1,
        )
    return survivors[: budget.survivors]


class _Ranking:
    """Remembers all that each candidate has played, and orders candidates by it."""

    def __init__(
        self, spec: PolicySpec, history: float, matching: bool, map_: Map, advance: Advance
    ) -> None:
        self._measure = partial(_measure_candidate, spec, history)
        self._matching = matching
        self._map = map_
        self.refusals = 0
        self._advance = advance
        self._totals: dict[Candidate, _Totals] = {}

    def after(self, candidates: list[Candidate], seeds: range) -> list[Candidate]:
        """Play some seeds, and return the candidates that have a ratio, the lowest first."""
        proposed = len(candidates)
        candidates = list(filter(self._is_usable, dict.fromkeys(candidates)))
        self._advance(proposed - len(candidates))
        results = self._map(partial(self._measure, seeds), candidates)
        for candidate, measured in zip(candidates, results, strict=True):
            self._advance(1)
            if measured is None:
                self.refusals += 1
            elif measured.optima.any():
                self._totals[candidate] = self._totals.get(candidate, _Totals()).plus(measured)
        ranked = [candidate for candidate in candidates if candidate in self._totals]
        return sorted(ranked, key=lambda candidate: self._totals[candidate].cautious_ratio())

    def _is_usable(self, candidate: Candidate) -> bool:
        instance = candidate.instance()
        is_small = _expected_arrivals(instance) <= _MOST_ARRIVALS
        return is_small and (not self._matching or is_matching(instance.graph))


class _Totals(NamedTuple):
    """Sums over a candidate's episodes."""

    reward: float = 0.0
    optimum: float = 0.0
    squared_optimum: float = 0.0

    def plus(self, measured: Measured) -> "_Totals":
        return _Totals(
            reward=self.reward + measured.rewards.sum(),
            optimum=self.optimum + measured.optima.sum(),
            squared_optimum=self.squared_optimum + (measured.optima**2).sum(),
        )

    def cautious_ratio(self) -> float:
        """The ratio plus a margin for its noise, so that one unlucky prize does not win.

        It is (Σ reward + c √(Σ optimum²)) / Σ optimum, with c = ``_CAUTION``. A reward lies between
        0 and its optimum, so half of that root bounds the standard deviation of the rewards' sum
        (Popoviciu's inequality).
        """
        return (self.reward + _CAUTION * np.sqrt(self.squared_optimum)) / self.optimum


def _measure_candidate(
    spec: PolicySpec, history: float, seeds: range, candidate: Candidate
) -> Measured | None:
    return measure(spec, history, candidate.instance(), seeds)
