"""``python -m benchmarks.learning``: what three ways to train reach on the default env.

Each trains on that env on one core. Every policy then plays the same fresh episodes of it.
"""

import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import torch
from sb3_contrib import MaskablePPO

import baselines
from agents import NativeVecEnv

_ENV = "OnlineGAP-v0"


def ours(folder: Path) -> str:
    options = ["--out", str(folder), "--env", _ENV, "--steps", "500000", "--jobs", "1"]
    subprocess.run([sys.executable, "-m", "agents", *options], stdout=sys.stderr, check=True)
    return f"ppo-2:path={folder}"


def single_file(folder: Path) -> baselines.Policy:
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "ppo.py"))
    return baselines.as_policy(example["train"](_ENV, 2_000_000, 0).act)


def plain(folder: Path) -> str:
    """SB3's default network on the raw observations."""
    # The best of four settings, on other episodes. All else is SB3's default.
    options = {"n_steps": 128, "batch_size": 256, "seed": 1}
    model = MaskablePPO("MultiInputPolicy", NativeVecEnv(64), **options)
    model.learn(2_000_000).save(folder / "plain.zip")
    return f"sb3:path={folder / 'plain.zip'}"


def main() -> None:
    torch.set_num_threads(1)
    policies: dict[str, Any] = {name: name for name in ("ppo-2", "resolve", "sam-mix", "greedy")}
    taken = {}
    with tempfile.TemporaryDirectory() as scratch:
        for train in (ours, single_file, plain):
            start = time.perf_counter()
            policies[train.__name__] = train(Path(scratch))
            taken[train.__name__] = time.perf_counter() - start
        table = baselines.compare(policies, env=_ENV, episodes=200, jobs=1)
    table = table.assign(training_seconds=table.policy.map(taken))
    print(table[["policy", "training_seconds", "ratio", "ci_low", "ci_high"]].round(3).to_string())


if __name__ == "__main__":
    main()
