"""The forecast, ``decompose``, ``reserve``, ``best-fit``, and planning by kind."""

import copy

import numpy as np
import pytest

import baselines
from baselines.forecasting.rates import expected_arrivals
from baselines.forecasting.seasons import Forecast
from baselines.forecasting.stays import effective_stays
from gap_env import Arrivals, Context, Episode, Instance, OnlineGAPEnv, synthetic_instance
from tests.support import episode, fleet, staying, unit_instance, varied


def mean_reward(env, policy, episodes):
    return np.mean([baselines.run_episode(env, policy, seed).reward for seed in range(episodes)])


def forecast_after(env, seed, steps):
    observation, _ = env.reset(seed=seed)
    forecast = Forecast(env.context)
    for _ in range(steps):
        forecast.see(observation)
        observation, *_ = env.step(env.instance.n_bins)
    return forecast


def steady(forecast):
    counts = forecast.counts
    return expected_arrivals(
        counts, counts.sum(), len(counts), forecast.history, forecast.time, 1.0
    )


def test_without_a_pattern_the_forecast_is_the_steady_estimate():
    forecasts = [forecast_after(OnlineGAPEnv(history=1), seed, 100) for seed in range(60)]
    plain = [one for one in forecasts if not one.seasonal]
    assert len(plain) >= 57
    for forecast in plain:
        assert forecast.ahead() == pytest.approx(steady(forecast))
        assert forecast.by_part().sum(axis=0) == pytest.approx(steady(forecast))


def test_in_a_season_the_forecast_is_far_nearer_the_truth():
    env, errors = OnlineGAPEnv(family="OnlineGAP-Network-v0"), []
    for seed in range(20):
        forecast, instance = forecast_after(env, seed, 100), env.instance
        left = np.clip(np.arange(1, 41) - forecast.time * 40, 0, 1)
        truth = left @ instance.profile * instance.rates * 5
        errors.append([((one - truth) ** 2).sum() for one in (forecast.ahead(), steady(forecast))])
    ours, theirs = np.mean(errors, axis=0)
    assert ours < 0.6 * theirs


def test_after_the_last_regular_batch_nothing_more_is_expected():
    def batches(*times):
        return [(time, 0) for time in times for _ in range(40)]

    env = OnlineGAPEnv(instance=unit_instance([[1]]), horizon=30, history=1)
    observation, _ = env.reset(
        options={"episode": episode(batches(2, 12, 22), batches(-28, -18, -8))}
    )
    forecast, ahead = Forecast(env.context), []
    for _ in range(120):
        forecast.see(observation)
        ahead.append(forecast.ahead().item())
        observation, *_ = env.step(1)
    assert ahead[::20] == pytest.approx([119, 99, 79, 59, 39, 19], abs=7)
    assert ahead[-1] < 13


def test_on_one_resource_the_oracle_is_the_best_online_policy():
    profile = np.linspace([2, 1, 0], [0, 1, 2], 10)
    instance = Instance([[1, 2.5, 6]], [[[1], [2], [3]]], [[12]], [0.5, 0.3, 0.2], profile)
    env = OnlineGAPEnv(instance=instance, horizon=25)
    best = mean_reward(env, "oracle-dp", 150)
    assert mean_reward(env, "oracle-decompose", 150) == pytest.approx(best, rel=0.004)
    exact = baselines.make("oracle-dp").expected_reward(instance, 25)
    assert best == pytest.approx(exact, rel=0.04)


@pytest.mark.slow
def test_knowing_the_season_pays():
    env = OnlineGAPEnv(family="OnlineGAP-Network-v0")
    names = ("resolve", "resolve:forecast=seasonal", "decompose", "oracle-decompose")
    rewards = [mean_reward(env, name, 20) for name in names]
    assert rewards == sorted(rewards)
    assert rewards[2] > 1.08 * rewards[0]


def test_best_fit_takes_the_fullest_bin_with_room():
    instance = Instance([[9], [1], [1]], [[[2]]] * 3, [[10], [1], [5]], [1])
    options = {"episode": episode([(t, 0) for t in range(4)])}
    assert baselines.run_episode(
        OnlineGAPEnv(instance=instance), "best-fit", 0, options
    ).actions == [2, 2, 0, 0]


def earning_rate(places, rates, prices, threshold):
    """Of the birth-death chain, with stays of 1, that takes the cheap class below a threshold."""
    weights = np.cumprod(
        [1] + [(rates[1] + rates[0] * (n < threshold)) / (n + 1) for n in range(places)]
    )
    chances = weights / weights.sum()
    return (
        rates[1] * prices[1] * chances[:-1].sum() + rates[0] * prices[0] * chances[:threshold].sum()
    )


