"""Summaries as text: terminal, CSV, Markdown and LaTeX. Users' labels stay text in each."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

from baselines.benchmark.plan import EMPTY_START
from baselines.reporting.answers import answers
from baselines.reporting.findings import Findings, amount
from baselines.reporting.statistics import Overall, Summary
from gap_env.errors import printable
from gap_env.io.tables.cells import defused

HEADER = (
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
_OVERALL_TITLE = "Overall, with each family weighing the same"
_OVERALL_HEADER = ("policy", "ratio", "95% interval", "trained on these", "planner")
_WORST_HEADER = ("policy", "lowest ratio", "95% interval", "on", "mean ratio", "guarantee")
UNPROVEN_NOTE = (
    "≥ marks a ratio on episodes whose optimum was not proven within the work limit. Those count "
    "by an upper bound, so the true ratio is at least this."
)
_FEW_UNITS = 8

Table = tuple[str, Sequence[str], list[tuple[str, ...]]]
"""A title, a header and rows."""

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "≥": r"$\geq$",
    "µ": r"$\mu$",
}


def label(entry: Summary) -> str:
    marks = ["oracle"] * entry.oracle + ["stored"] * entry.stored
    marks += [f"{entry.seeds} seeds"] * (entry.seeds > 1)
    return printable(entry.policy) + (f" ({', '.join(marks)})" if marks else "")


def decimal(value: float | None, digits: int = 3) -> str:
    return "n/a" if value is None else f"{value:.{digits}f}"


def interval(low: float | None, high: float | None, digits: int = 3) -> str:
    return "n/a" if low is None else f"{decimal(low, digits)} to {decimal(high, digits)}"


def duration(seconds: float) -> str:
    return f"{seconds * 1e6:.0f} µs" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"


def _percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:.0%}"


def ratio(summary: Summary) -> str:
    return ("≥ " if summary.unproven else "") + decimal(summary.ratio)


def cells(summary: Summary) -> tuple[str, ...]:
    """A row under ``HEADER``."""
    return (
        label(summary),
        ratio(summary),
        decimal(summary.stderr),
        interval(summary.ci_low, summary.ci_high),
        amount(summary.reward),
        _percent(summary.accepted),
        _percent(summary.utilisation),
        duration(summary.seconds_per_decision),
        str(summary.episodes),
    )


def ceiling_of(group: Sequence[Summary]) -> float | None:
    """A setting's ceiling, from the policy that played the most of it."""
    known = [one for one in group if one.ceiling is not None]
    return max(known, key=lambda one: one.episodes).ceiling if known else None


def rows_of(group: Sequence[Summary]) -> list[tuple[str, ...]]:
    """A setting's rows under ``HEADER``, below its ceiling if it has one."""
    ceiling = ceiling_of(group)
    above = [] if ceiling is None else [("ceiling", decimal(ceiling), *[""] * (len(HEADER) - 2))]
    return above + [cells(summary) for summary in group]


def suite_tables(found: Findings) -> list[Table]:
    """A suite's scores, and how its new policies compare with the stored ones."""
    labels = {one.policy: label(one) for one in found.summaries}
    tables: list[Table] = []
    for (history, instances), group in groupby(
        found.worst, lambda one: (one.history, one.instances)
    ):
        rows = [
            (
                labels[one.policy],
                decimal(one.ratio),
                interval(one.ci_low, one.ci_high),
                one.instance,
                decimal(one.mean),
                "none" if one.guarantee is None else decimal(one.guarantee),
            )
            for one in group
        ]
        title = f"The worst case at h = {history:g}, on {instances} instances"
        tables.append((title, _WORST_HEADER, list(rows)))
    if found.scores:
        title = "The mean over all instances and both h" if found.worst else _OVERALL_TITLE
        tables.append(
            (title, _OVERALL_HEADER, [_overall_row(found, one, labels) for one in found.overall])
        )
    stored = [one.policy for one in found.overall if found.notes[one.policy].stored]
    for new in (one.policy for one in found.overall if stored and one.policy not in stored):
        leads = ((labels[rival], found.overall_lead(new, rival)) for rival in stored)
        gaps = [(rival, f"{gap.value:+.3f}", interval(gap.low, gap.high)) for rival, gap in leads]
        title = f"{printable(new)} less each stored policy, on the same episodes"
        tables.append((title, ("policy", "difference", "95% interval"), list(gaps)))
    return tables


