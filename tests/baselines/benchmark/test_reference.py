"""The suites' stored results are what the code gives today."""

import numpy as np
import pytest

import baselines
from baselines.benchmark import reference, suites, tasks
from baselines.benchmark.play import play
from baselines.benchmark.request import RunSize, make_plan
from baselines.benchmark.store import open_store
from gap_env.families import FAMILIES

SUITES = ["standard-1", "standard-2", "hard-1"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::baselines.errors.PolicyWarning")
@pytest.mark.parametrize("suite", SUITES)
def test_a_seeded_sample_plays_the_same_afresh(suite):
    names, stored = suites.named(suite).policies, reference.load(suite)
    assert len(reference.stored_names(make_plan(names, {}, RunSize(), suite=suite))) == len(
        names.split(",")
    )
    plan, rng, checked = (
        make_plan(names, {}, RunSize(), suite=suite, fresh=True),
        np.random.default_rng(0),
        0,
    )
    with open_store(None, create=True) as store:
        store.adopt(plan)
        pending = list(tasks.episode_tasks(plan, store))
    for index in rng.choice(len(pending), 10, replace=False):
        task = pending[index]
        one_case = task._replace(cases=[task.cases[rng.integers(len(task.cases))]])
        for row, _ in play(one_case).rows:
            at = stored.position(row.setting, row.id)
            # A network in float32 may break a near tie another way on another processor.
            tolerance = 0.1 if row.policy == "ppo-gnn" else 1e-9
            reward = stored.columns[f"reward {row.policy}"][at]
            assert row.reward == pytest.approx(reward, rel=tolerance)
            assert row.bound == pytest.approx(
                stored.columns["bound"][at], rel=1e-2 * (not row.proven) + 1e-9
            )
            checked += 1
    assert checked >= 50


@pytest.mark.slow
def test_only_the_new_policy_is_played_and_it_meets_the_stored_episodes():
    def best_reward(observation):
        rewards = observation["item_reward"] * observation["action_mask"][:-1]
        return int(rewards.argmax()) if rewards.any() else len(rewards)

    mine = {"mine": baselines.as_policy(best_reward, reset=lambda: None)}
    table = baselines.compare(mine, suite="hard-1", leaderboard=True, jobs=1)
    ratios = table.set_index(["policy", "instance", "history"]).ratio
    assert ratios["mine"].tolist() == pytest.approx(ratios["greedy"].tolist())
    worst = {(one["policy"], one["history"], one["instances"]): one for one in table.attrs["worst"]}
    assert worst["greedy", 0.5, "all"]["ratio"] == ratios["greedy"][:, 0.5].min()
    assert worst["ppo-2", 0.5, "all"]["ratio"] <= 0.35
    for one in worst.values():
        assert one["ci_high"] >= (one["guarantee"] or 0)


class Rejects:
    trained_on = ("matching", "packing")

    def act_batch(self, observations):
        return observations["item_type"] * 0 + observations["item_reward"].shape[1]


def test_a_users_policy_fills_its_own_columns_of_the_leaderboard():
    planner = baselines.as_policy(Rejects().act_batch, batched=True)
    planner.trained_on = "all"
    planner.uses_planner = True
    plan = make_plan({"class": Rejects(), "function": planner}, {}, suite="standard-2")
    notes = [plan.notes(label, stored=False) for label in plan.specs]
    expected = [(2, False), (len(FAMILIES), True)]
    assert [(len(one.trained_on), one.uses_planner) for one in notes] == expected
    assert {family.name for family in plan.families} < set(notes[1].trained_on)

    guarded = make_plan({"mine": baselines.guard(planner)}, {}, suite="hard-1")
    assert guarded.notes("mine", stored=False).trained_on == notes[1].trained_on


@pytest.mark.parametrize(
    ("attribute", "value", "words"),
    [
        ("trained_on", "packing+maching", r"'maching', which is no family.*matching"),
        ("trained_on", np.zeros((3, 2)), "which is no family"),
        ("uses_planner", "my own", "must be True or False"),
    ],
)
def test_an_attribute_with_another_meaning_does_not_stop_a_suite(attribute, value, words):
    policy = baselines.as_policy(Rejects().act_batch, batched=True)
    setattr(policy, attribute, value)
    plan = make_plan({"mine": policy}, {}, suite="standard-2")
    with pytest.warns(UserWarning, match=words):
        notes = plan.notes("mine", stored=False)
    assert (notes.trained_on, notes.uses_planner) == ((), False)
