"""The models that earlier versions saved play as they did then, and go on training."""

import json
import pickle

import numpy as np
import pytest

import agents
import baselines
from agents.sb3.inputs import View
from agents.sb3.policy import SB3Policy
from gap_env import OnlineGAPEnv
from gap_env.simulation.observation import Observed, episode_constants, observation_space
from tests.support import SAMPLES

MaskablePPO = pytest.importorskip("sb3_contrib").MaskablePPO

ARCHIVE = SAMPLES / "graph-policy-0.3.0.zip"
REWARDS = json.loads((SAMPLES / "graph-policy-0.3.0-rewards.json").read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("case", REWARDS)
def test_it_earns_the_recorded_rewards(case):
    env_id, _, sampled = case.partition(" ")
    policy = baselines.make("sb3", path=ARCHIVE, deterministic=not sampled)
    env = OnlineGAPEnv(family=env_id)
    for seed, reward in enumerate(REWARDS[case]):
        assert baselines.run_episode(env, policy, seed).reward == reward


def test_it_goes_on_training_in_short_calls():
    envs = agents.NativeVecEnv(2, env_id="OnlineGAP-Servers-v0", observe_context=True)
    model = MaskablePPO.load(ARCHIVE, env=envs)
    before = model.policy.parameters_to_vector()
    after = model.learn(1, reset_num_timesteps=False).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (before != after).any()
    assert model.policy.optimizer.param_groups[0]["lr"] == pytest.approx(1e-3)


def test_a_model_of_version_0_4_with_a_plugged_network_plays_and_goes_on_training():
    archive = SAMPLES / "graph-policy-0.4.0.zip"
    recorded = json.loads((SAMPLES / "graph-policy-0.4.0-rewards.json").read_text(encoding="utf-8"))
    policy = baselines.make("sb3", path=archive)
    for env_id, reward in recorded.items():
        env = OnlineGAPEnv(family=env_id, horizon=40)
        assert baselines.run_episode(env, policy, seed=1).reward == pytest.approx(reward)

    model = MaskablePPO.load(archive, env=agents.NativeVecEnv(2, horizon=20, observe_all=True))
    assert isinstance(model.policy.network, agents.MessagePassingNetwork)
    before = model.policy.parameters_to_vector()
    assert (model.learn(1, reset_num_timesteps=False).policy.parameters_to_vector() != before).any()


def test_pickles_find_the_network_under_its_old_name():
    from agents.networks.price_network import PriceNetwork

    assert pickle.loads(b"cagents.sb3.graph_network\nGraphNetwork\n.") is PriceNetwork


def unpickled(policy, **episode_state):
    """The policy as unpickling restores it from the attributes that earlier versions gave it."""
    names = ("deterministic", "path", "_archive", "algorithm", "fingerprint")
    restored = SB3Policy.__new__(SB3Policy)
    restored.__setstate__({name: getattr(policy, name) for name in names} | episode_state)
    return restored


def test_policies_that_earlier_versions_pickled_play_on():
    policy = baselines.make("sb3", path=ARCHIVE)
    env = OnlineGAPEnv(horizon=10)
    expected = baselines.run_episode(env, policy, 1).actions
    observation, _ = env.reset(seed=1)
    shown = Observed(graph=True, context=True)
    episode_state = {
        "_model": MaskablePPO.load(ARCHIVE),
        "_rng": np.random.default_rng(0),
        "_state": None,
        "_tables": episode_constants(env.context, shown),
    }
    view = View(observation_space(env.context.graph, shown), False)
    third_version = unpickled(policy, **episode_state, _seen=view, _normalizer=None)
    assert third_version.act(observation) == expected[0]
    for restored in (third_version, unpickled(policy, **episode_state), unpickled(policy)):
        assert baselines.run_episode(env, restored, 1).actions == expected
