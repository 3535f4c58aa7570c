"""The packing LP, the offline optimum, value decomposition and greedy's rule.

OR-Tools is imported on first use, to keep ``import gap_env`` quick.
"""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from time import perf_counter
from typing import Any

from gap_env.errors import InputError


class SolverImportError(InputError, ImportError):
    """OR-Tools cannot be loaded, for a reason that the user can mend."""


_loading = [0.0]


def seconds_loading() -> float:
    """The time that this process has spent on loading and compiling solvers."""
    return _loading[0]


@contextmanager
def loading() -> Iterator[None]:
    start = perf_counter()
    try:
        yield
    finally:
        _loading[0] += perf_counter() - start


@cache
def ortools(module: str) -> Any:
    """A module of OR-Tools, such as "sat.python.cp_model"."""
    try:
        with loading():
            return importlib.import_module(f"ortools.{module}")
    except ImportError as error:
        if "symbol" not in str(error).lower() or "highs" not in str(error).lower():
            raise
        raise SolverImportError(
            "OR-Tools cannot load, because highspy was imported first and brought another version "
            "of HiGHS. That happens with highspy 1.15.1, and a newer highspy mends it. Run: "
            "pip install --upgrade highspy"
        ) from error
