"""The shipped weights: what they record, how well they play, and that they need no PyTorch."""

import shlex

import gymnasium as gym
import numpy as np
import pytest

import baselines
from agents.planner.registry import AGENTS
from agents.planner.weights import shipped
from tests.support import python

PLAY_AND_TRAIN_WITHOUT_PYTORCH = """
import sys
sys.modules.update(torch=None, stable_baselines3=None, sb3_contrib=None)

import baselines, gap_env
print(baselines.run_episode(gap_env.OnlineGAPEnv(), "ppo-3").reward)

from agents.planner.cli import main
sys.argv = ["gap-train", "--out", "run"]
sys.stderr = sys.stdout
try:
    main()
except SystemExit as stop:
    print(stop.code)
"""


@pytest.mark.parametrize("agent", AGENTS)
def test_the_weights_are_small_and_record_the_command_that_made_them(agent):
    weights = shipped(agent)
    program, *words = shlex.split(weights.command)
    options = dict(zip(words[::2], words[1::2], strict=True))
    assert weights.agent == agent
    assert program == "gap-train"
    assert weights.seed == int(options["--seed"])
    assert weights.steps == pytest.approx(int(options["--steps"]), rel=0.01)
    assert AGENTS[agent].weights_path.stat().st_size < 400_000


@pytest.mark.slow
def test_the_first_agent_beats_resolve_on_the_papers_graphs():
    table = baselines.compare("ppo,resolve", horizon=100, graphs=30, episodes=1, seed=7, jobs=1)
    agent_ratio, resolve_ratio = table.ratio
    assert agent_ratio > resolve_ratio
    assert agent_ratio > 0.955


@pytest.mark.parametrize(
    ("family", "rival", "min_share_of_rival"),
    [("Network", "decompose", 0.985), ("Servers", "reserve", 0.985), ("ManyTypes", "ppo", 1.01)],
)
@pytest.mark.slow
def test_the_second_agent_keeps_up_on_other_kinds_of_problem(family, rival, min_share_of_rival):
    env = gym.make(f"OnlineGAP-{family}-v0")

    def rewards(policy):
        return np.array([baselines.run_episode(env, policy, seed).reward for seed in range(8)])

    assert (rewards("ppo-2") / rewards(rival)).mean() > min_share_of_rival


@pytest.mark.slow
def test_without_pytorch_an_agent_plays_and_training_says_what_to_install(tmp_path):
    output = python(PLAY_AND_TRAIN_WITHOUT_PYTORCH, cwd=tmp_path)
    reward, message, exit_code = output.splitlines()
    assert float(reward) > 10
    assert "'.[agents]'" in message
    assert exit_code == "2"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("agent", ["ppo", "ppo-2", "ppo-3"])
def test_an_empty_path_plays_the_shipped_weights_with_a_warning(agent):
    assert baselines.make(agent, path=None).fingerprint == baselines.make(agent).fingerprint
    with pytest.warns(UserWarning, match=f"path of {agent} is empty"):
        assert baselines.make(f"{agent}:path=").fingerprint == baselines.make(agent).fingerprint
