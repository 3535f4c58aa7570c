"""All that is reported of some stored rows: the figures, and their titles."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import combinations, groupby
from typing import NamedTuple

import numpy as np

from baselines.benchmark import suites
from baselines.benchmark.hard_instances import hard_instances
from baselines.benchmark.plan import LONG_STAYS, Caption, Plan, PolicyNotes, Setting
from baselines.benchmark.store import Store
from baselines.policies.sam.engine import is_matching
from baselines.reporting import statistics
from baselines.reporting.intervals import Estimate, estimate
from baselines.reporting.statistics import COLUMNS, Difference, Overall, Runs, Scores, Summary
from baselines.reporting.worst import Worst, worst_of
from gap_env.errors import printable
from gap_env.problem.time_spans import spelled

_ALL = 2**62


class Selection(NamedTuple):
    """The rows of one setting that a table is about."""

    setting: Setting
    policies: tuple[str, ...]
    graphs: int = _ALL
    episodes: int = _ALL


def selections_of(plan: Plan) -> list[Selection]:
    """The rows of a plan. The store may hold more."""
    return [
        Selection(setting, family.policies, family.graphs, family.episodes)
        for family in plan.families
        for setting in family.settings()
    ]


def everything_in(store: Store) -> list[Selection]:
    """All rows of a store."""
    return [Selection(setting, tuple(store.policies())) for setting in store.settings()]


def amount(value: float) -> str:
    """A reward, with the digits that matter."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


@dataclass
class Findings:
    """What ``findings_of`` returns.

    Attributes:
        plentiful: the settings in which capacity never binds.
        long_stays: those whose replayed windows start empty, although stays are long.
        scores: for a suite, each policy that played all of it.
        worst: for a suite of hard instances, by h and kind of instance, the best first.
    """

    summaries: list[Summary] = field(default_factory=list)
    captions: dict[str, Caption] = field(default_factory=dict)
    plentiful: set[Setting] = field(default_factory=set)
    long_stays: set[Setting] = field(default_factory=set)
    scores: dict[str, Scores] = field(default_factory=dict)
    worst: list[Worst] = field(default_factory=list)
    notes: dict[str, PolicyNotes] = field(default_factory=dict)
    runs: dict[Setting, dict[str, Runs]] = field(default_factory=dict)

    @cached_property
    def differences(self) -> list[Difference]:
        """Of every pair of policies in every setting."""
        pairs = (
            statistics.difference_of(setting, *pair)
            for setting, played in self.runs.items()
            for pair in combinations(played.items(), 2)
        )
        return list(filter(None, pairs))

    def by_setting(self) -> list[tuple[Setting, list[Summary]]]:
        """Each setting with its policies, the best first."""
        return [
            (setting, sorted(group, key=lambda summary: -(summary.ratio or 0.0)))
            for setting, group in groupby(self.summaries, key=lambda summary: summary.setting)
        ]

    def name(self, instance: str) -> str:
        return printable(self.captions[instance].name)

    def time(self, instance: str, length: float) -> str:
        """A length of time, with the instance's unit if that is known."""
        return spelled(length, self.captions[instance].time_unit)

    def title(self, setting: Setting) -> str:
        instance, dim, horizon, history = setting
        n = max(one.graphs for one in self.summaries if one.setting == setting)
        graphs = f"{n} generated graph{'s' * (n > 1)}"
        origin = printable(self.captions[instance].origin.replace("{} generated", graphs))
        name = self.name(instance) + (f" ({origin})" if origin else "")
        return f"{name}, D = {dim}, T = {self.time(instance, horizon)}, h = {history:g}"

    @property
    def overall(self) -> list[Overall]:
        """A suite's scores, the best first."""
        oracles = {summary.policy: summary.oracle for summary in self.summaries}
        found = []
        for policy, (by_unit, by_seed) in self.scores.items():
            _, _, low, high = estimate(by_unit, np.ones(len(by_unit)), by_seed=[by_seed])
            found.append(Overall(policy, float(by_unit.mean()), low, high, oracles[policy]))
        return sorted(found, key=lambda one: -one.ratio)

    def lead(self, setting: Setting, policy: str, rival: str) -> Estimate:
        """A policy's ratio less a rival's."""
        return statistics.lead_of(setting, self.runs[setting][policy], self.runs[setting][rival])[0]

    def overall_lead(self, policy: str, rival: str) -> Estimate:
        ours, theirs = self.scores[policy], self.scores[rival]
        n = min(len(ours.by_unit), len(theirs.by_unit))
        gaps = ours.by_unit[:n] - theirs.by_unit[:n]
        return estimate(gaps, np.ones(n), -1.0, by_seed=[ours.by_seed, theirs.by_seed])


