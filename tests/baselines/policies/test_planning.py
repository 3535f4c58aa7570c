"""``decompose``, ``reserve``, planning by kind of bin, and copying a policy that holds a plan."""

import copy

import numpy as np
import pytest

import baselines
from gap_env import Episode, Instance, OnlineGAPEnv, synthetic_instance
from tests.support import fleet, staying

# In the instances of trunk reservation there is one bin, and these are the types and the actions.
CHEAP, EXPENSIVE = 0, 1
PACK, REJECT = 0, 1


def mean_reward(env, policy, episodes):
    return np.mean([baselines.run_episode(env, policy, seed).reward for seed in range(episodes)])


@pytest.mark.slow
def test_on_one_resource_oracle_decompose_is_the_best_online_policy():
    # Demand shifts over the season from the cheapest type to the most expensive.
    instance = Instance(
        rewards=[[1, 2.5, 6]],
        demands=[[[1], [2], [3]]],
        capacities=[[12]],
        rates=[0.5, 0.3, 0.2],
        profile=np.linspace([2, 1, 0], [0, 1, 2], 10),
    )
    env = OnlineGAPEnv(instance=instance, horizon=25)
    best = mean_reward(env, "oracle-dp", 150)
    assert mean_reward(env, "oracle-decompose", 150) == pytest.approx(best, rel=0.004)
    exact = baselines.make("oracle-dp").expected_reward(instance, 25)
    assert best == pytest.approx(exact, rel=0.04)


@pytest.mark.slow
def test_policies_that_know_more_of_the_season_earn_more():
    env = OnlineGAPEnv(family="OnlineGAP-Network-v0")
    steady = mean_reward(env, "resolve", 20)
    seasonal = mean_reward(env, "resolve:forecast=seasonal", 20)
    decompose = mean_reward(env, "decompose", 20)
    oracle = mean_reward(env, "oracle-decompose", 20)
    assert steady <= seasonal <= decompose <= oracle
    assert decompose > 1.08 * steady


def trunk_instance(places, rates, prices, billing="item"):
    """One bin, and a cheap and an expensive type that each take one place for a mean stay of 1."""
    return Instance(
        rewards=[prices],
        demands=[[[1], [1]]],
        capacities=[[places]],
        rates=rates,
        durations=[1, 1],
        billing=billing,
    )


def reward_rate(places, rates, prices, threshold):
    """The exact reward per unit of time in the steady state of a ``trunk_instance``.

    Cheap items are taken while fewer than ``threshold`` places are busy, and expensive ones while
    any is free. The number of busy places is then a birth-and-death chain.
    """
    weights = [1.0]
    for busy in range(places):
        birth_rate = rates[EXPENSIVE] + (rates[CHEAP] if busy < threshold else 0)
        death_rate = busy + 1
        weights.append(weights[-1] * birth_rate / death_rate)
    stationary = np.array(weights) / sum(weights)
    from_expensive = rates[EXPENSIVE] * prices[EXPENSIVE] * stationary[:places].sum()
    from_cheap = rates[CHEAP] * prices[CHEAP] * stationary[:threshold].sum()
    return from_expensive + from_cheap


@pytest.mark.parametrize("billing", ["item", "time"])
@pytest.mark.parametrize(
    ("places", "rates", "prices"),
    [(10, (12, 5), (1, 4)), (20, (20, 14), (1, 2)), (4, (3, 2), (1, 9))],
)
def test_reserve_finds_the_best_threshold(places, rates, prices, billing):
    rate_by_threshold = [reward_rate(places, rates, prices, k) for k in range(places + 1)]
    best_rate = max(rate_by_threshold)
    assert rate_by_threshold[places] < 0.96 * best_rate  # Taking every item is clearly worse.

    instance = trunk_instance(places, rates, prices, billing)
    env = OnlineGAPEnv(instance=instance, horizon=200, history=1)
    env.reset(seed=0)
    history = env.episode.history
    policy = baselines.make("reserve")

    def threshold_at(time):
        """How many cheap items the policy takes, of a burst that would overfill the empty bin."""
        stay = 9
        burst = staying([(time, CHEAP, stay)] * (places + 1)).online
        observation, _ = env.reset(options={"episode": Episode(history, burst)})
        policy.reset(env.context, None)
        taken = 0
        while taken < places and policy.act(observation) == PACK:
            observation, *_ = env.step(PACK)
            taken += 1
        return taken

    assert rate_by_threshold[threshold_at(time=0)] >= 0.99 * best_rate
    if billing == "item":  # Just before the horizon no better item will come, so no room is kept.
        assert threshold_at(time=199.999) == places


def test_reserve_earns_as_much_as_the_best_threshold():
    places = 10
    rates = (12, 5)
    prices = (1, 4)
    best_threshold = max(range(places + 1), key=lambda k: reward_rate(places, rates, prices, k))

    def trunk_reservation(observation):
        busy = observation["held_counts"].sum()
        return REJECT if observation["item_type"] == CHEAP and busy >= best_threshold else PACK

    env = OnlineGAPEnv(instance=trunk_instance(places, rates, prices), horizon=1000, history=0.2)
    best = mean_reward(env, baselines.as_policy(trunk_reservation), 1)
    assert mean_reward(env, "reserve", 1) >= 0.99 * best


@pytest.mark.slow
@pytest.mark.parametrize("name", ["resolve", "bid-price", "decompose", "ppo", "ppo-2"])
def test_planning_by_kind_beats_greedy_on_a_large_fleet(name):
    env = OnlineGAPEnv(instance=fleet(240), horizon=200)
    result = baselines.run_episode(env, name)
    assert env.placement.tolist() == result.actions  # Every chosen bin had room.
    assert result.reward > 1.03 * baselines.run_episode(env, "greedy").reward


@pytest.mark.parametrize(
    "name", ["resolve:interval=10", "resolve", "sam-max", "sam-mix", "decompose", "ppo-2"]
)
@pytest.mark.parametrize("instance", [synthetic_instance(), fleet(6)], ids=["paper", "with ties"])
def test_a_deep_copy_in_mid_episode_decides_as_the_original(name, instance):
    env = OnlineGAPEnv(instance=instance, horizon=100 / instance.rates.sum(), history=0.1)
    observation, _ = env.reset(seed=1)
    original = baselines.make(name)
    original.reset(env.context, np.random.default_rng(0))
    copies = []
    terminated = False
    while not terminated:
        if observation["online_counts"].sum() % 17 == 0:
            copies.append(copy.deepcopy(original))
        action = original.act(observation)
        assert [policy.act(observation) for policy in copies] == [action] * len(copies)
        observation, _, terminated, *_ = env.step(action)
    assert len(copies) >= 4
