"""``python -m benchmarks.quality DATA``: the manual's tables that take more than one command.

The first has the twelve airline problems beside their published results. The second has steady
problems that differ from the paper's in their shape.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import baselines
from gap_env import (
    Instance,
    OnlineGAPEnv,
    load_instance,
    lp_bound,
    offline_optimum,
    online_bound,
    synthetic_instance,
)
from gap_env.families.network import network
from gap_env.problem.streams import derive_seed

_SEASONS, _EPISODES = 100, 50
_ONE_SEASON = "sam-mix,resolve,resolve:forecast=seasonal,decompose,ppo-2,ppo-3,oracle-decompose"
_STEADY = ("resolve", "resolve:eager=false", "decompose", "ppo-2", "ppo-3")


def mean_optimum(instance: Instance) -> float:
    """Over seasons that no other file shares, so that the files' errors are independent."""
    env, values = OnlineGAPEnv(instance=instance), []
    for season in range(5 * _SEASONS):
        env.reset(seed=derive_seed(instance.fingerprint, season))
        values.append(offline_optimum(instance, env.episode.online).value)
    return float(np.mean(values))


def airline_row(file: Path, published: pd.Series) -> dict[str, float]:
    instance = load_instance(file)
    one = baselines.compare(_ONE_SEASON, instance=instance, history=1, episodes=_SEASONS)
    five = baselines.compare("decompose", instance=instance, history=5, episodes=_SEASONS)
    return {
        "published": published.revenue_lagrangian / published.hindsight_mean,
        **dict(zip(one.policy, one.ratio, strict=True)),
        **dict(zip(five.policy + ", h = 5", five.ratio, strict=True)),
        "our optimum / theirs": mean_optimum(instance) / published.hindsight_mean,
        "our bound / theirs": online_bound(instance) / published.bound_lagrangian,
    }


def class_d(seed: int, n_bins: int = 10) -> Instance:
    """100 types by the recipe of OR-Library's class D, whose costs fall as demands rise."""
    rng = np.random.default_rng(seed)
    demands = rng.integers(1, 101, (n_bins, 100))
    costs = 111 - demands + rng.integers(-10, 11, demands.shape)
    capacities = np.floor(0.8 * demands.sum(axis=1, keepdims=True) / n_bins)
    return Instance(costs.max() + 1 - costs, demands[..., None], capacities, np.full(100, 0.01))


def steady_row(instances: list[Instance], horizon: float) -> dict[str, float]:
    """Shares of the LP bound, with h = 0.5 and an episode on each instance."""
    earned, bound = dict.fromkeys(_STEADY, 0.0), 0.0
    for seed, instance in enumerate(instances):
        env = OnlineGAPEnv(instance=instance, horizon=horizon)
        for name in _STEADY:
            earned[name] += baselines.run_episode(env, name, seed).reward
        bound += lp_bound(instance, env.episode.online)
    return {name: reward / bound for name, reward in earned.items()}


def show(rows: dict[str, dict[str, float]]) -> None:
    print("| problem |", " | ".join(next(iter(rows.values()))), "|")
    for name, row in rows.items():
        print(f"| {name} |", " | ".join(f"{value:.4f}" for value in row.values()), "|", flush=True)


def main(data: Path) -> None:
    published = pd.read_csv(data / "airline" / "published.csv", index_col=0)
    files = sorted((data / "airline").glob("rm_200_*.txt"))
    rows = {file.stem: airline_row(file, published.loc[file.stem]) for file in files}
    show(rows | {"mean": pd.DataFrame(rows).mean(axis=1).to_dict()})

    seeds = range(_EPISODES)
    seasonal = [network(seed, dim=16) for seed in seeds]
    networks = [Instance(n.rewards, n.demands, n.capacities, n.rates) for n in seasonal]
    one_bin = [synthetic_instance(s, n_bins=1, n_types=200, dim=3, capacity=30) for s in seeds]
    three_bins = [synthetic_instance(s, n_bins=3, n_types=100, capacity=10) for s in seeds]
    show(
        {
            "a network at its mean rates": steady_row(networks, 200),
            "one bin, 200 types": steady_row(one_bin, 500),
            "3 bins, 100 types": steady_row(three_bins, 300),
            "class D": steady_row(list(map(class_d, seeds)), 200),
        }
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
