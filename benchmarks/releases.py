"""This tree beside a checkout of an earlier release, with the same interpreter and libraries."""

import os
import statistics
import subprocess
import sys
import tempfile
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


def _python(tree: Path, *arguments: str) -> str:
    variables = os.environ | {"PYTHONPATH": str(tree)}
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, cwd=tree, env=variables, text=True)


def first_agent(data: Path, release: Path) -> Iterator[Measurement]:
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
    yield Measurement("`gap-bench paper` / the release's, time", detail, now / before, 0.5, False)
