"""The policies and the optimum beside their literal versions."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import baselines
from benchmarks.envs import megabytes
from benchmarks.timing import Measurement, seconds, side_by_side
from gap_env import OnlineGAPEnv, load_instance, offline_optimum
from tests.support.literal import LiteralResolve, LiteralSam, milp_optimum

EVERYSENDER = "everysender/data_00.txt"


def _speed_up(
    what: str, envs: list[OnlineGAPEnv], name: str, literal: Any, target: float
) -> Measurement:
    """Whole episodes, the env's own time included: one on each env."""

    def play(policy: Any) -> None:
        for seed, env in enumerate(envs):
            baselines.run_episode(env, policy, seed)

    ours, theirs = side_by_side(partial(play, baselines.make(name)), partial(play, literal), 3)
    detail = f"{ours / len(envs) * 1e3:.1f} against {theirs / len(envs) * 1e3:.0f} ms an episode"
    return Measurement(what, detail, theirs / ours, target)


def _synthetic(history: float, graphs: int) -> list[OnlineGAPEnv]:
    return [
        OnlineGAPEnv(history=history, instance_seed=seed, resample="arrivals")
        for seed in range(graphs)
    ]


def sam_mix() -> Iterator[Measurement]:
    for history, target in ((0.0, 15), (0.5, 40)):
        literal = LiteralSam(baselines.sam_parameters("sam-mix", history, 2), single_items=False)
        what = f"Sam-Mix at h = {history:g}, speed-up over linprog"
        yield _speed_up(what, _synthetic(history, 10), "sam-mix", literal, target)


def resolve() -> Iterator[Measurement]:
    what = "resolve, speed-up over linprog"
    yield _speed_up(what, _synthetic(0.5, 10), "resolve", LiteralResolve(), 15)


def _cost(what: str, envs: list[OnlineGAPEnv], ours: str, theirs: str, most: float) -> Measurement:
    """The time inside two policies, which take turns on each episode."""
    policies, rounds = (baselines.make(ours), baselines.make(theirs)), []
    for _ in range(4):
        played = [[baselines.run_episode(env, one, 1) for one in policies] for env in envs]
        rounds.append(np.sum([[one.seconds for one in pair] for pair in played], axis=0))
    more, less = np.median(rounds[1:], axis=0) / len(envs)
    detail = f"{more * 1e3:.1f} against {less * 1e3:.1f} ms an episode"
    return Measurement(f"`{ours}` / `{theirs}`, time {what}", detail, more / less, most, False)


def shipped_agents() -> Iterator[Measurement]:
    for ours, theirs in (("ppo-2", "ppo"), ("ppo-3", "ppo-2")):
        yield _cost("on the paper's graphs", _synthetic(0.5, 20), ours, theirs, 2)


def decompose(data: Path) -> Iterator[Measurement]:
    files = sorted((data / "airline").glob("rm_200_*.txt"))
    envs = [OnlineGAPEnv(instance=file, history=1) for file in files]
    yield _cost("on the airline problems", envs, "decompose", "resolve", 5)


def sam1(data: Path) -> Iterator[Measurement]:
    envs = [OnlineGAPEnv(instance=data / EVERYSENDER, horizon=1000, history=0.5)] * 3
    literal = LiteralSam(baselines.sam_parameters("sam1", 0.5), matching=True)
    what = "Sam1 on EverySender, speed-up over linear_sum_assignment"
    yield _speed_up(what, envs, "sam1", literal, 8)


def large_graph(data: Path) -> Iterator[Measurement]:
    file = data / EVERYSENDER
    instance = load_instance(file, cell_size=0.25, radius=0.5)
    size = f"{instance.n_bins} × {instance.n_types}"
    env = OnlineGAPEnv(instance=instance, horizon=5000)
    taken = seconds(partial(baselines.run_episode, env, "sam1"))
    yield Measurement(f"Sam1 on {size}, seconds", "T = 5000, h = 0.5", taken, 10, False)
    loaded = f"__import__('gap_env').load_instance({str(file)!r}, cell_size=0.25, radius=0.5)"
    held = megabytes(f"instance={loaded}")
    yield Measurement(f"1,024 envs on {size}, MB", "the whole process", held, 500, False)


def sizes() -> Iterator[Measurement]:
    """Graphs whose bins all differ, so that nothing can be planned by kind."""
    for n_bins, n_types in ((10, 10), (30, 100), (100, 300)):
        env = OnlineGAPEnv(n_bins=n_bins, n_types=n_types, horizon=200)
        for name in ("greedy", "sam-mix", "bid-price", "resolve", "decompose", "ppo-2", "ppo-3"):
            baselines.run_episode(OnlineGAPEnv(family="OnlineGAP-Network-v0", dim=2), name)
            played = baselines.run_episode(env, name)
            each = played.seconds / len(played.actions) * 1e3
            yield Measurement(f"`{name}` on {n_bins} × {n_types}, ms", "per decision", each)


def optima() -> Iterator[Measurement]:
    cases = []
    for seed, (dim, horizon, _) in enumerate(product((1, 2), range(50, 501, 50), range(5))):
        env = OnlineGAPEnv(dim=dim, horizon=horizon, instance_seed=seed, resample="arrivals")
        env.reset(seed=seed)
        cases.append((env.instance, env.episode.online.counts(env.instance.n_types)))
    found: dict[str, list[Any]] = {}
    ours, theirs = side_by_side(
        lambda: found.update(ours=[offline_optimum(*case) for case in cases]),
        lambda: found.update(theirs=[milp_optimum(*case) for case in cases]),
        1,
    )
    detail = f"{ours:.2f} against {theirs:.2f} s for {len(cases)}"
    yield Measurement("proven optima, speed-up over milp", detail, theirs / ours, 2)
    unequal = sum(
        not (optimum.proven and math.isclose(optimum.value, value, rel_tol=1e-6))
        for optimum, value in zip(found["ours"], found["theirs"], strict=True)
    )
    yield Measurement("optima that differ from milp's", f"of {len(cases)}", unequal, 0, False)
