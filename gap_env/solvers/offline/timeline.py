"""The offline problem where items leave: choose among single items that overlap in time.

A load can only peak just after an arrival, and only if some item leaves before the next one. So
capacity is checked at those *peaks* alone, and an item is in place at a run of them. A placement
gives each item's bin, or U to reject it.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from gap_env.checks import Floats, Ints
from gap_env.problem.arrivals import Arrivals
from gap_env.problem.graph import TOLERANCE, Graph, edge_shares, fits, shares
from gap_env.problem.groups import identical_bins
from gap_env.problem.stays import TIE, billed_units
from gap_env.solvers import ortools
from gap_env.solvers.offline.cp_sat import CpSatModel, Search
from gap_env.solvers.packing_lp import reward_unit


class Relaxation(NamedTuple):
    """The LP's bound, and per kind of bin and item the share packed and the reward over price."""

    bound: float
    packed: Floats
    margins: Floats


class Timeline:
    """An episode's items with their stays, on a graph."""

    def __init__(self, graph: Graph, online: Arrivals, horizon: float) -> None:
        assert online.durations is not None
        self._graph, self._types, self._kinds = graph, online.types, identical_bins(graph)
        ends, n = online.times + online.durations, len(online)
        self._paid = billed_units(graph, online, horizon)
        # The first later arrival that finds the item gone.
        gone = np.maximum((online.times * TIE).searchsorted(ends), np.arange(n) + 1)
        peaks = np.unique(gone - 1)
        self._n_peaks = len(peaks)
        self._first, self._stop = peaks.searchsorted(np.arange(n)), peaks.searchsorted(gone)
        self._worth = (graph.rewards * graph.edges)[self._kinds.first][:, self._types] * self._paid
        self.n_variables = int((self._kinds.sizes @ (self._worth > 0)).sum())

    def most(self) -> float:
        """The reward if every item had its best bin."""
        return math.fsum(self._worth.max(axis=0))

    def value_of(self, bins: Ints) -> float:
        (items,) = (bins < self._graph.n_bins).nonzero()
        return math.fsum(self._worth[self._kinds.of_bin[bins[items]], items])

    def packing(self, bins: Ints) -> Ints:
        """(U, V): how many items of each type pass through each bin."""
        packing = np.zeros((self._graph.n_bins + 1, self._graph.n_types), np.int64)
        np.add.at(packing, (bins, self._types), 1)
        return packing[:-1]

    def relaxation(self, seconds: float = math.inf) -> Relaxation:
        """The LP, on one pooled bin per kind, which has the same value as on single bins.

        If the time runs out, the bound is that of prices of 0.
        """
        if not self._worth.any():
            return Relaxation(0.0, self._worth, self._worth)
        needs = edge_shares(self._kinds.pooled)[:, self._types]
        prices, packed = self._solve_lp(needs, seconds)
        # Any prices give a valid bound through the dual, whatever the solver's tolerances were.
        until = np.pad(prices.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        costs = np.einsum("kdn,knd->kn", until[:, :, self._stop] - until[:, :, self._first], needs)
        margins = np.where(self._worth > 0, self._worth - costs, 0.0)
        capacity_price = math.fsum(prices.flat) * (1 + TOLERANCE)
        bound = capacity_price + math.fsum(margins.max(axis=0).clip(min=0.0))
        return Relaxation(min(bound, self.most()), packed, margins)

    def _solve_lp(self, needs: Floats, seconds: float) -> tuple[Floats, Floats]:
        """(K, D, peaks) prices of a whole pooled bin, and (K, n) shares packed.

        Each load is a variable, tied to the one at the peak before. That keeps the matrix sparse.
        Items of one type that pay the same and meet the same peaks share their variables.
        """
        from scipy import sparse

        traits = np.column_stack([self._types, self._first, self._stop, self._paid])
        _, leaders, group_of, sizes = np.unique(
            traits, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        (n_kinds, _, dim), n_peaks = needs.shape, self._n_peaks
        kinds, groups = np.nonzero(self._worth[:, leaders] > 0)
        items, n, n_loads = leaders[groups], len(groups), n_kinds * dim * n_peaks
        loads, columns = np.arange(n_loads), np.arange(n)
        later = loads[loads % n_peaks > 0]
        entries = [
            (loads, n + loads, -np.ones(n_loads)),
            (later, n + later - 1, np.ones(len(later))),
            (n_loads + groups, columns, np.ones(n)),
        ]
        leaves = self._stop[items] < n_peaks
        for d in range(dim):
            row, need = (kinds * dim + d) * n_peaks, needs[kinds, items, d]
            entries.append((row + self._first[items], columns, need))
            entries.append(((row + self._stop[items])[leaves], columns[leaves], -need[leaves]))
        rows, places, coefficients = map(np.concatenate, zip(*entries, strict=True))
        unit = reward_unit(gains := self._worth[kinds, items])

        helper = ortools("linear_solver.python.model_builder_helper")
        model = helper.ModelBuilderHelper()
        model.fill_model_from_sparse_data(
            np.append(np.zeros(n), np.full(n_loads, -np.inf)),
            np.append(sizes[groups], np.ones(n_loads)),
            np.append(gains / unit, np.zeros(n_loads)),
            np.append(np.zeros(n_loads), np.full(len(sizes), -np.inf)),
            np.append(np.zeros(n_loads), sizes),
            sparse.csr_matrix((coefficients, (rows, places)), (n_loads + len(sizes), n + n_loads)),
        )
        model.set_maximize(True)
        solver = helper.ModelSolverHelper("glop")
        deadline = time.monotonic() + seconds
        for parameters in ("use_dual_simplex: true", "change_status_to_imprecise: false"):
            solver.set_solver_specific_parameters(parameters)
            if seconds < math.inf:
                solver.set_time_limit_in_seconds(max(deadline - time.monotonic(), 1e-3))
            solver.solve(model)
            if solver.status() == helper.SolveStatus.OPTIMAL:
                break
            if time.monotonic() >= deadline:
                return np.zeros((n_kinds, dim, n_peaks)), np.zeros(self._worth.shape)
        else:
            raise RuntimeError("GLOP failed on the LP of stays. Please report this instance.")
        packed = np.zeros((n_kinds, len(sizes)))
        packed[kinds, groups] = solver.variable_values()[:n] / sizes[groups]
        prices = solver.reduced_costs()[n:].clip(min=0.0) * unit
        return prices.reshape(n_kinds, dim, n_peaks), packed[:, group_of.ravel()]

    def rounded(self, relaxation: Relaxation) -> Ints:
        """A placement that takes the LP's items first, the largest first, each by best fit."""
        graph, of_bin = self._graph, self._kinds.of_bin
        bins = np.full(len(self._types), graph.n_bins)
        loads = np.zeros((graph.n_bins, graph.dim, self._n_peaks))
        sizes = edge_shares(graph).max(axis=(0, 2))[self._types]
        wanted = relaxation.packed.sum(axis=0).round(6)
        best = np.where(self._worth > 0, relaxation.margins, -np.inf).max(axis=0)
        merit = np.where(wanted > 0, sizes * self._worth.max(axis=0), best)
        room = graph.capacities * (1 + TOLERANCE / 2)
        for item in np.lexsort((-merit, -wanted)).tolist():
            peaks, need = (
                slice(self._first[item], self._stop[item]),
                graph.demands[:, self._types[item]],
            )
            after = loads[:, :, peaks].max(axis=2) + need
            allowed = (after <= room).all(axis=1) & (self._worth[of_bin, item] > 0)
            if allowed.any():
                fill = shares(after, graph.capacities).mean(axis=1)
                gain = self._worth[of_bin, item] / self._worth[:, item].max()
                liking = 2 * relaxation.packed[of_bin, item] + 2 * gain + fill
                bins[item] = bin_ = np.where(allowed, liking, -np.inf).argmax()
                loads[bin_, :, peaks] += need[bin_, :, None]
        return bins

    def search(self, *, bits: int, presolve: bool, seconds: float, work: float) -> Search:
        """One call of CP-SAT, with a variable per item and bin."""
        graph, worth = self._graph, self._worth[self._kinds.of_bin]
        bins, items = np.nonzero(worth)
        model = CpSatModel(np.ones(len(items), np.int64), worth[bins, items])
        for item in np.unique(items):
            model.choose_at_most(np.flatnonzero(items == item), 1)
        needs = graph.demands[bins, self._types[items]]
        room = graph.capacities * (1 + TOLERANCE)
        for peak in range(self._n_peaks):
            present = (self._first[items] <= peak) & (peak < self._stop[items])
            for bin_ in np.unique(bins[present]):
                columns = np.flatnonzero(present & (bins == bin_))
                for d in np.flatnonzero(needs[columns].sum(axis=0) > room[bin_]):
                    model.fit(columns, needs[columns, d], room[bin_, d], bits)
        found = model.solve(presolve=presolve, seconds=seconds, work=work)
        placement, chosen = np.full(len(self._types), graph.n_bins), found.assignment > 0
        placement[items[chosen]] = bins[chosen]
        return found._replace(assignment=placement)

    def sound(self, bins: Ints) -> Ints:
        """The placement without the items of any bin that it overfills."""
        graph, bins = self._graph, bins.copy()
        for bin_ in range(graph.n_bins):
            (items,) = (bins == bin_).nonzero()
            peaks = np.arange(self._n_peaks)[:, None]
            present = (self._first[items] <= peaks) & (peaks < self._stop[items])
            loads = present @ graph.demands[bin_, self._types[items]]
            if not fits(loads, graph.capacities[bin_]).all():
                bins[items] = graph.n_bins
        return bins
