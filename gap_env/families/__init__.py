"""The families of generated problems, each with its env id.

A generator is any function from a seed to an ``Instance``. The suites play these, so what one
gives for a seed must never change: a different generator is a new family.
"""

from collections.abc import Callable
from typing import NamedTuple

from gap_env.families import hard, packing
from gap_env.families.advertising import advertising
from gap_env.families.draws import Stack
from gap_env.families.network import network, network_stack
from gap_env.families.servers import bursty_servers, bursty_stack, server_stack, servers
from gap_env.problem.instance import Instance


class Family(NamedTuple):
    """A generator, whose keywords are those of the env's sizes that it takes, and its defaults.

    ``stack`` may give the same instances for a list of seeds, to speed up the vector env.
    """

    name: str
    generator: Callable[..., Instance]
    horizon: float = 250
    history: float = 0.5
    resample: str = "instance"
    stack: Callable[..., Stack] | None = None


DEFAULT_ID = "OnlineGAP-v0"

FAMILIES = {
    DEFAULT_ID: Family(
        "synthetic", packing.synthetic_instance, resample="rates", stack=packing.uniform_stack
    ),
    "OnlineGAP-Matching-v0": Family(
        "matching", packing.sparse_matching, stack=packing.matching_stack
    ),
    "OnlineGAP-RarePrizes-v0": Family(
        "rare-prizes", packing.rare_prizes, stack=packing.prize_stack
    ),
    "OnlineGAP-ManyTypes-v0": Family(
        "many-types", packing.many_types, horizon=300, stack=packing.uniform_stack
    ),
    "OnlineGAP-Advertising-v0": Family("advertising", advertising, horizon=400),
    "OnlineGAP-Network-v0": Family("network", network, horizon=200, history=1, stack=network_stack),
    "OnlineGAP-Bursts-v0": Family(
        "bursts", bursty_servers, horizon=300, history=1, stack=bursty_stack
    ),
    "OnlineGAP-Servers-v0": Family("servers", servers, horizon=500, history=1, stack=server_stack),
    "OnlineGAP-Hard-v0": Family("hard", hard.hard, horizon=hard.HORIZON, stack=hard.hard_stack),
}
