"""Training the three agents: that it sees what play sees, learns, repeats and resumes."""

# The modules under test need PyTorch, so they are imported after the check for it.
# ruff: noqa: E402

import json
import shlex
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import baselines
from agents.planner import cli
from agents.planner.features.extractor import EFFORT_IN_PLAY
from agents.planner.policy import LearnedPolicy, scorer_class
from agents.planner.registry import AGENTS
from agents.planner.weights import Weights, shipped
from baselines import cli as bench
from baselines.worst_case.search import SearchBudget
from gap_env import InputError, OnlineGAPEnv, synthetic_instance
from gap_env.problem.streams import derive_seed
from gap_env.simulation.rollout import Rollout
from tests.support import EXAMPLE, in_process

torch = pytest.importorskip("torch")

from agents.planner.training import recipes, rollouts, trainer, validation
from agents.planner.training.actor import Actor
from agents.planner.training.ppo.curriculum import TASKS
from agents.planner.training.ppo.env import TrainingEnv
from agents.planner.training.ppo.learner import MaskablePPOLearner
from agents.planner.training.ppo.network import BinPolicy
from agents.planner.training.recipes import SecondLearner, ThirdLearner
from agents.planner.training.rollouts import EpisodeSpec
from agents.planner.training.tasks import hard_and_varied, standard

pytestmark = pytest.mark.slow

SMALL_ENV = {
    "instance": synthetic_instance(5, n_bins=3, n_types=4),
    "horizon": 20.0,
    "history": 0.5,
}

first_agent_run = partial(trainer.Trainer, agent="ppo")
second_agent_run = partial(trainer.Trainer, agent="ppo-2", jobs=1)


@pytest.fixture(autouse=True)
def short_updates_and_validation(monkeypatch):
    short_updates = replace(MaskablePPOLearner.ppo, steps_per_update=2560)
    monkeypatch.setattr(MaskablePPOLearner, "ppo", short_updates)
    monkeypatch.setattr(validation, "_MOST_EPISODES", 6)
    monkeypatch.setattr(trainer, "_CHECKPOINTS_PER_RUN", 4)


def finish(run):
    for _ in run.run():
        pass


# The first agent.


@pytest.mark.parametrize("task", [TASKS[index] for index in (2, 6, 7, 9)])
def test_the_first_agent_has_the_same_logits_in_training_and_in_play(task):
    training_envs = TrainingEnv([task], envs_per_task=1)
    network = BinPolicy(training_envs.observation_space, training_envs.action_space, lambda _: 0.0)
    network.actor.load_weights(shipped("ppo"))
    training_envs.seed(1)
    batch = training_envs.reset()

    env = OnlineGAPEnv(**task)
    observation, _ = env.reset(seed=2**63 + derive_seed("training", 1))  # The same episode.
    policy = LearnedPolicy()
    policy.reset(env.context, None)

    n_packed = 0
    done = False
    while not done:
        in_play = policy.logits(observation)
        in_training = network.logits(torch.tensor(batch["bins"]))[0].detach().numpy()
        allowed = observation["action_mask"] == 1
        assert (np.isfinite(in_play) == allowed).all()
        assert (training_envs.action_masks()[0] == allowed).all()
        assert in_play[allowed] == pytest.approx(in_training[allowed], abs=1e-3)
        observation, reward, done, *_ = env.step(in_play.argmax())
        batch, *_ = training_envs.step(in_play.argmax(keepdims=True))
        if reward > 0:
            n_packed += 1
    assert n_packed > 5


def test_training_raises_the_first_agents_ratio(tmp_path):
    def ratio(path):
        policy = baselines.make("ppo", path=path)
        return baselines.compare([policy], horizon=100, graphs=12, episodes=1, jobs=1).ratio[0]

    finish(first_agent_run(tmp_path, steps=100_000, seed=0))
    untrained = ratio(tmp_path / "checkpoints/weights-000000000.json")
    trained = ratio(tmp_path)
    assert trained > untrained + 0.1
    assert trained > 0.8


