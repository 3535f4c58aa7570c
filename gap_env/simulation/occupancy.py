"""What each bin holds, and which items still fit."""

import numpy as np

from gap_env.checks import Floats
from gap_env.errors import InputError
from gap_env.problem.graph import Graph, fits


class Occupancy:
    """Used capacity. The masks and ``pack`` read one table, so they agree.

    Attributes:
        used: (U, D).
        remaining: (U × D,), flat and float32 as in observations.
        masks: (V, U + 1), the actions allowed for an item of each type.
        held_counts: (V,), the items in place.
    """

    def __init__(self, graph: Graph, reserved: Floats | None = None) -> None:
        """``reserved`` (U, D) is capacity that no item can have."""
        self.graph = graph
        self.used = np.zeros(graph.capacities.shape)
        self.remaining = graph.capacities.astype(np.float32).ravel()
        self.masks = np.ones((graph.n_types, graph.n_bins + 1), dtype=np.int8)
        self.masks[:, :-1] = graph.edges.T
        self.held_counts = np.zeros(graph.n_types, np.float32)
        self._held: dict[int, dict[int, int]] = {}
        self._reserved = reserved
        for bin_ in () if reserved is None else np.flatnonzero(reserved.any(axis=1)).tolist():
            self._recount(bin_)

    def pack(self, bin_: int, item_type: int) -> float:
        """Put an item in a bin and return its edge's reward. If it cannot go there, return 0."""
        if not self.masks.item(item_type, bin_):
            return 0.0
        graph = self.graph
        allowed = self.masks[:, bin_]
        for d in range(graph.dim):  # For a few dimensions, a loop is quicker than a reduction.
            demands, capacity = graph.demands[bin_, :, d], graph.capacities.item(bin_, d)
            self.used[bin_, d] = used = self.used.item(bin_, d) + demands.item(item_type)
            self.remaining[bin_ * graph.dim + d] = max(capacity - used, 0.0)
            allowed &= fits(used + demands, capacity).view(np.int8)
        held = self._held.setdefault(bin_, {})
        held[item_type] = held.get(item_type, 0) + 1
        self.held_counts[item_type] += 1
        return graph.rewards.item(bin_, item_type)

    def release(self, bin_: int, item_type: int) -> None:
        """Take an item out."""
        held = self._held[bin_]
        held[item_type] -= 1
        self.held_counts[item_type] -= 1
        if held[item_type] == 0:
            del held[item_type]
        self._recount(bin_)

    def fill(self, bin_: int, item_type: int, items: int) -> None:
        """Put many items in a bin at once, as a stored state has them."""
        held = self._held.setdefault(bin_, {})
        held[item_type] = held.get(item_type, 0) + items
        self.held_counts[item_type] += items
        self._recount(bin_)
        # A sum in another order may differ in its last bits.
        if not fits(self.used[bin_] * (1 - 1e-12), self.graph.capacities[bin_]).all():
            raise InputError(f"bin {bin_} holds more than fits")

    def _recount(self, bin_: int) -> None:
        """Sum a bin's load anew from its items, so that no rounding error can build up."""
        graph, held = self.graph, self._held.get(bin_, {})
        allowed = self.masks[:, bin_]
        allowed[:] = graph.edges[bin_]
        contents = sorted(held.items())
        for d in range(graph.dim):
            demands, capacity = graph.demands[bin_, :, d], graph.capacities.item(bin_, d)
            used = 0.0 if self._reserved is None else self._reserved.item(bin_, d)
            for other, count in contents:
                used += count * demands.item(other)
            self.used[bin_, d] = used
            self.remaining[bin_ * graph.dim + d] = max(capacity - used, 0.0)
            allowed &= fits(used + demands, capacity).view(np.int8)
