"""``observe_all`` gives every env id the same keys, and changes nothing else."""

import gymnasium as gym
import numpy as np
import pytest

from gap_env import OnlineGAPEnv, synthetic_instance
from gap_env.families import FAMILIES
from tests.support import ROOT, episode, unit_instance, varied

EVERY_KEY = {
    *("item_type", "item_reward", "item_demand", "remaining", "time", "action_mask"),
    *("history_counts", "online_counts", "rate_estimate", "rewards", "demands"),
    *("capacities", "horizon", "history", "mean_stays", "billed_by_time"),
    *("history_ahead", "held_counts"),
}


def first_fit_episode(env, seed):
    observation, _ = env.reset(seed=seed)
    observations, done = [observation], False
    while not done:
        observation, _, done, _, _ = env.step(observation["action_mask"].argmax())
        observations.append(observation)
    return observations


@pytest.mark.parametrize("env_id", FAMILIES)
def test_every_id_has_every_key_and_the_other_keys_keep_their_values(env_id):
    env = gym.make(env_id, horizon=20, observe_all=True)
    plain = first_fit_episode(gym.make(env_id, horizon=20), seed=4)
    assert set(env.observation_space) == EVERY_KEY
    for whole, part in zip(first_fit_episode(env, seed=4), plain, strict=True):
        assert whole in env.observation_space
        np.testing.assert_equal({key: whole[key] for key in part}, part)


def test_items_that_never_leave_look_as_if_their_stays_were_endless():
    instance = synthetic_instance(1, n_bins=3, n_types=4)
    endless = varied(instance, durations=[np.inf] * 4)
    without, with_stays = (
        first_fit_episode(OnlineGAPEnv(instance=one, horizon=20, observe_all=True), seed=0)
        for one in (instance, endless)
    )
    np.testing.assert_equal(without, with_stays)
    assert without[-1]["held_counts"].sum() > 0
    assert without[0]["billed_by_time"] == 0


def test_history_ahead_counts_the_rest_of_the_season_without_a_profile():
    env = OnlineGAPEnv(instance=unit_instance([[1, 1]]), horizon=10, history=1, observe_all=True)
    # One season ago, these came at the times 2, 5 and 9.
    arrivals = episode([(1, 0), (6, 0)], history=[(-8, 0), (-5, 1), (-1, 1)])
    observation, _ = env.reset(options={"episode": arrivals})
    assert observation["history_ahead"].tolist() == [1, 2]
    assert env.step(1)[0]["history_ahead"].tolist() == [0, 1]


@pytest.mark.quick_every(7)
@pytest.mark.parametrize("env_id", FAMILIES)
def test_the_vector_env_shows_what_single_envs_do(env_id):
    arguments = {"horizon": 12, "observe_all": True}
    native = gym.make_vec(env_id, 17, **arguments)
    singles = gym.make_vec(env_id, 17, vectorization_mode="sync", **arguments)
    observations, _ = native.reset(seed=2)
    np.testing.assert_equal(observations, singles.reset(seed=2)[0])
    for _ in range(40):
        actions = observations["action_mask"].argmax(axis=1)
        observations = native.step(actions)[0]
        expected = singles.step(actions)[0]
        assert observations.keys() == expected.keys()
        for key, value in observations.items():
            np.testing.assert_allclose(value, expected[key], rtol=1e-6, err_msg=key)


def test_the_manual_and_the_docstring_name_every_key():
    manual = (ROOT / "docs" / "environment.md").read_text(encoding="utf-8")
    for key in OnlineGAPEnv(observe_all=True).observation_space:
        assert f"`{key}`" in manual
        assert f"`{key}`" in OnlineGAPEnv.__doc__
