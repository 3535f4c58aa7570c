"""Bins, item types and the edges between them, with the one rule for "fits"."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gap_env import checks
from gap_env.checks import Bools, Floats, frozen
from gap_env.errors import InputError
from gap_env.problem.value import Value

TOLERANCE = 1e-9
"""The share by which a capacity may be exceeded, so that ten items of 0.1 fill a bin of 1."""

BILLINGS = ("item", "time")
"""A reward is paid either once per item, or per unit of time that the item stays."""


def fits(load: Any, capacity: Any) -> Any:
    """Whether a load is within a capacity, for numbers or arrays, in NumPy or Numba."""
    return load <= capacity * (1.0 + TOLERANCE)


class ObservedType(NamedTuple):
    """One type's part of the graph, as observations show it."""

    item_type: np.int64
    rewards: NDArray[np.float32]  # (U,)
    demands: NDArray[np.float32]  # (U × D,)


class Graph(Value):
    """The part of an instance that a policy may know: U bins, V item types and D dimensions.

    It is a bipartite graph between bins and types. A dimension is a resource, such as memory.

    Args:
        rewards: (U, V), what packing one item of a type into a bin earns.
        demands: (U, V, D), the capacity that it takes.
        capacities: (U, D), what each bin holds of each resource.
        bin_names, type_names, resource_names: distinct labels, for tables and pictures.
        durations: (V,), each type's mean stay, with ``inf`` for never. Without it no item leaves.
        billing: "item" pays a reward once. With "time" it is a price per unit of time, which is
            paid while the item stays, up to the horizon.
    """

    rewards: Floats
    demands: Floats
    capacities: Floats
    bin_names: tuple[str, ...] | None
    type_names: tuple[str, ...] | None
    resource_names: tuple[str, ...] | None
    n_bins: int
    n_types: int
    dim: int
    durations: Floats | None = None
    billing: str = "item"

    def __init__(
        self,
        rewards: ArrayLike,
        demands: ArrayLike,
        capacities: ArrayLike,
        *,
        bin_names: Iterable[str] | None = None,
        type_names: Iterable[str] | None = None,
        resource_names: Iterable[str] | None = None,
        durations: ArrayLike | None = None,
        billing: str = "item",
    ) -> None:
        rewards = checks.table("rewards", rewards, "bins, types")
        demands = checks.table("demands", demands, "bins, types, dimensions")
        capacities = checks.table("capacities", capacities, "bins, dimensions")
        n_bins, n_types = rewards.shape
        dim = capacities.shape[1]
        if demands.shape != (n_bins, n_types, dim) or len(capacities) != n_bins:
            raise InputError(
                f"The shapes disagree: rewards {rewards.shape}, demands {demands.shape} and "
                f"capacities {capacities.shape}. They must be (U, V), (U, V, D) and (U, D)."
            )
        if demands.size == 0:
            raise InputError(
                f"A graph needs at least one bin, type and dimension, not {demands.shape}."
            )
        checks.choice("billing", billing, BILLINGS)
        if durations is None and billing == "time":
            durations = np.full(n_types, np.inf)
        if durations is not None:
            durations = checks.per_type("durations", durations, n_types, endless=True)
        self._set(
            rewards=rewards,
            demands=demands,
            capacities=capacities,
            bin_names=checks.names("bin_names", bin_names, n_bins),
            type_names=checks.names("type_names", type_names, n_types),
            resource_names=checks.names("resource_names", resource_names, dim),
            n_bins=n_bins,
            n_types=n_types,
            dim=dim,
            durations=durations,
            billing=billing,
        )

    def _arguments(self) -> dict[str, Any]:
        keys = ("rewards", "demands", "capacities", "bin_names", "type_names", "resource_names")
        return {key: getattr(self, key) for key in keys} | self._used("durations", "billing")

    @cached_property
    def edges(self) -> Bools:
        """(U, V): the pairs with a positive reward whose demand fits the empty bin."""
        fits_empty_bin = fits(self.demands, self.capacities[:, None]).all(axis=2)
        return frozen((self.rewards > 0) & fits_empty_bin)

    @cached_property
    def light(self) -> Bools:
        """(U, V): the edges that take at most half of the bin in every dimension."""
        fits_twice = fits(2 * self.demands, self.capacities[:, None]).all(axis=2)
        return frozen(self.edges & fits_twice)

    @cached_property
    def heavy(self) -> Bools:
        """(U, V): the edges that are not light."""
        return frozen(self.edges & ~self.light)

    @cached_property
    def _observed(self) -> list[ObservedType]:
        """Each type's rewards and demands, converted once so that an observation only copies."""
        demands_by_type = self.demands.transpose(1, 0, 2).reshape(self.n_types, -1)
        rewards = frozen(self.rewards.T.astype(np.float32, order="C"))
        demands = frozen(demands_by_type.astype(np.float32, order="C"))
        return list(map(ObservedType, np.arange(self.n_types), rewards, demands))

    def __repr__(self) -> str:
        return f"Graph(n_bins={self.n_bins}, n_types={self.n_types}, dim={self.dim})"


def graph_arguments(graph: Graph) -> dict[str, Any]:
    """The arguments that build an equal graph."""
    return graph._arguments()


def changed_graph(graph: Graph, **changes: Any) -> Graph:
    """The graph with some of its arguments replaced."""
    return Graph(**graph_arguments(graph) | changes)


def copies(graph: Graph) -> Floats:
    """(U, V): how many items of one type fit the empty bin.

    It is 0 for a pair that is no edge, and inf for an edge that takes no capacity.
    """
    room = graph.capacities[:, None] * (1.0 + TOLERANCE)
    with np.errstate(all="ignore"):
        per_resource = np.where(graph.demands > 0, room / graph.demands, np.inf)
    return np.where(graph.edges, np.floor(per_resource.min(axis=2)), 0.0)


def shares(amounts: Floats, capacities: Floats) -> Floats:
    """Amounts as shares of capacities, and 0 where a capacity is 0."""
    with np.errstate(all="ignore"):
        return np.where(capacities > 0, amounts / capacities, 0.0)


def edge_shares(graph: Graph) -> Floats:
    """(U, V, D): each edge's demand as a share of its bin, and 0 off the edges."""
    return shares(graph.demands * graph.edges[..., None], graph.capacities[:, None])


def edge_rewards(graph: Graph) -> Floats:
    """(U, V): each edge's reward as a share of the largest, and 0 off the edges."""
    rewards = graph.rewards * graph.edges
    return rewards / (rewards.max() or 1.0)


def labels(graph: Graph) -> tuple[tuple[str, ...], ...]:
    """The names of bins, types and resources, numbered where the graph has none."""
    return (
        graph.bin_names or _numbered_names("bin", graph.n_bins),
        graph.type_names or _numbered_names("type", graph.n_types),
        graph.resource_names or _numbered_names("resource", graph.dim),
    )


def _numbered_names(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}-{number}" for number in range(count))
