"""Episodes that are played in step show and pay what each would by itself, in any batches."""

from collections import Counter

import numpy as np
import pytest

import baselines
from baselines import lockstep
from gap_env import OnlineGAPEnv
from gap_env.simulation.observation import OBSERVE_ALL
from tests.support import random_instance, varied

N_EPISODES = 6
HORIZON = 9
SLOTS = 40
"""The rates add up to less than 3 and the profiles are mild, so a slot holds under one item."""

ARRIVALS = ("steady", "seasons", "slots", "bursts", "seasonal bursts")
STAYS = (None, "exponential", "fixed")


def random_instances(rng, arrivals, stays):
    """Instances of one shape and one kind, whose tables differ. Some appear twice."""
    n_bins, n_types, dim = rng.integers(1, 4, 3)
    billing = rng.choice(["item", "time"])
    n_parts = SLOTS if arrivals == "slots" else rng.integers(2, 6)

    def draw():
        dynamics = {"slotted": arrivals == "slots", "bursts": 3 if "bursts" in arrivals else 1}
        if arrivals not in ("steady", "bursts"):
            dynamics["profile"] = rng.uniform(0.8, 1.2, (n_parts, n_types))
        if stays is not None:
            durations = rng.choice([0, 0.5, 3, np.inf], n_types)
            dynamics |= {"durations": durations, "stays": stays, "billing": billing}
        return varied(random_instance(rng.integers(2**32), n_bins, n_types, dim), **dynamics)

    distinct = [draw() for _ in range(rng.choice([1, N_EPISODES]))]
    return [distinct[index] for index in rng.integers(len(distinct), size=N_EPISODES)]


class Witness:
    """A batched function that counts what it is shown. Often its action is not allowed."""

    def __init__(self):
        self.shown = Counter()

    def __call__(self, observations):
        for row, mask in enumerate(observations["action_mask"]):
            if mask[:-1].any():  # In step, a policy is asked about no other item.
                observation = {key: part[row].tolist() for key, part in observations.items()}
                self.shown[repr(sorted(observation.items()))] += 1
        state = observations["item_type"] + observations["held_counts"].sum(axis=1)
        n_actions = observations["action_mask"].shape[1]
        return (state + 1000 * observations["time"][:, 0]).astype(int) % n_actions


@pytest.mark.quick_every(3)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("stays", STAYS)
@pytest.mark.parametrize("arrivals", ARRIVALS)
def test_playing_in_step_equals_run_episode_on_random_problems(arrivals, stays, seed):
    rng = np.random.default_rng([seed, ARRIVALS.index(arrivals), STAYS.index(stays)])
    instances = random_instances(rng, arrivals, stays)
    history = (0, 0.5, 1, 2.5)[seed % 4]

    alone = Witness()
    policy = baselines.as_policy(alone, batched=True, observe_all=True)
    envs = [OnlineGAPEnv(instance=one, horizon=HORIZON, history=history) for one in instances]
    rewards = [baselines.run_episode(env, policy, row).reward for row, env in enumerate(envs)]

    in_step = Witness()
    cuts = np.unique(rng.integers(1, N_EPISODES, rng.integers(3)))
    for batch in np.split(rng.permutation(N_EPISODES), cuts):
        played = lockstep.play_in_step(
            baselines.as_policy(in_step, batched=True, observe_all=True),
            [instances[row] for row in batch],
            [envs[row].episode for row in batch],
            horizon=HORIZON,
            history=history,
            observed=OBSERVE_ALL,
            name="witness",
            seed=0,
        )
        assert played.rewards == [rewards[row] for row in batch]
        np.testing.assert_equal(played.placements, [envs[row].placement for row in batch])

    assert in_step.shown == alone.shown
