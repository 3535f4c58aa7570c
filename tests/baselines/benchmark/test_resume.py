"""Stored results: going on after a stop, reuse, conflicts, and failures."""

import os
import signal
import subprocess
import sys
import tracemalloc

import psutil
import pytest

import baselines
from baselines import PolicyError
from baselines.benchmark import play as playing
from baselines.benchmark.workers import WorkerError
from gap_env import InputError, synthetic_instance
from tests.support import command, json_rows, numbers, stored_rows, unit_instance, wait_until

pytestmark = pytest.mark.slow

SMALL = {"horizon": 15, "n_bins": 3, "n_types": 3, "graphs": 4, "episodes": 3}
LONG = {"horizon": 15, "n_bins": 3, "n_types": 3, "graphs": 120, "episodes": 2}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in LONG.items()]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    table = baselines.compare("random,sam-mix", **LONG, jobs=1, out=folder)
    return table.ratio.tolist(), numbers(baselines.load_results(folder))


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_goes_on_to_the_same_numbers(tmp_path, unbroken, stop):
    arguments = ["run", "--policies=random,sam-mix", *FLAGS, "--jobs=2", "--out", tmp_path]
    with subprocess.Popen(
        command(*arguments),
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_until(lambda: stored_rows(tmp_path) > 0)
        workers = psutil.Process(process.pid).children()
        process.send_signal(getattr(signal, stop))
        said = process.stderr.read()  # It ends when the last worker has left, too.
    if stop == "SIGINT":
        assert (process.returncode, "Traceback" in said, "resumes" in said) == (130, False, True)
    assert len(workers) >= 2
    before = baselines.load_results(tmp_path)
    assert 0 < len(before) < 480
    assert [row["ratio"] for row in json_rows(*arguments)] == unbroken[0]
    after = baselines.load_results(tmp_path)
    assert numbers(after) == unbroken[1]
    assert set(before.seconds) <= set(after.seconds)


def test_more_policies_histories_and_episodes_reuse_what_is_there(tmp_path, monkeypatch):
    solved, solve = [], playing.offline_optimum
    monkeypatch.setattr(
        playing, "offline_optimum", lambda *a, **k: solved.append(1) or solve(*a, **k)
    )
    first = baselines.compare("random", **SMALL, jobs=1, out=tmp_path)
    before = baselines.load_results(tmp_path)
    baselines.compare("random,sam-lp", **SMALL, history=[0, 0.5], jobs=1, out=tmp_path)
    assert len(solved) == 12
    more = baselines.compare("random,sam-lp", **SMALL | {"episodes": 4}, jobs=1, out=tmp_path)
    assert len(solved) == 16
    assert set(before.seconds) <= set(baselines.load_results(tmp_path).seconds)
    fresh = baselines.compare("random,sam-lp", **SMALL | {"episodes": 4}, jobs=1)
    assert numbers(more) == numbers(fresh)
    assert numbers(baselines.compare("random", **SMALL, jobs=1, out=tmp_path)) == numbers(first)


@pytest.mark.parametrize(
    ("policy", "change", "message"),
    [
        ("resolve", {"seed": 1}, "another seed"),
        ("resolve", {"n_bins": 4}, "another problem"),
        ("resolve", {"work_limit": 1}, "another work limit"),
        ("resolve:interval=2", {}, "another policy mine"),
    ],
)
def test_a_conflicting_run_changes_nothing(tmp_path, policy, change, message):
    baselines.compare({"mine": "resolve"}, **SMALL, jobs=1, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        baselines.compare({"new": "greedy", "mine": policy}, **SMALL | change, out=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_edited_policy_is_a_conflict(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def play(action):
        source = f"class P:\n def reset(s, c, r): pass\n def act(s, o): return {action}\n"
        (tmp_path / "edited.py").write_text(source)
        sys.modules.pop("edited", None)
        baselines.compare("edited.P", **SMALL, jobs=1, out=tmp_path)

    play("0")
    play("0")
    with pytest.raises(InputError, match="another policy edited"):
        play("0 + 1")


class Fragile:
    """Fails on one graph, as often as there are files to use up."""

    def __init__(self, folder, how):
        self.folder, self.how = folder, how
        self.weak_spot = synthetic_instance(3, n_bins=3, n_types=3).graph

    def reset(self, context, rng):
        if context.graph == self.weak_spot and (left := list(self.folder.glob("*.failure"))):
            left[0].unlink()
            os._exit(1) if self.how == "dies" else 1 / 0

    def act(self, observation):
        return int(observation["action_mask"].argmax())


@pytest.mark.parametrize(("how", "failures"), [("raises", 1), ("dies", 1), ("dies", 3)])
def test_a_failure_loses_no_finished_row(tmp_path, how, failures):
    policies, out = ["greedy", Fragile(tmp_path, how)], tmp_path / "out"
    expected = numbers(baselines.compare(policies, **SMALL, jobs=1))
    for number in range(failures):
        (tmp_path / f"{number}.failure").touch()
    if (how, failures) != ("dies", 1):  # One death is mended at once, by new workers.
        with pytest.raises(PolicyError if how == "raises" else WorkerError):
            baselines.compare(policies, **SMALL, jobs=2, out=out)
        assert 12 <= stored_rows(out) < 24
    assert numbers(baselines.compare(policies, **SMALL, jobs=2, out=out)) == expected
    assert not list(tmp_path.glob("*.failure"))


def test_memory_does_not_grow_with_the_episodes():
    def peak(episodes):
        tracemalloc.start()
        baselines.compare("greedy", instance=instance, horizon=2, episodes=episodes, jobs=1)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    instance = unit_instance([[1]])
    peak(2)
    # The final summary of a setting holds 64 bytes per episode. A kept row would take 400 or more.
    assert peak(900) - peak(100) < 800 * 200
