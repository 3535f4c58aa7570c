"""The paper's integer program on type counts, for CP-SAT."""

import numpy as np

from gap_env.checks import Ints
from gap_env.problem.graph import TOLERANCE, Graph, copies
from gap_env.solvers.offline.cp_sat import CpSatModel, Search


def useful_copies(graph: Graph, counts: Ints) -> Ints:
    """(U, V): upper bounds on the variables, which every optimal packing respects.

    A type is plentiful if the bins together cannot hold more than its count. An edge is useless
    if items of a plentiful type earn more in the same space. Dropping useless edges makes more
    types plentiful, so the two steps take turns.
    """
    most = np.where(counts > 0, copies(graph), 0.0)
    if graph.demands.size * graph.n_types <= 4_000_000:
        outer, inner = graph.demands[:, :, None], graph.demands[:, None]
        with np.errstate(all="ignore"):
            within = np.floor(np.where(inner > 0, outer / inner, np.inf).min(axis=3))
            beaten_by = within * graph.rewards[:, None] > graph.rewards[:, :, None]
        while True:
            plentiful = (most > 0) & (most.sum(axis=0) <= counts)
            useless = (most > 0) & (beaten_by & plentiful[:, None]).any(axis=2)
            if not useless.any():
                break
            most[useless] = 0
    return np.minimum(most, counts).astype(np.int64)


def search(
    graph: Graph,
    counts: Ints,
    upper: Ints,
    *,
    bits: int,
    presolve: bool,
    seconds: float,
    work: float,
) -> Search:
    """Solve with demands rounded down to ``bits`` bits, which loses no packing that fits."""
    bins, types = np.nonzero(upper)
    model = CpSatModel(upper[bins, types], graph.rewards[bins, types])
    for item_type in np.flatnonzero(upper.sum(axis=0) > counts):
        model.choose_at_most(np.flatnonzero(types == item_type), int(counts[item_type]))
    room = graph.capacities * (1 + TOLERANCE)
    for bin_, resource in np.argwhere(np.einsum("uv,uvd->ud", upper, graph.demands) > room):
        columns = np.arange(*bins.searchsorted([bin_, bin_ + 1]))
        needs = graph.demands[bin_, types[columns], resource]
        model.fit(columns, needs, room[bin_, resource], bits)
    found = model.solve(presolve=presolve, seconds=seconds, work=work)
    assignment = np.zeros_like(upper)
    assignment[bins, types] = found.assignment
    return found._replace(assignment=assignment)
