"""``resolve``, and the policies that put a price on capacity: ``bid-price``, ``dual-descent``."""

import numpy as np
import pytest

import baselines
from gap_env import OnlineGAPEnv, synthetic_instance
from gap_env.solvers.packing_lp import LPSolver
from tests.support import episode, unit_instance, varied
from tests.support.literal import LiteralResolve


@pytest.mark.quick_every(4)
@pytest.mark.parametrize("eager", [True, False])
@pytest.mark.parametrize(("dim", "history"), [(1, 0), (2, 0.5)])
def test_resolve_decides_as_a_literal_bayes_selector(dim, history, eager):
    ours = baselines.make("resolve", eager=eager)
    literal = LiteralResolve(eager)
    for seed in range(3):
        env = OnlineGAPEnv(dim=dim, history=history, horizon=60, instance_seed=seed)
        our_actions = baselines.run_episode(env, ours, seed).actions
        assert our_actions == baselines.run_episode(env, literal, seed).actions


def test_resolve_with_an_interval_solves_less_and_still_plays_well(monkeypatch):
    solves = []
    real_solve = LPSolver.solve

    def recorded_solve(solver, counts):
        solves.append(counts)
        real_solve(solver, counts)

    monkeypatch.setattr(LPSolver, "solve", recorded_solve)
    env = OnlineGAPEnv(capacity=4.0)
    seldom = [baselines.run_episode(env, "resolve:interval=20", seed) for seed in range(5)]
    assert 0 < len(solves) <= sum(len(result.actions) // 20 + 1 for result in seldom)

    always = [baselines.run_episode(env, "resolve", seed) for seed in range(5)]
    assert sum(result.reward for result in seldom) > 0.93 * sum(result.reward for result in always)


@pytest.mark.parametrize("name", ["resolve", "bid-price", "dual-descent", "ppo"])
def test_scarce_room_is_kept_for_the_valuable_type_that_the_history_shows(name):
    # Items worth 1 and 10 alternate, 50 of each, and there are 10 places.
    env = OnlineGAPEnv(instance=unit_instance([[1, 10]], places=10), horizon=10, history=1)
    history = [(-10 + i / 10, i % 2) for i in range(100)]
    online = [(i / 10, i % 2) for i in range(100)]
    actions = baselines.run_episode(env, name, 0, {"episode": episode(online, history)}).actions
    assert actions[0::2].count(0) == 0
    assert actions[1::2].count(0) >= 9


def test_a_huge_reward_that_never_comes_is_warned_of_and_can_be_ignored():
    plain = synthetic_instance(0)
    rates = plain.rates.copy()
    rates[0] = 0
    type_0_never_comes = varied(plain, rates=rates)
    rewards = plain.rewards.copy()
    rewards[:, 0] *= 1e9
    with_outlier = varied(type_0_never_comes, rewards=rewards)

    def mean_reward(instance):
        env = OnlineGAPEnv(instance=instance)
        results = [baselines.run_episode(env, "resolve:smoothing=0", seed) for seed in range(3)]
        return np.mean([result.reward for result in results])

    with pytest.warns(UserWarning, match="Type 0 pays over a million.*smoothing=0"):
        reward = mean_reward(with_outlier)
    assert reward == pytest.approx(mean_reward(type_0_never_comes), rel=0.01)


def test_dual_descent_is_projected_subgradient_descent():
    places = 40
    horizon = 50
    instance = unit_instance([[0.2, 1.0, 0.6]], rates=[2, 1, 1], places=places)
    env = OnlineGAPEnv(instance=instance, horizon=horizon, history=1)
    actions = baselines.run_episode(env, "dual-descent:step=1:passes=0", 0).actions

    pack, reject = 0, 1
    price = 0.0
    free = places
    n_seen = len(env.episode.history)
    expected_actions = []
    for time, item_type in zip(env.episode.online.times, env.episode.online.types, strict=True):
        n_seen += 1
        used = 1 if free > 0 and instance.rewards[0, item_type] > price else 0
        episode_arrivals = n_seen / (1 + time / horizon)
        price = max(price - (places / episode_arrivals - used) / episode_arrivals**0.5, 0)
        free -= used
        expected_actions.append(pack if used else reject)
    assert actions == expected_actions
    assert 30 < actions.count(pack) <= places
