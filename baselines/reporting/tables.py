"""Summaries as text: terminal, CSV, Markdown and LaTeX. Users' labels stay text in each."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

from baselines.benchmark.plan import Setting
from baselines.reporting.statistics import Summary
from gap_env.toolkit import defused, printable

HEADER = ("policy", "ratio", "std. error", "95% interval", "time per decision", "episodes")
UNPROVEN_NOTE = (
    "≥ marks a ratio on episodes whose optimum was not proven within the work limit. Those count "
    "by an upper bound, so the true ratio is at least this."
)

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


def title(setting: Setting) -> str:
    instance, dim, horizon, history = setting
    return f"{printable(instance)}, D = {dim}, T = {horizon:g}, h = {history:g}"


def label(summary: Summary) -> str:
    return printable(summary.policy) + (" (oracle)" if summary.oracle else "")


def decimal(value: float | None, digits: int = 3) -> str:
    return "n/a" if value is None else f"{value:.{digits}f}"


def interval(low: float | None, high: float | None, digits: int = 3) -> str:
    return "n/a" if low is None else f"{decimal(low, digits)} to {decimal(high, digits)}"


def duration(seconds: float) -> str:
    return f"{seconds * 1e6:.0f} µs" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"


def cells(summary: Summary) -> tuple[str, ...]:
    """A row under ``HEADER``."""
    return (
        label(summary),
        ("≥ " if summary.unproven else "") + decimal(summary.ratio),
        decimal(summary.stderr),
        interval(summary.ci_low, summary.ci_high),
        duration(summary.seconds_per_decision),
        str(summary.episodes),
    )


def by_setting(summaries: Iterable[Summary]) -> list[tuple[Setting, list[Summary]]]:
    """Each setting with its policies, the best first."""
    return [
        (setting, sorted(group, key=lambda summary: -(summary.ratio or 0.0)))
        for setting, group in groupby(summaries, key=lambda summary: summary.setting)
    ]


def notes(summaries: Sequence[Summary]) -> list[str]:
    """What a reader must know of these figures."""
    found = []
    if any(summary.unproven for summary in summaries):
        found.append(UNPROVEN_NOTE)
    if any(summary.oracle for summary in summaries):
        found.append("An oracle is told the true rates. It is a reference, not a competitor.")
    if any(summary.ratio is None for summary in summaries):
        found.append("There is no ratio where the optimum is 0 in every episode.")
    if any(summary.ratio is not None and summary.stderr is None for summary in summaries):
        found.append("An interval needs two or more graphs, episodes or far-apart windows.")
    if any(len({one.episodes for one in group}) > 1 for _, group in by_setting(summaries)):
        found.append("Some policies played fewer episodes. Compare them by paired differences.")
    return found


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    writer.writerows([defused(v) if isinstance(v, str) else v for v in row] for row in rows)
    return text.getvalue()


def as_markdown(summaries: Sequence[Summary]) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$!#])", r"\\\1", text)

    lines = []
    for setting, group in by_setting(summaries):
        lines += [f"### {escaped(title(setting))}", "", f"| {' | '.join(HEADER)} |"]
        lines.append("| --- |" + " ---: |" * (len(HEADER) - 1))
        lines += [f"| {' | '.join(map(escaped, cells(summary)))} |" for summary in group]
        lines.append("")
    return "\n".join(lines + [note + "\n" for note in notes(summaries)])


def as_latex(summaries: Sequence[Summary]) -> str:
    def escaped(text: str) -> str:
        return "".join(_LATEX.get(char, char) for char in text)

    def row(texts: Iterable[str]) -> str:
        return " & ".join(map(escaped, texts)) + r" \\"

    lines = []
    for setting, group in by_setting(summaries):
        lines += [
            r"\begin{tabular}{lrrrrr}",
            rf"\multicolumn{{6}}{{l}}{{{escaped(title(setting))}}} \\",
        ]
        lines += [r"\hline", row(HEADER), r"\hline", *(row(cells(summary)) for summary in group)]
        lines += [r"\hline", r"\end{tabular}", "", r"\medskip"]
    return "\n".join(lines + [escaped(note) + "\n" for note in notes(summaries)]) + "\n"
