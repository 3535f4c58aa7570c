"""``GraphPolicy`` under MaskablePPO: what it refuses, and how the policy sb3 plays it."""

import importlib
import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest

import agents
import baselines
from baselines.policies.base import declared_keys
from gap_env import InputError, OnlineGAPEnv
from gap_env.simulation.observation import OBSERVE_ALL, Observed

torch = pytest.importorskip("torch")
MaskablePPO = pytest.importorskip("sb3_contrib").MaskablePPO

from sb3_contrib.common.maskable.callbacks import MaskableEvalCallback  # noqa: E402
from sb3_contrib.common.maskable.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.torch_layers import FlattenExtractor  # noqa: E402
from stable_baselines3.common.vec_env import VecNormalize  # noqa: E402

SMALL = {"horizon": 12, "n_bins": 3, "n_types": 4}
QUICK = {"n_envs": 2, "n_steps": 8, "batch_size": 16, "verbose": 0}
WITH_CONTEXT = {"observe_graph": True, "observe_context": True}
MEND = "Make the env with observe_graph=True, observe_context=True"


def small_model(**arguments):
    """An untrained model with noisy weights. Its last layers start at 0, which would hide much."""
    model = agents.make_model(**SMALL | QUICK | arguments)
    for weights in model.policy.parameters():
        weights.data += 0.2 * torch.randn_like(weights)
    return model


def as_sb3(model, folder, **options):
    model.save(folder / "model.zip")
    return baselines.make("sb3", path=folder / "model.zip", **options)


def predicted_actions(model, env, seed=1):
    observation, _ = env.reset(seed=seed)
    actions = []
    over = False
    while not over:
        masks = env.unwrapped.action_masks()
        action, _ = model.predict(observation, deterministic=True, action_masks=masks)
        actions.append(int(action))
        observation, _, over, *_ = env.step(action)
    return actions


@pytest.mark.slow
def test_a_saved_model_plays_graphs_of_other_sizes(tmp_path):
    model = agents.make_model("OnlineGAP-RarePrizes-v0")
    for weights in model.policy.parameters():
        weights.data += 0.2 * torch.randn_like(weights)
    policy = as_sb3(model, tmp_path)
    for family in ("Matching", "Network", "Servers", "Hard"):
        assert baselines.run_episode(gym.make(f"OnlineGAP-{family}-v0"), policy, 1).reward >= 0
    env = gym.make("OnlineGAP-RarePrizes-v0", observe_context=True)
    assert baselines.run_episode(env, policy, 1).actions == predicted_actions(model, env)


def test_it_says_what_the_env_must_show():
    with pytest.raises(InputError, match="observe_graph=True"):
        MaskablePPO(agents.GraphPolicy, agents.NativeVecEnv(2))


def test_a_model_never_plays_without_a_key_of_its_training(tmp_path):
    model = small_model(n_envs=1, batch_size=8)
    model.save(tmp_path / "model.zip")
    env = Monitor(OnlineGAPEnv(**SMALL, observe_graph=True))
    observation, _ = env.reset(seed=0)
    tensors = {key: torch.tensor(part)[None] for key, part in observation.items()}
    attempts = [
        lambda: model.predict(observation),
        lambda: model.policy(tensors),
        lambda: evaluate_policy(model, env, 1),
        lambda: model.learn(8, MaskableEvalCallback(env, eval_freq=1)),
        lambda: model.set_env(env),
        lambda: MaskablePPO.load(tmp_path / "model.zip", env=env),
        lambda: MaskablePPO.load(tmp_path / "model.zip").set_env(env),
        lambda: MaskablePPO.load(tmp_path / "model.zip").predict(observation),
    ]
    for attempt in attempts:
        with pytest.raises(InputError, match=f"capacities, history, horizon.*{MEND}"):
            attempt()

    mended = Monitor(OnlineGAPEnv(**SMALL, **WITH_CONTEXT))
    loaded = MaskablePPO.load(tmp_path / "model.zip", env=mended)
    assert evaluate_policy(loaded, mended, 1)[0] > 0
    assert loaded.observation_space != env.observation_space  # An ordinary comparison again.


