"""An agent's score depends on no earlier episode, and stored rows on nothing that has changed."""

import random
import threading

import gymnasium as gym
import numpy as np
import pytest

import baselines
from gap_env import InputError, Instance, OnlineGAPEnv

SMALL = {"horizon": 25, "n_bins": 3, "n_types": 4, "graphs": 2, "episodes": 3}


def first_fit(observation):
    return int(observation["action_mask"].argmax())


def reward(policy, **options):
    return baselines.compare({"mine": policy}, **SMALL | {"jobs": 1} | options).reward[0]


@pytest.mark.slow
def test_global_generators_are_seeded_per_episode_and_restored():
    def act(observation):
        chance = random.random() + np.random.random()  # noqa: NPY002
        return first_fit(observation) if chance < 0.4 else 3

    before = random.getstate()
    assert len({reward(baselines.as_policy(act), jobs=jobs) for jobs in (1, 1, 2)}) == 1
    assert random.getstate() == before


class TakesTwo:
    taken = 0

    def __call__(self, observation):
        self.taken += 1
        return first_fit(observation) if self.taken <= 2 else 3

    def clear(self):
        self.taken = 0


def test_an_agents_state_does_not_carry_over_to_the_next_episode():
    by_the_count = baselines.as_policy(
        lambda o: first_fit(o) if o["online_counts"].sum() <= 2 else 3
    )
    with_reset = baselines.as_policy(agent := TakesTwo(), reset=agent.clear)
    assert reward(baselines.as_policy(TakesTwo())) == reward(with_reset) == reward(by_the_count) > 0


def test_a_normalizing_wrapper_without_its_trained_statistics_gives_a_warning():
    def wrapper(env):
        return gym.wrappers.NormalizeObservation(gym.wrappers.FlattenObservation(env))

    with pytest.warns(UserWarning, match="hand them over"):
        reward(baselines.as_policy(lambda observation: 3, wrapper))


def test_an_agent_that_cannot_be_pickled_plays_in_this_process():
    lock = threading.Lock()
    policy = baselines.as_policy(lambda observation: lock.locked() or first_fit(observation))
    assert reward(policy) == reward(baselines.as_policy(first_fit))
    with pytest.raises(InputError, match="jobs=1"):
        reward(policy, jobs=2)


def test_an_env_subclass_with_its_own_step_gives_a_warning():
    class Taxed(OnlineGAPEnv):
        def step(self, action):
            observation, earned, *rest = super().step(action)
            return observation, earned / 2, *rest

    with pytest.warns(UserWarning, match="without your Taxed.step"):
        baselines.compare("greedy", env=Taxed(), episodes=2, jobs=1)


def test_stored_rows_match_a_shipped_policy_after_it_played_but_not_other_options(tmp_path):
    stored = reward(policy := baselines.make("resolve"), out=tmp_path)
    baselines.run_episode(OnlineGAPEnv(), policy)
    assert reward(policy, out=tmp_path) == stored
    with pytest.raises(InputError, match="mine"):
        reward(baselines.make("resolve:eager=false"), out=tmp_path)


def test_the_same_value_under_different_keywords_makes_different_instances():
    tables = ([[1]], [[[1]]], [[1]], [1])
    one, other = Instance(*tables, bursts=5), Instance(*tables, horizon=5)
    assert (one != other, one.fingerprint != other.fingerprint) == (True, True)
