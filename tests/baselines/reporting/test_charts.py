"""The charts draw the right numbers. The tests read them back from Matplotlib's artists."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from baselines import theory
from baselines.benchmark.hard_instances import hard_instances
from baselines.benchmark.plan import Setting
from baselines.paper.experiments import experiment_figures
from baselines.paper.guarantees import matching_figure, packing_figure
from baselines.reporting import charts
from tests.baselines.reporting.handmade import findings, on_graphs, on_hard_suite, t_interval

X, Y = 0, 1


def error_bar_ends(axes, coordinate):
    """The two ends of each error bar in the panel's first set of them."""
    return [segment[:, coordinate] for segment in axes.collections[0].get_segments()]


def line_named(axes, label):
    (line,) = [line for line in axes.lines if line.get_label() == label]
    return line


def sweep(instance, pairs):
    """Rows at each pair of T and h, whose ratio is 0.5 + h / 10 and whose ceiling is 0.9."""
    rows = []
    for horizon, history in pairs:
        setting = Setting(instance, 1, float(horizon), history)
        rows += on_graphs("mine", np.array([4, 5, 6]) + history, setting=setting, ceiling=9)
    return rows


def test_bars_show_the_ratios_their_intervals_and_the_ceiling(tmp_path):
    rows = on_graphs("low", [1, 2, 3], ceiling=9) + on_graphs("high", [7, 8, 9], ceiling=9)
    (axes,) = charts.headline(findings(tmp_path, rows)).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["high", "low"]
    assert [bar.get_width() for bar in axes.patches] == approx([0.8, 0.2])
    expected_ends = [(t_interval([0.7, 0.8, 0.9])[0], 1), (0, t_interval([0.1, 0.2, 0.3])[1])]
    assert_allclose(error_bar_ends(axes, X), expected_ends, atol=1e-12)
    assert axes.lines[-1].get_xdata() == approx([0.9, 0.9])
    assert [text.get_text() for text in axes.texts] == ["0.800", "0.200", "ceiling 0.900 "]


def test_worst_case_bars_show_the_lowest_ratio_the_mean_and_the_guarantee(tmp_path):
    rows = on_hard_suite("mine", [7.9, 8.0, 8.1], {"plenty": [2.9, 3.0, 3.1]})
    notes = {"mine": {"guarantees": {f"{instance.name} 0": 0.125 for instance in hard_instances()}}}
    axes = charts.headline(findings(tmp_path, rows, suite="hard-1", notes=notes)).axes[0]
    assert axes.get_title() == "h = 0, all instances"
    assert [bar.get_width() for bar in axes.patches] == approx([0.3])
    assert_allclose(error_bar_ends(axes, X), [(0.275, 0.415)], atol=1e-3)
    assert line_named(axes, "mean ratio").get_xdata() == approx([0.775])
    assert line_named(axes, "proven guarantee").get_xdata() == approx([0.125])
    assert axes.texts[0].get_text() == "0.30 on plenty"


def test_worst_case_bars_mark_oracles_and_unproven_optima(tmp_path):
    rows = on_hard_suite("told", [7.9, 8.0, 8.1], {"plenty": [2.9, 3.0, 3.1]}, proven=0)
    axes = charts.headline(findings(tmp_path, rows, suite="hard-1", oracles=["told"])).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["told (oracle)"]
    assert axes.texts[0].get_text() == "≥ 0.30 on plenty"


def test_a_curve_shows_the_ratios_their_intervals_and_the_ceiling(tmp_path):
    swept = findings(tmp_path, sweep("toy", [(10, 0.0), (10, 1.0)]))
    (axes,) = charts.curves(swept, "history").axes
    assert_allclose(axes.lines[0].get_xydata(), [(0, 0.5), (1, 0.6)])
    expected_ends = [t_interval([0.4, 0.5, 0.6]), t_interval([0.5, 0.6, 0.7])]
    assert_allclose(error_bar_ends(axes, Y), expected_ends)
    assert_allclose(line_named(axes, "ceiling").get_xydata(), [(0, 0.9), (1, 0.9)])
    assert charts.curves(swept, "horizon") is None


def test_only_the_long_sweeps_of_a_grid_get_a_panel(tmp_path):
    long_sweep = [(10, history) for history in (0.0, 0.1, 0.2, 0.3, 0.4)]
    rows = sweep("toy", [*long_sweep, (20, 0.0), (20, 0.1)])
    figure = charts.curves(findings(tmp_path, rows), "history")
    assert [axes.get_title() for axes in figure.axes] == ["toy, D = 1, T = 10"]


def test_the_papers_experiments_show_its_own_sweeps_with_standard_errors(tmp_path):
    rows = sweep("synthetic", [(100, 0.3), (100, 0.9), (50, 0.3), (50, 0.9)])
    figures = dict(experiment_figures(findings(tmp_path, rows)))
    (over_history,) = figures["figure-5-synthetic-history.png"].axes
    (over_horizon,) = figures["figure-6-synthetic-horizon.png"].axes
    assert over_history.get_title() == "synthetic, D = 1, T = 100"
    assert over_horizon.get_title() == "synthetic, D = 1, h = 0.3"
    stderr = stats.sem([0.4, 0.5, 0.6])
    assert error_bar_ends(over_history, Y)[0] == approx([0.53 - stderr, 0.53 + stderr])


@pytest.fixture
def fixed_best_parameters(monkeypatch):
    """Stand in for the search for the best parameters, which is slow and has its own tests."""
    parameters = theory.SamParameters(alpha=0.2, beta=0.5, eta=0.7, theta=0.8)
    monkeypatch.setattr(theory, "best_parameters", lambda **setting: parameters)
    return parameters


def test_figure_1_shows_the_ratio_the_parameters_and_the_phases(fixed_best_parameters):
    all_axes = matching_figure(points=2, delta=0.05).axes
    ratio, alpha, beta = [line_named(axes, "N = 10,000").get_ydata()[0] for axes in all_axes[:3]]
    assert ratio == theory.matching_ratio(fixed_best_parameters, history=0, n=10_000, delta=0.05)
    assert (alpha, beta) == (0.2, 0.5)
    for axes in all_axes[3:]:
        phase_ends = [area.get_paths()[0].vertices[:, Y].max() for area in axes.collections]
        assert phase_ends == approx([0.2, 0.5, 1])


def test_figure_2_shows_each_choice_of_parameters_under_its_name(fixed_best_parameters):
    axes = packing_figure(points=2, delta=0.05).axes[2]
    assert axes.get_title() == "D = 1, N = 100,000"
    at_no_history = {line.get_label(): line.get_ydata()[0] for line in axes.lines}
    setting = {"history": 0, "dim": 1, "n": 100_000, "delta": 0.05}
    assert at_no_history["best parameters"] == theory.gap_ratio(fixed_best_parameters, **setting)
    assert at_no_history["max phases only"] == approx(theory.max_phases_only(0, 1).ratio)

    # Trying every α does about as well as Proposition 1's α, and stays below its limit for large N.
    proposition = theory.lp_phases_only(1, 100_000, 0.05)
    with_its_alpha = theory.gap_ratio(proposition.parameters, **setting)
    assert 0 < 0.99 * with_its_alpha <= at_no_history["LP phases only"] < proposition.ratio
