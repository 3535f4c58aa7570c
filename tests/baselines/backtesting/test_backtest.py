"""The backtest on random and on real logs. ``test_figures.py`` has the hand calculations."""

import heapq
import json
import warnings

import numpy as np
import pandas as pd
import pytest

import baselines
from baselines import cli
from gap_env import Arrivals, InputError, Instance, from_tables
from tests.support import DATA, in_process, needs_data

PRICES = np.array([1.0, 4.0])


def loss_system(seed, n, billing="item"):
    """Three places, two prices, arrivals at rate 1 and stays of mean 4."""
    rng = np.random.default_rng(seed)
    log = Arrivals(rng.exponential(1, n).cumsum(), rng.integers(2, size=n), rng.exponential(4, n))
    return Instance(
        [PRICES], np.ones((1, 2, 1)), [[3]], [0.5] * 2, durations=[4] * 2, billing=billing, log=log
    )


def greedy_by_hand(log, by_time, start=0.0):
    """What accepting every item that fits earns from a start on."""
    ends = []
    total = 0.0
    for time, item_type, stay in zip(log.times, log.types, log.durations, strict=True):
        while ends and ends[0] <= time:
            heapq.heappop(ends)
        if len(ends) < 3:
            heapq.heappush(ends, time + stay)
            if by_time:
                scored_time = max(time + stay - max(time, start), 0)
                total += PRICES[item_type] * scored_time
            elif time >= start:
                total += PRICES[item_type]
    return total


@pytest.mark.parametrize("billing", ["item", "time"])
def test_greedy_earns_what_a_plain_loop_does(billing):
    instance = loss_system(0, 500, billing)
    log = instance.log
    for low in (0, 0.5):
        table = baselines.backtest(instance, "greedy", replay_range=(low, 1))
        start = log.times[0] + low * np.ptp(log.times)
        assert table.reward[0] == pytest.approx(greedy_by_hand(log, billing == "time", start))


class OnlyTheDear:
    def reset(self, context, rng):
        pass

    def act(self, observation):
        return 0 if observation["item_type"] == 1 and observation["action_mask"][0] else 1


@pytest.mark.slow
def test_the_interval_covers_erlangs_gain():
    def accepted(load):
        """One minus Erlang's loss formula for three places."""
        return 1 - load**3 / 6 / (1 + load + load**2 / 2 + load**3 / 6)

    # Each is the rate of the wanted arrivals × their mean price × the share that finds room.
    revenue_of_dear_only = 0.5 * 4 * accepted(load=2)
    revenue_of_greedy = 1 * 2.5 * accepted(load=4)
    gain = revenue_of_dear_only / revenue_of_greedy - 1
    covered = 0
    for seed in range(100):
        (row,) = baselines.backtest(loss_system(seed, 1000), [OnlyTheDear()], jobs=1).itertuples()
        covered += row.gain_low <= gain <= row.gain_high
    assert 89 <= covered < 100


@pytest.mark.slow
@pytest.mark.parametrize("max_types", [1000, 30])
def test_prices_that_differ_by_a_millionth_show_no_gain(max_types, recwarn):
    rng = np.random.default_rng(0)
    n = 600
    log = {"time": rng.exponential(1, n).cumsum(), "duration": rng.exponential(8, n)}
    log["reward"] = 10 + rng.random(n) / 1e5
    options = {"capacity": 3, "unit_demand": True, "departures": True, "max_types": max_types}
    instance = from_tables(arrivals=pd.DataFrame(log), **options)
    assert np.ptp(instance.durations) == 0
    (row,) = baselines.backtest(instance, "reserve").itertuples()
    assert row.gain_low <= 0


def test_an_instance_without_a_log_is_refused():
    with pytest.raises(InputError, match="needs a log"):
        baselines.backtest(Instance([[1]], [[[1]]], [[1]], [1]))


@needs_data
def test_the_command_scores_and_plots_the_taxi_file(capfd, tmp_path):
    flags = ["--capacity=2", "--unit-demand", "--columns=pickup=time,dropoff=end,fare=reward"]
    flags += ["--policies=greedy", "--json", "--plot", tmp_path / "gain.png"]
    code, out, said = in_process(cli.main, capfd, "backtest", DATA / "taxi" / "taxis.csv", *flags)
    assert code == 0, said
    assert json.loads(out)["rows"][0]["accepted"] == pytest.approx(0.54, abs=0.005)
    assert (tmp_path / "gain.png").is_file()


def test_many_rare_dear_types_do_not_make_a_planner_reject_the_common_ones():
    rng = np.random.default_rng(0)
    n = 2500
    prices = np.where(rng.random(n) < 0.03, rng.integers(5, 35, n), 3)
    log = pd.DataFrame({"time": rng.exponential(1, n).cumsum(), "reward": prices, "duration": 1.0})
    instance = from_tables(arrivals=log, capacity=1, unit_demand=True, departures=True)
    with warnings.catch_warnings(action="ignore"):
        table = baselines.backtest(instance, "reserve", replay_range=(0.5, 1))
    assert table.accepted[0] > 0.4  # Greedy has 1 / 2, by Erlang's formula.