@pytest.mark.parametrize(
    ("trained", "shown", "mend"),
    [
        ({"observe_all": True}, WITH_CONTEXT, r"with observe_all=True\.$"),
        ({"observe_season": True}, WITH_CONTEXT, f"{MEND}, observe_season=True"),
        ({}, {"observe_all": True}, "observe_season=False, and without observe_all"),
    ],
)
def test_the_refusal_names_the_arguments_of_the_training(trained, shown, mend):
    observation, _ = OnlineGAPEnv(**SMALL, **shown).reset(seed=0)
    with pytest.raises(InputError, match=mend):
        small_model(**trained).predict(observation)


def test_normalized_observations_are_refused(tmp_path):
    model = small_model()
    normalizer = VecNormalize(model.get_env(), norm_obs_keys=["remaining", "time"])
    observations = normalizer.reset()
    observations["time"] -= 1
    attempts = [
        lambda: MaskablePPO(agents.GraphPolicy, normalizer),
        lambda: model.set_env(normalizer),
        lambda: model.predict(observations),
        lambda: as_sb3(model, tmp_path, vecnormalize=normalizer),
    ]
    for attempt in attempts:
        with pytest.raises(InputError, match="norm_obs=False"):
            attempt()


def test_a_wrapper_that_centres_observations_is_refused():
    env = OnlineGAPEnv(**SMALL, **WITH_CONTEXT)
    centred = gym.wrappers.TransformObservation(
        env, lambda observation: observation | {"time": 0.3 - observation["time"]}, None
    )
    with pytest.raises(InputError, match="time has negative entries"):
        MaskablePPO(agents.GraphPolicy, centred, n_steps=16, batch_size=16, seed=0).learn(16)


def test_normalized_rewards_need_no_statistics_to_play(tmp_path):
    model = small_model()
    model.set_env(VecNormalize(model.get_env(), norm_obs=False))
    policy = as_sb3(model.learn(16), tmp_path)
    assert baselines.run_episode(OnlineGAPEnv(**SMALL), policy).reward > 0


@pytest.mark.parametrize(
    "option",
    [
        {"net_arch": [16, 16]},
        {"activation_fn": torch.nn.Tanh},
        {"ortho_init": True},
        {"features_extractor_class": FlattenExtractor},
        {"features_extractor_kwargs": {"cnn_output_dim": 8}},
        {"share_features_extractor": False},
    ],
)
def test_options_that_would_have_no_effect_are_refused(option):
    (name,) = option
    with pytest.raises(InputError, match=f"cannot use {name}=.*'width'"):
        small_model(policy_kwargs=option)


def test_the_other_options_take_effect_and_survive_saving_the_policy_alone(tmp_path):
    options = {"width": 5, "threads": 2, "optimizer_class": torch.optim.SGD}
    small_model(policy_kwargs=options).policy.save(tmp_path / "policy.pth")
    policy = agents.GraphPolicy.load(tmp_path / "policy.pth")
    assert policy.network.actor[0].out_features == 5
    assert policy.threads == 2
    assert type(policy.optimizer) is torch.optim.SGD
    with pytest.raises(InputError, match="Did you mean 'width'"):
        small_model(policy_kwargs={"widht": 5})


def test_an_archive_that_holds_ignored_options_plays_as_before(tmp_path):
    """Version 0.3 accepted them, and saved them beside weights that they had not shaped."""
    model = small_model()
    model.policy_kwargs |= {"net_arch": [16], "activation_fn": torch.nn.Tanh}
    env = OnlineGAPEnv(**SMALL, **WITH_CONTEXT)
    played = baselines.run_episode(env, as_sb3(model, tmp_path), 1)
    assert played.actions == predicted_actions(model, env)


def only_rejection(masks):
    rejection = np.zeros(np.shape(masks), dtype=bool)
    rejection[..., -1] = True
    return rejection


class OverridesJudge(agents.GraphPolicy):
    def _judge(self, obs, masks):
        return super()._judge(obs, only_rejection(obs["action_mask"]))


class OverridesDistribution(agents.GraphPolicy):
    def get_distribution(self, obs, action_masks=None):
        return super().get_distribution(obs, only_rejection(action_masks))


class OverridesTensorPredict(agents.GraphPolicy):
    def _predict(self, observation, deterministic=False, action_masks=None):
        return super()._predict(observation, deterministic, only_rejection(action_masks))


