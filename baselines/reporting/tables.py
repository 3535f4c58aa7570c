"""The tables of a run and the notes under them, as plain text.

The terminal, the HTML page and ``export.py`` lay out the same cells, each in its own way.
"""

from collections.abc import Sequence
from typing import NamedTuple

from baselines.benchmark.plan import EMPTY_START
from baselines.reporting import formatting
from baselines.reporting.findings import Findings, amount
from baselines.reporting.overall import OverallScore
from baselines.reporting.statistics import Summary
from baselines.reporting.worst import LowestRatio
from gap_env.errors import printable

UNPROVEN_NOTE = (
    "≥ means that the optimum of some episodes was not proven within the solver's work limit. An "
    "upper bound stands in for it, so the true ratio is at least the one shown."
)
ORACLE_NOTE = (
    "An oracle is told the true arrival rates, which other policies must estimate. It is a "
    "reference, not a competitor."
)

_SETTING_HEADER = (
    "policy",
    "ratio",
    "std. error",
    "95% interval",
    "reward",
    "accepted",
    "utilisation",
    "per decision",
    "episodes",
)
_WORST_CASE_HEADER = ("policy", "lowest ratio", "95% interval", "on", "mean ratio", "guarantee")
_OVERALL_HEADER = ("policy", "ratio", "95% interval", "trained on these", "planner")
_LEAD_HEADER = ("policy", "difference", "95% interval")

_ENOUGH_UNITS = 8
"""An interval on fewer units gets a warning. Student's interval assumes that their mean is normally
distributed, which is less true the fewer they are."""


class TextTable(NamedTuple):
    """A table whose cells are formatted already. They are plain text, never markup."""

    title: str
    header: Sequence[str]
    rows: list[tuple[str, ...]]


def all_tables(findings: Findings) -> list[TextTable]:
    """A table for each setting, followed by those of the suite, if the run is one."""
    tables = [
        setting_table(findings.title(setting), summaries)
        for setting, summaries in findings.by_setting()
    ]
    return tables + suite_tables(findings)


def setting_table(title: str, summaries: Sequence[Summary]) -> TextTable:
    """A row for each policy in one setting, below the setting's ceiling if it has one."""
    rows = []
    ceiling = ceiling_of(summaries)
    if ceiling is not None:
        blank_cells = ("",) * (len(_SETTING_HEADER) - 2)
        rows.append(("ceiling", formatting.decimal(ceiling), *blank_cells))
    rows += [_summary_row(summary) for summary in summaries]
    return TextTable(title, _SETTING_HEADER, rows)


def ceiling_of(summaries: Sequence[Summary]) -> float | None:
    """A setting's ceiling, taken from the policy that played the most episodes of it."""
    with_ceiling = [summary for summary in summaries if summary.ceiling is not None]
    if not with_ceiling:
        return None
    return max(with_ceiling, key=lambda summary: summary.episodes).ceiling


def suite_tables(findings: Findings) -> list[TextTable]:
    """A suite's worst cases and overall scores, and its new policies against the stored ones."""
    labels = policy_labels(findings)
    tables = [_worst_case_table(ranking, labels) for ranking in findings.worst_case_rankings()]
    if findings.scores:
        tables.append(_overall_table(findings, labels))

    ranked_policies = [score.policy for score in findings.overall]
    stored_policies = [policy for policy in ranked_policies if findings.notes[policy].stored]
    if stored_policies:
        for policy in ranked_policies:
            if policy not in stored_policies:
                tables.append(_lead_table(findings, policy, stored_policies, labels))
    return tables


def policy_labels(findings: Findings) -> dict[str, str]:
    """What the tables call each policy."""
    return {summary.policy: formatting.policy_label(summary) for summary in findings.summaries}


def notes(findings: Findings) -> list[str]:
    """The caveats that apply to these figures."""
    summaries = findings.summaries
    caveats = []
    if any(summary.unproven for summary in summaries):
        caveats.append(UNPROVEN_NOTE)
    if any(summary.oracle for summary in summaries):
        caveats.append(ORACLE_NOTE)
    if any(summary.stored for summary in summaries):
        caveats.append(
            "A stored row comes with the suite, and its times are from another machine. To play it "
            "on this one, add --fresh."
        )
    if any(summary.seeds > 1 for summary in summaries):
        caveats.append(
            "A row of several training seeds is their mean. Its interval covers both the seeds and "
            "the graphs or episodes."
        )
    if any(EMPTY_START in caption.origin for caption in findings.captions.values()):
        caveats.append(
            "Each episode replays a window of the log and starts with empty bins, so it has more "
            "room than there really was. To play the log in one unbroken run, use gap-bench "
            "backtest."
        )
    if findings.worst:
        caveats.append(
            "The lowest of many noisy ratios tends to be too low, and its interval is widened for "
            "that. A guarantee is a ratio that is proven for these instances, at any arrival rates."
        )
    if findings.scores:
        caveats.append(
            "The overall table also says which of the suite's families a policy trained on, and "
            "whether it is a planner, which solves a linear or dynamic program as it plays."
        )
    if any(summary.ceiling is not None for summary in summaries):
        caveats.append(
            "The ceiling is a ratio that no policy exceeds on average, even if it knows the true "
            "arrival rates."
        )
    return caveats + _notes_on_scarce_data(findings)


