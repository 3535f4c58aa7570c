"""The standard suite. Its numbers are comparable only while it stays the same: never edit it.

A change of settings, seeds or generators is a new version, beside this one.
"""

import numpy as np

from baselines.benchmark.contenders import Contender
from baselines.benchmark.plan import Family, Plan, grid, synthetic
from gap_env import InputError, Instance, synthetic_instance
from gap_env.toolkit import quoted

NAMES = ("standard", "standard-1")

SHIPPED_POLICIES = (
    "random,greedy,balance,sam1,sam2,sam-max,sam-lp,sam-mix,sam-optimal,kesselheim,zhang,"
    "naori-raz,suggested-matching,dual-descent,bid-price,resolve,ppo,oracle-resolve,"
    "oracle-suggested-matching"
)

_SEED, _GRAPHS, _EPISODES, _WORK_LIMIT = 1_000_003, 25, 4, 10.0


def sparse_matching(seed: int) -> Instance:
    """30 unit bins and 30 types. One pair in six is an edge, with a uniform reward."""
    drawn = synthetic_instance(seed, n_bins=30, n_types=30, dim=1)
    rewards = drawn.rewards * (drawn.demands[..., 0] < 1 / 6)
    return Instance(rewards, np.ones_like(drawn.demands), drawn.capacities, drawn.rates)


def rare_prizes(seed: int) -> Instance:
    """Two types in ten are rare and pay twenty times as much. Greedy has no room left for them."""
    drawn = synthetic_instance(seed, n_bins=8, n_types=10, dim=2)
    prize = np.arange(10) < 2
    rates = (0.5 + drawn.rates * 5) * np.where(prize, 0.3, 1.0)
    rewards = (0.5 + drawn.rewards) * np.where(prize, 20.0, 1.0)
    return Instance(rewards, 0.2 + 0.4 * drawn.demands, drawn.capacities, rates / rates.sum())


def suite_plan(name: str, contenders: dict[str, Contender], command: str) -> Plan:
    """The suite for these policies. Each plays the families that it supports."""
    if name not in NAMES:
        raise InputError(f"Unknown suite {quoted(name)}. The suites are {', '.join(NAMES)}.")
    kinds = (
        ("packing", synthetic(1), grid(250, (0, 0.5))),
        ("packing", synthetic(2), grid((100, 250), (0, 0.5))),
        ("packing", synthetic(4), grid(250, 0.5)),
        ("matching", sparse_matching, grid((60, 300), 0.5) + grid(300, 0)),
        ("rare-prizes", rare_prizes, grid(250, (0, 0.5))),
    )
    families = tuple(Family(*kind, _GRAPHS, _EPISODES, tuple(contenders)) for kind in kinds)
    plan = Plan(families, contenders, _SEED, _WORK_LIMIT, {"problem": "suite standard-1"}, command)
    return plan.checked(skip_unsupported=True)
