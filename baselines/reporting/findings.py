"""All that is reported of some stored rows: the figures, their titles, and the answer in words."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import combinations, groupby
from typing import NamedTuple

import numpy as np

from baselines.benchmark import suites
from baselines.benchmark.plan import Caption, Plan, Setting
from baselines.benchmark.store import Store
from baselines.reporting import statistics
from baselines.reporting.statistics import COLUMNS, Difference, Overall, Rows, Summary
from gap_env.checks import Floats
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
        scores: for a suite, each policy that played all of it with its score on every graph.
    """

    summaries: list[Summary] = field(default_factory=list)
    differences: list[Difference] = field(default_factory=list)
    captions: dict[str, Caption] = field(default_factory=dict)
    plentiful: set[Setting] = field(default_factory=set)
    scores: dict[str, Floats] = field(default_factory=dict)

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
        found = [
            Overall(policy, float(scores.mean()), *_interval(scores, 0.0), oracles[policy])
            for policy, scores in self.scores.items()
        ]
        return sorted(found, key=lambda one: -one.ratio)

    def answers(self) -> list[str]:
        """What to take from it all: a sentence or two per setting, or on a suite as a whole."""
        if ranked := [one for one in self.overall if not one.oracle]:
            return [self._overall_answer(ranked)]
        groups = self.by_setting()
        return [
            (f"{self.title(setting)}: " if len(groups) > 1 else "") + answer
            for setting, group in groups
            if (answer := self._answer(setting, group))
        ]

    def _answer(self, setting: Setting, group: list[Summary]) -> str:
        ranked = sorted((one for one in group if not one.oracle), key=lambda one: -one.reward)
        if not ranked or ranked[0].ratio is None:
            return ""
        if setting in self.plentiful:
            return (
                "Capacity never binds: there is room for every item, so accepting all of them "
                f"earns the most, {amount(ranked[0].optimum)} per episode. To tell policies apart, "
                "use a longer horizon or fewer bins."
            )
        best, greedy = ranked[0], {one.policy: one.reward for one in ranked}.get("greedy")
        verb = "earns most:" if len(ranked) > 1 else "earns"
        answer = f"{printable(best.policy)} {verb} {amount(best.reward)} per episode"
        if greedy is not None and best.policy != "greedy":
            share = f" ({best.reward / greedy - 1:.1%})" if greedy else ""
            answer += f", {amount(best.reward - greedy)}{share} more than greedy"
        if len(ranked) == 1:
            return answer + "."
        pair = {best.policy, ranked[1].policy}
        paired = [d for d in self.differences if d[:4] == setting and {d.policy, d.rival} == pair]
        low = paired[0].ci_low if paired else None
        if low is not None and paired[0].policy != best.policy:
            low = -1.0  # It earns more in all, but not as a share of each graph's optimum.
        return f"{answer}. {_lead(ranked[1].policy, low)}"

    def _overall_answer(self, ranked: list[Overall]) -> str:
        best = ranked[0]
        answer = f"{printable(best.policy)} earns most: {best.ratio:.3f} of the optimum overall"
        if "greedy" in self.scores and best.policy != "greedy":
            answer += f", {best.ratio / self.scores['greedy'].mean() - 1:.1%} more than greedy"
        if len(ranked) == 1:
            return answer.replace("earns most:", "earns") + "."
        ours, theirs = self.scores[best.policy], self.scores[ranked[1].policy]
        shared = min(len(ours), len(theirs))
        low, _ = _interval(ours[:shared] - theirs[:shared], -1.0)
        return f"{answer}. {_lead(ranked[1].policy, low)}"


def _interval(values: Floats, least: float) -> tuple[float | None, float | None]:
    return statistics.estimate(values, np.ones(len(values)), least)[2:]


def _lead(rival: str, low: float | None) -> str:
    if low is None:
        return (
            f"There is too little data to tell whether its lead over {printable(rival)} is noise."
        )
    return f"Its lead over {printable(rival)} is {'beyond' if low > 0 else 'within'} noise."


def findings_of(store: Store, selections: list[Selection]) -> Findings:
    found, oracles = Findings(), store.policies()
    complete = suites.n_settings(store.facts().get("problem", ""))
    by_family: dict[str, dict[str, list[Rows]]] = defaultdict(lambda: defaultdict(list))
    for selection in selections:
        setting, played = selection.setting, _rows(store, selection)
        found.captions[setting.instance] = caption = store.caption(setting.instance)
        for policy, rows in played:
            summary = statistics.summary_of(policy, oracles[policy], setting, rows)
            found.summaries.append(summary._replace(time_unit=caption.time_unit))
            if complete:
                by_family[policy][setting.instance].append(rows)
        pairs = (statistics.difference_of(setting, *pair) for pair in combinations(played, 2))
        found.differences += filter(None, pairs)
        if played and all((rows["capacity_binds"] == 0).all() for _, rows in played):
            found.plentiful.add(setting)
    for policy, families in by_family.items():
        if sum(map(len, families.values())) == complete:
            found.scores[policy] = statistics.scores_by_graph(list(families.values()))
    return found


def _rows(store: Store, selection: Selection) -> list[tuple[str, Rows]]:
    setting, policies, graphs, episodes = selection
    columns = ", ".join(COLUMNS.names or ())
    played = (
        (policy, np.fromiter(store.select(columns, setting, policy, graphs, episodes), COLUMNS))
        for policy in policies
    )
    return [(policy, rows) for policy, rows in played if len(rows)]