@pytest.mark.parametrize("billing", ["item", "time"])
@pytest.mark.parametrize(
    ("places", "rates", "prices"),
    [(10, (12, 5), (1, 4)), (20, (20, 14), (1, 2)), (4, (3, 2), (1, 9))],
)
def test_reserve_finds_the_best_threshold(places, rates, prices, billing):
    instance = Instance(
        [prices], [[[1], [1]]], [[places]], rates, durations=[1, 1], billing=billing
    )
    by_threshold = [earning_rate(places, rates, prices, k) for k in range(places + 1)]
    assert by_threshold[-1] < 0.96 * max(by_threshold)
    env = OnlineGAPEnv(instance=instance, horizon=200, history=1)
    env.reset(seed=0)
    policy = baselines.make("reserve")

    def cheap_items_taken(time):
        observation, _ = env.reset(options={"episode": given(time)})
        policy.reset(env.context, None)
        taken = 0
        while taken < places and policy.act(observation) == 0:
            observation, taken = env.step(0)[0], taken + 1
        return taken

    def given(time):
        return Episode(history, staying([(time, 0, 9)] * (places + 1)).online)

    history = env.episode.history
    assert by_threshold[cheap_items_taken(0)] >= 0.99 * max(by_threshold)
    if billing == "item":  # Just before the horizon no dear item will come, and no room is kept.
        assert cheap_items_taken(199.999) == places


def test_reserve_earns_the_best_thresholds_rate():
    instance = Instance([[1, 4]], [[[1], [1]]], [[10]], [12, 5], durations=[1, 1])
    env = OnlineGAPEnv(instance=instance, horizon=1000, history=0.2)
    best = max(range(11), key=lambda k: earning_rate(10, (12, 5), (1, 4), k))
    rule = baselines.as_policy(
        lambda seen: int(seen["item_type"] == 0 and seen["held_counts"].sum() >= best)
    )
    assert mean_reward(env, "reserve", 1) >= 0.99 * mean_reward(env, rule, 1)


def test_the_history_corrects_stays_that_are_far_from_exponential():
    graph, rng = varied(unit_instance([[1]]), durations=[100]).graph, np.random.default_rng(0)
    times = np.sort(-rng.uniform(0, 50, 4000))

    def corrected(stays):
        known = np.where(times + stays <= 0, stays, np.inf)
        return effective_stays(Context(graph, 50, 1, Arrivals(times, np.zeros(4000), known))).item()

    assert corrected(rng.exponential(100, 4000)) == pytest.approx(100, rel=0.15)
    assert corrected(rng.choice([1, 991], 4000, p=[0.9, 0.1])) < 5


@pytest.mark.parametrize("name", ["resolve", "bid-price", "decompose", "ppo", "ppo-2"])
def test_planning_by_kind_beats_greedy_on_a_large_fleet(name):
    env = OnlineGAPEnv(instance=fleet(240), horizon=200)
    result = baselines.run_episode(env, name)
    assert env.placement.tolist() == result.actions
    assert result.reward > 1.03 * baselines.run_episode(env, "greedy").reward


@pytest.mark.parametrize(
    "name", ["resolve:interval=10", "resolve", "sam-max", "sam-mix", "decompose", "ppo-2"]
)
@pytest.mark.parametrize("instance", [synthetic_instance(), fleet(6)], ids=["paper", "with ties"])
def test_a_deep_copy_in_mid_episode_decides_alike(name, instance):
    env = OnlineGAPEnv(instance=instance, horizon=100 / instance.rates.sum(), history=0.1)
    observation, _ = env.reset(seed=1)
    policies, over = [baselines.make(name)], False
    policies[0].reset(env.context, np.random.default_rng(0))
    while not over:
        if observation["online_counts"].sum() % 17 == 0:
            policies.append(copy.deepcopy(policies[0]))
        (action,) = {policy.act(observation) for policy in policies}
        observation, _, over, *_ = env.step(action)
    assert len(policies) > 4


def test_a_huge_reward_that_never_comes_is_warned_of_and_can_be_ignored():
    plain = synthetic_instance(0)
    absent = varied(plain, rates=plain.rates * (np.arange(10) > 0))
    outlier = varied(absent, rewards=plain.rewards * np.append(1e9, np.ones(9)))
    with pytest.warns(UserWarning, match="Type 0 pays over a million.*smoothing=0"):
        reward = mean_reward(OnlineGAPEnv(instance=outlier), "resolve:smoothing=0", 3)
    assert reward == pytest.approx(
        mean_reward(OnlineGAPEnv(instance=absent), "resolve:smoothing=0", 3), rel=0.01
    )
