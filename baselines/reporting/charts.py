"""The charts of a run's results: bars of ratios, bars of worst cases, and curves over h or T."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from baselines.reporting import formatting
from baselines.reporting.findings import Findings
from baselines.reporting.plots import literal, panels, style_of, wrap_title
from baselines.reporting.statistics import Summary
from baselines.reporting.tables import ceiling_of
from baselines.reporting.worst import LowestRatio

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SweptParameter = Literal["history", "horizon"]
"""The field of a setting that runs along a curve's x axis."""

ErrorBars = Literal["interval", "stderr"]
"""What error bars show: the 95% confidence interval, or one standard error each way."""

_SYMBOLS = {"history": "h", "horizon": "T"}
_RATIO_TICKS = (0, 0.25, 0.5, 0.75, 1)
_ERROR_BAR_COLOUR = "#444444"
_UNPROVEN_CAPTION = "; ≥: optimum not proven"

_BAR_HEIGHT = 0.3
_BAR_PANEL_MARGIN = 1.1
"""In inches: the height that each bar adds to its panel, and that of the title and the axis."""

_RATIO_AXIS_END = 1.17
_WORST_CASE_AXIS_END = 1.6
"""The x axes run past a ratio of 1, to make room for the text beside each bar."""


def headline(findings: Findings) -> "Figure":
    """The one chart that sums up a run."""
    return worst_case_bars(findings) if findings.worst else ratio_bars(findings)


def ratio_bars(findings: Findings) -> "Figure":
    """A panel for each setting, with each policy's ratio and its interval, and any ceiling."""
    settings = findings.by_setting()
    most_bars = max(len(summaries) for _, summaries in settings)
    figure, all_axes = panels(
        len(settings),
        columns=2 if len(settings) <= 8 else 3,
        size=(5.6, _BAR_PANEL_MARGIN + _BAR_HEIGHT * most_bars),
    )
    for axes, (setting, summaries) in zip(all_axes, settings, strict=True):
        _draw_ratio_bars(axes, summaries)
        axes.set_title(wrap_title(findings.title(setting)), fontsize=10)

    caption = "share of the offline optimum, with 95% interval"
    if any(summary.unproven for summary in findings.summaries):
        caption += _UNPROVEN_CAPTION
    figure.supxlabel(caption, fontsize=10)
    return figure


def _draw_ratio_bars(axes: Any, summaries: list[Summary]) -> None:
    axes.barh(
        range(len(summaries)),
        [summary.ratio or 0.0 for summary in summaries],
        xerr=_error_bar_lengths(summaries, "interval"),
        color=[style_of(summary.policy)["color"] for summary in summaries],
        ecolor=_ERROR_BAR_COLOUR,
    )
    for row, summary in enumerate(summaries):
        text = formatting.ratio(summary.ratio, unproven=summary.unproven > 0)
        axes.text(_RATIO_AXIS_END, row, text, fontsize=9, ha="right", va="center")
    _set_bar_axes(axes, [_legend_label(summary) for summary in summaries], _RATIO_AXIS_END)

    ceiling = ceiling_of(summaries)
    if ceiling is not None:
        axes.axvline(ceiling, color="black", linestyle="--", linewidth=1)
        # The line's label takes the row above the first bar.
        axes.text(ceiling, -1.0, f"ceiling {ceiling:.3f} ", fontsize=8, ha="right", va="top")
        axes.set_ylim(top=-1.05)


def worst_case_bars(findings: Findings) -> "Figure":
    """A panel for each h and set of instances: each policy's lowest ratio, mean and guarantee."""
    rankings = findings.worst_case_rankings()
    most_bars = max(len(ranking) for ranking in rankings)
    figure, all_axes = panels(
        len(rankings), columns=2, size=(6.2, _BAR_PANEL_MARGIN + _BAR_HEIGHT * most_bars)
    )
    for axes, ranking in zip(all_axes, rankings, strict=True):
        markers = _draw_worst_case_bars(axes, ranking)
    caption = "bars: the lowest share of the offline optimum, with its 95% interval"
    if any(lowest.unproven for lowest in findings.worst):
        caption += _UNPROVEN_CAPTION
    figure.legend(
        handles=markers,  # They look the same in every panel.
        loc="outside lower center",
        ncols=2,
        frameon=False,
        title=caption,
    )
    return figure


def _draw_worst_case_bars(axes: Any, ranking: list[LowestRatio]) -> list[Any]:
    """Draw one ranking, and return its two kinds of marker for the legend."""
    rows = range(len(ranking))
    below = [0.0 if one.ci_low is None else abs(one.ratio - one.ci_low) for one in ranking]
    above = [0.0 if one.ci_high is None else abs(one.ci_high - one.ratio) for one in ranking]
    axes.barh(
        rows,
        [lowest.ratio for lowest in ranking],
        xerr=[below, above],
        color=[style_of(lowest.policy)["color"] for lowest in ranking],
        ecolor=_ERROR_BAR_COLOUR,
    )

    means = [lowest.mean for lowest in ranking]
    guarantees = [np.nan if lowest.guarantee is None else lowest.guarantee for lowest in ranking]
    (mean_markers,) = axes.plot(means, rows, "ko", markersize=4, label="mean ratio")
    (guarantee_markers,) = axes.plot(
        guarantees, rows, "D", color="white", markeredgecolor="black", label="proven guarantee"
    )

    for row, lowest in enumerate(ranking):
        ratio = formatting.ratio(lowest.ratio, unproven=lowest.unproven, digits=2)
        axes.text(1.02, row, f"{ratio} on {lowest.instance}", fontsize=8, va="center")
    _set_bar_axes(axes, [_legend_label(lowest) for lowest in ranking], _WORST_CASE_AXIS_END)
    axes.spines["bottom"].set_bounds(0, 1)
    axes.set_title(f"h = {ranking[0].history:g}, {ranking[0].instances} instances", fontsize=10)
    return [mean_markers, guarantee_markers]


