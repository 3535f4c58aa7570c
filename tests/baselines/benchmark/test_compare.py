"""What the numbers mean, and that they do not depend on where they are computed."""

import re

import numpy as np
import pytest

import baselines
from baselines.benchmark.request import make_plan
from baselines.benchmark.workers import mapper
from gap_env import InputError, OnlineGAPEnv, load_instance, offline_optimum, synthetic_instance
from tests.support import EXAMPLE, ROOT, numbers, python, unit_instance

SMALL = {"horizon": 20, "n_bins": 3, "n_types": 4, "graphs": 3, "episodes": 4}


def test_a_ratio_is_the_papers_and_every_row_can_be_played_again(tmp_path):
    table = baselines.compare(["sam-mix", "random"], **SMALL, jobs=1, out=tmp_path)
    rows = baselines.load_results(tmp_path)
    assert len(rows) == 2 * 3 * 4
    for row in rows.itertuples():
        instance = synthetic_instance(int(row.instance_seed), n_bins=3, n_types=4)
        env = OnlineGAPEnv(instance=instance, horizon=20)
        assert baselines.run_episode(env, row.policy, row.seed).reward == row.reward
        assert offline_optimum(instance, env.episode.online.counts(4)).value == row.optimum
    for summary in table.itertuples():
        means = rows[rows.policy == summary.policy].groupby("graph")[["reward", "optimum"]].mean()
        ratios = means.reward / means.optimum
        assert (summary.ratio, summary.stderr) == pytest.approx((ratios.mean(), ratios.sem()))
        ends = np.clip(summary.ratio + np.array([-4.3027, 4.3027]) * ratios.sem(), 0, 1)
        assert (summary.ci_low, summary.ci_high) == pytest.approx(ends, abs=1e-4)
        assert (summary.episodes, summary.units) == (12, 3)


def test_episodes_are_the_units_of_one_graph():
    table = baselines.compare("greedy", instance=unit_instance([[1, 9]]), episodes=7, jobs=1)
    assert (table.graphs[0], table.units[0]) == (1, 7)


@pytest.mark.slow
def test_jobs_change_no_number():
    policies = ["random", "sam-mix", "resolve", "bid-price"]
    one, two = (baselines.compare(policies, **SMALL, history=[0, 1], jobs=n) for n in (1, 2))
    assert numbers(one) == numbers(two)


def test_a_policy_cannot_carry_anything_from_one_episode_to_the_next():
    class Tiring:
        episodes = 0

        def reset(self, context, rng):
            self.episodes += 1

        def act(self, observation):
            return 0 if self.episodes == 1 else 1

    table = baselines.compare([Tiring()], instance=unit_instance([[1]]), episodes=3, jobs=1)
    assert table.ratio[0] == 1


