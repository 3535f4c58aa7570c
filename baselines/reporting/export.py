"""A run's tables as CSV, Markdown and LaTeX.

Users choose the labels of policies and instances. Each format escapes them, so that a label stays
text and is never read as a formula or as markup.
"""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from baselines.reporting import latex
from baselines.reporting.answers import answers
from baselines.reporting.findings import Findings
from baselines.reporting.tables import TextTable, all_tables, notes
from gap_env.io.files import escape_formula

_MARKDOWN_SPECIAL_CHARACTER = r"([\\`*_\[\]<>|&~$!#])"


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Rows of unrounded values. No text in them can start a spreadsheet's formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    for row in rows:
        writer.writerow([escape_formula(cell) if isinstance(cell, str) else cell for cell in row])
    return text.getvalue()


def as_markdown(findings: Findings) -> str:
    """All tables, followed by the notes and the closing sentences."""
    lines = []
    for table in all_tables(findings):
        lines += _markdown_table(table)
    for paragraph in notes(findings) + answers(findings):
        lines.append(_escape_markdown(paragraph) + "\n")
    return "\n".join(lines)


def as_latex(findings: Findings) -> str:
    """All tables, followed by the notes and the closing sentences. It needs no LaTeX package."""
    lines = []
    for table in all_tables(findings):
        lines += _latex_table(table)
    for paragraph in notes(findings) + answers(findings):
        lines.append(latex.escape(paragraph) + "\n")
    return "\n".join(lines) + "\n"


def _markdown_table(table: TextTable) -> list[str]:
    alignments = ["---"] + ["---:"] * (len(table.header) - 1)
    lines = [f"### {_escape_markdown(table.title)}", ""]
    lines.append(_markdown_row(table.header))
    lines.append(_markdown_row(alignments))
    lines += [_markdown_row(map(_escape_markdown, row)) for row in table.rows]
    lines.append("")
    return lines


def _markdown_row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _escape_markdown(text: str) -> str:
    return re.sub(_MARKDOWN_SPECIAL_CHARACTER, r"\\\1", text)


def _latex_table(table: TextTable) -> list[str]:
    n_columns = len(table.header)
    lines = [
        latex.row([rf"\multicolumn{{{n_columns}}}{{@{{}}l}}{{{latex.escape(table.title)}}}"]),
        r"\hline",
        latex.row(map(latex.heading, table.header)),
        r"\hline",
        *(latex.row(map(latex.escape, cells)) for cells in table.rows),
        r"\hline",
    ]
    return [r"\par\medskip", *latex.table("l" + "r" * (n_columns - 1), lines), r"\par\medskip", ""]
