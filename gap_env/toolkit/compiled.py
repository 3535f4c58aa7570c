"""The part of the toolkit that loads Numba."""

# ruff: noqa: F401
from gap_env.compiled import inlined, kernel
from gap_env.envs.vector import OnlineGAPVectorEnv
from gap_env.solvers.decomposition import Decomposition, without_departures
from gap_env.solvers.programmes import Demand