def _notes_on_scarce_data(findings: Findings) -> list[str]:
    summaries = findings.summaries
    caveats = []
    if any(summary.ratio is None for summary in summaries):
        caveats.append(
            "There is no ratio where nothing could be earned in any episode. If no item arrived, "
            "use a longer horizon."
        )
    if any(summary.ratio is not None and summary.stderr is None for summary in summaries):
        caveats.append(
            "An interval needs two or more graphs or episodes, so play more. A replayed log must "
            "also be many horizons long, so use a longer log or a shorter horizon."
        )

    unit_counts = [summary.units for summary in summaries if summary.stderr is not None]
    if unit_counts and min(unit_counts) < _ENOUGH_UNITS:
        caveats.append(
            f"An interval here rests on only {min(unit_counts)} graphs, episodes or blocks of the "
            f"log, so take it as rough. It should have {_ENOUGH_UNITS} or more."
        )
    if any(_episode_counts_differ(group) for _, group in findings.by_setting()):
        caveats.append(
            "Some policies played fewer episodes than others. Compare them by the paired "
            "differences in report.html, which use only the episodes that both played."
        )
    return caveats


def _episode_counts_differ(summaries: list[Summary]) -> bool:
    return len({summary.episodes for summary in summaries}) > 1


def _summary_row(summary: Summary) -> tuple[str, ...]:
    return (
        formatting.policy_label(summary),
        formatting.ratio(summary.ratio, unproven=summary.unproven > 0),
        formatting.decimal(summary.stderr),
        formatting.interval(summary.ci_low, summary.ci_high),
        amount(summary.reward),
        formatting.percent(summary.accepted),
        formatting.percent(summary.utilisation),
        formatting.duration(summary.seconds_per_decision),
        str(summary.episodes),
    )


def _worst_case_table(ranking: list[LowestRatio], labels: dict[str, str]) -> TextTable:
    title = f"The worst case at h = {ranking[0].history:g}, on {ranking[0].instances} instances"
    rows: list[tuple[str, ...]] = [
        (
            labels[lowest.policy],
            formatting.ratio(lowest.ratio, unproven=lowest.unproven),
            formatting.interval(lowest.ci_low, lowest.ci_high),
            lowest.instance,
            formatting.ratio(lowest.mean, unproven=lowest.mean_unproven),
            "none" if lowest.guarantee is None else formatting.decimal(lowest.guarantee),
        )
        for lowest in ranking
    ]
    return TextTable(title, _WORST_CASE_HEADER, rows)


def _overall_table(findings: Findings, labels: dict[str, str]) -> TextTable:
    if findings.worst:
        title = "The mean over all instances, with and without a history"
    else:
        title = "Overall, with each family weighing the same"
    rows = [_overall_row(findings, score, labels[score.policy]) for score in findings.overall]
    return TextTable(title, _OVERALL_HEADER, rows)


def _overall_row(findings: Findings, score: OverallScore, label: str) -> tuple[str, ...]:
    summaries = [summary for summary in findings.summaries if summary.policy == score.policy]
    policy_notes = findings.notes[score.policy]

    # An agent's notes list all the hard instances as the one family "hard".
    families = {"hard"} if findings.worst else {summary.instance for summary in summaries}
    trained_on = sorted(families.intersection(policy_notes.trained_on))
    return (
        label,
        formatting.ratio(score.ratio, unproven=any(summary.unproven for summary in summaries)),
        formatting.interval(score.ci_low, score.ci_high),
        "all" if len(trained_on) == len(families) else ", ".join(trained_on),
        "yes" if policy_notes.uses_planner else "",
    )


def _lead_table(
    findings: Findings, policy: str, rivals: list[str], labels: dict[str, str]
) -> TextTable:
    """A policy's overall score minus that of each rival."""
    rows: list[tuple[str, ...]] = []
    for rival in rivals:
        lead = findings.overall_lead(policy, rival)
        rows.append((labels[rival], f"{lead.value:+.3f}", formatting.interval(lead.low, lead.high)))
    title = f"{printable(policy)} minus each stored policy, on the same episodes"
    return TextTable(title, _LEAD_HEADER, rows)