def test_an_interrupted_run_resumes_from_its_checkpoint(tmp_path):
    start_run = partial(first_agent_run, tmp_path, steps=10_240, arguments=SMALL_ENV)
    interrupted = start_run(seed=3)
    for _ in interrupted.run():
        if interrupted.steps == 5120:
            break

    resumed = start_run(seed=3)
    assert resumed.steps == 5120
    assert resumed.curve == interrupted.curve
    pairs = zip(interrupted.network.parameters(), resumed.network.parameters(), strict=True)
    for saved, restored in pairs:
        assert saved.equal(restored)
        saved_moments = interrupted.network.optimizer.state[saved]
        restored_moments = resumed.network.optimizer.state[restored]
        assert all(saved_moments[key].equal(restored_moments[key]) for key in saved_moments)

    finish(resumed)
    assert [point.steps for point in resumed.curve] == [0, 2560, 5120, 7680, 10_240]
    assert Weights.load(tmp_path).fingerprint == resumed.export().fingerprint

    checkpoint = (tmp_path / "checkpoint.json").read_bytes()
    with pytest.raises(InputError, match="another seed"):
        start_run(seed=4)
    assert (tmp_path / "checkpoint.json").read_bytes() == checkpoint


def test_the_seed_decides_the_weights(tmp_path):
    def fingerprint(folder, seed):
        finish(first_agent_run(tmp_path / folder, steps=2560, seed=seed, arguments=SMALL_ENV))
        return Weights.load(tmp_path / folder).fingerprint

    first = fingerprint("first", seed=1)
    assert fingerprint("again", seed=1) == first
    assert fingerprint("other", seed=2) != first


# The second and the third agent.

THIRD_AGENT_TASKS = [
    hard_and_varied.hard_env,
    hard_and_varied.rare_prize,
    hard_and_varied.varied_sizes_and_prices,
    hard_and_varied.lightly_loaded_fleet,
]


@pytest.mark.parametrize(
    ("agent", "task"),
    [("ppo-2", task) for task in standard.STANDARD_TASKS]
    + [("ppo-3", task) for task in THIRD_AGENT_TASKS],
)
def test_training_sees_what_play_sees_if_it_plans_as_often(agent, task, monkeypatch):
    """Training plans less often, to save time. That must be all the difference."""
    monkeypatch.setattr(rollouts, "EFFORT_IN_TRAINING", EFFORT_IN_PLAY)
    weights = shipped(agent)
    _, first_bias = weights.layers[0]
    actor = Actor(agent, width=len(first_bias))
    actor.load_weights(weights)

    def logits_in_pytorch(features):
        return actor.logits(torch.tensor(features)).detach().numpy()

    # Play the episode as training does.
    spec = EpisodeSpec(task, seed=(0, 0))
    played, all_logits = rollouts.demonstrate(agent, spec, logits_in_pytorch)
    assert abs(played.features).max(initial=0) <= 2
    logits_by_decision = np.split(all_logits, played.row_counts.cumsum()[:-1])

    # Repeat its first actions with the policy. A second extractor tells which arrivals were
    # decisions, and which bin each row stands for.
    rollout = Rollout(*task(np.random.default_rng(spec.seed)))
    reject = rollout.instance.n_bins
    policy = LearnedPolicy(weights)
    policy.reset(rollout.context, None)
    extractor = scorer_class(agent)(rollout.context, EFFORT_IN_PLAY)
    for in_training, action in zip(logits_by_decision, played.actions[:40], strict=False):
        while True:
            _, bins = extractor.describe(rollout.observe())
            in_play = policy.logits(rollout.observe())
            if len(bins):
                break
            rollout.decide(reject)
        assert in_play[bins] == pytest.approx(in_training, abs=5e-3)
        extractor.note_best_logit(in_training.max())
        rollout.decide(int(bins[action]) if action < len(bins) else reject)


def test_the_advantages_of_an_episodes_copies_sum_to_zero():
    spec = EpisodeSpec(standard.bursts, seed=(0, 1))
    (played,) = rollouts.collect_trajectories(shipped("ppo-2"), [spec])
    advantages = np.unique(played.advantages)
    assert len(advantages) == rollouts.COPIES
    assert advantages.sum() == pytest.approx(0, abs=1e-9)


