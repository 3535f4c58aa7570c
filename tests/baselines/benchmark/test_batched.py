"""Batched policies earn what they would one episode at a time, in batches that a plan fixes."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

import baselines
from baselines import lockstep
from baselines.benchmark.specs import policy_specs
from baselines.policies.simple import Greedy
from gap_env import InputError, Instance, synthetic_instance
from tests.support import EXAMPLE, numbers

SMALL = {"horizon": 12, "n_bins": 3, "n_types": 3, "graphs": 5, "episodes": 4, "jobs": 1}


def greedy_batch(observations):
    rewards = observations["item_reward"] * observations["action_mask"][:, :-1]
    return np.where(rewards.any(axis=1), rewards.argmax(axis=1), rewards.shape[1])


def depends_on_its_batch(observations):
    """Far more than the last bit of a matrix product does, and it samples too."""
    n, n_actions = observations["action_mask"].shape
    return (np.arange(n) + n + np.random.randint(2, size=n)) % n_actions  # noqa: NPY002


def batched(function):
    return {"mine": baselines.as_policy(function, batched=True)}


def rows_of(policies, folder, **arguments):
    baselines.compare(policies, **arguments, out=folder)
    return numbers(baselines.load_results(folder).drop(columns="policy_fingerprint"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        SMALL | {"history": [0, 0.5], "dim": [1, 2]},
        {"env": "OnlineGAP-v0", "horizon": 0.5, "episodes": 30},
        {"env": "OnlineGAP-Servers-v0", "horizon": 60, "graphs": 3, "episodes": 2},
        {"env": "OnlineGAP-Network-v0", "horizon": 30, "graphs": 2, "episodes": 2},
        {"instance": EXAMPLE, "replay": True, "horizon": "1h", "episodes": 4},
    ],
)
def test_every_stored_column_is_that_of_unbatched_play(tmp_path, problem):
    problem = problem | {"jobs": 1, "work_limit": 0}
    one_by_one = rows_of({"mine": "greedy"}, tmp_path / "single", **problem)
    assert rows_of(batched(greedy_batch), tmp_path / "batched", **problem) == one_by_one


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(lockstep, "_MOST_EPISODES", 7)


@pytest.mark.slow
@pytest.mark.usefixtures("small_batches")
def test_neither_jobs_nor_resuming_change_the_batches(tmp_path):
    policies = batched(depends_on_its_batch)
    unbroken = rows_of(policies, tmp_path / "one", **SMALL)
    assert rows_of(policies, tmp_path / "two", **SMALL | {"jobs": 2}) == unbroken
    with closing(sqlite3.connect(tmp_path / "two" / "results.sqlite")) as database, database:
        for table in ("results", "details"):
            database.execute(f"DELETE FROM {table} WHERE graph = 4 OR episode = 1")
    assert rows_of(policies, tmp_path / "two", **SMALL) == unbroken


@pytest.mark.usefixtures("small_batches")
def test_rows_are_replayed_in_the_batches_that_they_were_played_in(tmp_path):
    for episodes in (2, 3, 3):
        table = baselines.compare(
            batched(depends_on_its_batch), **SMALL | {"episodes": episodes}, out=tmp_path
        )
    assert table.episodes[0] == 15
    with pytest.raises(InputError, match="another policy mine"):
        baselines.compare(batched(greedy_batch), **SMALL, out=tmp_path)


def test_a_policy_may_become_batched_and_keep_its_rows(tmp_path):
    before = baselines.compare({"mine": "greedy"}, **SMALL, out=tmp_path)
    assert numbers(baselines.compare(batched(greedy_batch), **SMALL, out=tmp_path)) == numbers(
        before
    )


def test_batches_shrink_as_graphs_and_episodes_grow():
    def largest(n_bins, horizon):
        return lockstep.largest_batch(
            synthetic_instance(0, n_bins=n_bins, n_types=100), horizon, 0.5
        )

    assert largest(2, 10) == 300
    assert largest(100, 10) * 100 * 100 * 3 <= 2**20
    assert largest(5000, 10) == largest(2, 1e6) == 1


def test_the_policy_is_asked_only_where_an_item_fits():
    def act(observations):
        assert observations["action_mask"][:, :-1].any(axis=1).all()
        return greedy_batch(observations)

    one_place = Instance([[1.0]], [[[1.0]]], [[1.0]], [1.0])
    table = baselines.compare(batched(act), instance=one_place, horizon=30, episodes=5, jobs=1)
    assert table.reward[0] == 1


def test_a_subclass_that_overrides_only_act_is_not_batched():
    class Batched(Greedy):
        def act_batch(self, observations):
            return greedy_batch(observations)

    class Overridden(Batched):
        def act(self, observation):
            return 0

    specs = policy_specs({"batched": Batched(), "overridden": Overridden()})
    assert (specs["batched"].batched, specs["overridden"].batched) == (True, False)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda batch: 0, "returned 0 for a batch"),
        (lambda batch: batch["item_reward"], r"float32 of shape \(\d+, 3\)"),
        (lambda batch: (greedy_batch(batch), None), "one action for each"),
        (
            lambda batch: greedy_batch(batch) * 0 + 4,
            "returned 4. An action is a number from 0 to 3",
        ),
        (lambda batch: batch["mean_stays"], "observe_all=True"),
    ],
)
def test_a_wrong_answer_is_named(act, message):
    with pytest.raises(baselines.PolicyError, match=message):
        baselines.compare(batched(act), **SMALL)


def test_a_class_that_expects_a_reset_is_told_that_none_comes():
    class Forgetful:
        def reset(self, context, rng):
            self.reject = context.graph.n_bins

        def act(self, observation):
            return self.reject

        def act_batch(self, observations):
            return np.full(len(observations["time"]), self.reject)

    with pytest.raises(baselines.PolicyError, match="no reset comes before act_batch"):
        baselines.compare([Forgetful()], **SMALL)


def test_a_batched_function_takes_no_wrapper():
    with pytest.raises(InputError, match="neither wrapper nor reset"):
        baselines.as_policy(greedy_batch, lambda env: env, batched=True)
