import gymnasium as gym
import numpy as np
import pytest

from gap_env import Instance, OnlineGAPEnv


def test_fluid_divides_by_the_lp_on_the_expected_arrivals():
    instance = Instance([[3, 1]], np.ones((1, 2, 1)), [[4]], [0.1, 1])
    _, info = OnlineGAPEnv(instance=instance, horizon=10, normalize="fluid").reset(seed=0)
    assert info["normalizer"] == pytest.approx(1 * 3 + 3 * 1)


@pytest.mark.parametrize("family", ["Hard", "Network", "Bursts"])
def test_many_envs_drawn_at_once_are_the_single_envs(family):
    options = {"normalize": "fluid", "observe_context": True}
    envs, env = (
        gym.make_vec(f"OnlineGAP-{family}-v0", 16, **options),
        gym.make(f"OnlineGAP-{family}-v0", **options),
    )
    batch, (observation, _) = envs.reset(seed=0)[0], env.reset(seed=5)
    for _ in range(700):
        np.testing.assert_equal({key: part[5] for key, part in batch.items()}, observation)
        assert env.observation_space.contains(observation)
        ended = env.unwrapped.total_reward if observation["time"] == 1 else None
        batch, rewards, *_ = envs.step(batch["action_mask"].argmax(axis=1))
        if ended is None:
            observation, reward, *_ = env.step(observation["action_mask"].argmax())
            assert rewards[5] == pytest.approx(reward)
        else:
            observation, _ = env.reset()
