"""The standard suites. Their numbers are comparable only while they stay the same: never edit one.

A change of settings, seeds or generators is a new version, beside these.
"""

from typing import NamedTuple

from baselines.benchmark.plan import Family, Plan, generated, grid
from baselines.benchmark.specs import PolicySpec
from gap_env import InputError
from gap_env.errors import quoted

_Kind = tuple[str, str, dict[str, int], tuple[tuple[float, float], ...]]
"""A family's name, its env id, its sizes and its (horizon, history) pairs."""


class Suite(NamedTuple):
    """Fixed settings. Only ``policies``, which play when none is named, may grow."""

    name: str
    kinds: tuple[_Kind, ...]
    seed: int
    graphs: int
    episodes: int
    work_limit: float
    ceiling: bool
    policies: str


_FIRST = Suite(
    "standard-1",
    (
        ("packing", "OnlineGAP-v0", {"dim": 1}, grid(250, (0, 0.5))),
        ("packing", "OnlineGAP-v0", {"dim": 2}, grid((100, 250), (0, 0.5))),
        ("packing", "OnlineGAP-v0", {"dim": 4}, grid(250, 0.5)),
        ("matching", "OnlineGAP-Matching-v0", {}, grid((60, 300), 0.5) + grid(300, 0)),
        ("rare-prizes", "OnlineGAP-RarePrizes-v0", {}, grid(250, (0, 0.5))),
    ),
    seed=1_000_003,
    graphs=25,
    episodes=4,
    work_limit=10.0,
    ceiling=False,
    policies="random,greedy,balance,sam1,sam2,sam-max,sam-lp,sam-mix,sam-optimal,kesselheim,zhang,"
    "naori-raz,suggested-matching,dual-descent,bid-price,resolve,ppo,ppo-2,oracle-resolve,"
    "oracle-suggested-matching",
)

_SECOND = Suite(
    "standard-2",
    (
        ("packing", "OnlineGAP-v0", {"dim": 1}, grid(100, 0)),
        ("packing", "OnlineGAP-v0", {"dim": 2}, grid(250, 0.5)),
        ("matching", "OnlineGAP-Matching-v0", {}, grid(60, 0.5) + grid(300, 0)),
        ("rare-prizes", "OnlineGAP-RarePrizes-v0", {}, grid(250, (0, 0.5))),
        ("many-types", "OnlineGAP-ManyTypes-v0", {}, grid(300, 0.5)),
        ("advertising", "OnlineGAP-Advertising-v0", {}, grid(400, 0.5)),
        ("network", "OnlineGAP-Network-v0", {}, grid(200, 1)),
        ("bursts", "OnlineGAP-Bursts-v0", {}, grid(300, 1)),
        ("servers", "OnlineGAP-Servers-v0", {}, grid(500, 1)),
    ),
    seed=2_000_003,
    graphs=25,
    episodes=3,
    work_limit=0.25,
    ceiling=True,
    policies="greedy,sam1,sam-mix,resolve,resolve:eager=false,decompose,reserve,ppo,ppo-2",
)

_SUITES = {"standard": _FIRST, "standard-1": _FIRST, "standard-2": _SECOND}


def named(name: str) -> Suite:
    if not isinstance(name, str) or name not in _SUITES:
        raise InputError(f"Unknown suite {quoted(name)}. The suites are {', '.join(_SUITES)}.")
    return _SUITES[name]


def suite_plan(name: str, specs: dict[str, PolicySpec], command: str, ceiling: bool) -> Plan:
    """The suite for these policies. Each plays the families that it supports."""
    suite, labels = named(name), tuple(specs)
    families = tuple(
        Family(family, generated(env_id, **sizes), pairs, suite.graphs, suite.episodes, labels)
        for family, env_id, sizes, pairs in suite.kinds
    )
    facts = {"problem": f"suite {suite.name}"}
    plan = Plan(
        families, specs, suite.seed, suite.work_limit, facts, command, ceiling or suite.ceiling
    )
    return plan.checked(skip_unsupported=True)


def n_settings(problem: str) -> int:
    """How many settings a complete folder with this stored problem has, or 0 if it is no suite."""
    suite = _SUITES.get(problem.removeprefix("suite "))
    return sum(len(pairs) for *_, pairs in suite.kinds) if suite else 0
