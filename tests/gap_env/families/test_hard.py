"""The fluid normalizer, and the families that the vector env draws in stacks."""

import gymnasium as gym
import numpy as np
import pytest

from gap_env import Instance, OnlineGAPEnv
from gap_env.families import hard


def test_fluid_divides_by_the_lp_on_the_expected_arrivals():
    instance = Instance([[3, 1]], np.ones((1, 2, 1)), [[4]], [0.1, 1])
    _, info = OnlineGAPEnv(instance=instance, horizon=10, normalize="fluid").reset(seed=0)
    # Of the 4 places, the one expected item at a price of 3 takes one, and cheap items the rest.
    assert info["normalizer"] == pytest.approx(1 * 3 + 3 * 1)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["Hard", "Network", "Bursts"])
def test_a_row_of_a_large_vector_env_matches_a_single_env(family):
    options = {"normalize": "fluid", "observe_context": True}
    envs = gym.make_vec(f"OnlineGAP-{family}-v0", 16, **options)
    env = gym.make(f"OnlineGAP-{family}-v0", **options)
    row = 5
    batch, _ = envs.reset(seed=0)
    observation, _ = env.reset(seed=row)  # The vector env gives each row the seed 0 + row.
    for _ in range(700):
        np.testing.assert_equal({key: part[row] for key, part in batch.items()}, observation)
        assert env.observation_space.contains(observation)
        batch, rewards, *_ = envs.step(batch["action_mask"].argmax(axis=1))
        if observation["time"] == 1:  # The episode was over, so that step reset the row.
            observation, _ = env.reset()
        else:
            observation, reward, *_ = env.step(observation["action_mask"].argmax())
            assert rewards[row] == pytest.approx(reward)


def test_very_many_types_give_finite_prices():
    assert np.isfinite(hard.hard(5, n_types=8000).rewards).all()
