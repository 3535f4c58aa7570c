"""A score card as a table for the terminal, as LaTeX, as CSV and as a plot."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.reporting import export, formatting, latex, plots
from baselines.reporting.tables import ORACLE_NOTE, TextTable
from baselines.scoring.card import FAMILIES, HISTORY, Card, CardRow
from gap_env.errors import printable
from gap_env.io.files import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILE_NAMES = ("card.tex", "card.csv", "card.png")

_FIGURES = ("mean", "worst", "worst_matching")
"""The columns that have an interval."""

NUMERIC_COLUMNS = (
    *(f"{figure}{end}" for figure in _FIGURES for end in ("", "_low", "_high")),
    "proven",
    "proven_matching",
    *FAMILIES,
)

_TITLE = "Shares of the offline optimum, with 95% intervals"
_HEADINGS = ("mean", "worst", "worst on matching", "proven")

_LATEX_SPANS = (2, 2, 1, 3)
"""How many of the families' columns each heading takes, so that its cells have room."""

_NO_FIGURE = "-"

_EXPLANATIONS = (
    "mean: the average over the eight families of problems in the suite standard-2. An upper bound "
    "stands in for any optimum that was not proven, so the true mean is at least this.",
    "worst: the lowest ratio on the suite hard-1 and on the instances that a search found against "
    f"this policy, with a history of h = {HISTORY}. It is no proof: a worse instance may exist.",
    "worst on matching: the same, on the instances in which each item takes one place in a bin.",
    "proven: the ratio that a theorem guarantees, on the instances in brackets. D is the number of "
    "resources.",
    "A dash means that the policy cannot play all those instances, or that nothing is proven.",
)

_OWN_COLOUR = "#d55e00"
_STORED_COLOUR = "#b8c4cf"
_PRINT_DOTS_PER_INCH = 220


def terminal_table(card: Card) -> TextTable:
    rows = [
        (
            formatting.policy_label(row),
            *(_with_margin(row, figure) for figure in _FIGURES),
            _proven_in_words(row),
        )
        for row in card.rows
    ]
    return TextTable(_TITLE, ("policy", *_HEADINGS), rows)


def notes(card: Card) -> list[str]:
    """What the figures mean, where each of the user's policies did worst, and what it skipped."""
    lines = list(_EXPLANATIONS)
    if any(row.oracle for row in card.rows):
        lines.append(ORACLE_NOTE)
    if any(row.seeds > 1 for row in card.rows):
        lines.append("A row of several training seeds is their mean, with their spread in its ±.")
    if any(row.stored for row in card.rows):
        lines.append("A stored row comes with online-gap, and was measured in the same way.")
    for row in card.rows:
        description = row.worst_on or row.worst_matching_on
        if description is not None and not row.stored:
            lines.append(f"The worst instance for {row.policy}: {description}")
    return [printable(line) for line in (*lines, *card.skipped)]


def _with_interval(row: CardRow, figure: str) -> tuple[float, float, float] | None:
    value, low, high = (getattr(row, figure + end) for end in ("", "_low", "_high"))
    if value is None:
        return None
    return (value, value, value) if low is None else (value, low, high)


def _with_margin(row: CardRow, figure: str) -> str:
    """As in "0.43 ± 0.03". A mean is more precise, and gets a third digit."""
    numbers = _with_interval(row, figure)
    if numbers is None:
        return _NO_FIGURE
    return formatting.with_margin(*numbers, digits=3 if figure == "mean" else 2)


def _proven_in_words(row: CardRow) -> str:
    if row.proven is None:
        return _NO_FIGURE
    words = f"{row.proven:.2f} ({row.proven_for})"
    if row.proven_matching not in (None, row.proven):
        words += f", {row.proven_matching:.2f} (matching)"
    return words


def write_files(card: Card, folder: Path) -> None:
    tex, csv, plot = (folder / name for name in FILE_NAMES)
    write_text(tex, as_latex(card))
    rows = [row.flat() for row in card.rows]
    write_text(csv, export.as_csv(list(rows[0]), [list(row.values()) for row in rows]))
    plots.save(figure(card), plot, dots_per_inch=_PRINT_DOTS_PER_INCH)


