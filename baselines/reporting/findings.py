"""Everything that is reported about a run, gathered from its store.

``findings_of`` reads the rows and computes the statistics. The tables, the charts and the closing
sentences are all made from the ``Findings`` that it returns.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, groupby
from typing import NamedTuple

import numpy as np

from baselines.benchmark import suites
from baselines.benchmark.plan import LONG_STAYS, Caption, Plan, PolicyNotes, Setting
from baselines.benchmark.store import Store
from baselines.reporting.formatting import counted
from baselines.reporting.intervals import Estimate
from baselines.reporting.overall import (
    OverallScore,
    SuiteScores,
    UnitColumn,
    estimate_overall_lead,
    overall_score,
    suite_scores,
)
from baselines.reporting.rows import COLUMNS, Runs, on_shared_episodes
from baselines.reporting.statistics import (
    PairedDifference,
    Summary,
    estimate_lead,
    paired_difference,
    summarise,
)
from baselines.reporting.worst import LowestRatio, lowest_ratios
from gap_env.errors import printable
from gap_env.problem.time_spans import spelled

_NO_LIMIT = 2**62
"""More graphs or episodes than any store has, but still an integer that SQLite can hold."""


class Selection(NamedTuple):
    """Which stored rows of one setting to report.

    Attributes:
        policies: their labels in the store, where each training seed has a label of its own.
        graphs, episodes: use only this many of the first graphs, and of each graph's episodes.
    """

    setting: Setting
    policies: tuple[str, ...]
    graphs: int = _NO_LIMIT
    episodes: int = _NO_LIMIT


def selections_of(plan: Plan) -> list[Selection]:
    """Select the rows that a plan asks for. The store may hold more, from earlier runs."""
    return [
        Selection(setting, family.policies, graphs=family.graphs, episodes=family.episodes)
        for family in plan.families
        for setting in family.settings()
    ]


def everything_in(store: Store) -> list[Selection]:
    """Select all the rows of a store.

    One run may have given a label to a single policy, and another to a group of training seeds.
    Then only the group is reported, since the single policy is most likely one of its seeds.
    """
    groups = {notes.group for notes in store.notes().values()}
    labels = tuple(label for label in store.policies() if label not in groups)
    return [Selection(setting, labels) for setting in store.settings()]


def amount(value: float) -> str:
    """Format a reward: in whole numbers from 1,000 up, and else with four significant digits."""
    if 1000 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:.4g}"


@dataclass
class Findings:
    """The statistics of a run. The training seeds of one agent count as one policy here.

    Attributes:
        summaries: one for each setting and policy, with those of a setting next to each other.
        runs: the rows behind them, by setting and policy.
        captions: how to describe each instance to a reader.
        notes: what is known of each policy besides its figures.
        oracles: the policies that were told the true rates.
        capacity_never_binds: the settings in which there was always room for every item.
        long_stays: the settings whose replayed windows start empty, although stays are long.
        scores: for a suite, the scores of each policy that played all of it.
        worst: for a suite of hard instances, each policy's lowest ratios. They are sorted by h and
            by set of instances, and then with the best policy first.
    """

    summaries: list[Summary] = field(default_factory=list)
    runs: dict[Setting, dict[str, Runs]] = field(default_factory=dict)
    captions: dict[str, Caption] = field(default_factory=dict)
    notes: dict[str, PolicyNotes] = field(default_factory=dict)
    oracles: set[str] = field(default_factory=set)
    capacity_never_binds: set[Setting] = field(default_factory=set)
    long_stays: set[Setting] = field(default_factory=set)
    scores: dict[str, SuiteScores] = field(default_factory=dict)
    worst: list[LowestRatio] = field(default_factory=list)

    @cached_property
    def differences(self) -> list[PairedDifference]:
        """The paired difference of every two policies in every setting."""
        differences = []
        for setting, runs_by_policy in self.runs.items():
            for first, second in combinations(runs_by_policy, 2):
                difference = paired_difference(setting, runs_by_policy, first, second)
                if difference is not None:
                    differences.append(difference)
        return differences

    @property
    def overall(self) -> list[OverallScore]:
        """A suite's overall scores, the best first."""
        overall = [
            overall_score(policy, scores, oracle=policy in self.oracles)
            for policy, scores in self.scores.items()
        ]
        return sorted(overall, key=lambda score: -score.ratio)

    def lead(self, setting: Setting, policy: str, rival: str) -> Estimate:
        """A policy's ratio minus a rival's in one setting."""
        runs_by_policy = self.runs[setting]
        lead, _ = estimate_lead(setting, runs_by_policy[policy], runs_by_policy[rival])
        return lead

    def overall_lead(self, policy: str, rival: str) -> Estimate:
        """A policy's overall score minus a rival's."""
        return estimate_overall_lead(self.scores[policy], self.scores[rival])

    def by_setting(self) -> list[tuple[Setting, list[Summary]]]:
        """Each setting with its summaries, the highest ratio first."""
        return [
            (setting, sorted(summaries, key=lambda summary: -(summary.ratio or 0.0)))
            for setting, summaries in groupby(self.summaries, key=lambda summary: summary.setting)
        ]

    def worst_case_rankings(self) -> list[list[LowestRatio]]:
        """``worst``, cut into one ranking for each h and set of instances."""
        groups = groupby(self.worst, key=lambda lowest: (lowest.history, lowest.instances))
        return [list(ranking) for _, ranking in groups]

    def instance_name(self, instance: str) -> str:
        """What a reader calls an instance. In the store, one from a file goes by a hash."""
        return printable(self.captions[instance].name)

    def format_time(self, instance: str, length: float) -> str:
        """A length of time, with the instance's unit if that is known."""
        return spelled(length, self.captions[instance].time_unit)

    def title(self, setting: Setting) -> str:
        """A heading such as "packing (10 generated graphs), D = 2, T = 250, h = 0.5"."""
        n_graphs = max(summary.graphs for summary in self.summaries if summary.setting == setting)
        graphs = counted(n_graphs, "generated graph")
        origin = self.captions[setting.instance].origin.replace("{} generated", graphs)

        name = self.instance_name(setting.instance)
        if origin:
            name += f" ({printable(origin)})"
        horizon = self.format_time(setting.instance, setting.horizon)
        return f"{name}, D = {setting.dim}, T = {horizon}, h = {setting.history:g}"


