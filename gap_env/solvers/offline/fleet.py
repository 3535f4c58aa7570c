"""A good packing of many identical bins, from an LP over *patterns*: ways to fill one bin.

This is Gilmore and Gomory's column generation. The LP says how many bins of each kind get each
pattern, and its prices say which new pattern would help. Patterns are found by a quick heuristic,
so the LP's value is no bound; only its packing is used.
"""

from typing import Any

import numpy as np

from gap_env.checks import Floats, Ints
from gap_env.compiled import kernel
from gap_env.problem.graph import TOLERANCE, Graph, edge_shares
from gap_env.problem.groups import identical_bins
from gap_env.problem.streams import uniforms
from gap_env.solvers import ortools
from gap_env.solvers.offline.packings import overfull
from gap_env.solvers.packing_lp import reward_unit

_ROUNDS, _TRIES, _PATTERNS_PER_ROUND, _DIVES = 40, 24, 3, 4


@kernel
def _patterns(gains: Floats, needs: Floats, stock: Ints, noise_factors: Floats) -> Ints:
    """A pattern per row of factors, filled greedily by gain over the share of the room left."""
    n_types, dim = needs.shape
    patterns, room = np.zeros(noise_factors.shape, np.int64), np.empty(dim)
    for attempt in range(len(noise_factors)):
        room[:] = 1 + TOLERANCE / 2
        while True:
            best, best_score, best_copies = -1, 0.0, 0.0
            for v in range(n_types):
                if gains[v] <= 0 or patterns[attempt, v] >= stock[v]:
                    continue
                largest, total = 1e-12, 1e-12
                for d in range(dim):
                    share = needs[v, d] / room[d] if needs[v, d] > 0 else 0.0
                    largest, total = max(largest, share), total + share
                score = gains[v] * noise_factors[attempt, v] / (largest if attempt % 2 else total)
                if largest <= 1 and score > best_score:
                    best, best_score, best_copies = v, score, 1 / largest
            if best < 0:
                break
            taken = min(max(int(best_copies / 4), 1), stock[best] - patterns[attempt, best])
            patterns[attempt, best] += taken
            for d in range(dim):
                room[d] = max(room[d] - taken * needs[best, d], 0.0)
    return patterns


def pack_fleet(graph: Graph, counts: Ints) -> Ints:
    """(U, V): a packing. Whole bins are fixed as the LP fills them, and the rest solved again."""
    kinds = identical_bins(graph)
    empty = [np.flatnonzero(kinds.of_bin == kind).tolist() for kind in range(len(kinds.first))]
    packing, left = np.zeros(graph.rewards.shape, np.int64), counts.copy()
    for dive in range(_DIVES):
        plan = _pattern_lp(graph, left, [len(bins) for bins in empty])
        for uses, kind, pattern in sorted(plan, key=lambda entry: -entry[0]):
            # Fractions of a bin wait for the next dive, unless they are large or it is the last.
            for _ in range(int(uses + (1e-6, 0.4, 0.7, 1.0)[dive])):
                if empty[kind] and (dive == _DIVES - 1 or (pattern <= left).all()):
                    bin_ = empty[kind].pop()
                    packing[bin_] = np.minimum(pattern, left)
                    left -= packing[bin_]
    return packing * ~overfull(graph, packing)[:, None]


def _pattern_lp(graph: Graph, counts: Ints, bins: list[int]) -> list[tuple[float, int, Ints]]:
    """The patterns that the LP uses: how often, on which kind of bin, and with which items."""
    first = identical_bins(graph).first
    rewards, needs = (graph.rewards * graph.edges)[first], edge_shares(graph)[first]
    rewards /= reward_unit(rewards[rewards > 0])
    solver = ortools("linear_solver.pywraplp").Solver.CreateSolver("GLOP")
    solver.SetSolverSpecificParametersAsString("use_preprocessing: false")
    solver.Objective().SetMaximization()
    rows = [solver.Constraint(0, limit) for limit in (*counts.tolist(), *bins)]
    prices, plan = np.zeros(len(rows)), []
    columns: list[tuple[Any, int, Ints]] = []
    for round_ in range(_ROUNDS):
        noise = uniforms(round_, _TRIES * len(counts)).reshape(_TRIES, -1)
        noise_factors = 1 + noise * np.linspace(0, 1, _TRIES)[:, None] ** 2 * 2
        known = len(columns)
        for kind in np.flatnonzero(bins).tolist():
            gains = rewards[kind] - prices[: len(counts)]
            found = np.unique(_patterns(gains, needs[kind], counts, noise_factors), axis=0)
            profits = (found * gains).sum(axis=1) - prices[len(counts) + kind]
            for best in np.argsort(-profits, kind="stable")[:_PATTERNS_PER_ROUND]:
                if profits[best] > 1e-6:
                    pattern, variable = found[best], solver.NumVar(0, np.inf, "")
                    solver.Objective().SetCoefficient(variable, (pattern * rewards[kind]).sum())
                    rows[len(counts) + kind].SetCoefficient(variable, 1)
                    for item_type in np.flatnonzero(pattern).tolist():
                        rows[item_type].SetCoefficient(variable, pattern.item(item_type))
                    columns.append((variable, kind, pattern))
        if len(columns) == known or solver.Solve() != solver.OPTIMAL:
            break
        prices = np.array([row.dual_value() for row in rows]).clip(min=0.0)
        plan = [(variable.solution_value(), kind, pattern) for variable, kind, pattern in columns]
    return [entry for entry in plan if entry[0] > 1e-6]
