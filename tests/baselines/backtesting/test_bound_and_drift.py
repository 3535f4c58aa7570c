"""The bound against the offline optimum, and the intervals under drift against a known gain."""

import numpy as np
import pytest

import baselines
from baselines.backtesting import bound
from baselines.backtesting.api import run_backtest
from baselines.backtesting.drift import spread_for_drift
from baselines.reporting.intervals import estimate
from gap_env import Arrivals, Instance, lp_bound, offline_optimum
from gap_env.problem.stays import last_event


def random_log(seed, billing, n=24):
    rng = np.random.default_rng(seed)
    times = np.append(0, rng.integers(3, size=n - 1).cumsum())
    stays = np.where(rng.random(n) < 0.05, np.inf, rng.integers(9, size=n))
    return Instance(
        rewards=np.tile(rng.integers(1, 9, 3), (2, 1)),
        demands=np.tile(rng.integers(1, 4, (3, 2)), (2, 1, 1)),
        capacities=[[4, 5], [3, 4]],
        rates=[1] * 3,
        billing=billing,
        log=Arrivals(times, rng.integers(3, size=n), stays),
    )


def play(instance, replay_range=None):
    return run_backtest(instance, "greedy", replay_range=replay_range, seed=0, jobs=1)


@pytest.mark.parametrize("billing", ["item", "time"])
@pytest.mark.parametrize("seed", range(5))
def test_the_bound_is_above_the_optimum_however_the_log_is_cut(monkeypatch, seed, billing):
    instance = random_log(seed, billing)
    log = instance.log
    horizon = np.nextafter(last_event(log), np.inf)
    optimum = offline_optimum(instance, log, horizon=horizon).value
    whole = play(instance).reward_bound
    assert whole == pytest.approx(lp_bound(instance, log, horizon=horizon), rel=0.1)
    halves = [play(instance, part).reward_bound for part in [(0, 0.5), (0.5, 1)]]
    monkeypatch.setattr(bound, "_ROWS_PER_STRETCH", 5)
    for cut in (play(instance).reward_bound, sum(halves)):
        assert optimum * (1 - 1e-9) <= whole <= cut * (1 + 1e-9)


def test_where_items_stay_the_bound_is_the_fractional_knapsack():
    log = Arrivals(range(6), [0, 0, 0, 1, 1, 0])
    instance = Instance([[1, 6]], [[[1], [2]]], [[3]], [1, 1], log=log)
    assert baselines.backtest(instance, "greedy").attrs["gain_bound"] == pytest.approx(9 / 3 - 1)


def test_greedy_is_good_enough_where_the_items_are_alike():
    log = Arrivals(range(100), [0] * 100, [2] * 100)
    answers = play(Instance([[1]], [[[1]]], [[1]], [1], log=log)).answers()
    words = "No policy can earn more, even if it knows the future, so greedy is good enough."
    assert words in answers


def test_a_log_that_is_too_large_has_no_bound(monkeypatch):
    monkeypatch.setattr(bound, "_MOST_COEFFICIENTS", 10)
    table = baselines.backtest(random_log(0, "time"), "greedy")
    assert table.attrs["gain_bound"] is None
    assert not any("No policy" in answer for answer in table.attrs["answers"])


@pytest.mark.parametrize(("correlation", "least"), [(0, 0.94), (0.8, 0.85)])
def test_the_interval_covers_a_noisy_gain_that_follows_the_demand(correlation, least):
    """At a correlation of 0.8, Student's plain interval covers under 60% of the time."""
    rng = np.random.default_rng(0)
    drifts = rng.normal(size=(1000, 20))
    for block in range(1, 20):
        fresh = np.sqrt(1 - correlation**2) * drifts[:, block]
        drifts[:, block] = correlation * drifts[:, block - 1] + fresh
    totals = np.full(20, 100.0)
    covered = 0
    for drift in drifts:
        leads = 10 + drift + 0.6 * rng.normal(size=20)
        interval = estimate(spread_for_drift(leads, totals, 300 + 50 * drift), totals)
        covered += interval.low <= 0.1 <= interval.high
    assert least <= covered / 1000 <= 0.98


def test_the_answers_speak_of_drift():
    """The cheap type, which the policy rejects, comes only in the first half."""
    only_dear = baselines.as_policy(lambda observation: 1 - observation["item_type"])
    for types, drifts in [(np.arange(400) // 200, True), (np.arange(400) % 2, False)]:
        log = Arrivals(range(400), types, [0.5] * 400)
        instance = Instance([[1, 2]], [[[1], [1]]], [[1]], [1, 1], log=log)
        table = baselines.backtest(instance, [only_dear])
        assert any("correlated" in answer for answer in table.attrs["answers"]) == drifts
        assert (table.gain_high[0] - table.gain[0] > 0.3) == drifts