def test_the_third_agent_trains_on_what_the_search_finds(monkeypatch):
    monkeypatch.setattr(recipes, "_STEPS_BETWEEN_SEARCHES", 10)
    monkeypatch.setattr(recipes, "_SEARCH_BUDGET", SearchBudget(12, 2, 1, 2, 1, 2))
    learner = ThirdLearner(total_steps=3000, seed=0, env_arguments=None, fine_tuning=False, jobs=1)
    specs = learner.curriculum_episodes(seed=0, n_episodes=11)  # One cycle of its tasks.
    bound_functions = [spec.task.func for spec in specs if isinstance(spec.task, partial)]
    assert bound_functions.count(hard_and_varied.found_by_stress) == 3


def test_the_second_agent_learns_without_imitation(tmp_path, monkeypatch):
    no_imitation = replace(SecondLearner.imitation, share_of_run=0)
    monkeypatch.setattr(SecondLearner, "imitation", no_imitation)
    monkeypatch.setattr(SecondLearner, "ppo", replace(SecondLearner.ppo, learning_rate=3e-3))
    longer_env = SMALL_ENV | {"horizon": 60.0}
    run = second_agent_run(tmp_path, steps=12_000, seed=0, arguments=longer_env)
    finish(run)
    assert run.curve[-1].ratio > run.curve[0].ratio + 0.1
    assert run.curve[-1].ratio > 0.85


def test_the_second_agents_weights_do_not_depend_on_the_number_of_jobs(tmp_path):
    def fingerprint(jobs):
        folder = tmp_path / f"jobs-{jobs}"
        finish(second_agent_run(folder, steps=6000, seed=1, arguments=SMALL_ENV, jobs=jobs))
        return Weights.load(folder).fingerprint

    assert fingerprint(jobs=1) == fingerprint(jobs=2)


def test_a_run_of_the_second_agent_resumes_but_not_as_another_agent(tmp_path):
    settings = {"steps": 6000, "seed": 1, "arguments": SMALL_ENV}
    interrupted = second_agent_run(tmp_path, **settings)
    for _ in interrupted.run():
        if len(interrupted.curve) == 3:
            break
    resumed = second_agent_run(tmp_path, **settings)
    assert resumed.curve == interrupted.curve
    assert resumed.export().fingerprint == interrupted.export().fingerprint
    with pytest.raises(InputError, match="another agent"):
        first_agent_run(tmp_path, **settings)


# The command.


@pytest.mark.parametrize("agent", AGENTS)
def test_the_command_fine_tunes_the_shipped_agent_on_a_log(tmp_path, capfd, agent):
    train = partial(in_process, cli.main, capfd, "--out", tmp_path, "--steps=2560")
    on_a_log = ["--instance", EXAMPLE, "--replay", "--replay-range=0,0.5", "--horizon=3600"]
    code, summary, errors = train(
        *on_a_log, "--start-from=shipped", "--tensorboard", "--agent", agent, "--jobs=1"
    )
    assert code == 0, errors
    assert all(name in summary for name in ("this agent", "resolve", "sam-mix"))
    assert (tmp_path / "learning-curve.png").is_file()
    assert list(tmp_path.glob("tensorboard/events.*"))
    start = Weights.load(tmp_path / "checkpoints" / "weights-000000000.json")
    assert start.fingerprint == shipped(agent).fingerprint
    assert "--replay-range=0,0.5" in json.loads((tmp_path / "weights.json").read_text())["command"]

    # To resume needs no --agent, since the folder says which one it is.
    code, _, errors = train(*on_a_log, "--start-from=shipped")
    assert code == 0, errors

    # The benchmark command that the summary suggests runs, on the same problem.
    _, _, suggestion = summary.partition("confidence intervals, run: gap-bench ")
    words = shlex.split(suggestion.splitlines()[0])
    code, table, errors = in_process(bench.main, capfd, *words, "--episodes=2", "--jobs=1")
    assert code == 0, errors
    assert "servers (replayed log), D = 2, T = 3600 s" in table


def test_the_command_refuses_an_option_of_the_env_without_an_env(tmp_path, capfd):
    code, _, errors = in_process(cli.main, capfd, "--out", tmp_path, "--horizon=5")
    assert code == 2
    assert "needs --instance" in errors
