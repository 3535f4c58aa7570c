"""This tree beside a checkout of an earlier release, with the same interpreter and libraries."""

import os
import statistics
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.policies import EVERYSENDER
from benchmarks.timing import Measurement, seconds

_HERE = Path(__file__).parents[1]
_PLAY_THE_FIRST_AGENT = """
import baselines, gap_env
env, policy = gap_env.OnlineGAPEnv(resample="instance"), baselines.make("ppo")
baselines.run_episode(env, policy)
print(sum(baselines.run_episode(env, policy, seed).seconds for seed in range(100)))
"""


_SOLVE_OPTIMA = """
import sys, time, gymnasium, gap_env
env = gymnasium.make(sys.argv[1], dim=int(sys.argv[2]), resample="instance").unwrapped
seconds = []
for seed in range(201):
    env.reset(seed=seed)
    counts, start = env.episode.online.counts(env.instance.n_types), time.process_time()
    assert gap_env.offline_optimum(env.instance, counts).proven
    seconds.append(time.process_time() - start)
print(sum(seconds[1:]) / 200)
"""
_COMPARE = "import baselines; baselines.compare('greedy,sam-mix,resolve,ppo-2', episodes=5)"


def _python(tree: Path, *arguments: str, **settings: str) -> str:
    """Run Python on a tree, with that tree's entry points in place of the installed ones."""
    project = tomllib.loads((tree / "pyproject.toml").read_text("utf-8"))["project"]
    policies = project["entry-points"]["online_gap.policies"]
    with tempfile.TemporaryDirectory() as folder:
        (info := Path(folder, "online_gap-0.dist-info")).mkdir()
        lines = ["[online_gap.policies]", *(f"{name} = {at}" for name, at in policies.items())]
        (info / "entry_points.txt").write_text("\n".join(lines))
        variables = os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{tree}"} | settings
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=folder, env=variables, text=True)


def optimum(release: Path) -> Iterator[Measurement]:
    for family, dim, target in (("v0", 2, 15), ("v0", 1, 3), ("RarePrizes-v0", 2, 8)):
        arguments = ("-c", _SOLVE_OPTIMA, f"OnlineGAP-{family}", str(dim))
        now, before = (float(_python(tree, *arguments)) for tree in (_HERE, release))
        detail = f"{now * 1e3:.2f} against {before * 1e3:.1f} ms, on 200 graphs"
        what = f"the release's optimum / ours, time: `OnlineGAP-{family}`, D = {dim}"
        yield Measurement(what, detail, before / now, target)


def first_wait(release: Path) -> Iterator[Measurement]:
    taken = []
    for tree in (_HERE, release):
        with tempfile.TemporaryDirectory() as empty:
            taken.append(seconds(partial(_python, tree, "-c", _COMPARE, NUMBA_CACHE_DIR=empty)))
    now, before = taken
    what = "a first comparison, with its compiling / the release's, time"
    yield Measurement(what, f"{now:.0f} against {before:.0f} s", now / before, 1, False)


def first_agent(release: Path) -> Iterator[Measurement]:
    rounds = [
        [float(_python(tree, "-c", _PLAY_THE_FIRST_AGENT)) for tree in (_HERE, release)]
        for _ in range(5)
    ]
    now, before = map(statistics.median, zip(*rounds, strict=True))
    detail = f"{now * 10:.1f} against {before * 10:.1f} ms an episode"
    yield Measurement("`ppo` / the release's, time", detail, now / before, 1, False)


def paper(data: Path, release: Path) -> Iterator[Measurement]:
    command = ("-m", "baselines", "paper", "--data", str(data / EVERYSENDER), "--out")
    taken = []
    for tree in (_HERE, release):
        with tempfile.TemporaryDirectory() as folder:
            taken.append(seconds(partial(_python, tree, *command, folder)))
    now, before = taken
    detail = f"{now:.0f} against {before:.0f} s"
    yield Measurement("`gap-bench paper` / the release's, time", detail, now / before, 1, False)
