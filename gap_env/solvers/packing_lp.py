"""The packing LP, kept in memory so that solving it again with other bounds is cheap."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gap_env.checks import Bools, Floats, Ints
from gap_env.problem.graph import TOLERANCE, Graph, shares
from gap_env.solvers import ortools

# Without presolve, the dual simplex goes on from the last basis after a change of bounds.
_WARM = "use_preprocessing: false use_dual_simplex: true max_number_of_iterations: 1000000"
_LONGEST_RECORD = 2_000_000
_MOST_ITEMS = 1e12  # GLOP fails on astronomic bounds, as from one very early arrival.


def reward_unit(rewards: Floats) -> float:
    """What an objective is divided by. An outlier must not push the rest below the tolerances."""
    if rewards.size == 0 or (largest := float(rewards.max())) == 0:
        return 1.0
    if rewards.min() >= 1e-4 * largest:
        return largest
    return min(largest, max(1e4 * float(np.quantile(rewards, 0.25)), 1e-7 * largest))


class LPModel:
    """max Σ w·x with Σ_u x[u, v] ≤ counts[v], Σ_v r·x ≤ capacities[u] and 0 ≤ x ≤ upper[u].

    Only ``edges`` have variables. Rows are scaled by the full capacities and the objective by
    ``reward_unit``, so that units do not matter. A model never changes, and solvers may share it.
    """

    def __init__(
        self,
        rewards: Floats,
        demands: Floats,
        capacities: Floats,
        edges: Bools,
        upper: Floats | None = None,
    ) -> None:
        self.capacities, (self.n_bins, self.n_types) = capacities, edges.shape
        self.types, self.bins = np.nonzero(edges.T)
        self.starts = self.types.searchsorted(np.arange(self.n_types + 1)).tolist()
        self.upper = np.full(len(self.bins), np.inf) if upper is None else upper[self.bins]
        self.row_bounds = np.concatenate([np.zeros(self.n_types), np.ones(capacities.size)])
        self._unit = reward_unit(rewards[edges])
        self._gains = rewards[self.bins, self.types] / self._unit
        self._needs = shares(demands[self.bins, self.types], capacities[self.bins])

    @classmethod
    def of(cls, graph: Graph) -> "LPModel":
        return cls(graph.rewards, graph.demands, graph.capacities, graph.edges)

    def message(self, row_bounds: Floats, column_bounds: Floats) -> Any:
        """The model with these bounds, as OR-Tools takes it."""
        model = ortools("linear_solver.linear_solver_pb2").MPModelProto(maximize=True)
        for gain, upper in zip(self._gains.tolist(), column_bounds.tolist(), strict=True):
            model.variable.add(lower_bound=0.0, upper_bound=upper, objective_coefficient=gain)
        rows = [(list(range(a, b)), [1.0] * (b - a)) for a, b in pairwise(self.starts)]
        by_bin = self.bins.argsort(kind="stable")
        columns, needs = by_bin.tolist(), self._needs[by_bin].T.tolist()
        starts = self.bins[by_bin].searchsorted(np.arange(self.n_bins + 1)).tolist()
        rows += [(columns[a:b], one[a:b]) for a, b in pairwise(starts) for one in needs]
        for (indices, coefficients), upper in zip(rows, row_bounds.tolist(), strict=True):
            model.constraint.add(var_index=indices, coefficient=coefficients, upper_bound=upper)
        return model

    @cached_property
    def first_message(self) -> Any:
        """The same before any items are expected."""
        return self.message(self.row_bounds, self.upper)

    def prices(self, duals: Floats) -> Floats:
        """(U, D): the capacity rows' dual values, in reward per unit of the resource."""
        scaled = duals.clip(min=0.0).reshape(self.capacities.shape) * self._unit
        return shares(scaled, self.capacities)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "first_message"}


class _BoundChange(NamedTuple):
    of_rows: bool
    indices: Ints
    bounds: Floats


