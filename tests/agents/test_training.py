import json
from functools import partial

import numpy as np
import pytest

import baselines
from agents import cli
from agents.policy import LearnedPolicy
from agents.weights import SHIPPED, Weights
from gap_env import InputError, OnlineGAPEnv, synthetic_instance
from gap_env.problem.streams import derive_seed
from tests.support import EXAMPLE, in_process

torch = pytest.importorskip("torch")

from agents.training import trainer as training  # noqa: E402
from agents.training import validation  # noqa: E402
from agents.training.first.curriculum import COURSES  # noqa: E402
from agents.training.first.env import TrainingEnv  # noqa: E402
from agents.training.first.network import BinPolicy  # noqa: E402

OWN = {"instance": synthetic_instance(5, n_bins=3, n_types=4), "horizon": 20.0, "history": 0.5}


@pytest.fixture(autouse=True)
def short_rollouts_and_validation(monkeypatch):
    monkeypatch.setattr(training, "_ROLLOUT", 2560)
    monkeypatch.setattr(validation, "_MOST_EPISODES", 6)
    monkeypatch.setattr(training, "_CHECKPOINTS", 4)


@pytest.mark.parametrize("course", [COURSES[index] for index in (2, 6, 7, 9)])
def test_pytorch_in_training_and_numpy_in_play_agree(course):
    envs = TrainingEnv([course], 1)
    network = BinPolicy(envs.observation_space, envs.action_space, lambda _: 0.0)
    network.adopt(Weights.load(SHIPPED))
    envs.seed(1)
    batch = envs.reset()
    env, policy = OnlineGAPEnv(**course), LearnedPolicy()
    (observation, _), over = env.reset(seed=2**63 + derive_seed("training", 1)), False
    policy.reset(env.context, None)
    packed = 0
    while not over:
        ours = policy.logits(observation)
        theirs = network.logits(torch.tensor(batch["bins"]))[0].detach().numpy()
        allowed = observation["action_mask"] == 1
        assert (np.isfinite(ours) == allowed).all()
        assert (envs.action_masks()[0] == allowed).all()
        assert ours[allowed] == pytest.approx(theirs[allowed], abs=1e-3)
        observation, reward, over, *_ = env.step(ours.argmax())
        batch, *_ = envs.step(ours.argmax(keepdims=True))
        packed += reward > 0
    assert packed > 5


def test_learning_raises_the_return(tmp_path):
    def ratio(path):
        policy = baselines.make("ppo", path=path)
        return baselines.compare([policy], horizon=100, graphs=12, episodes=1, jobs=1).ratio[0]

    list(training.Trainer(tmp_path, 100_000, 0).run())
    assert ratio(tmp_path) > max(ratio(tmp_path / "checkpoints/weights-000000000.json") + 0.1, 0.8)


def test_an_interrupted_run_goes_on_from_its_checkpoint(tmp_path):
    first = training.Trainer(tmp_path, 10_240, 3, OWN)
    for _ in first.run():
        if first.steps == 5120:
            break
    second = training.Trainer(tmp_path, 10_240, 3, OWN)
    assert (second.steps, second.curve) == (5120, first.curve)
    for one, other in zip(first._network.parameters(), second._network.parameters(), strict=True):
        assert one.equal(other)
        moments = first._network.optimizer.state[one], second._network.optimizer.state[other]
        assert all(moments[0][key].equal(moments[1][key]) for key in moments[0])
    list(second.run())
    assert [steps for steps, _ in second.curve] == [0, 2560, 5120, 7680, 10_240]
    assert Weights.load(tmp_path).fingerprint == second.export().fingerprint
    before = (tmp_path / "checkpoint.json").read_bytes()
    with pytest.raises(InputError, match="another seed"):
        training.Trainer(tmp_path, 10_240, 4, OWN)
    assert (tmp_path / "checkpoint.json").read_bytes() == before


def test_a_seed_gives_the_same_weights(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        list(training.Trainer(tmp_path / name, 2560, seed, OWN).run())
    a, b, c = (Weights.load(tmp_path / name).fingerprint for name in "abc")
    assert a == b != c


def test_the_command_fine_tunes_the_shipped_agent_on_a_log(tmp_path, capfd):
    train = partial(in_process, cli.main, capfd, "--out", tmp_path, "--steps=2560")
    log = ["--instance", EXAMPLE, "--replay", "--replay-range=0,0.5", "--horizon=3600"]
    code, out, said = train(*log, "--start-from=shipped", "--tensorboard")
    assert code == 0, said
    assert all(name in out for name in ("this agent", "resolve", "sam-mix"))
    assert (tmp_path / "learning-curve.png").is_file()
    assert list(tmp_path.glob("tensorboard/events.*"))
    start = Weights.load(tmp_path / "checkpoints" / "weights-000000000.json")
    assert start.fingerprint == Weights.load(SHIPPED).fingerprint
    assert "--replay-range=0,0.5" in json.loads((tmp_path / "weights.json").read_text())["command"]
    code, _, said = train("--horizon=5")
    assert (code, "needs --instance" in said) == (2, True)
