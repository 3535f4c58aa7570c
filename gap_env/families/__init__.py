"""The families of generated problems, each with its env id.

A generator is any function from a seed to an ``Instance``. The suites play these, so what one
gives for a seed must never change: a different generator is a new family.
"""

from collections.abc import Callable
from typing import NamedTuple

from gap_env.families.advertising import advertising
from gap_env.families.network import network
from gap_env.families.packing import many_types, rare_prizes, sparse_matching, synthetic_instance
from gap_env.families.servers import bursty_servers, servers
from gap_env.problem.instance import Instance


class Family(NamedTuple):
    """A generator, whose keywords are those of the env's sizes that it takes, and its defaults."""

    name: str
    generator: Callable[..., Instance]
    horizon: float = 250
    history: float = 0.5
    resample: str = "instance"


DEFAULT_ID = "OnlineGAP-v0"

FAMILIES = {
    DEFAULT_ID: Family("synthetic", synthetic_instance, resample="rates"),
    "OnlineGAP-Matching-v0": Family("matching", sparse_matching),
    "OnlineGAP-RarePrizes-v0": Family("rare-prizes", rare_prizes),
    "OnlineGAP-ManyTypes-v0": Family("many-types", many_types, horizon=300),
    "OnlineGAP-Advertising-v0": Family("advertising", advertising, horizon=400),
    "OnlineGAP-Network-v0": Family("network", network, horizon=200, history=1),
    "OnlineGAP-Bursts-v0": Family("bursts", bursty_servers, horizon=300, history=1),
    "OnlineGAP-Servers-v0": Family("servers", servers, horizon=500, history=1),
}