def as_latex(card: Card) -> str:
    """One table in two parts: the mean on each family, and below it the overall figures.

    Side by side they would be more than twice as wide as a page. The user's rows are in bold.
    """
    family_lines = []
    overall_lines = []
    for row in card.rows:
        label = _latex_cell(row, formatting.policy_label(row._replace(stored=False)))
        ratios = [row.families.get(family) for family in FAMILIES]
        by_family = [_NO_FIGURE if ratio is None else f"{ratio:.2f}" for ratio in ratios]
        family_lines.append(latex.row([label, *(_latex_cell(row, text) for text in by_family)]))

        proven = _NO_FIGURE if row.proven is None else f"{row.proven:.2f} ({row.proven_for})"
        overall = [*(_with_margin(row, name) for name in _FIGURES), proven]
        overall_lines.append(_spanning_row(label, [_latex_cell(row, text) for text in overall]))

    family_headings = [latex.heading(family.replace("-", " ")) for family in FAMILIES]
    lines = [
        r"\hline",
        latex.row(["policy", *family_headings]),
        r"\hline",
        *family_lines,
        r"\hline\hline",
        _spanning_row("policy", [latex.heading(name) for name in _HEADINGS]),
        r"\hline",
        *overall_lines,
        r"\hline",
    ]
    for_the_caption = [f"% {sentence}" for sentence in (f"{_TITLE}.", *_EXPLANATIONS)]
    return "\n".join([*for_the_caption, *latex.table("l" + "c" * len(FAMILIES), lines), ""])


def _latex_cell(row: CardRow, text: str) -> str:
    return latex.escape(text) if row.stored else rf"\textbf{{{latex.escape(text)}}}"


def _spanning_row(label: str, cells: list[str]) -> str:
    """A row of the table's lower part, whose cells take up the columns of the families."""
    spans = zip(_LATEX_SPANS, cells, strict=True)
    return latex.row([label, *(rf"\multicolumn{{{span}}}{{c}}{{{cell}}}" for span, cell in spans)])


def figure(card: Card) -> "Figure":
    """A panel of bars for each figure. The user's policies are in colour, and the others grey."""
    rows = sorted(card.rows, key=lambda row: -1.0 if row.mean is None else row.mean)
    titles = ("mean on standard-2", f"worst case, h = {HISTORY}", "worst case on matching")
    panel_height = 0.7 + 0.3 * len(rows)
    plot, panels = plots.panels(len(_FIGURES), columns=len(_FIGURES), size=(3.3, panel_height))
    for axes, name, title in zip(panels, _FIGURES, titles, strict=True):
        for position, row in enumerate(rows):
            _draw_bar(axes, position, row, name)
        axes.set(xlim=(0, 1.22), xticks=(0, 0.5, 1), ylim=(-0.6, len(rows) - 0.4), yticks=())
        axes.spines["bottom"].set_bounds(0, 1)
        axes.set_title(title, fontsize=10)
    labels = [plots.literal(formatting.policy_label(row._replace(stored=False))) for row in rows]
    panels[0].set_yticks(range(len(rows)), labels)
    for tick_label, row in zip(panels[0].get_yticklabels(), rows, strict=True):
        if not row.stored:
            tick_label.set(color=_OWN_COLOUR, fontweight="bold")
    caption = "share of the offline optimum, with 95% interval; ◆ marks what is proven"
    plot.supxlabel(caption, fontsize=10)
    return plot


def _draw_bar(axes: Any, position: int, row: CardRow, name: str) -> None:
    numbers = _with_interval(row, name)
    if numbers is None:
        axes.text(0.02, position, "cannot play all", va="center", fontsize=8, color="#777777")
        return
    value, low, high = numbers
    colour = _STORED_COLOUR if row.stored else _OWN_COLOUR
    error_bar = [[value - low], [high - value]]
    axes.barh(position, value, height=0.7, color=colour, xerr=error_bar, ecolor="#333333")
    proven = {"worst": row.proven, "worst_matching": row.proven_matching}.get(name)
    if proven is not None:
        axes.plot(proven, position, "D", color="black", markersize=4)
    weight = "normal" if row.stored else "bold"
    text_start = max(high, proven or 0.0) + 0.03
    axes.text(text_start, position, f"{value:.2f}", va="center", fontsize=9, fontweight=weight)