def findings_of(store: Store, selections: list[Selection]) -> Findings:
    """Read the selected rows and compute their statistics."""
    findings = Findings()
    notes_by_label = store.notes()
    for label, is_oracle in store.policies().items():
        policy = _policy_of(label, notes_by_label)
        findings.notes[policy] = notes_by_label.get(label, PolicyNotes())
        if is_oracle:
            findings.oracles.add(policy)

    for selection in selections:
        runs_by_policy = _read_runs(store, selection, notes_by_label)
        caption = store.caption(selection.setting.instance)
        _add_setting(findings, selection.setting, runs_by_policy, caption)

    suite = suites.of_problem(store.facts().get("problem", ""))
    if suite is not None:
        _add_suite_scores(findings, suite)
    return findings


def _policy_of(label: str, notes_by_label: dict[str, PolicyNotes]) -> str:
    """The name under which a label is reported. An agent's training seeds share one."""
    return notes_by_label.get(label, PolicyNotes()).group or label


def _read_runs(
    store: Store, selection: Selection, notes_by_label: dict[str, PolicyNotes]
) -> dict[str, Runs]:
    """Each policy's runs in one setting, on the episodes that all of its seeds played."""
    columns = ", ".join(COLUMNS.names or ())
    runs_by_policy: dict[str, Runs] = {}
    for label in selection.policies:
        cursor = store.select(
            columns, selection.setting, label, selection.graphs, selection.episodes
        )
        rows = np.fromiter(cursor, COLUMNS)
        if len(rows) > 0:
            runs_by_policy.setdefault(_policy_of(label, notes_by_label), []).append(rows)

    aligned_by_policy = {}
    for policy, runs in runs_by_policy.items():
        aligned = on_shared_episodes(runs) if len(runs) > 1 else runs
        if len(aligned[0]) > 0:
            aligned_by_policy[policy] = aligned
    return aligned_by_policy


def _add_setting(
    findings: Findings, setting: Setting, runs_by_policy: dict[str, Runs], caption: Caption
) -> None:
    findings.runs[setting] = runs_by_policy
    findings.captions[setting.instance] = caption
    for policy, runs in runs_by_policy.items():
        summary = summarise(
            policy,
            setting,
            runs,
            oracle=policy in findings.oracles,
            stored=findings.notes[policy].stored,
            time_unit=caption.time_unit,
        )
        findings.summaries.append(summary)

    always_had_room = [(runs[0]["capacity_binds"] == 0).all() for runs in runs_by_policy.values()]
    if always_had_room and all(always_had_room):
        findings.capacity_never_binds.add(setting)
    if LONG_STAYS in caption.origin:
        findings.long_stays.add(setting)


def _add_suite_scores(findings: Findings, suite: suites.Suite) -> None:
    n_settings = suites.n_settings(suite)
    unit: UnitColumn = "episode" if suite.scored_by_worst_case else "graph"
    for policy in dict.fromkeys(summary.policy for summary in findings.summaries):
        runs_by_setting = {
            setting: runs_by_policy[policy]
            for setting, runs_by_policy in findings.runs.items()
            if policy in runs_by_policy
        }
        seed_counts = {len(runs) for runs in runs_by_setting.values()}
        played_whole_suite = len(runs_by_setting) == n_settings and len(seed_counts) == 1
        scores = suite_scores(runs_by_setting, unit) if played_whole_suite else None
        if scores is not None:
            findings.scores[policy] = scores
        if suite.scored_by_worst_case:
            findings.worst += lowest_ratios(
                policy, runs_by_setting, findings.notes[policy], oracle=policy in findings.oracles
            )
    findings.worst.sort(key=lambda lowest: (lowest.history, lowest.instances, -lowest.ratio))
