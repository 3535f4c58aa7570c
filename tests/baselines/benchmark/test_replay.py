"""Stored rows are reused only if playing them again gives the same rewards."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import baselines
from baselines.benchmark import play
from baselines.errors import PolicyWarning
from baselines.policies.simple import Greedy
from gap_env import InputError, synthetic_instance
from tests.support import SAMPLES, numbers

SMALL = {"horizon": 12, "n_bins": 3, "n_types": 3, "graphs": 10, "episodes": 4, "jobs": 1}


def best_above(observation, threshold):
    rewards = observation["item_reward"] * observation["action_mask"][:-1]
    return int(rewards.argmax()) if rewards.max() > threshold else len(rewards)


class Threshold:
    def __init__(self, threshold=0.0, comment="", refuses=None):
        self.threshold = threshold
        self.comment = comment
        self.refuses = refuses

    def reset(self, context, rng):
        self.on_strike = self.refuses is not None and self.refuses(context)

    def act(self, observation):
        return best_above(observation, np.inf if self.on_strike else self.threshold)


@pytest.fixture
def episodes_played(monkeypatch):
    """A list that gains an entry for each episode that the benchmark plays in this process."""
    played, play_rollout = [], play.play_rollout

    def counted(*arguments, **options):
        played.append(1)
        return play_rollout(*arguments, **options)

    monkeypatch.setattr(play, "play_rollout", counted)
    return played


def compare(policy, out, **changes):
    return baselines.compare({"mine": policy}, **SMALL | changes, out=out)


def assert_refused_without_a_change(policy, folder, message="another policy mine", **changes):
    before = (folder / "results.sqlite").read_bytes()
    with pytest.raises(InputError, match=message):
        compare(policy, folder, **changes)
    assert (folder / "results.sqlite").read_bytes() == before


@pytest.mark.parametrize("policy", [Threshold, lambda: "resolve"])
def test_an_unchanged_policy_replays_only_a_sample(tmp_path, episodes_played, policy):
    first = compare(policy(), tmp_path)
    episodes_played.clear()
    assert numbers(compare(policy(), tmp_path)) == numbers(first)
    assert len(episodes_played) == 12


def test_a_false_alarm_replays_everything_once_and_goes_on(tmp_path, episodes_played):
    first = compare(Threshold(comment="first"), tmp_path)
    for expected in (40, 12):
        episodes_played.clear()
        assert numbers(compare(Threshold(comment="second"), tmp_path)) == numbers(first)
        assert len(episodes_played) == expected


@pytest.mark.slow
def test_a_change_on_one_graph_is_found(tmp_path):
    compare(Threshold(), tmp_path)
    for seed in range(10):
        graph = synthetic_instance(seed, n_bins=3, n_types=3).graph
        policy = Threshold(refuses=lambda context, graph=graph: context.graph == graph)
        assert_refused_without_a_change(policy, tmp_path, f"now earns 0 .* of graph {seed} ")


@pytest.mark.quick_every(6)
@pytest.mark.parametrize("one_graph", [{}, {"instance_seed": 3, "graphs": 1}])
@pytest.mark.parametrize("elsewhere", [{"horizon": 13}, {"dim": 1}, {"history": 0}])
def test_rows_outside_the_new_run_are_replayed_too(tmp_path, elsewhere, one_graph):
    compare(Threshold(), tmp_path, **one_graph)
    assert_refused_without_a_change(Threshold(99), tmp_path, **elsewhere, **one_graph)
    assert compare(Threshold(comment="same play"), tmp_path, **elsewhere, **one_graph).ratio[0] > 0


def test_weights_behind_a_decorated_act_count(tmp_path):
    torch = pytest.importorskip("torch")

    class Network:
        def __init__(self, threshold):
            self.threshold = torch.tensor(threshold)

        def reset(self, context, rng):
            pass

        @torch.no_grad()
        def act(self, observation):
            return best_above(observation, self.threshold.item())

    compare(Network(0.0), tmp_path)
    assert_refused_without_a_change(Network(99.0), tmp_path, "differs in its state")


def test_equal_tensors_and_sets_raise_no_alarm(tmp_path, episodes_played):
    torch = pytest.importorskip("torch")
    for order in (1, -1):
        episodes_played.clear()
        state = (torch.ones(3), torch.ones(2, dtype=torch.bfloat16), set([0, 8, 16][::order]))
        compare(Threshold(comment=state), tmp_path)
    assert len(episodes_played) == 12


def reject_everything(monkeypatch):
    monkeypatch.setattr(Greedy, "act", lambda self, observation: len(observation["item_reward"]))
    monkeypatch.setattr(Greedy, "act_unobserved", lambda *_: None)


def test_an_edit_to_a_shipped_class_is_found(tmp_path, monkeypatch):
    compare("greedy", tmp_path)
    reject_everything(monkeypatch)
    assert_refused_without_a_change("greedy", tmp_path, "Code that it calls has changed")


def test_a_change_outside_python_is_found(tmp_path, monkeypatch):
    import os

    policy = Threshold(refuses=lambda context: "ON_STRIKE" in os.environ)
    compare(policy, tmp_path)
    monkeypatch.setenv("ON_STRIKE", "1")
    assert_refused_without_a_change(policy, tmp_path)


@pytest.mark.slow
def test_a_named_policy_that_differs_from_the_reference_plays_afresh(monkeypatch):
    assert baselines.compare("greedy", suite="standard-1", jobs=1).stored.all()
    reject_everything(monkeypatch)
    with pytest.warns(PolicyWarning, match="greedy does not play as it did"):
        table = baselines.compare("greedy", suite="standard-1", jobs=1)
    assert not table.stored.any()
    assert not table.ratio.any()


@pytest.mark.slow
def test_rows_that_are_only_shown_are_not_replayed(episodes_played):
    assert baselines.compare(None, suite="standard-2", jobs=1).stored.all()
    assert not episodes_played


def test_a_generator_is_known_by_its_graphs(tmp_path):
    def generator_that_changes(first_changed_seed):
        def generator(seed):
            return synthetic_instance(seed + 100 * (seed >= first_changed_seed), n_bins=2)

        return generator

    size = {"n_bins": None, "n_types": None, "episodes": 1}
    first = compare("greedy", tmp_path, generator=generator_that_changes(50), **size)
    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as database, database:
        # Versions 0.2 and 0.3 stored a hash of the generator's code there.
        database.execute("UPDATE facts SET value = value || ' 0123abcd' WHERE name = 'problem'")
    again = compare("greedy", tmp_path, generator=generator_that_changes(60), **size)
    assert numbers(again) == numbers(first)
    changed = generator_that_changes(7)
    assert_refused_without_a_change(
        "greedy", tmp_path, "graph 7 differs", generator=changed, **size
    )


def test_a_users_policy_resumes_a_folder_of_version_0_3(tmp_path, episodes_played):
    folder = shutil.copytree(SAMPLES / "results-0.3.0", tmp_path / "results")
    assert_refused_without_a_change(Threshold(0.6), folder)
    episodes_played.clear()
    resumed = compare(Threshold(0.3), folder, episodes=5)
    assert len(episodes_played) == 50
    assert numbers(resumed) == numbers(compare(Threshold(0.3), None, episodes=5))
