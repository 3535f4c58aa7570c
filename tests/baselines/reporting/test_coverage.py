"""Intervals and verdicts are right as often as they say, by simulation."""

import numpy as np

import baselines
from baselines.reporting.answers import verdict
from baselines.reporting.intervals import estimate


def test_an_interval_over_training_seeds_covers_the_mean_of_all_seeds():
    rng, with_seeds, without = np.random.default_rng(0), 0, 0
    for _ in range(600):
        optima = rng.uniform(5, 15, 25)
        shares = (
            0.8
            + rng.normal(0, 0.03, (3, 1))
            + rng.normal(0, 0.04, 25)
            + rng.normal(0, 0.02, (3, 25))
        )
        rewards = shares * optima
        wide = estimate(rewards.mean(axis=0), optima, by_seed=[rewards.sum(axis=1) / optima.sum()])
        narrow = estimate(rewards.mean(axis=0), optima)
        with_seeds += wide.low <= 0.8 <= wide.high
        without += narrow.low <= 0.8 <= narrow.high
    assert without < 0.8 * 600 < 0.935 * 600 < with_seeds


def test_a_list_under_one_label_is_one_row():
    size = {"horizon": 30, "graphs": 6, "episodes": 2, "jobs": 1}
    apart = baselines.compare("greedy,random", **size)
    (row,) = baselines.compare({"mine": ["greedy", "random"]}, **size).itertuples()
    assert np.isclose(row.ratio, apart.ratio.mean())
    assert row.stderr >= abs(apart.ratio.diff()[1]) / 2


def test_one_of_three_equal_policies_is_seldom_called_the_best():
    rng, called = np.random.default_rng(1), 0
    for _ in range(400):
        rewards = rng.normal(10, 1, (3, 20))
        best, *others = rewards[np.argsort(-rewards.sum(axis=1))]
        leads = {str(n): estimate(best - one, np.ones(20), -np.inf) for n, one in enumerate(others)}
        called += "beyond noise" in verdict(leads)
    assert called <= 20


def test_a_lead_that_never_varies_proves_nothing():
    assert "too little data" in verdict({"other": estimate(np.ones(5), np.ones(5))})