def findings_of(store: Store, selections: list[Selection]) -> Findings:
    found, notes, oracles = Findings(), store.notes(), dict[str, bool]()
    for label, oracle in store.policies().items():
        own = notes.get(label, PolicyNotes())
        found.notes[own.group or label] = own
        oracles[own.group or label] = oracle or oracles.get(own.group or label, False)
    for selection in selections:
        setting = selection.setting
        found.runs[setting] = played = _runs(store, selection, notes)
        found.captions[setting.instance] = caption = store.caption(setting.instance)
        for policy, runs in played.items():
            summary = statistics.summary_of(policy, oracles[policy], setting, runs)
            stored = found.notes[policy].stored
            found.summaries.append(summary._replace(time_unit=caption.time_unit, stored=stored))
        if played and all((runs[0]["capacity_binds"] == 0).all() for runs in played.values()):
            found.plentiful.add(setting)
        if LONG_STAYS in caption.origin:
            found.long_stays.add(setting)
    if suite := suites.of_problem(store.facts().get("problem", "")):
        _score_suite(found, suite, oracles)
    return found


def _runs(store: Store, selection: Selection, notes: dict[str, PolicyNotes]) -> dict[str, Runs]:
    setting, labels, graphs, episodes = selection
    columns, played = ", ".join(COLUMNS.names or ()), dict[str, Runs]()
    for label in labels:
        if len(
            rows := np.fromiter(store.select(columns, setting, label, graphs, episodes), COLUMNS)
        ):
            played.setdefault(notes.get(label, PolicyNotes()).group or label, []).append(rows)
    shared = {k: statistics.on_shared_episodes(v) if len(v) > 1 else v for k, v in played.items()}
    return {policy: runs for policy, runs in shared.items() if len(runs[0])}


def _score_suite(found: Findings, suite: suites.Suite, oracles: dict[str, bool]) -> None:
    n_settings = suites.n_settings(suite)
    for policy in dict.fromkeys(summary.policy for summary in found.summaries):
        own = {
            setting: played[policy] for setting, played in found.runs.items() if policy in played
        }
        if len(own) == n_settings and len(set(map(len, own.values()))) == 1:
            families = defaultdict(list)
            for setting, runs in own.items():
                families[setting.instance].append(runs)
            unit = "episode" if suite.scored_by_worst_case else "graph"
            found.scores[policy] = statistics.suite_scores(list(families.values()), unit)
        for history in suites.HARD_HISTORIES if suite.scored_by_worst_case else ():
            for kind, names in _kinds_of_instance().items():
                played = {
                    k: v for k, v in own.items() if k.history == history and k.instance in names
                }
                if len(played) == len(names):
                    found.worst.append(
                        worst_of(policy, found.notes[policy], oracles[policy], kind, played)
                    )
    found.worst.sort(key=lambda one: (one.history, one.instances, -one.ratio))


@cache
def _kinds_of_instance() -> dict[str, set[str | None]]:
    return {
        "all": {one.name for one in hard_instances()},
        "matching": {one.name for one in hard_instances() if is_matching(one.graph)},
    }
