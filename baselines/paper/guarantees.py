"""The figures on the theorems. The paper does not give its δ, so it is an argument here."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines import theory
from baselines.reporting.plots import COLOURS, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIZES = (2_000, 10_000, 100_000)
_HISTORIES = (0.0, 0.3, 0.5)
_PHASES = ("sampling", "LP phase", "maximum matching")


def matching_figure(points: int, delta: float) -> "Figure":
    """Figure 1: Theorem 1's best ratio, α and β, and the shares of its three phases."""
    figure, axes = panels(9, 3, (3.7, 2.7))
    histories, sizes = np.linspace(0, 1, points), np.geomspace(1e3, 1e5, points)

    def best(history: float, n: float) -> tuple[float, float, float]:
        found = theory.best_parameters(history=history, n=n, delta=delta, matching=True)
        ratio = theory.matching_ratio(found, history=history, n=n, delta=delta)
        return ratio, found.alpha, found.beta

    for n, colour, shares in zip(_SIZES, COLOURS, axes[6:], strict=False):
        columns = np.array([best(history, n) for history in histories]).T
        for one, column in zip(axes, columns, strict=False):
            one.plot(histories, column, color=colour, label=f"N = {n:,}")
        _phase_shares(shares, histories, columns[1], columns[2], "history h", f"N = {n:,}")
    for one, name in zip(axes, ("competitive ratio", "best α", "best β"), strict=False):
        one.set(title=name, xlabel="history h")
        one.grid(alpha=0.3)
    for level, name in ((1 / np.e, "1/e"), (1 - 1 / np.e, "1 − 1/e")):
        axes[0].axhline(level, color="grey", linestyle=":")
        axes[0].annotate(name, (0.25, level), (0, 2), textcoords="offset points")
    axes[0].set_ylim(0.35, 0.67)
    axes[1].legend(frameon=False)
    for history, shares in zip(_HISTORIES, axes[3:6], strict=True):
        columns = np.array([best(history, n) for n in sizes]).T
        _phase_shares(shares, sizes, columns[1], columns[2], "N", f"h = {history:g}")
        shares.set_xscale("log")
    figure.legend(axes[3].collections, _PHASES, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(f"Theorem 1 at its best parameters, δ = {delta:g}")
    return figure


def _phase_shares(axes: Any, x: Any, alpha: Any, beta: Any, xlabel: str, title: str) -> None:
    axes.stackplot(x, alpha, beta - alpha, 1 - beta, colors=[COLOURS[i] for i in (0, 2, 4)])
    axes.set(title=title, xlabel=xlabel, ylabel="share of the horizon", ylim=(0, 1))
    axes.margins(x=0)


def packing_figure(points: int, delta: float) -> "Figure":
    """Figure 2: Theorem 2 with the best parameters, LP phases only, and max phases only."""
    figure, axes = panels(6, 3, (3.7, 2.9))
    histories = np.linspace(0, 1, points)
    names = ("best parameters", "LP phases only", "max phases only")
    for one, (dim, n) in zip(axes, [(dim, n) for dim in (1, 2) for n in _SIZES], strict=True):
        columns = np.array([_three_ratios(history, dim, n, delta) for history in histories]).T
        for column, name, colour, style in zip(
            columns, names, COLOURS, ("-", "--", "-."), strict=False
        ):
            one.plot(histories, column, style, color=colour, label=name)
        one.set(title=f"D = {dim}, N = {n:,}", xlabel="history h", ylabel="competitive ratio")
        one.set_ylim(0, 0.26 / dim)
        one.grid(alpha=0.3)
    figure.legend(axes[0].lines, names, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(f"Theorem 2 under three choices of parameters, δ = {delta:g}")
    return figure


def _three_ratios(history: float, dim: int, n: float, delta: float) -> tuple[float, float, float]:
    def ratio(parameters: theory.SamParameters) -> float:
        return theory.gap_ratio(parameters, history=history, dim=dim, n=n, delta=delta)

    # As in the paper, the LP-only choice tries every α instead of the one for large N.
    lp_only = theory.lp_phases_only(dim, n, delta).parameters
    return (
        ratio(theory.best_parameters(history=history, dim=dim, n=n, delta=delta)),
        max(ratio(replace(lp_only, alpha=alpha)) for alpha in np.linspace(0, lp_only.beta, 60)),
        ratio(theory.max_phases_only(history, dim).parameters),
    )
