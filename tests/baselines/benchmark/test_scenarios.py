"""The benchmark plays what an env poses, and answers in words."""

import shutil
import subprocess
import time

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.benchmark import plan
from baselines.benchmark.request import make_plan
from baselines.benchmark.store import open_store
from baselines.reporting.plots import style_of
from gap_env import InputError, load_instance, online_bound, synthetic_instance
from tests.support import EXAMPLE, command, numbers, stored_rows, unit_instance

SIZES = {"horizon": 20, "n_bins": 3, "n_types": 4}


def test_the_default_env_is_one_graph_with_new_rates(tmp_path):
    env = gym.make("OnlineGAP-v0", **SIZES, instance_seed=4)
    table = baselines.compare("oracle-resolve", env=env, episodes=3, jobs=1, out=tmp_path)
    rows = baselines.load_results(tmp_path)
    assert rows.reward.tolist() == [
        baselines.run_episode(env, "oracle-resolve", s).reward for s in rows.seed
    ]
    assert (table.graphs[0], table.reward[0], table.optimum[0]) == (
        1,
        rows.reward.mean(),
        rows.optimum.mean(),
    )
    with pytest.raises(InputError, match="resample='instance'"):
        baselines.compare("greedy", env="OnlineGAP-v0", graphs=5)


def test_every_way_to_name_an_env_gives_the_same_table():
    env_id, run_size = "OnlineGAP-Matching-v0", {"graphs": 2, "episodes": 2, "jobs": 1}
    expected = numbers(baselines.compare("greedy", env=env_id, **SIZES, **run_size))
    envs = [
        gym.make(env_id, **SIZES),
        gym.make_vec(env_id, 2, **SIZES),
        gym.make_vec(env_id, 2, "sync", **SIZES),
    ]
    for env in envs:
        assert numbers(baselines.compare("greedy", env=env, **run_size)) == expected
    with pytest.warns(UserWarning, match="without its wrapper FlattenObservation"):
        baselines.compare("greedy", env=gym.wrappers.FlattenObservation(envs[0]), **run_size)
    with pytest.raises(InputError, match="Did you mean 'OnlineGAP-Matching-v0'"):
        baselines.compare("greedy", env="OnlineGAP-Matchng-v0")


def test_a_generator_is_played_on_the_benchmarks_own_seeds():
    def generator(seed):
        assert seed < 2**63
        return synthetic_instance(seed, n_bins=3, n_types=4)

    sees_the_graph = baselines.as_policy(lambda seen: 3 * (len(seen["rewards"]) != 12))
    run_size = {"horizon": 20, "graphs": 3, "episodes": 2, "jobs": 1}
    ours = baselines.compare(["greedy", sees_the_graph], generator=generator, **run_size)
    assert ours.ratio[0] == baselines.compare("greedy", n_bins=3, n_types=4, **run_size).ratio[0]
    assert ours.ratio[1] > 0


def test_the_answer_names_the_winner_or_a_tie_or_says_that_capacity_never_binds(tmp_path):
    instance = unit_instance([[1, 9]], rates=[0.8, 0.2], places=4)
    table = baselines.compare(
        "greedy,resolve", instance=instance, horizon=30, episodes=20, jobs=1, out=tmp_path
    )
    greedy, resolve = table.itertuples()
    assert table.attrs["answers"] == [
        f"resolve earns most: {resolve.reward:.4g} per episode, "
        f"{resolve.reward - greedy.reward:.4g} ({resolve.reward / greedy.reward - 1:.1%}) more "
        "than greedy. Its lead over greedy is beyond noise."
    ]
    arrivals = baselines.load_results(tmp_path).decisions.mean()
    assert (greedy.accepted, greedy.utilisation) == (pytest.approx(4 / arrivals), 1)
    tie = baselines.compare("greedy,balance", instance=instance, horizon=30, episodes=5, jobs=1)
    assert tie.attrs["answers"][0].endswith("is within noise.")
    roomy = baselines.compare(
        "greedy", instance=unit_instance([[1]], places=99), horizon=9, episodes=2, jobs=1
    )
    assert roomy.attrs["answers"][0].startswith("Capacity never binds")


def test_the_ceiling_is_the_bound_over_the_optimum_and_can_be_added_later(tmp_path):
    instance = unit_instance([[1, 3]], rates=[0.8, 0.2], places=3)
    setting = {"instance": instance, "horizon": 12, "episodes": 400, "jobs": 1, "out": tmp_path}
    assert baselines.compare("oracle-dp", **setting).ceiling.isna().all()
    (row,) = baselines.compare("oracle-dp", **setting, ceiling=True).itertuples()
    assert row.ceiling == pytest.approx(online_bound(instance, 12) / row.optimum, rel=0.03)
    assert row.ratio == pytest.approx(row.ceiling, abs=0.03)
    with pytest.raises(InputError, match="no ceiling"):
        baselines.compare("greedy", env="OnlineGAP-Servers-v0", ceiling=True)


