"""What a release pickles, so that ``tests/test_released.py`` can hold later ones to it."""

import numpy as np

import agents
import baselines
from gap_env import OnlineGAPEnv, offline_optimum
from gap_env.envs.vector import OnlineGAPVectorEnv
from tests.support import SAMPLES, playable

STEPS_BEFORE_PICKLING = 12

ARGUMENTS = {
    "plain": {"horizon": 40, "normalize": "lp"},
    "all keys": {"horizon": 40, "observe_all": True, "resample": "instance", "n_bins": 3},
    "Servers": {"family": "OnlineGAP-Servers-v0", "horizon": 80, "observe_all": True},
    "Network": {"family": "OnlineGAP-Network-v0", "horizon": 40, "dim": 4},
    "Matching": {"family": "OnlineGAP-Matching-v0", "horizon": 40, "n_bins": 5, "n_types": 4},
    "Bursts": {"family": "OnlineGAP-Bursts-v0", "horizon": 60, "n_bins": 4, "n_types": 4},
}


def scripted_action(observation, step):
    """First fit, except that every third item is rejected."""
    mask = observation["action_mask"]
    return mask.argmax() if step % 3 else len(mask) - 1


def _env_under_way(arguments):
    env = OnlineGAPEnv(**arguments)
    observation, _ = env.reset(seed=1)
    for step in range(STEPS_BEFORE_PICKLING):
        observation, *_ = env.step(scripted_action(observation, step))
    return env


def _vector_under_way(arguments):
    vector = OnlineGAPVectorEnv(2, **arguments)
    vector.reset(seed=1)
    for _ in range(STEPS_BEFORE_PICKLING):
        vector.step(vector.action_masks().argmax(axis=1))
    return vector


def _after_an_episode(policy, arguments):
    baselines.run_episode(OnlineGAPEnv(**arguments), policy, seed=1)
    return policy


def _policies(arguments):
    policies = playable(OnlineGAPEnv(**arguments).instance, oracles=True)
    return {name: _after_an_episode(policy, arguments) for name, policy in policies.items()}


def always_the_first_bin(observation):
    """It serves for one observation and for a batch. Stored pickles know it by this name."""
    return np.zeros_like(observation["item_type"])


def objects_of_this_release():
    """Envs in the middle of an episode, policies that have played one, and some results."""
    vec_env = agents.NativeVecEnv(2, horizon=20, observe_all=True)
    vec_env.reset()
    saved_model = baselines.make("sb3", path=SAMPLES / "graph-policy-0.3.0.zip")
    short = {"horizon": 20}
    env = OnlineGAPEnv(**short)
    function = baselines.as_policy(always_the_first_bin, observe_all=True)
    batched_function = baselines.as_policy(always_the_first_bin, batched=True)
    return {
        "arguments": ARGUMENTS,
        "envs": {key: _env_under_way(arguments) for key, arguments in ARGUMENTS.items()},
        "vectors": {key: _vector_under_way(arguments) for key, arguments in ARGUMENTS.items()},
        "vec_env": vec_env,
        "policies": {key: _policies(ARGUMENTS[key]) for key in ("Servers", "Network", "Matching")},
        "sb3": _after_an_episode(saved_model, short),
        "function": _after_an_episode(function, short),
        "batched function": _after_an_episode(batched_function, short),
        "optimum": offline_optimum(env.instance, np.ones(env.instance.n_types, int)),
        "result": baselines.run_episode(env, "greedy"),
    }