def _overall_row(found: Findings, one: Overall, labels: dict[str, str]) -> tuple[str, ...]:
    own = [summary for summary in found.summaries if summary.policy == one.policy]
    families = {"hard"} if found.worst else {summary.instance for summary in own}
    policy_notes = found.notes[one.policy]
    trained = sorted(families.intersection(policy_notes.trained_on))
    return (
        labels[one.policy],
        "≥ " * any(summary.unproven for summary in own) + decimal(one.ratio),
        interval(one.ci_low, one.ci_high),
        "all" if len(trained) == len(families) else ", ".join(trained),
        "yes" * policy_notes.uses_planner,
    )


def setting_tables(found: Findings) -> list[Table]:
    return [(found.title(setting), HEADER, rows_of(group)) for setting, group in found.by_setting()]


def all_tables(found: Findings) -> list[Table]:
    return setting_tables(found) + suite_tables(found)


def notes(found: Findings) -> list[str]:
    """What a reader must know of these figures."""
    summaries = found.summaries
    fewest = min((one.units for one in summaries if one.stderr is not None), default=_FEW_UNITS)
    said = {
        UNPROVEN_NOTE: any(one.unproven for one in summaries),
        "An oracle is told the true rates. It is a reference, not a competitor.": any(
            one.oracle for one in summaries
        ),
        "A stored row comes from the suite's reference results, with the times of the machine "
        "that made them. --fresh plays it here.": any(one.stored for one in summaries),
        "A row of several training seeds is their mean. Its interval covers both the seeds and the "
        "graphs or episodes.": any(one.seeds > 1 for one in summaries),
        "Each replayed window starts with empty bins, so where items leave it shows more room than "
        "there was. gap-bench backtest plays the log in one unbroken run.": any(
            EMPTY_START in one.origin for one in found.captions.values()
        ),
        "The interval of a lowest ratio allows for having picked the lowest. A guarantee is proven "
        "for these instances at any rates.": bool(found.worst),
        "The ceiling is the share that no online policy exceeds on average, even an oracle.": any(
            one.ceiling is not None for one in summaries
        ),
        "There is no ratio where the optimum is 0 in every episode.": any(
            one.ratio is None for one in summaries
        ),
        "An interval needs two or more graphs, episodes or far-apart windows.": any(
            one.ratio is not None and one.stderr is None for one in summaries
        ),
        f"An interval here rests on few units: only {fewest} graphs, episodes or blocks of the "
        "log. Take it as rough.": fewest < _FEW_UNITS,
        "Some policies played fewer episodes. Compare them by paired differences.": any(
            len({one.episodes for one in group}) > 1 for _, group in found.by_setting()
        ),
    }
    return [note for note, applies in said.items() if applies]


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    writer.writerows([defused(v) if isinstance(v, str) else v for v in row] for row in rows)
    return text.getvalue()


def as_markdown(found: Findings) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$!#])", r"\\\1", text)

    lines = []
    for title, header, rows in all_tables(found):
        lines += [f"### {escaped(title)}", "", f"| {' | '.join(header)} |"]
        lines.append("| --- |" + " ---: |" * (len(header) - 1))
        lines += [f"| {' | '.join(map(escaped, row))} |" for row in rows]
        lines.append("")
    return "\n".join(lines + [escaped(text) + "\n" for text in notes(found) + answers(found)])


def as_latex(found: Findings) -> str:
    def escaped(text: str) -> str:
        return "".join(_LATEX.get(char, char) for char in text)

    def row(texts: Iterable[str]) -> str:
        return " & ".join(map(escaped, texts)) + r" \\"

    lines = []
    for title, header, rows in all_tables(found):
        lines += [
            rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
            rf"\multicolumn{{{len(header)}}}{{l}}{{{escaped(title)}}} \\",
        ]
        lines += [r"\hline", row(header), r"\hline", *map(row, rows)]
        lines += [r"\hline", r"\end{tabular}", "", r"\medskip"]
    return (
        "\n".join(lines + [escaped(text) + "\n" for text in notes(found) + answers(found)]) + "\n"
    )
