"""``python -m benchmarks.held_out DATA [POLICIES]``: problems that no agent trained on."""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import baselines
from baselines.benchmark.workers import mapper
from benchmarks.quality import class_d, show
from gap_env import Instance, OnlineGAPEnv, from_tables, lp_bound, offline_optimum

_BINS, _SLOTS, _MATCHINGS = 10, 20, 150
_MAGNOLIA = {
    "random": (0.25, 0.5, 0.75),
    "preferential": (4, 6, 8),
    "geometric": (0.15, 0.25, 0.5),
}


def knapsack(seed: int) -> Instance:
    """OR-Gym's online knapsack (Hubbs et al., 2020), with Poisson arrivals."""
    rng = np.random.default_rng(seed)
    weights, values, odds = (rng.integers(*span, 200) for span in ((1, 100), (0, 100), (1, 10)))
    return Instance([values], weights[None, :, None], [[200]], odds / odds.sum())


def matching(kind: str, parameter: float, seed: int) -> Instance:
    """A problem of MAGNOLIA (Hayderi, Saberi, Vitercik and Wikum, 2024)."""
    rng = np.random.default_rng([seed, int(100 * parameter), len(kind)])
    weights = rng.random((_BINS, _SLOTS))
    if kind == "random":
        edges = rng.random(weights.shape) < parameter
    elif kind == "preferential":
        edges = np.zeros(weights.shape, bool)
        for slot in range(_SLOTS):
            odds = 1.0 + edges.sum(axis=1)
            edges[rng.choice(_BINS, int(parameter), replace=False, p=odds / odds.sum()), slot] = 1
    else:
        distances = np.linalg.norm(rng.random((_BINS, 1, 2)) - rng.random((_SLOTS, 2)), axis=2)
        weights = 1 - distances / distances.max()
        edges = weights >= np.quantile(weights, 1 - parameter)
    tables = (weights * edges, np.ones((_BINS, _SLOTS, 1)), np.ones((_BINS, 1)))
    return Instance(*tables, rng.random(_SLOTS) / _SLOTS, np.eye(_SLOTS), slotted=True)


def nasa_log(data: Path, nodes: int) -> Instance:
    """The jobs of NASA Ames's iPSC/860, at a made-up price of 1 per node and second."""
    jobs = pd.read_csv(next((data / "nasa").glob("*.swf.gz")), sep=r"\s+", comment=";", header=None)
    log = pd.DataFrame({"time": jobs[1], "duration": jobs[3], "nodes": jobs[4], "reward": jobs[4]})
    return from_tables(arrivals=log, capacity={"nodes": nodes}, departures=True, billing="time")


def _episode(
    names: list[str], horizon: float, history: float, exact: bool, instance: Instance, seed: int
) -> list[float]:
    """Each policy's reward, and then the optimum or the LP's bound."""
    env = OnlineGAPEnv(instance=instance, horizon=horizon, history=history)
    with warnings.catch_warnings(action="ignore"):
        rewards = [baselines.run_episode(env, name, seed).reward for name in names]
    items = env.episode.online
    return [
        *rewards,
        offline_optimum(instance, items).value if exact else lp_bound(instance, items),
    ]


def main(data: Path, policies: str = "ppo-3,ppo-2,decompose,resolve,greedy") -> None:
    names, rows = policies.split(","), {}
    with mapper(None) as map_:

        def play(instances: list[Instance], *setting: float) -> np.ndarray:
            return np.array(list(map_(partial(_episode, names, *setting), instances, range(9999))))

        for label, played in {
            "OR-Gym's knapsack": play(list(map(knapsack, range(200))), 50, 1, True),
            "class D, 20 × 100": play([class_d(seed, 20) for seed in range(20)], 200, 1, False),
        }.items():
            rows[label] = played[:, :-1].sum(axis=0) / played[:, -1].sum()
        for kind, parameters in _MAGNOLIA.items():
            graphs = [matching(kind, one, s) for one in parameters for s in range(_MATCHINGS)]
            played = play(graphs, _SLOTS, 20, True)
            played = played[played[:, -1] > 0]
            rows[f"MAGNOLIA, {kind}"] = (played[:, :-1] / played[:, -1:]).mean(axis=0)
    rows["MAGNOLIA, all"] = np.mean([rows[f"MAGNOLIA, {kind}"] for kind in _MAGNOLIA], axis=0)
    for nodes in (128, 64):
        rows[f"NASA, {nodes} nodes"] = 1 + baselines.backtest(nasa_log(data, nodes), policies).gain
    show({label: dict(zip(names, row, strict=True)) for label, row in rows.items()})


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
