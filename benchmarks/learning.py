"""``python -m benchmarks.learning SECONDS SEEDS``: how fast ``make_model`` learns each family.

Each run has one core for that many seconds. It plays fixed episodes of fresh graphs now and then,
and its score is its reward there over that of ``ppo-2``.
"""

import sys
import time
from itertools import product
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch

import agents
import baselines
from baselines.benchmark.workers import mapper
from baselines.reporting import plots
from gap_env.families import FAMILIES

_IDS = [name for name in FAMILIES if "Hard" not in name]
_EPISODES, _FIRST_SEED, _POINTS = 100, 9_000_000, 6
_RIVALS = ("ppo-2", "greedy", "sam-mix")


def _earned(model: Any) -> float:
    envs = gym.make_vec("OnlineGAP-v0", _EPISODES, **model.env.arguments)
    (seen, _), playing, total = envs.reset(seed=_FIRST_SEED), np.ones(_EPISODES, bool), 0.0
    while playing.any():
        seen, rewards, over, *_ = envs.step(model.predict(seen, deterministic=True)[0])
        total, playing = total + rewards[playing].sum(), playing & ~over
    return total


def learn(env_id: str, seed: int, seconds: float) -> tuple[list[float], int]:
    """The rewards at even times from the start to the end, and the steps taken."""
    torch.set_num_threads(1)
    model = agents.make_model(env_id, seed, resample="instance")
    curve, schedule, spent = [_earned(model)], model.lr_schedule, 0.0
    for point in range(1, _POINTS + 1):
        while spent < seconds * point / _POINTS:
            start = time.process_time()
            model.lr_schedule = lambda _, left=1 - spent / seconds: schedule(left)
            model.learn(1, reset_num_timesteps=False)
            spent += time.process_time() - start
        curve.append(_earned(model))
    return curve, model.num_timesteps


def rivals(env_id: str) -> list[float]:
    env, seeds = gym.make(env_id, resample="instance"), _FIRST_SEED + np.arange(_EPISODES)
    names = [name.replace("sam-mix", "sam1") for name in _RIVALS] if "Match" in env_id else _RIVALS
    return [sum(baselines.run_episode(env, name, int(s)).reward for s in seeds) for name in names]


def main(seconds: float, seeds: int, jobs: int | None = None) -> None:
    with mapper(jobs) as map_:
        others = np.array(list(map_(rivals, _IDS)))
        runs = list(map_(learn, *zip(*product(_IDS, range(seeds), [seconds]), strict=True)))
    curves = np.reshape([curve for curve, _ in runs], (len(_IDS), seeds, -1)).mean(axis=1)
    steps = np.reshape([steps for _, steps in runs], (len(_IDS), seeds)).mean(axis=1)
    figure, (axes,) = plots.panels(1, 1, (7.2, 3.4))
    print("| family | million steps | untrained | trained | `greedy` | Sam |")
    for name, curve, taken, (best, greedy, sam) in zip(_IDS, curves, steps, others, strict=True):
        shares = " | ".join(f"{one / best:.3f}" for one in (curve[0], curve[-1], greedy, sam))
        print(f"| `{name}` | {taken / 1e6:.1f} | {shares} |")
        axes.plot(np.linspace(0, seconds, _POINTS + 1), curve / best, label=name)
    axes.set(xlabel="seconds of training on one core", ylabel="reward over that of ppo-2")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False, fontsize=8)
    plots.save(figure, Path("results/learning.png"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
