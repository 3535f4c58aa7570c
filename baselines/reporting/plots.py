"""Plots of summaries. They use no pyplot, so they need no screen and touch no global state."""

import math
import os
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from baselines.reporting import tables
from baselines.reporting.statistics import Summary
from gap_env import InputError
from gap_env.toolkit import as_path, atomic, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000", "#999999")
_MARKERS = "os^Dv"
_FORMATS = (".png", ".svg", ".pdf")
_SYMBOLS = {"history": "h", "horizon": "T"}


def panels(n: int, columns: int, size: tuple[float, float]) -> tuple["Figure", list[Any]]:
    """A figure with n axes of the given size in inches."""
    from matplotlib.figure import Figure

    columns = min(columns, n)
    rows = math.ceil(n / columns)
    figure = Figure((max(columns * size[0], 6.4), rows * size[1] + 0.6), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(n)]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.set_axisbelow(True)
    return figure, axes


def literal(text: str) -> str:
    """Text that matplotlib neither reads as a formula nor hides from a legend."""
    text = printable(text).replace("$", r"\$")
    return (" " if text.startswith("_") else "") + (text if len(text) <= 48 else text[:47] + "…")


def ratio_bars(summaries: Sequence[Summary]) -> "Figure":
    """A panel per setting, with a bar and its 95% interval per policy."""
    groups = tables.by_setting(summaries)
    colours = _styles(summaries)
    height = 0.9 + 0.3 * max(len(group) for _, group in groups)
    figure, axes = panels(len(groups), 2 if len(groups) <= 8 else 4, (5.4, height))
    for one, (setting, group) in zip(axes, groups, strict=True):
        ratios = [summary.ratio or 0.0 for summary in group]
        reach = [_reach(summary, "interval") for summary in group]
        shades = [colours[summary.policy]["color"] for summary in group]
        bars = one.barh(range(len(group)), ratios, xerr=reach, color=shades, ecolor="#444444")
        one.bar_label(bars, [tables.cells(summary)[1] for summary in group], padding=3, fontsize=9)
        one.set_yticks(range(len(group)), [_legend(summary) for summary in group])
        one.set(xlim=(0, 1.16), xticks=[0, 0.25, 0.5, 0.75, 1], ylim=(len(group) - 0.4, -0.6))
        one.set_title(literal(tables.title(setting)), fontsize=10)
    unproven = "; ≥ is against a bound" if any(summary.unproven for summary in summaries) else ""
    figure.supxlabel(f"share of the offline optimum, with 95% interval{unproven}", fontsize=10)
    return figure


def curves(summaries: Sequence[Summary], over: str, spread: str = "interval") -> "Figure | None":
    """Ratios over "history" or "horizon", a panel per value of the other. None if no curve exists.

    Args:
        spread: the error bars, "interval" or "stderr".
    """
    fixed = "horizon" if over == "history" else "history"
    groups: dict[tuple[str, int, float], list[Summary]] = defaultdict(list)
    for summary in summaries:
        if summary.ratio is not None:
            groups[summary.instance, summary.dim, getattr(summary, fixed)].append(summary)
    lengths = {key: len({getattr(one, over) for one in group}) for key, group in groups.items()}
    # Of a cross-shaped grid, show the long curves and not the stubs that run across them.
    keys = [
        key
        for key, length in lengths.items()
        if length >= 2 and 2 * length >= max(n for k, n in lengths.items() if k[:2] == key[:2])
    ]
    if not keys:
        return None
    styles, legend = _styles(summaries), {}
    figure, axes = panels(len(keys), 2 if len(keys) <= 4 else 3, (4.6, 3.2))
    for one, (instance, dim, value) in zip(axes, sorted(keys), strict=True):
        for policy, style in styles.items():
            points = [
                summary for summary in groups[instance, dim, value] if summary.policy == policy
            ]
            if points := sorted(points, key=lambda summary: getattr(summary, over)):
                legend[policy] = one.errorbar(
                    [getattr(point, over) for point in points],
                    [point.ratio for point in points],
                    [_reach(point, spread) for point in points],
                    label=_legend(points[0]),
                    markersize=4,
                    capsize=2,
                    **style,
                )
        unproven = " (≥)" if any(point.unproven for point in groups[instance, dim, value]) else ""
        one.set_title(
            literal(f"{instance}, D = {dim}, {_SYMBOLS[fixed]} = {value:g}{unproven}"), fontsize=10
        )
        one.set(xlabel=f"{over} {_SYMBOLS[over]}", ylabel="share of the optimum", ylim=(0, 1.02))
        one.grid(alpha=0.3)
    bars = "95% interval" if spread == "interval" else "standard error"
    figure.legend(
        handles=list(legend.values()),
        loc="outside lower center",
        ncols=min(len(legend), 5 if len(keys) > 1 else 3),
        frameon=False,
        title=f"bars: {bars}",
    )
    return figure


def require_format(path: str | os.PathLike[str]) -> None:
    """Refuse a plot's file name before the work for it is done."""
    if as_path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot save a plot as {path}. End its name in {', '.join(_FORMATS)}.")


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=110)


def _legend(summary: Summary) -> str:
    return literal(summary.policy) + (" (oracle)" if summary.oracle else "")


def _reach(summary: Summary, spread: str) -> float:
    if summary.stderr is None or summary.ci_high is None or summary.ratio is None:
        return 0.0
    return summary.stderr if spread == "stderr" else summary.ci_high - summary.ratio


def _styles(summaries: Sequence[Summary]) -> dict[str, dict[str, str]]:
    oracles = {summary.policy: summary.oracle for summary in summaries}
    return {
        policy: {
            "color": COLOURS[index % len(COLOURS)],
            "marker": _MARKERS[index % len(_MARKERS)],
            "linestyle": ":" if oracle else "-",
        }
        for index, (policy, oracle) in enumerate(oracles.items())
    }