class LPSolver:
    """Solves a model again and again, each time from the last basis.

    Among equally good solutions, the one returned depends on the earlier solves: build one per
    episode to keep episodes independent. A copy repeats the recorded solves, since GLOP's own
    state cannot be copied.
    """

    def __init__(self, model: LPModel) -> None:
        self.model = model
        self._row_bounds, self._column_bounds = model.row_bounds.copy(), model.upper.copy()
        self._restart(model.first_message)

    def _restart(self, message: Any) -> None:
        """Start cold from the present bounds, and begin a new record."""
        self._origin = (self._row_bounds.copy(), self._column_bounds.copy())
        self._record: list[_BoundChange | None] = []  # None stands for a solve.
        self._recorded = 0
        self._build(message, _WARM)

    def _message(self) -> Any:
        return self.model.message(self._row_bounds, self._column_bounds)

    def _build(self, model: Any, parameters: str) -> None:
        pywraplp = ortools("linear_solver.pywraplp")
        # Variables and rows crash the process if they outlive the solver: none leaves this class.
        self._solver = pywraplp.Solver.CreateSolver("GLOP")
        self._solver.LoadModelFromProto(model)
        self._solver.SetSolverSpecificParametersAsString(parameters)
        self._variables = self._solver.variables()
        self._rows = self._solver.constraints()
        self._value = pywraplp.Variable.SolutionValue

    def _change(self, rows: bool, indices: Ints, bounds: Floats) -> None:
        handles = self._rows if rows else self._variables
        for index, bound in zip(indices.tolist(), bounds.tolist(), strict=True):
            handles[index].SetUb(bound)
        (self._row_bounds if rows else self._column_bounds)[indices] = bounds
        self._record.append(_BoundChange(rows, indices, bounds))
        self._recorded += len(indices) + 20

    def _update(self, rows: bool, first: int, wanted: Floats) -> None:
        current = (self._row_bounds if rows else self._column_bounds)[first : first + len(wanted)]
        (changed,) = (current != wanted).nonzero()
        self._change(rows, changed + first if first else changed, wanted[changed])

    def set_capacities(self, capacities: Floats) -> None:
        """Replace the capacities, for example by what remains of them."""
        self._update(True, self.model.n_types, shares(capacities, self.model.capacities).ravel())

    def set_edges(self, edges: Bools) -> None:
        """Allow only those of the LP's edges that are marked."""
        self._update(
            False, 0, np.where(edges[self.model.bins, self.model.types], self.model.upper, 0.0)
        )

    def solve(self, counts: Floats) -> None:
        """Solve for the given number of items per type."""
        if self._recorded > _LONGEST_RECORD:
            self._restart(self._message())
        self._update(True, 0, np.minimum(counts, _MOST_ITEMS))
        self._solve()

    def _solve(self) -> None:
        self._record.append(None)
        if self._solver.Solve() == self._solver.OPTIMAL:
            return
        for parameters in ("", "use_scaling: false", "change_status_to_imprecise: false"):
            self._build(self._message(), parameters)
            if self._solver.Solve() == self._solver.OPTIMAL:
                return
        raise RuntimeError("GLOP failed on the packing LP. Please report this instance.")

    def column(self, item_type: int) -> Floats:
        """(U,): the solution for one type."""
        start, stop = self.model.starts[item_type : item_type + 2]
        column = np.zeros(self.model.n_bins)
        column[self.model.bins[start:stop]] = list(map(self._value, self._variables[start:stop]))
        return column

    def packed(self) -> Floats:
        """(V,): how many items of each type the solution packs."""
        return np.array(self._solver.ComputeConstraintActivities()[: self.model.n_types])

    def solution(self) -> Floats:
        """(U, V): the whole solution."""
        solution = np.zeros((self.model.n_bins, self.model.n_types))
        solution[self.model.bins, self.model.types] = list(map(self._value, self._variables))
        return solution.clip(min=0.0)

    def prices(self) -> Floats:
        """(U, D): the dual price of each capacity, in reward per unit of the resource."""
        return self.model.prices(
            np.array([row.dual_value() for row in self._rows[self.model.n_types :]])
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: vars(self)[key] for key in ("model", "_origin", "_record")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.model = state["model"]
        self._row_bounds, self._column_bounds = (bounds.copy() for bounds in state["_origin"])
        self._restart(self._message())
        for change in state["_record"]:
            self._solve() if change is None else self._change(*change)


class ColdSolver:
    """Solves a model for many counts, each as if it were the first."""

    def __init__(self, model: LPModel) -> None:
        messages, self._model = ortools("linear_solver.linear_solver_pb2"), model
        self._request = messages.MPModelRequest(
            model=model.first_message,
            solver_type=messages.MPModelRequest.GLOP_LINEAR_PROGRAMMING,
            solver_specific_parameters="use_preprocessing: false use_scaling: false",
        )

    def solve(self, counts: Floats) -> tuple[Floats, Floats]:
        """The items packed per type, and the prices."""
        messages, model = ortools("linear_solver.linear_solver_pb2"), self._model
        bounds = np.minimum(counts, _MOST_ITEMS).tolist()
        for row, bound in zip(self._request.model.constraint, bounds, strict=False):
            row.upper_bound = bound
        response = messages.MPSolutionResponse()
        ortools("linear_solver.pywraplp").Solver.SolveWithProto(self._request, response)
        if response.status != messages.MPSOLVER_OPTIMAL:
            careful = LPSolver(model)
            careful.solve(counts)
            return careful.packed(), careful.prices()
        packed = np.bincount(model.types, np.array(response.variable_value), model.n_types)
        return packed.astype(np.float64), model.prices(
            np.array(response.dual_value)[model.n_types :]
        )


def surplus(graph: Graph, prices: Floats) -> Floats:
    """(V,): the most that an item of each type earns above the price of its demand."""
    with np.errstate(all="ignore"):
        margins = graph.rewards - np.einsum("uvd,ud->uv", graph.demands, prices)
    return np.where(graph.edges, margins, 0.0).max(axis=0).clip(min=0.0)


def capacity_price(graph: Graph, prices: Floats) -> float:
    """The price of all capacity."""
    return math.fsum((prices * graph.capacities).flat) * (1 + TOLERANCE)


def counts_bound(graph: Graph, counts: Floats) -> float:
    """The LP's value. Any prices give a valid bound, whatever the solver's tolerances were."""
    lp = LPSolver(LPModel.of(graph))
    lp.solve(counts)
    prices = lp.prices()
    return capacity_price(graph, prices) + math.fsum(surplus(graph, prices) * counts)
