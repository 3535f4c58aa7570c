"""An integer packing program for CP-SAT, which takes whole numbers only."""

import math
import threading
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np

from gap_env.checks import Floats, Ints
from gap_env.solvers import ortools

QUICK_WORK = 0.25
"""A search this short needs no presolve, and is over before anyone presses Ctrl-C."""

COARSE_BITS, FINE_BITS = 24, 50


class Search(NamedTuple):
    """What one call of the solver found. Its packing may overfill a bin by a rounding error."""

    assignment: Ints
    bound: float
    finished: bool
    work: float


class CpSatModel:
    """max Σ rewards · x over whole 0 ≤ x ≤ upper, under the constraints that are added."""

    def __init__(self, upper: Ints, rewards: Floats) -> None:
        self._model = ortools("sat.python.cp_model").CpModel()
        self._size = len(upper)
        proto = self._model.proto  # Filling the message is several times faster than expressions.
        for most in upper.tolist():
            proto.variables.add().domain.extend((0, most))
        finest = rewards.max() / min(2.0**44, 2.0**60 / upper.sum())
        gains, self._unit = _whole_numbers(rewards, finest, np.ceil)
        proto.objective.vars.extend(range(len(gains)))
        proto.objective.coeffs.extend([-gain for gain in gains])

    def _at_most(self, columns: Ints, coefficients: list[int], limit: int) -> None:
        row = self._model.proto.constraints.add().linear
        row.vars.extend(columns.tolist())
        row.coeffs.extend(coefficients)
        row.domain.extend((0, limit))

    def choose_at_most(self, columns: Ints, limit: int) -> None:
        """Bound the sum of some variables."""
        self._at_most(columns, [1] * len(columns), limit)

    def fit(self, columns: Ints, needs: Floats, room: float, bits: int) -> None:
        """Bound a load. Demands are rounded down to ``bits`` bits, which loses no packing."""
        sizes, unit = _whole_numbers(needs, room / min(2.0**bits, 2.0**60 / len(columns)), np.floor)
        self._at_most(columns, sizes, math.floor(room / unit))

    def solve(self, *, presolve: bool, seconds: float, work: float) -> Search:
        cp_model = ortools("sat.python.cp_model")
        solver = cp_model.CpSolver()
        parameters = solver.parameters
        parameters.num_workers = 1  # One worker is deterministic.
        parameters.catch_sigint_signal = False
        parameters.max_time_in_seconds = seconds
        parameters.max_deterministic_time = work
        if presolve:
            parameters.linearization_level = 2
            # OR-Tools has called wrong results optimal after this step, on large coefficients.
            parameters.presolve_inclusion_work_limit = 0
        else:
            parameters.cp_model_presolve = False
            parameters.cp_model_probing_level = 0
            parameters.symmetry_level = 0
        brief = work <= QUICK_WORK and self._size <= 1000
        status = solver.solve(self._model) if brief else _interruptibly(solver, self._model)
        response = solver.response_proto
        if status == cp_model.UNKNOWN:
            nothing = np.zeros(self._size, np.int64)
            return Search(nothing, math.inf, False, response.deterministic_time)
        if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            raise RuntimeError(f"CP-SAT ended with {status}. Please report this instance.")
        return Search(
            np.array(list(response.solution)),
            -response.best_objective_bound * self._unit,
            status == cp_model.OPTIMAL,
            response.deterministic_time,
        )


def _interruptibly(solver: Any, model: Any) -> Any:
    """Solve in another thread, since Python hears Ctrl-C only between its own instructions."""
    status: Future[Any] = Future()
    done = threading.Event()

    def solve() -> None:
        try:
            status.set_result(solver.solve(model))
        except BaseException as error:
            status.set_exception(error)
        done.set()

    threading.Thread(target=solve, daemon=True).start()
    try:
        while not done.wait(0.2):
            pass
    finally:
        while not done.is_set():  # A request to stop is lost if the search has not begun.
            solver.stop_search()
            done.wait(0.05)
    return status.result()


def _whole_numbers(values: Floats, finest: float, rounding: np.ufunc) -> tuple[list[int], float]:
    """The values as multiples of a unit: exactly if they are short decimals, else rounded."""
    decimal = 10.0 ** (math.floor(math.log10(values.max())) - 6)
    if decimal > 1e-300:
        scaled = values / decimal
        nearest = scaled.round()
        if (abs(scaled - nearest) <= 1e-14 * nearest).all():
            divisor = np.gcd.reduce(nearest.astype(np.int64))
            return (nearest.astype(np.int64) // divisor).tolist(), decimal * float(divisor)
    finest = max(finest, math.ulp(0.0))
    return rounding(values / finest).astype(np.int64).tolist(), finest