def test_the_suite_standard_2_keeps_its_size_graphs_and_episodes():
    suite = make_plan("greedy", {}, suite="standard-2")
    assert (suite.size(), suite.ceiling, suite.work_limit) == (825, True, 0.25)
    drawn = []
    for family in suite.families:
        instance = suite.instance(family, 24)
        episode = (
            family.scenario_on(instance, *family.grid[-1]).sample(suite.episode_seed(24, 2)).episode
        )
        drawn.append(
            (round(float(instance.rewards.sum() + instance.demands.sum()), 4), len(episode.online))
        )
    assert drawn == [
        (102.0663, 92),
        (154.0055, 227),
        (973.9701, 272),
        (446.7431, 227),
        (551.8226, 272),
        (22367.0, 359),
        (16294.0, 182),
        (2435.5, 262),
        (1471.11, 463),
    ]


def test_the_overall_score_weighs_families_equally(monkeypatch):
    check = plan.FamilyPlan.__post_init__
    monkeypatch.setattr(
        plan.FamilyPlan,
        "__post_init__",
        lambda one: check(one) or vars(one).update(graphs=2, episodes=1),
    )
    table = baselines.compare("greedy,sam1", suite="standard-1", jobs=1)
    (overall,) = table.attrs["overall"]  # sam1 plays only one family.
    expected = table[table.policy == "greedy"].groupby("instance").ratio.mean().mean()
    assert overall["ratio"] == pytest.approx(expected)
    assert overall["ci_low"] < expected < overall["ci_high"]


def test_the_default_policies_suit_the_problem():
    def chosen(env):
        return set(make_plan(None, {}, env=env).specs)

    assert {"best-fit", "reserve"} <= chosen("OnlineGAP-Servers-v0")
    assert "decompose" in chosen("OnlineGAP-Network-v0") - chosen("OnlineGAP-v0")


@pytest.mark.slow
def test_the_recorded_call_repeats_the_run(tmp_path):
    policies = {"mine's": "sam-mix", "lazy": baselines.make("resolve", interval=10)}
    table = baselines.compare(
        policies,
        instance=EXAMPLE,
        horizon=["1h", "2h"],
        replay=True,
        replay_range=(0, 0.5),
        episodes=np.int64(2),
        jobs=1,
        out=tmp_path,
    )
    with open_store(tmp_path) as store:
        (call,) = store.commands()
    assert numbers(eval(call, {"baselines": baselines})) == numbers(table)
    assert table.attrs["answers"][1].startswith("servers (replayed log), D = 2, T = 7200 s (2 h)")


def test_a_renamed_folder_finds_its_results_and_shows_its_new_name(tmp_path):
    for name in ("first", "second"):
        instance = load_instance(shutil.copytree(EXAMPLE, tmp_path / name))
        table = baselines.compare(
            "greedy", instance=instance, horizon=[50, 60], episodes=2, jobs=1, out=tmp_path / "out"
        )
        assert table.attrs["answers"][0].startswith(name)
    assert stored_rows(tmp_path / "out") == 4


@pytest.mark.slow
def test_runs_that_start_together_on_a_new_folder_all_finish(tmp_path):
    code = """
import sys, time, baselines, scipy.special, pandas
baselines.compare("greedy", horizon=5, graphs=1, episodes=1, jobs=1)
print(flush=True)
start = float(input())
for n in range(12):
    time.sleep(max(start + 0.4 * n - time.time(), 0))
    baselines.compare(sys.argv[1], horizon=5, n_bins=2, graphs=2, episodes=2, jobs=1, out=str(n))
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": tmp_path}
    runs = [
        subprocess.Popen([command()[0], "-c", code, name], **pipes) for name in ("greedy", "random")
    ]
    [run.stdout.readline() for run in runs]
    start = time.time() + 0.2
    for run in runs:
        print(start, file=run.stdin, flush=True)
    assert [run.communicate(timeout=200) and run.returncode for run in runs] == [0, 0]
    assert [stored_rows(tmp_path / str(n)) for n in range(12)] == [8] * 12


def test_a_run_ignores_the_sqlite_journal_of_a_deleted_database(tmp_path):
    setting = {**SIZES, "graphs": 2, "episodes": 30, "jobs": 1, "out": tmp_path}
    baselines.compare("random", **setting, seed=1)
    crash = (
        "import os, sqlite3; db = sqlite3.connect('results.sqlite'); db.execute('PRAGMA "
        "cache_size=1')\n"
        "db.execute('DELETE FROM results'); db.execute(\"INSERT INTO commands VALUES "
        '(zeroblob(1000000))")\nos._exit(0)'
    )
    subprocess.run([command()[0], "-c", crash], cwd=tmp_path, check=True)
    (tmp_path / "results.sqlite").unlink()
    assert (tmp_path / "results.sqlite-journal").stat().st_size > 0
    assert baselines.compare("greedy", **setting).episodes[0] == stored_rows(tmp_path) == 60


def test_the_default_policies_have_different_colours():
    names = make_plan(None, {}, env="OnlineGAP-v0").specs
    assert len({style_of(name)["color"] for name in names}) == len(names)


def test_a_slow_episode_reports_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(baselines.episode, "_PROGRESS_INTERVAL", 1e-9)
    baselines.compare("greedy", horizon=9, graphs=1, episodes=1, jobs=1, progress=True)
    assert "greedy is at decision 2 of" in capsys.readouterr().err