def _set_bar_axes(axes: Any, labels: list[str], x_end: float) -> None:
    """Label the horizontal bars, and turn the y axis over so that the first bar is on top."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlim=(0, x_end), xticks=_RATIO_TICKS, ylim=(len(labels) - 0.4, -0.6))


class _CurvePanel(NamedTuple):
    """What the settings in one panel of curves have in common.

    Attributes:
        fixed_value: T in a panel of curves over h, and h in one of curves over T.
    """

    instance: str
    dim: int
    fixed_value: float


def curves(
    findings: Findings, over: SweptParameter, error_bars: ErrorBars = "interval"
) -> "Figure | None":
    """Each policy's ratio as a function of h or of T, with a panel for each value of the other.

    Returns None if no panel would have two points to connect.
    """
    summaries_by_panel = _curve_panels(findings.summaries, over)
    n_panels = len(summaries_by_panel)
    if n_panels == 0:
        return None

    styles = {
        summary.policy: style_of(summary.policy, summary.oracle) for summary in findings.summaries
    }
    figure, all_axes = panels(n_panels, columns=2 if n_panels <= 4 else 3, size=(4.6, 3.2))
    legend_handles = {}
    for axes, (panel, summaries) in zip(all_axes, summaries_by_panel.items(), strict=True):
        legend_handles.update(_draw_curves(axes, summaries, over, error_bars, styles))
        _label_curve_panel(axes, findings, panel, summaries, over)

    figure.legend(
        handles=list(legend_handles.values()),
        loc="outside lower center",
        ncols=min(len(legend_handles), 5 if n_panels > 1 else 3),
        frameon=False,
        title="bars: 95% interval" if error_bars == "interval" else "bars: standard error",
    )
    return figure


def _curve_panels(
    summaries: list[Summary], over: SweptParameter
) -> dict[_CurvePanel, list[Summary]]:
    """The panels that are worth drawing, in order, each with its summaries from left to right.

    The paper's grids are shaped like a cross: many h at a few T, and many T at a few h. The long
    sweeps are wanted, and not the short ones that run across them. So a panel needs at least half
    as many points as the longest one of its instance and D.
    """
    candidates: dict[_CurvePanel, list[Summary]] = defaultdict(list)
    for summary in sorted(summaries, key=lambda summary: getattr(summary, over)):
        if summary.ratio is not None:
            fixed_value = summary.horizon if over == "history" else summary.history
            candidates[_CurvePanel(summary.instance, summary.dim, fixed_value)].append(summary)

    n_points = {}
    longest: dict[tuple[str, int], int] = defaultdict(int)
    for panel, members in candidates.items():
        n_points[panel] = len({getattr(summary, over) for summary in members})
        family = (panel.instance, panel.dim)
        longest[family] = max(longest[family], n_points[panel])

    return {
        panel: candidates[panel]
        for panel in sorted(candidates)
        if n_points[panel] >= 2 and 2 * n_points[panel] >= longest[panel.instance, panel.dim]
    }


def _draw_curves(
    axes: Any,
    summaries: list[Summary],
    over: SweptParameter,
    error_bars: ErrorBars,
    styles: dict[str, dict[str, str]],
) -> dict[str | None, Any]:
    """Draw one panel, and return its curves by policy. The ceiling's is under None."""
    handles: dict[str | None, Any] = {}
    for policy, style in styles.items():
        points = [summary for summary in summaries if summary.policy == policy]
        if points:
            handles[policy] = axes.errorbar(
                [getattr(point, over) for point in points],
                [point.ratio for point in points],
                yerr=_error_bar_lengths(points, error_bars),
                label=_legend_label(points[0]),
                markersize=4,
                capsize=2,
                **style,
            )

    ceilings = {
        getattr(summary, over): summary.ceiling
        for summary in summaries
        if summary.ceiling is not None
    }
    if ceilings:
        (handles[None],) = axes.plot(
            list(ceilings), list(ceilings.values()), "k--", label="ceiling"
        )
    return handles


def _label_curve_panel(
    axes: Any,
    findings: Findings,
    panel: _CurvePanel,
    summaries: list[Summary],
    over: SweptParameter,
) -> None:
    xlabel = f"{over} {_SYMBOLS[over]}"
    if over == "history":
        fixed = f"T = {findings.format_time(panel.instance, panel.fixed_value)}"
    else:
        fixed = f"h = {panel.fixed_value:g}"
        time_unit = findings.captions[panel.instance].time_unit
        if time_unit:
            xlabel += f", in {time_unit}"

    title = f"{findings.instance_name(panel.instance)}, D = {panel.dim}, {fixed}"
    if any(summary.unproven for summary in summaries):
        title += " (≥)"
    axes.set_title(wrap_title(title), fontsize=10)
    axes.set(xlabel=xlabel, ylabel="share of the optimum")
    axes.grid(alpha=0.3)


def _legend_label(row: Summary | LowestRatio) -> str:
    name = literal(row.policy)
    return f"{name} (oracle)" if row.oracle else name


def _error_bar_lengths(summaries: Sequence[Summary], error_bars: ErrorBars) -> list[list[float]]:
    """(2, summaries): how far each error bar extends below the ratio, and how far above it."""

    def length(summary: Summary, interval_end: float | None) -> float:
        if summary.ratio is None or summary.stderr is None or interval_end is None:
            return 0.0
        if error_bars == "stderr":
            return summary.stderr
        return abs(interval_end - summary.ratio)

    below = [length(summary, summary.ci_low) for summary in summaries]
    above = [length(summary, summary.ci_high) for summary in summaries]
    return [below, above]
