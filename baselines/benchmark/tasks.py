"""Units of work. A task carries all that it needs, so a worker reads no file."""

import hashlib
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from gymnasium import spaces

import gap_env
from baselines.benchmark import reference
from baselines.benchmark.plan import Family, Plan, Setting
from baselines.benchmark.specs import PolicySpec
from baselines.benchmark.store import Solved, Store
from gap_env import Episode, Instance
from gap_env.problem.stays import only_counts_matter
from gap_env.simulation.observation import Observed

_DECISIONS_PER_TASK = 20_000
_CASES_PER_TASK = 20


class Case(NamedTuple):
    """One episode in one setting, and what is still to be done with it."""

    setting: Setting
    number: int
    seed: int
    window_start: float | None
    instance: Instance
    episode: Episode
    optimum_key: str
    policies: tuple[str, ...]
    needs_ceiling: bool


class Task(NamedTuple):
    """Some cases on one graph, with those of their optima that are known."""

    fingerprint: str
    graph: int
    instance_seed: int | None
    cases: list[Case]
    observed: Observed
    space: spaces.Dict
    specs: dict[str, PolicySpec]
    optima: dict[str, Solved]
    work_limit: float
    progress: bool
    in_suite: bool
    version: str


def pending_tasks(plan: Plan, store: Store, progress: bool = False) -> Iterator[Task]:
    """Tasks for the rows that the store lacks, made one at a time so that memory stays flat."""
    for family in plan.families:
        by_horizon = groupby(sorted(family.settings()), key=lambda setting: setting.horizon)
        groups = [list(settings) for _, settings in by_horizon]
        space = family.scenario.observation_space()
        for graph in range(family.graphs):
            instance = plan.instance(family, graph)
            for settings in groups:
                for cases in _chunks(_cases(plan, store, family, instance, graph, settings)):
                    labels = {label for case in cases for label in case.policies}
                    yield Task(
                        instance.fingerprint,
                        graph,
                        plan.instance_seed(graph) if family.scenario.instance is None else None,
                        cases,
                        family.scenario.observed,
                        space,
                        {label: plan.specs[label] for label in labels},
                        _known_optima(plan, store, graph, cases),
                        plan.work_limit,
                        progress,
                        plan.suite is not None,
                        gap_env.__version__,
                    )


def _known_optima(plan: Plan, store: Store, graph: int, cases: list[Case]) -> dict[str, Solved]:
    stored = None if plan.fresh or plan.suite is None else reference.load(plan.suite)
    if stored is None:
        return store.optima({case.optimum_key for case in cases})
    return {case.optimum_key: stored.optimum(case.setting, graph, case.number) for case in cases}


def _cases(
    plan: Plan,
    store: Store,
    family: Family,
    instance: Instance,
    graph: int,
    settings: list[Setting],
) -> Iterator[list[Case]]:
    """Per episode, its cases at every history. They stay together, to share one optimum."""
    scenarios = [family.scenario_on(instance, s.horizon, s.history) for s in settings]
    without_log = instance.with_rates(instance.rates)
    for index in range(family.episodes):
        seed, cases = plan.episode_seed(graph, index), []
        for setting, scenario in zip(settings, scenarios, strict=True):
            done = store.played(setting, graph, index)
            missing = tuple(label for label in family.policies if label not in done)
            lacks_ceiling = (
                plan.ceiling and family.has_ceiling and not store.has_ceiling(setting, graph, index)
            )
            if missing or lacks_ceiling:
                drawn, episode, start = scenario.sample(seed)
                played = without_log if drawn is instance else drawn
                key = optimum_key(instance, episode, setting.horizon)
                cases.append(
                    Case(setting, index, seed, start, played, episode, key, missing, lacks_ceiling)
                )
        yield cases


def optimum_key(instance: Instance, episode: Episode, horizon: float) -> str:
    items = episode.online.counts(instance.n_types).astype("<i8").tobytes()
    if not only_counts_matter(instance.graph, episode.online):
        items = f"{episode.online.fingerprint} {horizon!r}".encode()
    return hashlib.sha256(instance.graph.fingerprint.encode() + items).hexdigest()[:32]


def _chunks(episodes: Iterator[list[Case]]) -> Iterator[list[Case]]:
    chunk: list[Case] = []
    decisions = 0
    for cases in episodes:
        chunk += cases
        decisions += sum(len(case.episode.online) * len(case.policies) for case in cases)
        if decisions >= _DECISIONS_PER_TASK or len(chunk) >= _CASES_PER_TASK:
            yield chunk
            chunk, decisions = [], 0
    if chunk:
        yield chunk
