"""What version 0.1.0 did and stored is still what this one does and reads."""

import json
import lzma
import pickle

import numpy as np
import pytest

import baselines
from baselines.benchmark.contenders import contenders
from gap_env import OnlineGAPEnv, synthetic_instance
from tests import released
from tests.support import SAMPLES, playable


@pytest.mark.parametrize("setting", released.SETTINGS)
def test_every_released_policy_earns_what_it_did(setting):
    env = OnlineGAPEnv(**released.SETTINGS[setting])
    policies = playable(env.instance, oracles=True)
    for name, rewards in json.loads(released.RECORD.read_text())[setting].items():
        assert released.rewards(env, policies[name]) == pytest.approx(rewards, rel=1e-12), name


@pytest.mark.parametrize(
    ("name", "fingerprint"),
    [
        ("greedy", "d22604e5ed87da5a"),
        ("resolve", "ab8534c66e0cf27c"),
        ("bid-price", "15de6a36dcb3e514"),
        ("sam-mix", "8cd1fbef87442e85"),
        ("ppo", "3e8e5388e92b9868"),
        ("oracle-resolve", "e40282e0bd925852"),
    ],
)
def test_a_shipped_policy_object_keeps_its_fingerprint(name, fingerprint):
    assert contenders({"one": baselines.make(name)})["one"].fingerprint == fingerprint


def test_a_named_policy_keeps_its_fingerprint():
    assert contenders({"one": "resolve:interval=2"})["one"].fingerprint == "435001d8a8a4cfd3"


def test_pickles_of_the_public_classes_load_and_work():
    pytest.importorskip("sb3_contrib")
    old = pickle.loads(lzma.decompress((SAMPLES / "pickles-0.1.0.xz").read_bytes()))
    env = OnlineGAPEnv(horizon=30, normalize="lp")
    env.reset(seed=1)
    for action in range(5):
        env.step(action)
    assert (old["instance"], old["graph"]) == (env.instance, env.instance.graph)
    assert (old["episode"], old["context"]) == (env.episode, env.context)
    assert old["generator"](3) == synthetic_instance(3, n_bins=2)
    assert (old["optimum"].proven, old["optimum"].bins) == (True, None)
    for action in range(5, 11):  # The episode that was under way goes on.
        ours, theirs = env.step(action), old["env"].step(action)
        np.testing.assert_equal(ours[0], theirs[0])
        assert ours[1] == pytest.approx(theirs[1])
    assert old["env"].total_reward == env.total_reward > 0

    twins = {
        "env": env,
        "fresh": OnlineGAPEnv(resample="instance", n_bins=3, horizon=9),
        "replay": OnlineGAPEnv(instance=SAMPLES / "tables-1", replay=True, horizon=1),
    }
    for key, twin in twins.items():
        for name, policy in old["policies"].items():
            played = baselines.run_episode(old[key], policy, 2)
            assert played.actions == baselines.run_episode(twin, name, 2).actions
    assert old["vec"].reset()["remaining"].shape == (2, 4)
    assert old["vec"].step(np.zeros(2, int))[1].shape == (2,)