@pytest.mark.slow
def test_a_script_without_a_main_guard_defines_its_own_policy(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(f"""
import os, baselines
class FirstFit:
    def reset(self, context, rng):
        assert os.getpid() != PARENT and "marker" not in vars(baselines)  # Spawned, not forked.
    def act(self, observation):
        return int(observation["action_mask"].argmax())
PARENT, baselines.marker = os.getpid(), True
print(baselines.compare({{"mine": FirstFit()}}, jobs=2, **{SMALL}).ratio[0])
""")
    as_file = python(f"import runpy; runpy.run_path({str(script)!r}, run_name='__main__')")
    as_notebook = python(script.read_text())
    assert as_file == as_notebook
    assert 0.3 < float(as_file) < 1


def test_an_unproven_optimum_counts_by_its_bound():
    setting = {"n_bins": 12, "capacity": 3, "dim": 3, "horizon": 60, "graphs": 1, "episodes": 2}
    hurried = baselines.compare("greedy", **setting, work_limit=0, jobs=1)
    patient = baselines.compare("greedy", **setting, work_limit=0.1, jobs=1)
    assert hurried.unproven[0] == 2
    assert 0 < hurried.ratio[0] <= patient.ratio[0]


def test_there_is_no_ratio_where_nothing_can_be_earned():
    table = baselines.compare("greedy", instance=unit_instance([[0]]), episodes=2, jobs=1)
    assert table.ratio.isna().all()


def test_replay_stays_in_its_range_and_overlapping_windows_share_a_unit(tmp_path):
    log = load_instance(EXAMPLE).log
    span = log.times[-1] - log.times[0]
    setting = {"horizon": span / 40, "history": 1, "replay": True, "replay_range": (0.5, 1)}
    table = baselines.compare("greedy", instance=EXAMPLE, **setting, jobs=1, out=tmp_path)
    starts = baselines.load_results(tmp_path).window_start
    assert 0.499 * span <= starts.min() < starts.max() <= 0.977 * span
    assert (table.episodes[0], table.units[0]) == (50, 4)


@pytest.mark.parametrize(
    ("policies", "arguments", "message"),
    [
        ([], {}, "No policy"),
        ("greedy,greedy", {}, "twice"),
        ("sam1", {}, "Sam-Mix"),
        ("greedy", {"horizon": []}, "empty"),
        ("greedy", {"horizon": 1e12}, "50,000,000"),
        ("greedy", {"episodes": 0}, "episodes"),
        ("greedy", {"jobs": 0}, "jobs"),
        ("greedy", {"replay": True}, "arrivals.csv"),
        ("greedy", {"replay_range": (0, 1)}, "without replay"),
        ("greedy", {"instance": EXAMPLE, "graphs": 3}, "one fixed graph"),
        ("greedy", {"suite": "standard", "seed": 1}, "fixes its own"),
        ("greedy", {"suite": "other"}, "Unknown suite"),
        ("greedy", {"scheduler": "no-such-scheme://127.0.0.1:1"}, "dask scheduler"),
    ],
)
def test_a_bad_comparison_is_refused(policies, arguments, message):
    with pytest.raises(InputError, match=message):
        baselines.compare(policies, **arguments)


def test_the_standard_suite_never_changes():
    plan = make_plan("greedy,sam1", {}, suite="standard")
    (skipped,) = plan.skipped
    assert skipped.startswith("sam1 cannot play packing, rare-prizes. ")
    assert "demands of 1" in skipped
    assert plan.size() == 1500
    drawn = []
    for family in plan.families:
        instance = plan.instance(family, 24)
        env = OnlineGAPEnv(**family.scenario_on(instance, *family.grid[-1]).arguments())
        env.reset(seed=plan.episode_seed(24, 3))
        drawn.append((instance.fingerprint[:8], len(env.episode.online), len(env.episode.history)))
    assert drawn == [
        ("c093e3c1", 249, 112),
        ("b01b4bb4", 249, 112),
        ("d42c7ab7", 249, 112),
        ("108edc4a", 306, 0),
        ("0375e6ae", 249, 112),
    ]


def test_greedy_does_badly_on_rare_prizes():
    table = baselines.compare("greedy", env="OnlineGAP-RarePrizes-v0", graphs=3, episodes=2, jobs=1)
    assert table.ratio[0] < 0.3


@pytest.mark.parametrize(
    ("policies", "arguments"),
    [
        ("greedy,random,sam-max,sam-lp,sam-mix,naori-raz", {"instance": synthetic_instance(5)}),
        ("greedy,sam1,sam2,zhang", {"instance": unit_instance([[1, 1, 2], [2, 1, 2], [1, 3, 1]])}),
        ("greedy,sam-mix", {"instance": ROOT / "examples" / "servers", "replay": True}),
    ],
    ids=["packing", "ties", "replay"],
)
def test_the_benchmarks_short_cuts_change_no_reward(policies, arguments, tmp_path):
    horizon = 7200 if "replay" in arguments else 60
    settings = {"horizon": horizon, "history": [0, 0.3, 1], "episodes": 6, "work_limit": 0}
    baselines.compare(policies, **arguments, **settings, jobs=1, out=tmp_path)
    for row in baselines.load_results(tmp_path).itertuples():
        env = OnlineGAPEnv(**arguments, horizon=horizon, history=row.history)
        played = baselines.run_episode(env, row.policy, row.seed)
        assert (row.reward, row.decisions) == (played.reward, len(played.actions))
        assert row.accepted == (env.placement < env.instance.n_bins).sum()


def test_progress_counts_the_arrivals_that_the_fast_path_decided(monkeypatch, capsys):
    monkeypatch.setattr("baselines.episode._PROGRESS_INTERVAL", 1e-9)
    baselines.compare("greedy", horizon=2000, graphs=1, episodes=1, jobs=1, progress=True)
    said = re.findall(r"decision ([\d,]+) of ([\d,]+)", capsys.readouterr().err)
    decided, total = np.array([[int(n.replace(",", "")) for n in pair] for pair in said]).T
    assert decided[-1] == total[-1]
    assert np.diff(decided).max() <= 501


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_the_parallel_map_takes_an_iterable_for_each_argument(jobs):
    with mapper(jobs) as parallel_map:
        assert list(parallel_map(pow, [2, 3, 4], [3, 2, 1])) == [8, 9, 4]
