"""What ``baselines`` and ``agents`` may use of ``gap_env`` beyond its public names.

This is no public interface: it changes with those two packages. The import rules keep them to it,
and to ``toolkit.compiled``, which loads Numba.
"""

# ruff: noqa: F401
# isort: off

# Checking what users give, and wording and writing what they get.
from gap_env import checks
from gap_env.checks import Bools, Floats, Ints
from gap_env.errors import MissingFileError, printable, quoted, suggestion
from gap_env.io import format_of
from gap_env.io.tables.cells import defused
from gap_env.io.files import (
    as_path,
    atomic,
    existing,
    read_document,
    reading,
    require_version,
    scratch_beside,
    write_document,
    write_text,
)
from gap_env.problem.durations import in_seconds, spelled

# The problem's rules.
from gap_env.arrivals.seasonal import expected_in_parts
from gap_env.problem.arrivals import NO_ARRIVALS, require_episode
from gap_env.problem.graph import (
    edge_rewards,
    edge_shares,
    fits,
    graph_arguments,
    is_fleet,
    kinds_of,
    labels,
    shares,
)
from gap_env.problem.instance import graph_of
from gap_env.problem.stays import as_known, only_counts_matter
from gap_env.problem.streams import derive_seed

# What is played, and the env's parts that live decisions share with it.
from gap_env.envs.ledger import Ledger, Takings
from gap_env.envs.observation import Observation, Observer, observation_space, season_phases
from gap_env.envs.rendering import font
from gap_env.envs.scenario import Scenario, horizon_in, show_arguments
from gap_env.envs.skimming import SkimmingEnv
from gap_env.families import DEFAULT_ID, FAMILIES

# Solvers.
from gap_env.ceiling import worth_of_arrivals
from gap_env.solvers import ortools
from gap_env.solvers.greedy import best_bin
from gap_env.solvers.lp import PackingLP
from gap_env.solvers.memory import RememberedOptima
from gap_env.solvers.optimum import DEFAULT_WORK_LIMIT
