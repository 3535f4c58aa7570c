"""No decision in a backtest depends on a later row, or on a stay that is not over."""

import hashlib
import pickle

import numpy as np
import pandas as pd
import pytest

import baselines
from baselines.backtesting.knowledge import unfolding_log
from baselines.errors import PolicyWarning
from gap_env import Arrivals, Instance, from_tables, load_instance, save_instance

pytestmark = pytest.mark.filterwarnings("ignore:.*(grouped|never come|is not used)")

N_ROWS = 240
OPTIONS = {"capacity": "cores=6", "departures": True}


def random_rows(rng, n_rows, start=0.0, scale=1.0):
    cores = rng.integers(1, 4, n_rows)
    rewards = (scale * cores * rng.lognormal(0, 0.5, n_rows)).round() + 1
    return pd.DataFrame(
        {
            "time": start + rng.exponential(1, n_rows).round(1).cumsum(),
            "duration": scale * rng.lognormal(np.log(rewards), 1.2),
            "reward": rewards,
            "cores": cores,
        }
    )


def two_logs_with_one_past(seed):
    """They agree on all that has happened by the last of their first rows. Both end at 1000."""
    rng = np.random.default_rng(seed)
    n_common = int(rng.integers(20, N_ROWS // 2))
    past = random_rows(rng, n_common)
    now = past.time.iloc[-1]
    logs = []
    for scale in (1, 3):
        is_under_way = past.time + past.duration > now
        own_past = past.assign(duration=past.duration * np.where(is_under_way, scale, 1))
        log = pd.concat([own_past, random_rows(rng, N_ROWS - n_common, now, scale)])
        log.iloc[-1, 0] = 1000
        logs.append(log.reset_index(drop=True))
    return logs, n_common


def flat(log):
    return from_tables(arrivals=log, **OPTIONS)


def grouped(log):
    return from_tables(arrivals=log, max_types=6, billing="time", **OPTIONS)


def without_departures(log):
    return from_tables(arrivals=log.drop(columns="duration"), capacity="cores=150")


def listed(log):
    """The table of types states one mean stay of three."""
    types = pd.DataFrame(
        {"type": [*"abc"], "reward": [1, 5, 4], "cores": [1, 2, 3], "duration": [None, 7, None]}
    )
    rows = log[["time", "duration"]].assign(type=[" abc"[cores] for cores in log.cores])
    return from_tables(types=types, arrivals=rows, **OPTIONS)


def built_in_python(log):
    arrivals = Arrivals(log.time, log.cores - 1, log.duration)
    return Instance([[1, 5, 4]], [[[1], [2], [3]]], [[6]], [1, 1, 1], log=arrivals)


class Witness:
    """Plays as another policy. For each row it writes its action, and a hash of all it was told."""

    observe_all = True

    def __init__(self, name, path):
        self.policy = baselines.make(name)
        self.path = path

    def prepare(self, graph):
        self.told = graph.fingerprint

    def reset(self, context, rng):
        self.told += repr((context.graph.fingerprint, context.past.fingerprint))
        self.told += repr((context.horizon, context.history, rng.bit_generator.state))
        self.policy.reset(context, rng)

    def act(self, observation):
        shown = {key: value.tolist() for key, value in observation.items()}
        self.told = hashlib.sha256(repr((self.told, shown)).encode()).hexdigest()
        action = self.policy.act(observation)
        with self.path.open("a") as file:
            print(action, self.told, file=file)
        return action


def witnessed(instance, policy, folder):
    path = folder / "record"
    path.write_text("")
    baselines.backtest(instance, [Witness(policy, path)], jobs=1)
    return path.read_text().splitlines()


@pytest.mark.quick_every(7)
@pytest.mark.parametrize("load", [flat, grouped, without_departures, listed, built_in_python])
@pytest.mark.parametrize("seed", range(2))
def test_nothing_that_a_policy_is_told_depends_on_the_future(tmp_path, load, seed):
    logs, n_common = two_logs_with_one_past(seed)
    policy = ("reserve", "random")[seed % 2]
    first, second = (witnessed(load(log), policy, tmp_path) for log in logs)
    assert len(first) == len(second) == N_ROWS
    assert first[:n_common] == second[:n_common]
    assert first != second


@pytest.mark.slow
@pytest.mark.parametrize("load", [flat, listed])
def test_a_saved_or_pickled_instance_hides_its_future_too(tmp_path, load):
    instance = load(random_rows(np.random.default_rng(0), 60))
    save_instance(instance, tmp_path / "saved")
    expected = witnessed(instance, "greedy", tmp_path)
    for copy in (load_instance(tmp_path / "saved"), pickle.loads(pickle.dumps(instance))):
        assert copy == instance
        assert witnessed(copy, "greedy", tmp_path) == expected


def test_what_the_user_stated_is_known_from_the_start():
    instance = listed(random_rows(np.random.default_rng(0), 60))
    views = [view for _, view in unfolding_log(instance, instance.log).views()]
    assert {view.graph.type_names for view in views} == {("a", "b", "c")}
    assert {view.graph.durations[1] for view in views} == {7}
    assert len({view.graph.durations[0] for view in views}) > 5


class ChecksItsGraph:
    """Plays greedy on one bin, and holds each observation to its context."""

    def reset(self, context, rng):
        self.graph = context.graph

    def act(self, observation):
        demands = self.graph.demands[0, :, 0]
        free = observation["remaining"][0]
        assert observation["item_demand"][0] == demands[observation["item_type"]]
        assert observation["held_counts"] @ demands == 6 - free
        assert observation["action_mask"][0] == (observation["item_demand"][0] <= free)
        return 0


def test_a_growing_list_of_types_is_numbered_alike_everywhere():
    instance = flat(random_rows(np.random.default_rng(0), N_ROWS))
    assert baselines.backtest(instance, [ChecksItsGraph()]).gain[0] == 0


@pytest.mark.parametrize("billing", ["item", "time"])
def test_grouped_rows_pay_their_own_prices(billing):
    log = random_rows(np.random.default_rng(0), N_ROWS)
    options = {"capacity": "cores=9999", "departures": True, "billing": billing}
    instance = from_tables(arrivals=log, max_types=3, **options)
    revenue = log.reward.sum() if billing == "item" else log.reward @ log.duration
    assert baselines.backtest(instance, "greedy").reward[0] == pytest.approx(revenue)


def test_grouped_rows_make_few_types_and_none_is_rounded_down():
    rng = np.random.default_rng(0)
    log = random_rows(rng, 3000).assign(reward=rng.lognormal(size=3000), cores=rng.random(3000))
    instance = from_tables(arrivals=log, max_types=100, **OPTIONS)
    unfolding = unfolding_log(instance, instance.log)
    assert 100 < unfolding.graph.n_types < 250
    assert (unfolding.graph.demands[0, unfolding.log.types, 0] >= log.cores).all()


def test_a_policy_that_needs_all_types_is_told_of_them_with_a_warning():
    instance = flat(random_rows(np.random.default_rng(0), 60))
    weights = np.ones(instance.n_types)
    policy = baselines.as_policy(lambda observation: int(observation["held_counts"] @ weights < 0))
    with pytest.warns(PolicyWarning, match="all of the log's types"):
        assert baselines.backtest(instance, [policy]).gain[0] == 0


@pytest.mark.parametrize("unit", [2.0**-30, 2.0**30])
def test_the_unit_of_time_changes_no_reward(unit):
    log = random_rows(np.random.default_rng(0), 100)
    log.loc[:20, "time"] = 0.0
    rescaled = log.assign(time=log.time * unit, duration=log.duration * unit)
    before, after = (baselines.backtest(flat(one), "reserve").reward[0] for one in (log, rescaled))
    assert after == before


@pytest.mark.parametrize("seed", range(2))
def test_later_rows_change_nothing_that_our_policies_earn_before_them(seed):
    """These are played as they are, so the portfolio's memory takes part."""
    rng = np.random.default_rng(seed)
    past = random_rows(rng, 300)
    now = past.time.iloc[-1]
    rewards = []
    for scale in (1, 3):
        log = pd.concat([past, random_rows(rng, 50 * scale, now + 1, scale)])
        share = (now + 0.5 - log.time.min()) / np.ptp(log.time)
        table = baselines.backtest(flat(log), "portfolio,reserve", replay_range=(0, share))
        rewards.append(table.reward.tolist())
    assert rewards[0] == rewards[1]
