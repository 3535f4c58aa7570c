"""Plots of summaries. They use no pyplot, so they need no screen and touch no global state."""

import math
import os
import textwrap
import zlib
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.reporting import tables
from baselines.reporting.findings import Findings
from baselines.reporting.statistics import Summary
from gap_env import InputError
from gap_env.errors import printable
from gap_env.io.files import as_path, atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000", "#999999")
_OWN_COLOURS = {
    "ppo-3": "#0072b2",
    "guard": "#004488",
    "ppo-2": "#6699cc",
    "zhang": "#aa4499",
    "ppo": "#56b4e9",
    "resolve": "#e69f00",
    "decompose": "#009e73",
    "reserve": "#117733",
    "sam-mix": "#cc79a7",
    "sam-lp": "#882255",
    "sam-max": "#332288",
    "sam1": "#aa4499",
    "sam2": "#44aa99",
    "bid-price": "#d55e00",
    "best-fit": "#000000",
    "greedy": "#999999",
}
_OTHER_COLOURS = (
    "#ee3377",
    "#999933",
    "#cc3311",
    "#77aadd",
    "#997700",
    "#994455",
    "#ee7733",
    "#225555",
)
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


def headline(found: Findings) -> "Figure":
    """The one plot of a run."""
    return worst_bars(found) if found.worst else ratio_bars(found)


def worst_bars(found: Findings) -> "Figure":
    """A panel per h and kind of instance, with each policy's lowest ratio, mean and guarantee."""
    groups = [
        list(one) for _, one in groupby(found.worst, lambda one: (one.history, one.instances))
    ]
    figure, axes = panels(len(groups), 2, (6.2, 1.1 + 0.3 * max(map(len, groups))))
    marks = {}
    for one, group in zip(axes, groups, strict=True):
        rows = range(len(group))
        reach = [
            [abs((getattr(worst, end) or worst.ratio) - worst.ratio) for worst in group]
            for end in ("ci_low", "ci_high")
        ]
        shades = [style_of(worst.policy)["color"] for worst in group]
        one.barh(rows, [worst.ratio for worst in group], xerr=reach, color=shades, ecolor="#444444")
        (marks["mean ratio"],) = one.plot([worst.mean for worst in group], rows, "ko", markersize=4)
        proven = [np.nan if worst.guarantee is None else worst.guarantee for worst in group]
        (marks["proven guarantee"],) = one.plot(
            proven, rows, "D", color="white", markeredgecolor="black"
        )
        for row, worst in enumerate(group):
            one.text(1.02, row, f"{worst.ratio:.2f} on {worst.instance}", fontsize=8, va="center")
        one.set_yticks(rows, [literal(worst.policy) for worst in group])
        one.set(xlim=(0, 1.6), xticks=[0, 0.25, 0.5, 0.75, 1], ylim=(len(group) - 0.4, -0.6))
        one.spines["bottom"].set_bounds(0, 1)
        one.set_title(f"h = {group[0].history:g}, {group[0].instances} instances", fontsize=10)
    title = "bars: the lowest share of the offline optimum, with its 95% interval"
    figure.legend(
        marks.values(), marks, loc="outside lower center", ncols=2, frameon=False, title=title
    )
    return figure


def ratio_bars(found: Findings) -> "Figure":
    """A panel per setting, with a bar and its 95% interval per policy, and any ceiling."""
    groups = found.by_setting()
    height = 1.1 + 0.3 * max(len(group) for _, group in groups)
    figure, axes = panels(len(groups), 2 if len(groups) <= 8 else 3, (5.6, height))
    for one, (setting, group) in zip(axes, groups, strict=True):
        ratios = [summary.ratio or 0.0 for summary in group]
        shades = [style_of(summary.policy, summary.oracle)["color"] for summary in group]
        reach = _reaches(group, "interval")
        one.barh(range(len(group)), ratios, xerr=reach, color=shades, ecolor="#444444")
        for row, summary in enumerate(group):
            one.text(1.17, row, tables.ratio(summary), fontsize=9, ha="right", va="center")
        one.set_yticks(range(len(group)), [_legend(summary) for summary in group])
        one.set(xlim=(0, 1.17), xticks=[0, 0.25, 0.5, 0.75, 1], ylim=(len(group) - 0.4, -0.6))
        if (ceiling := tables.ceiling_of(group)) is not None:
            one.axvline(ceiling, color="black", linestyle="--", linewidth=1)
            one.text(ceiling, -1.0, f"ceiling {ceiling:.3f} ", fontsize=8, ha="right", va="top")
            one.set_ylim(top=-1.05)
        one.set_title(_title(found.title(setting)), fontsize=10)
    unproven = "; ≥ is against a bound" if any(one.unproven for one in found.summaries) else ""
    figure.supxlabel(f"share of the offline optimum, with 95% interval{unproven}", fontsize=10)
    return figure


def curves(found: Findings, over: str, spread: str = "interval") -> "Figure | None":
    """Ratios over "history" or "horizon", a panel per value of the other. None if no curve exists.

    Args:
        spread: the error bars, "interval" or "stderr".
    """
    fixed = "horizon" if over == "history" else "history"
    groups: dict[tuple[str, int, float], list[Summary]] = defaultdict(list)
    for summary in found.summaries:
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
    styles = {one.policy: style_of(one.policy, one.oracle) for one in found.summaries}
    legend = {}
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
                    _reaches(points, spread),
                    label=_legend(points[0]),
                    markersize=4,
                    capsize=2,
                    **style,
                )
        group = sorted(groups[instance, dim, value], key=lambda summary: getattr(summary, over))
        if ceilings := {getattr(s, over): s.ceiling for s in group if s.ceiling is not None}:
            (legend[""],) = one.plot(*zip(*ceilings.items(), strict=True), "k--", label="ceiling")
        unproven = " (≥)" if any(point.unproven for point in group) else ""
        shown = found.time(instance, value) if fixed == "horizon" else f"{value:g}"
        title = f"{found.name(instance)}, D = {dim}, {_SYMBOLS[fixed]} = {shown}{unproven}"
        one.set_title(_title(title), fontsize=10)
        unit = found.captions[instance].time_unit if over == "horizon" else None
        xlabel = f"{over} {_SYMBOLS[over]}" + (f", in {unit}" if unit else "")
        one.set(xlabel=xlabel, ylabel="share of the optimum")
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


def _title(text: str) -> str:
    glue = "\N{NO-BREAK SPACE}"  # Keeps "T = 250" on one line.
    lines = textwrap.wrap(text.replace(" = ", f"{glue}={glue}"), 48, max_lines=3)
    return "\n".join(literal(line.replace(glue, " ")) for line in lines)


def _reaches(summaries: Sequence[Summary], spread: str) -> list[list[float]]:
    """How far the error bars reach down, and how far up."""

    def reach(one: Summary, end: float | None) -> float:
        if one.stderr is None or end is None or one.ratio is None:
            return 0.0
        return one.stderr if spread == "stderr" else abs(end - one.ratio)

    return [
        [reach(one, one.ci_low) for one in summaries],
        [reach(one, one.ci_high) for one in summaries],
    ]


def style_of(policy: str, oracle: bool = False) -> dict[str, str]:
    """It follows from the label alone, so a policy looks the same in every plot."""
    number = zlib.crc32(policy.encode("utf-8", "replace"))
    return {
        "color": _OWN_COLOURS.get(policy, _OTHER_COLOURS[number % len(_OTHER_COLOURS)]),
        "marker": _MARKERS[number // len(_OTHER_COLOURS) % len(_MARKERS)],
        "linestyle": ":" if oracle else "-",
    }
