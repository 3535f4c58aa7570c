"""The packing LP, kept in memory so that solving it again with other bounds is cheap."""

import math
from itertools import pairwise
from typing import Any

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


class PackingLP:
    """max Σ w·x with Σ_u x[u, v] ≤ counts[v], Σ_v r·x ≤ capacities[u] and 0 ≤ x ≤ upper[u].

    Only ``edges`` have variables. Rows are scaled by the full capacities and the objective by
    ``reward_unit``, so that units do not matter. Among equally good solutions, the one returned
    depends on the earlier solves: build one per episode to keep episodes independent. A copy
    repeats the recorded solves, since the solver's own state cannot be copied.
    """

    def __init__(
        self,
        rewards: Floats,
        demands: Floats,
        capacities: Floats,
        edges: Bools,
        upper: Floats | None = None,
        *,
        blank: bool = False,
    ) -> None:
        self._shape = edges.shape
        self._types, self._bins = np.nonzero(edges.T)
        self._starts = self._types.searchsorted(np.arange(edges.shape[1] + 1)).tolist()
        self.full = capacities
        self._unit = reward_unit(rewards[edges])
        self._gains = rewards[self._bins, self._types] / self._unit
        self._needs = shares(demands[self._bins, self._types], capacities[self._bins])
        self._upper = np.full(len(self._bins), np.inf) if upper is None else upper[self._bins]
        self._column_bounds = self._upper.copy()
        self._row_bounds = np.concatenate([np.zeros(edges.shape[1]), np.ones(capacities.size)])
        if blank:
            self._blank_model = self._model()
        else:
            self._restart()

    @classmethod
    def of(cls, graph: Graph) -> "PackingLP":
        """The LP of a graph."""
        return cls(graph.rewards, graph.demands, graph.capacities, graph.edges)

    def twin(self) -> "PackingLP":
        """A new LP like this ``blank`` one, which has no solver itself. It shares the set-up."""
        twin = object.__new__(PackingLP)
        vars(twin).update(vars(self))
        twin._row_bounds, twin._column_bounds = self._row_bounds.copy(), self._column_bounds.copy()
        twin._restart(vars(twin).pop("_blank_model"))
        return twin

    def _restart(self, model: Any = None) -> None:
        """Start cold from the present bounds, and begin a new record."""
        self._origin = (self._row_bounds.copy(), self._column_bounds.copy())
        self._record: list[tuple[bool, Ints, Floats] | None] = []  # Changes, and None for a solve.
        self._recorded = 0
        self._build(self._model() if model is None else model, _WARM)

    def _model(self) -> Any:
        model = ortools("linear_solver.linear_solver_pb2").MPModelProto(maximize=True)
        for gain, upper in zip(self._gains.tolist(), self._column_bounds.tolist(), strict=True):
            model.variable.add(lower_bound=0.0, upper_bound=upper, objective_coefficient=gain)
        rows = [(list(range(a, b)), [1.0] * (b - a)) for a, b in pairwise(self._starts)]
        by_bin = self._bins.argsort(kind="stable")
        columns, needs = by_bin.tolist(), self._needs[by_bin].T.tolist()
        starts = self._bins[by_bin].searchsorted(np.arange(self._shape[0] + 1)).tolist()
        rows += [(columns[a:b], one[a:b]) for a, b in pairwise(starts) for one in needs]
        for (indices, coefficients), upper in zip(rows, self._row_bounds.tolist(), strict=True):
            model.constraint.add(var_index=indices, coefficient=coefficients, upper_bound=upper)
        return model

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
        self._record.append((rows, indices, bounds))
        self._recorded += len(indices) + 20

    def _update(self, rows: bool, first: int, wanted: Floats) -> None:
        current = (self._row_bounds if rows else self._column_bounds)[first : first + len(wanted)]
        (changed,) = (current != wanted).nonzero()
        self._change(rows, changed + first if first else changed, wanted[changed])

    def set_capacities(self, capacities: Floats) -> None:
        """Replace the capacities, for example by what remains of them."""
        self._update(True, self._shape[1], shares(capacities, self.full).ravel())

    def set_edges(self, edges: Bools) -> None:
        """Allow only those of the LP's edges that are marked."""
        self._update(False, 0, np.where(edges[self._bins, self._types], self._upper, 0.0))

    def solve(self, counts: Floats) -> None:
        """Solve for the given number of items per type."""
        if self._recorded > _LONGEST_RECORD:
            self._restart()
        self._update(True, 0, np.minimum(counts, _MOST_ITEMS))
        self._solve()

    def _solve(self) -> None:
        self._record.append(None)
        if self._solver.Solve() == self._solver.OPTIMAL:
            return
        for parameters in ("", "use_scaling: false", "change_status_to_imprecise: false"):
            self._build(self._model(), parameters)
            if self._solver.Solve() == self._solver.OPTIMAL:
                return
        raise RuntimeError("GLOP failed on the packing LP. Please report this instance.")

    def column(self, item_type: int) -> Floats:
        """(U,): the solution for one type."""
        start, stop = self._starts[item_type : item_type + 2]
        column = np.zeros(self._shape[0])
        column[self._bins[start:stop]] = list(map(self._value, self._variables[start:stop]))
        return column

    def packed(self) -> Floats:
        """(V,): how many items of each type the solution packs."""
        return np.array(self._solver.ComputeConstraintActivities()[: self._shape[1]])

    def solution(self) -> Floats:
        """(U, V): the whole solution."""
        solution = np.zeros(self._shape)
        solution[self._bins, self._types] = list(map(self._value, self._variables))
        return solution.clip(min=0.0)

    def prices(self) -> Floats:
        """(U, D): the dual price of each capacity, in reward per unit of the resource."""
        return self._as_prices(np.array([row.dual_value() for row in self._rows[self._shape[1] :]]))

    def _as_prices(self, duals: Floats) -> Floats:
        return shares(duals.clip(min=0.0).reshape(self.full.shape) * self._unit, self.full)

    def solve_cold(self, counts: Floats) -> tuple[Floats, Floats]:
        """``packed`` and ``prices`` of a solve that depends on no earlier one."""
        messages, n_types = ortools("linear_solver.linear_solver_pb2"), self._shape[1]
        if "_request" not in vars(self):
            self._request = messages.MPModelRequest(
                model=self._model(),
                solver_type=messages.MPModelRequest.GLOP_LINEAR_PROGRAMMING,
                solver_specific_parameters="use_preprocessing: false use_scaling: false",
            )
        bounds = np.minimum(counts, _MOST_ITEMS).tolist()
        for row, bound in zip(self._request.model.constraint, bounds, strict=False):
            row.upper_bound = bound
        response = messages.MPSolutionResponse()
        ortools("linear_solver.pywraplp").Solver.SolveWithProto(self._request, response)
        if response.status != messages.MPSOLVER_OPTIMAL:
            self._restart()
            self.solve(counts)
            return self.packed(), self.prices()
        packed = np.bincount(self._types, np.array(response.variable_value), n_types)
        return packed.astype(np.float64), self._as_prices(np.array(response.dual_value)[n_types:])

    def __getstate__(self) -> dict[str, Any]:
        native = ("_solver", "_variables", "_rows", "_value", "_request")
        return {key: value for key, value in vars(self).items() if key not in native}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_origin" in state:
            self._row_bounds, self._column_bounds = (bounds.copy() for bounds in self._origin)
        self._restart()
        for change in state.get("_record", ()):
            self._solve() if change is None else self._change(*change)


def surplus(graph: Graph, prices: Floats) -> Floats:
    """(V,): the most that an item of each type earns above the price of its demand."""
    with np.errstate(all="ignore"):
        margins = graph.rewards - np.einsum("uvd,ud->uv", graph.demands, prices)
    return np.where(graph.edges, margins, 0.0).max(axis=0).clip(min=0.0)


def rent(graph: Graph, prices: Floats) -> float:
    """The price of all capacity."""
    return math.fsum((prices * graph.capacities).flat) * (1 + TOLERANCE)


def counts_bound(graph: Graph, counts: Floats) -> float:
    """The LP's value. Any prices give a valid bound, whatever the solver's tolerances were."""
    lp = PackingLP.of(graph)
    lp.solve(counts)
    prices = lp.prices()
    return rent(graph, prices) + math.fsum(surplus(graph, prices) * counts)
