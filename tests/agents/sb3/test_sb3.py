"""Plain Stable-Baselines3 on the env, its models as policies, and the native VecEnv."""

import gymnasium as gym
import numpy as np
import pytest

import agents
import baselines
from baselines.policies.base import declared_keys
from gap_env import InputError
from gap_env.simulation.observation import OBSERVE_ALL, Observed

sb3 = pytest.importorskip("stable_baselines3")
contrib = pytest.importorskip("sb3_contrib")

from stable_baselines3.common.env_util import make_vec_env  # noqa: E402
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize  # noqa: E402

pytestmark = pytest.mark.slow

ID = "gap_env:OnlineGAP-v0"
SMALL = {"horizon": 12, "n_bins": 3, "n_types": 4}
ALGORITHMS = {
    "PPO": (sb3.PPO, {"n_steps": 64, "n_epochs": 1}),
    "A2C": (sb3.A2C, {}),
    "DQN": (sb3.DQN, {"buffer_size": 500, "learning_starts": 20}),
    "MaskablePPO": (contrib.MaskablePPO, {"n_steps": 64, "n_epochs": 1}),
}


def trained(name, env):
    algorithm, options = ALGORITHMS[name]
    model = algorithm("MultiInputPolicy", env, seed=0, **options)
    before = model.policy.parameters_to_vector()
    after = model.learn(128).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (before != after).any()
    return model


@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_model_trains_and_then_plays_as_it_predicts(name, tmp_path):
    model = trained(name, gym.make(ID))
    model.save(tmp_path / "model")
    policy = baselines.make(f"sb3:path={tmp_path / 'model'}")
    env = gym.make(ID, horizon=30)
    assert policy.algorithm == name
    actions = baselines.run_episode(env, policy, seed=3).actions
    observation, _ = env.reset(seed=3)
    for action in actions:
        masks = {"action_masks": env.unwrapped.action_masks()} if name == "MaskablePPO" else {}
        assert action == model.predict(observation, deterministic=True, **masks)[0]
        observation, *_ = env.step(action)
    with pytest.raises(InputError, match="do not match"):
        baselines.compare([policy], dim=1)


def test_a_model_that_sees_the_graph_samples_alike_in_any_process(tmp_path):
    trained("MaskablePPO", gym.make(ID, **SMALL, resample="instance")).save(tmp_path / "model.zip")
    policy = baselines.make("sb3", path=tmp_path / "model.zip", deterministic=False)
    here, there = (
        baselines.compare([policy], **SMALL, graphs=1, episodes=3, jobs=n) for n in (1, 2)
    )
    assert here.ratio[0] == there.ratio[0] > 0


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize(
    ("shown", "declared"),
    [
        ({}, Observed()),
        ({"observe_context": True}, Observed(context=True)),
        ({"observe_season": True}, Observed(season=True)),
        ({"observe_all": True}, OBSERVE_ALL),
    ],
)
def test_a_model_gets_the_keys_of_its_training_on_a_plain_env(shown, declared, flat, tmp_path):
    env = gym.make(ID, **SMALL, **shown)
    if flat:
        env = gym.wrappers.FlattenObservation(env)
    model = contrib.MaskablePPO("MlpPolicy" if flat else "MultiInputPolicy", env, seed=0)
    model.save(tmp_path / "model.zip")
    policy = baselines.make("sb3", path=tmp_path / "model.zip")
    assert declared_keys(policy).union(declared) == declared_keys(policy)
    assert (declared_keys(policy) == OBSERVE_ALL) == (declared == OBSERVE_ALL)
    assert any(declared_keys(policy)) == any(declared)

    observation, _ = env.reset(seed=3)
    for action in baselines.run_episode(gym.make(ID, **SMALL), policy, seed=3).actions:
        masks = env.unwrapped.action_masks()
        assert action == model.predict(observation, deterministic=True, action_masks=masks)[0]
        observation, *_ = env.step(action)


@pytest.mark.parametrize(
    ("algorithm", "policy_class"), [("ARS", "LinearPolicy"), ("RecurrentPPO", "MlpLstmPolicy")]
)
def test_the_other_algorithms_of_sb3_contrib_play_as_they_predict(
    algorithm, policy_class, tmp_path
):
    env = gym.wrappers.FlattenObservation(gym.make(ID, **SMALL))
    model = getattr(contrib, algorithm)(policy_class, env, seed=0)
    model.save(tmp_path / "model.zip")
    policy = baselines.make("sb3", path=tmp_path / "model.zip")
    assert policy.algorithm == algorithm
    actions = baselines.run_episode(env, policy, seed=3).actions
    observation, _ = env.reset(seed=3)
    state = None
    for action in actions:
        predicted, state = model.predict(observation, state, deterministic=True)
        assert action == predicted
        observation, *_ = env.step(action)


def test_a_file_that_is_no_model_is_refused(tmp_path):
    (tmp_path / "model.zip").write_text("no archive")
    with pytest.raises(InputError, match=r"model\.save"):
        baselines.make("sb3", path=tmp_path / "model.zip")


def test_every_algorithm_trains_in_subprocesses():
    options = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    envs = make_vec_env(ID, 2, env_kwargs=SMALL, **options)
    try:
        for name in ALGORITHMS:
            trained(name, envs)
    finally:
        envs.close()


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_trains_on_the_native_env(name):
    assert trained(name, agents.NativeVecEnv(2, **SMALL)).ep_info_buffer


@pytest.mark.filterwarnings("error")
def test_evaluation_finds_the_episode_statistics():
    envs = agents.NativeVecEnv(4, **SMALL, normalize="optimal")
    assert 0 <= evaluate_policy(trained("A2C", envs), envs, 8)[0] <= 1


def test_the_native_env_matches_sb3s_own():
    arguments = SMALL | {"normalize": "lp", "resample": "instance"}
    ours = agents.NativeVecEnv(3, **arguments)
    theirs = make_vec_env(ID, 3, env_kwargs=arguments)
    ours.seed(5)
    theirs.seed(5)
    np.testing.assert_equal(ours.reset(), dict(theirs.reset()))
    ends = 0
    for actions in np.random.default_rng(0).integers(4, size=(60, 3)):
        np.testing.assert_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        got = ours.step(actions)
        wanted = theirs.step(actions)
        np.testing.assert_equal(got[:3], (dict(wanted[0]), *wanted[1:3]))
        for info, expected in zip(got[3], wanted[3], strict=True):
            if "episode" in expected:
                statistics = expected.pop("episode") | {"t": info["episode"]["t"]}
                assert info.pop("episode") == pytest.approx(statistics, abs=1e-6)
                ends += 1
            np.testing.assert_equal(info, expected)
    assert ends > 9


def test_an_off_policy_model_is_refused_without_its_statistics(tmp_path):
    envs = VecNormalize(DummyVecEnv([lambda: gym.make(ID)]), norm_obs_keys=["remaining"])
    trained("DQN", envs).save(tmp_path / "model")
    with pytest.raises(InputError, match="under VecNormalize"):
        baselines.make("sb3", path=tmp_path / "model")
    assert baselines.make("sb3", path=tmp_path / "model", vecnormalize=envs)
