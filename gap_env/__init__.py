"""Online generalized assignment with unknown Poisson arrivals, as a Gymnasium environment.

Importing this package registers ``OnlineGAP-v0`` and the other families. The names in ``__all__``
are the public interface; the modules below are internal.
"""

import gymnasium

from gap_env import released
from gap_env.ceiling import online_bound
from gap_env.envs.observation import Context
from gap_env.envs.single import OnlineGAPEnv
from gap_env.errors import InputError
from gap_env.families import DEFAULT_ID, FAMILIES
from gap_env.families.packing import synthetic_instance
from gap_env.io import load_instance
from gap_env.io.tables.export import save_instance
from gap_env.io.tables.reader import from_tables
from gap_env.problem.arrivals import Arrivals, Episode
from gap_env.problem.graph import Graph
from gap_env.problem.instance import Instance
from gap_env.solvers.optimum import Optimum, lp_bound, offline_optimum

__version__ = "0.2.0"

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

for _id in FAMILIES:
    gymnasium.register(
        _id,
        entry_point="gap_env.envs.single:OnlineGAPEnv",
        vector_entry_point="gap_env.envs.vector:OnlineGAPVectorEnv",
        kwargs={} if _id == DEFAULT_ID else {"family": _id},
    )
released.keep_old_pickles_loading()
