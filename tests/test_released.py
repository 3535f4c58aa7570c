"""What earlier versions did and stored is still what this one does and reads."""

import lzma
import pickle

import numpy as np
import pytest

import baselines
import gap_env
from gap_env import OnlineGAPEnv, synthetic_instance
from tests.support import SAMPLES, playable, recorder
from tests.support.pickles import STEPS_BEFORE_PICKLING, scripted_action

NEAR_TIES = {("replay with stays", "ppo-2"), ("replay with stays", "ppo-3")}
"""On some processors a near tie falls the other way here, also with the code that was recorded."""

WITH_EQUAL_BINS = {
    "replay",
    "replay with stays",
    "small fleet",
    "large fleet",
    "OnlineGAP-Bursts-v0",
    "OnlineGAP-Servers-v0",
}
"""``ppo-gnn`` rates equal bins alike but for float32's rounding, so the processor picks one."""

LATER_PICKLES = [file.name for file in sorted(SAMPLES.glob("pickles-*.xz"))[2:]]
"""From version 0.3 on, the pickles have the layout of ``tests/support/pickles.py``."""


def tolerance(setting, policy_name):
    if policy_name == "ppo-gnn" and setting in WITH_EQUAL_BINS:
        return 0.05
    return 0.01 if (setting, policy_name) in NEAR_TIES else 1e-12


@pytest.mark.parametrize("setting", recorder.SETTINGS)
@pytest.mark.slow
def test_every_released_policy_earns_what_it_did_and_sees_what_it_saw(setting):
    env = OnlineGAPEnv(**recorder.SETTINGS[setting])
    policies = playable(env.instance, oracles=True)
    for record in recorder.records():
        for name, rewards in record.get(setting, {}).items():
            earned = recorder.rewards(env, policies.get(name, name), len(rewards))
            assert earned == pytest.approx(rewards, rel=tolerance(setting, name)), name
        if setting in record.get("observations", ()):
            assert recorder.observations(env) == record["observations"][setting]
            assert env.instance.fingerprint == record["instances"][setting]


def recorded_rewards(setting):
    """By policy, from whichever release recorded each."""
    records = recorder.records()
    return {name: earned for one in records for name, earned in one.get(setting, {}).items()}


def test_this_release_is_recorded():
    """After raising the version, run ``python -m tests.support.recorder``."""
    assert (SAMPLES / f"rewards-{gap_env.__version__}.json").exists()
    assert f"pickles-{gap_env.__version__}.xz" in LATER_PICKLES


@pytest.mark.parametrize("setting", recorder.LONG_STREAMS)
def test_the_record_holds_the_portfolio_where_it_is_neither_greedy_nor_reserve(setting):
    recorded = recorded_rewards(setting)
    assert recorded["portfolio"] > recorded["greedy"]
    assert recorded["portfolio"] != recorded["reserve:unseen=0.2"]


def test_shipped_policies_keep_their_fingerprints():
    for record in recorder.records()[1:]:
        names = [name for name in record["fingerprints"] if not name.startswith("make(")]
        assert (
            recorder.fingerprints(recorder.by_name_and_as_objects(names)) == record["fingerprints"]
        )


def test_the_recorder_keeps_an_earlier_record():
    before = (path := SAMPLES / "rewards-0.2.0.json").read_bytes()
    with pytest.raises(SystemExit, match="never changed"):
        recorder.record(path)
    assert path.read_bytes() == before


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


@pytest.mark.slow
def test_pickles_of_the_second_release_go_on_where_they_were():
    pytest.importorskip("sb3_contrib")
    old = pickle.loads(lzma.decompress((SAMPLES / "pickles-0.2.0.xz").read_bytes()))
    for key, arguments in old["arguments"].items():
        theirs, ours = old["envs"][key], OnlineGAPEnv(**arguments)
        observation, _ = ours.reset(seed=1)
        for step in range(20):
            action = observation["action_mask"].argmax() if step % 3 else ours.instance.n_bins
            observation, _, over, *_ = ours.step(action)
            if step >= 12:
                np.testing.assert_equal(theirs.step(action)[0], observation)
            if over:
                break
        assert theirs.total_reward == pytest.approx(ours.total_reward), key
    for vector in old["vectors"].values():
        fresh = type(vector)(2, **vector.arguments)
        fresh.reset(seed=1)
        for step in range(20):
            result = fresh.step(actions := fresh.action_masks().argmax(axis=1))
            if step >= 12:
                np.testing.assert_equal(vector.step(actions)[:3], result[:3])
    env = OnlineGAPEnv(horizon=30)
    for name in old["policies"].keys() & playable(env.instance).keys():
        played = baselines.run_episode(env, old["policies"][name])
        assert played.actions == baselines.run_episode(env, playable(env.instance)[name]).actions


@pytest.fixture(scope="module", params=LATER_PICKLES)
def pickled(request):
    pytest.importorskip("sb3_contrib")
    return pickle.loads(lzma.decompress((SAMPLES / request.param).read_bytes()))


def test_envs_that_a_later_release_pickled_go_on_where_they_were(pickled):
    for key, theirs in pickled["envs"].items():
        ours = OnlineGAPEnv(**pickled["arguments"][key])
        observation, _ = ours.reset(seed=1)
        for step in range(20):
            action = scripted_action(observation, step)
            observation, *_ = ours.step(action)
            if step >= STEPS_BEFORE_PICKLING:
                np.testing.assert_equal(theirs.step(action)[0], observation)
    for theirs in pickled["vectors"].values():
        ours = type(theirs)(2, **theirs.arguments)
        ours.reset(seed=1)
        for step in range(20):
            actions = ours.action_masks().argmax(axis=1)
            result = ours.step(actions)
            if step >= STEPS_BEFORE_PICKLING:
                np.testing.assert_equal(theirs.step(actions)[:3], result[:3])
    assert pickled["vec_env"].step(np.zeros(2, int))[1].shape == (2,)


@pytest.mark.slow
def test_policies_that_a_later_release_pickled_after_an_episode_play_as_new_ones(pickled):
    for key, policies in pickled["policies"].items():
        env = OnlineGAPEnv(**pickled["arguments"][key])
        new = playable(env.instance, oracles=True)
        for name, policy in policies.items():
            expected = baselines.run_episode(env, new.get(name, name), seed=2).actions
            assert baselines.run_episode(env, policy, seed=2).actions == expected, name
    env = OnlineGAPEnv(horizon=20)
    saved_model = baselines.make("sb3", path=SAMPLES / "graph-policy-0.3.0.zip")
    expected = baselines.run_episode(env, saved_model).actions
    assert baselines.run_episode(env, pickled["sb3"]).actions == expected
    for key in pickled.keys() & {"function", "batched function"}:
        assert set(baselines.run_episode(env, pickled[key]).actions) == {0}
