"""The one simulator. The env, the benchmark, the backtest and the allocator all drive it."""

import heapq
import math
from collections.abc import Iterable
from typing import NamedTuple

from gap_env.checks import Floats
from gap_env.problem.graph import Graph
from gap_env.problem.stays import has_left
from gap_env.simulation.billing import ExactSum, TimeBilling
from gap_env.simulation.occupancy import Occupancy


class Allocation(NamedTuple):
    """An item in place that leaves by itself. The earliest end sorts first."""

    end: float
    bin: int
    item_type: int
    start: float


class Simulator:
    """The bins, the items in place and the money.

    Args:
        horizon: when billing by time ends.
        reserved: (U, D), capacity that no item can have.
        time, earned: where to go on from, after a restart.
    """

    def __init__(
        self,
        graph: Graph,
        horizon: float = math.inf,
        reserved: Floats | None = None,
        time: float = 0.0,
        earned: Iterable[float] = (),
    ) -> None:
        self.graph = graph
        self.occupancy = Occupancy(graph, reserved)
        self.time = time
        self._horizon = horizon
        self.earned = ExactSum(earned)
        self._billing = TimeBilling(self.earned) if graph.billing == "time" else None
        self._allocations: list[Allocation] = []  # A heap, with the next to leave first.

    @property
    def reward(self) -> float:
        """All that was earned until now, with what the stays under way have accrued."""
        if self._billing is None:
            return self.earned.total()
        return self.earned.total(
            self.graph.rewards.item(stay.bin, stay.item_type) * (self.time - stay.start)
            for stay in self._allocations
        )

    def fits(self, bin_: int, item_type: int) -> bool:
        """Whether an action is a bin that has an edge and room for the item."""
        return bin_ < self.graph.n_bins and bool(self.occupancy.masks.item(item_type, bin_))

    def pack(
        self, bin_: int, item_type: int, stay: float | None = None, price_factor: float = 1.0
    ) -> float:
        """Pack an item that fits, and return what it pays at once.

        Args:
            stay: without one, the item remains until it is released.
            price_factor: the item's own price over its type's, for one without a ``stay``.
        """
        price = self.occupancy.pack(bin_, item_type)
        if stay is None:
            price *= price_factor
        else:
            allocation = Allocation(self.time + stay, bin_, item_type, self.time)
            heapq.heappush(self._allocations, allocation)
        if self._billing is None:
            self.earned.add(price)
            return price
        if stay is None:
            self._billing.change_open_stays(price)
        else:
            self._billing.begin_stay(price)
        return 0.0

    def restore(self, bin_: int, item_type: int, items: int) -> None:
        """Put in items that were packed earlier, and that remain until they are released."""
        self.occupancy.fill(bin_, item_type, items)
        if self._billing is not None:
            self._billing.change_open_stays(items * self.graph.rewards.item(bin_, item_type))

    def release(self, bin_: int, item_type: int, price_factor: float = 1.0) -> None:
        """Take out an item that was packed without a stay, and with this ``price_factor``."""
        self.occupancy.release(bin_, item_type)
        if self._billing is not None:
            price = self.graph.rewards.item(bin_, item_type) * price_factor
            self._billing.change_open_stays(-price)

    def advance(self, time: float) -> float:
        """Move on to a later time, and let items leave. Return the revenue that accrued.

        An earlier time takes back the revenue since then, but brings back no item that has left.
        """
        allocations = self._allocations
        billing = self._billing
        accrued = 0.0
        while allocations and has_left(allocations[0].end, time):
            left = heapq.heappop(allocations)
            self.occupancy.release(left.bin, left.item_type)
            if billing is not None:
                price = self.graph.rewards.item(left.bin, left.item_type)
                end = min(left.end, time)  # ``has_left`` lets an end be a rounding error later.
                billing.end_stay(price, end - left.start)
                accrued += price * (end - self.time)
        if billing is not None:
            billed_time = min(time, self._horizon) - min(self.time, self._horizon)
            accrued += billing.accrue(billed_time)
        self.time = time
        return accrued
