"""``python -m benchmarks.learning``: gap-train's defaults, beside plain MaskablePPO.

Every policy is then measured on the same fresh episodes of the default env.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from sb3_contrib import MaskablePPO

import baselines
from agents import NativeVecEnv
from agents.weights import Weights
from baselines.reporting.statistics import estimate
from baselines.reporting.tables import decimal, interval
from gap_env import OnlineGAPEnv, offline_optimum

_TRAINING_SEEDS = (1, 2, 3)
_EPISODE_SEEDS = range(10**9, 10**9 + 300)


def train_ours(folder: Path, seed: int) -> str:
    command = [sys.executable, "-m", "agents", "--out", str(folder), "--seed", str(seed)]
    subprocess.run(command, stdout=sys.stderr, check=True)
    return f"ppo:path={folder}"


def train_plain(path: Path, steps: int) -> str:
    """SB3's default network on the raw observations, on the very graph that it is measured on."""
    torch.set_num_threads(1)
    # The best of four settings, on other episodes. All else is SB3's default.
    options = {"n_steps": 128, "batch_size": 256, "seed": 1}
    MaskablePPO("MultiInputPolicy", NativeVecEnv(64), **options).learn(steps).save(path)
    return f"sb3:path={path}"


def main() -> None:
    env, bounds = OnlineGAPEnv(), []
    for seed in _EPISODE_SEEDS:
        env.reset(seed=seed)
        counts = env.episode.online.counts(env.instance.n_types)
        bounds.append(offline_optimum(env.instance, counts).bound)

    def row(name: str, spec: str, start: float | None = None) -> None:
        took = "" if start is None else f"{time.perf_counter() - start:.0f} s"
        policy = baselines.make(spec)
        rewards = [baselines.run_episode(env, policy, seed).reward for seed in _EPISODE_SEEDS]
        ratio, _, low, high = estimate(np.array(rewards), np.array(bounds))
        print(f"| {name} | {took} | {decimal(ratio)} | {interval(low, high)} |", flush=True)

    print("| policy | training | ratio | 95% interval |\n| --- | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as scratch:
        for seed in _TRAINING_SEEDS:
            start, folder = time.perf_counter(), Path(scratch, str(seed))
            row(f"`gap-train --seed {seed}`", train_ours(folder, seed), start)
        start, steps = time.perf_counter(), Weights.load(folder).steps
        row("plain MaskablePPO", train_plain(Path(scratch, "plain.zip"), steps), start)
    for name in ("resolve", "sam-mix", "greedy"):
        row(f"`{name}`", name)


if __name__ == "__main__":
    main()
