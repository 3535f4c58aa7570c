"""Intervals cover a known mean at about their stated rate."""

import numpy as np
import pytest

from baselines.benchmark.plan import Setting
from baselines.reporting.statistics import bootstrap, estimate, units

TRIALS = 600


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for *_, low, high in intervals])


@pytest.mark.parametrize("method", [estimate, bootstrap])
@pytest.mark.parametrize("n", [4, 10, 40])
def test_over_graphs(method, n):
    ratios = np.random.default_rng(n).beta(12, 4, (TRIALS, n))
    assert 0.92 <= coverage([method(row, np.ones(n)) for row in ratios], 0.75) <= 0.975


@pytest.mark.parametrize("method", [estimate, bootstrap])
def test_over_the_episodes_of_one_graph(method):
    rng = np.random.default_rng(1)
    optima = rng.poisson(6, (TRIALS, 30))
    rewards = rng.binomial(optima, 0.7)
    assert 0.92 <= coverage(map(method, rewards * 1.0, optima * 1.0), 0.7) <= 0.975


def test_over_overlapping_windows():
    rng, setting = np.random.default_rng(2), Setting("log", 1, 10.0, 0.0)
    columns = [(name, float) for name in ("graph", "episode", "bound", "window_start")]
    blocked, naive = [], []
    for _ in range(TRIALS):
        earned = np.append(0, rng.random(1000).cumsum())
        starts = rng.integers(990, size=400)
        rows = np.zeros(400, columns)
        rows["episode"], rows["bound"], rows["window_start"] = range(400), 10, starts
        rewards = earned[starts + 10] - earned[starts]
        blocked.append(estimate(*units(setting, rows, rewards)))
        naive.append(estimate(rewards, rows["bound"]))
    assert coverage(naive, 0.5) < 0.75
    assert 0.91 <= coverage(blocked, 0.5) <= 0.975