class OverridesPredict(agents.GraphPolicy):
    def predict(self, observation, *arguments, action_masks=None, **options):
        masks = only_rejection(action_masks)
        return super().predict(observation, *arguments, action_masks=masks, **options)


@pytest.mark.parametrize(
    "subclass", [OverridesJudge, OverridesDistribution, OverridesTensorPredict, OverridesPredict]
)
def test_sb3_obeys_a_subclass_on_graphs_of_any_size(subclass, tmp_path):
    model = small_model(policy=subclass)
    policy = as_sb3(model, tmp_path)
    env = OnlineGAPEnv(**SMALL, **WITH_CONTEXT)
    assert baselines.run_episode(env, policy, 1).actions == predicted_actions(model, env)
    larger = OnlineGAPEnv(horizon=12, n_bins=5, n_types=2, dim=3)
    assert set(baselines.run_episode(larger, policy, 1).actions) == {5}


EDITABLE_MODULE = """
import agents, torch

class Constant(agents.GraphPolicy):
    def _predict(self, observation, deterministic=False, action_masks=None):
        return torch.tensor([{action}])
"""


def test_sb3_plays_a_class_as_it_is_after_a_reload(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    source = tmp_path / "editable_policy.py"
    source.write_text(EDITABLE_MODULE.format(action=0))
    module = importlib.import_module("editable_policy")
    try:
        policy = as_sb3(small_model(policy=module.Constant), tmp_path)
        env = OnlineGAPEnv(**SMALL)
        assert set(baselines.run_episode(env, policy).actions) == {0}
        source.write_text(EDITABLE_MODULE.format(action=1))
        importlib.reload(module)
        for after_the_edit in (policy, baselines.make("sb3", path=policy.path)):
            assert set(baselines.run_episode(env, after_the_edit).actions) == {1}
    finally:
        del sys.modules["editable_policy"]


@pytest.mark.parametrize(
    ("shown", "declared"),
    [
        ({"observe_context": False}, Observed(graph=True, context=True)),
        ({}, Observed(graph=True, context=True)),
        ({"observe_season": True}, Observed(graph=True, season=True, context=True)),
        ({"observe_all": True}, OBSERVE_ALL),
    ],
)
def test_sb3_gets_the_keys_of_its_training_on_a_plain_env(shown, declared, tmp_path):
    model = small_model(**shown)
    policy = as_sb3(model, tmp_path)
    assert declared_keys(policy) == declared
    expected = predicted_actions(model, OnlineGAPEnv(**SMALL, **WITH_CONTEXT | shown))
    assert baselines.run_episode(OnlineGAPEnv(**SMALL), policy, 1).actions == expected


def test_a_users_own_loop_needs_no_constant_keys_and_may_pickle_the_policy(tmp_path):
    policy = as_sb3(small_model(), tmp_path)
    env = OnlineGAPEnv(**SMALL)
    expected = baselines.run_episode(env, policy, 1).actions
    observation, _ = env.reset(seed=1)
    policy.reset(env.context, np.random.default_rng(0))
    for action in expected:
        policy = pickle.loads(pickle.dumps(policy))
        assert policy.act(observation) == action
        observation, *_ = env.step(action)


def test_a_users_own_loop_is_told_of_a_key_that_changes(tmp_path):
    policy = as_sb3(small_model(observe_season=True), tmp_path)
    env = OnlineGAPEnv(**SMALL)
    observation, _ = env.reset(seed=1)
    policy.reset(env.context, np.random.default_rng(0))
    with pytest.raises(InputError, match=r"history_ahead.*observe_season=True"):
        policy.act(observation)


def test_plain_ppo_is_told_to_use_the_maskable_one():
    from stable_baselines3 import PPO

    with pytest.raises(InputError, match="needs MaskablePPO"):
        PPO(agents.GraphPolicy, agents.NativeVecEnv(2, observe_all=True))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"seed": 1}, "Give the seed to the model"),
        ({"n_envs": 4}, "num_envs"),
        ({"autoreset_mode": "NextStep"}, "restarts in the step"),
        ({"env_id": 3}, "OnlineGAP-v0"),
    ],
)
def test_the_vector_env_explains_the_keywords_of_other_libraries(arguments, words):
    with pytest.raises(InputError, match=words):
        agents.NativeVecEnv(**arguments)
