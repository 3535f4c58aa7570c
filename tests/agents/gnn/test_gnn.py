import importlib.util
import json
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import baselines
from agents.gnn.policy import N_SHIPPED_SEEDS
from agents.gnn.weights import read_weights, save_weights
from gap_env import InputError
from tests.support import ROOT, SAMPLES

torch = pytest.importorskip("torch")

from agents import MessagePassingNetwork  # noqa: E402


def test_saved_weights_come_back_to_the_bit(tmp_path):
    network = MessagePassingNetwork()
    save_weights(network, tmp_path / "weights.json", steps=0)
    parameters = read_weights(tmp_path)
    for name, tensor in network.state_dict().items():
        np.testing.assert_array_equal(parameters[name], tensor.numpy(), strict=True)


def test_weights_of_the_first_version_play_as_they_did():
    policy = baselines.make("ppo-gnn", path=SAMPLES / "network-1.json")
    recorded = json.loads((SAMPLES / "network-1-rewards.json").read_text())
    assert len(recorded) == 9  # The families of version 0.4.
    for env_id, reward in recorded.items():
        played = baselines.run_episode(gym.make(env_id, horizon=40), policy, seed=1)
        assert played.reward == pytest.approx(reward), env_id


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda parameters: parameters.pop("critic.bias"), "other layers.*as_policy"),
        (lambda parameters: parameters.update({"critic.bias": [1e99]}), "not a finite number"),
        (lambda parameters: parameters.update({"critic.bias": ["one"]}), "not a valid"),
    ],
)
def test_unfit_weights_are_refused_with_the_cause(change, message, tmp_path):
    document = json.loads((SAMPLES / "network-1.json").read_text())
    change(document["parameters"])
    (tmp_path / "weights.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        baselines.make("ppo-gnn", path=tmp_path)


def test_the_shipped_seeds_differ_and_kept_to_the_budget():
    policies = [baselines.make("ppo-gnn", seed=seed) for seed in range(N_SHIPPED_SEEDS)]
    assert len({policy.fingerprint for policy in policies}) == N_SHIPPED_SEEDS
    files = sorted((ROOT / "agents" / "gnn" / "shipped").glob("*.json"))
    assert [json.loads(file.read_text())["steps"] <= 10**7 for file in files] == [True] * 3


def test_playing_leaves_no_trace_in_pytorchs_generator_or_in_a_pickle():
    policy = baselines.make("ppo-gnn")
    state = torch.get_rng_state()
    env = gym.make("OnlineGAP-v0", horizon=10)
    policy.prepare(env.unwrapped.instance.graph)
    assert torch.equal(state, torch.get_rng_state())
    assert b"torch" not in pickle.dumps(policy)


def test_a_loop_without_the_keys_is_told_the_argument():
    env = gym.make("OnlineGAP-v0")
    observation, _ = env.reset(seed=0)
    policy = baselines.make("ppo-gnn")
    policy.reset(env.unwrapped.context, np.random.default_rng(0))
    with pytest.raises(ValueError, match="observe_all=True"):
        policy.act(observation)


@pytest.mark.slow
def test_without_pytorch_its_rows_are_shown_and_playing_names_the_extra():
    code = (
        "import sys; sys.modules['torch'] = None; from baselines import cli\n"
        "sys.argv[1:] = sys.argv[1].split(); cli.main()"
    )

    def command(words):
        return subprocess.run([sys.executable, "-c", code, words], capture_output=True, text=True)

    shown = command("run --suite standard-2 --leaderboard")
    assert (shown.returncode, "ppo-gnn" in shown.stdout) == (0, True), shown.stderr
    played = command("run --policies ppo-gnn --jobs 1")
    assert (played.returncode != 0, "extra 'agents'" in played.stderr) == (True, True)


@pytest.fixture
def example(monkeypatch):
    spec = importlib.util.spec_from_file_location("ppo_example", ROOT / "examples" / "ppo.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    threads = torch.get_num_threads()
    yield module
    torch.set_num_threads(threads)


def test_the_examples_advantages_are_those_of_the_definition(example):
    torch.manual_seed(0)
    shape = (example.NUM_STEPS, example.NUM_ENVS)
    fields = {name: torch.rand(shape) for name in example.Rollout._fields}
    rollout = example.Rollout(**fields | {"dones": torch.rand(shape) < 0.1})
    last_values = torch.rand(example.NUM_ENVS)
    advantages, divisors = example.estimate_advantages(rollout, last_values, torch.zeros(shape[1]))
    values = torch.cat([rollout.values, last_values[None]])
    for env in range(5):
        for start in range(example.NUM_STEPS):
            expected = 0.0
            for t in range(start, example.NUM_STEPS):
                done = rollout.dones[t, env]
                target = rollout.rewards[t, env] + (0 if done else values[t + 1, env])
                expected += example.GAE_LAMBDA ** (t - start) * (target - values[t, env])
                if done:
                    break
            assert advantages[start, env].item() == pytest.approx(float(expected), abs=1e-4)
            assert divisors[start, env] == rollout.scales[start : t + 1, env].max()


@pytest.mark.slow
def test_the_examples_groups_stay_in_step_and_are_credited_with_the_envs_rewards(example):
    envs = example.Envs(seed=7)
    graphs, rollout = example.collect_rollout(MessagePassingNetwork(), envs)
    by_group = rollout.dones.view(len(graphs), -1, example.GROUP_SIZE)
    assert by_group.any() and (by_group == by_group[..., :1]).all()
    credited = rollout.rewards.sum(0).view(len(example.PROBLEMS), -1)
    for (env_id, _), env, own in zip(example.PROBLEMS, envs.envs, credited, strict=True):
        if env_id not in ("OnlineGAP-Servers-v0", "OnlineGAP-Hard-v0"):
            assert own.tolist() == pytest.approx(env.get_attr("total_reward"), rel=1e-4)
