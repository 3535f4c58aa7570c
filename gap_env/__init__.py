"""Online generalized assignment with unknown Poisson arrivals, as a Gymnasium environment.

Importing this package registers ``OnlineGAP-v0`` and the other families. The names in ``__all__``
are the public interface; the modules below are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from gap_env.ceiling import online_bound
from gap_env.compat import pickles
from gap_env.envs.single import OnlineGAPEnv
from gap_env.errors import InputError
from gap_env.families import DEFAULT_ID, FAMILIES
from gap_env.families.packing import synthetic_instance
from gap_env.problem.arrivals import Arrivals, Episode
from gap_env.problem.graph import Graph
from gap_env.problem.instance import Instance
from gap_env.simulation.observation import Context
from gap_env.solvers.offline.optimum import Optimum, lp_bound, offline_optimum

if TYPE_CHECKING:
    from gap_env.io import load_instance
    from gap_env.io.tables.exact.writer import save_instance
    from gap_env.io.tables.reader import from_tables

__version__ = "0.4.0"

__all__ = [
    "Arrivals",
    "Context",
    "Episode",
    "Graph",
    "InputError",
    "Instance",
    "OnlineGAPEnv",
    "Optimum",
    "from_tables",
    "load_instance",
    "lp_bound",
    "offline_optimum",
    "online_bound",
    "save_instance",
    "synthetic_instance",
]

_READERS = {
    "from_tables": "gap_env.io.tables.reader",
    "load_instance": "gap_env.io",
    "save_instance": "gap_env.io.tables.exact.writer",
}
"""The module of each function that reads or writes files. These modules are large, so each is
imported only when its function is first used."""


def __getattr__(name: str) -> Any:
    if name not in _READERS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_READERS[name]), name)


def __dir__() -> list[str]:
    return [*globals(), *_READERS]


for _id in FAMILIES:
    gymnasium.register(
        _id,
        entry_point="gap_env.envs.single:OnlineGAPEnv",
        vector_entry_point="gap_env.envs.vector:OnlineGAPVectorEnv",
        kwargs={} if _id == DEFAULT_ID else {"family": _id},
    )
pickles.keep_old_pickles_loading()
