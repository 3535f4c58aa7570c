"""The optimum of a matching instance, in polynomial time by min-cost flow."""

import numpy as np

from gap_env.checks import Floats, Ints
from gap_env.problem.graph import Graph, copies
from gap_env.solvers import ortools


def places(graph: Graph) -> Floats | None:
    """How many items each bin holds, or None if that depends on which items they are."""
    on_edge = graph.edges[..., None]
    largest = graph.demands.max(axis=1, where=on_edge, initial=0.0)
    smallest = graph.demands.min(axis=1, where=on_edge, initial=np.inf)
    return copies(graph).max(axis=1) if (largest <= smallest).all() else None


def best_matching(graph: Graph, room: Floats, counts: Ints) -> Ints:
    """(U, V): the most rewarding way to give each bin at most ``room`` of the counted items."""
    n_bins, n_types = graph.edges.shape
    bins, types = np.nonzero(graph.edges & (counts > 0))
    rewards = graph.rewards[bins, types]
    total = int(counts.sum())
    sink = n_types + n_bins
    # The solver multiplies costs by the number of nodes and by the flow, within 64 bits.
    scale = min(2.0**44, 2.0**60 / max(total, (sink + 2) ** 2))

    flow = ortools("graph.python.min_cost_flow").SimpleMinCostFlow()
    costs = np.ceil(rewards / rewards.max(initial=0.0) * scale).astype(np.int64)
    arcs = flow.add_arcs_with_capacity_and_unit_cost(types, n_types + bins, counts[types], -costs)
    # Every node drains into the sink: a type by rejection, a bin up to its room.
    flow.add_arcs_with_capacity_and_unit_cost(
        np.arange(sink),
        np.full(sink, sink),
        np.concatenate([counts, np.minimum(room, total).astype(np.int64)]),
        np.zeros(sink, dtype=np.int64),
    )
    flow.set_nodes_supplies(np.append(np.arange(n_types), sink), np.append(counts, -total))
    status = flow.solve()
    if status != flow.OPTIMAL:
        raise RuntimeError(f"The min-cost flow ended with {status}. Please report this instance.")
    assignment = np.zeros((n_bins, n_types), dtype=np.int64)
    assignment[bins, types] = flow.flows(arcs)
    return assignment
