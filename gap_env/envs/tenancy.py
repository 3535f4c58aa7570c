"""The items in place: when each leaves, and what it pays."""

import heapq

from gap_env.envs.ledger import Ledger, Takings
from gap_env.problem.stays import has_left


class Tenancy:
    """Packs items into a ledger, lets them go when their stays end, and keeps the takings."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._by_time = ledger, ledger.graph.billing == "time"
        self.takings = Takings()
        self._tenants: list[tuple[float, int, int, float]] = []  # A heap: end, bin, type, start.
        self._time = self._income = 0.0

    @property
    def reward(self) -> float:
        """All that was earned until now."""
        prices, tenants = self._ledger.graph.rewards, self._tenants if self._by_time else []
        return self.takings.total(
            prices.item(bin_, kind) * (self._time - start) for _, bin_, kind, start in tenants
        )

    def admit(self, bin_: int, item_type: int, stay: float | None) -> float:
        """Pack an item that fits, and return what it pays at once."""
        price = self._ledger.pack(bin_, item_type)
        if stay is not None:
            heapq.heappush(self._tenants, (self._time + stay, bin_, item_type, self._time))
        if self._by_time:
            self._income += price
            return 0.0
        self.takings.add(price)
        return price

    def advance(self, time: float) -> float:
        """Move on to a later time, and return the rent that accrued on the way."""
        accrued, tenants = 0.0, self._tenants
        while tenants and has_left(tenants[0][0], time):
            end, bin_, item_type, start = heapq.heappop(tenants)
            self._ledger.release(bin_, item_type)
            if self._by_time:
                price, end = self._ledger.graph.rewards.item(bin_, item_type), min(end, time)
                self.takings.add(price * (end - start))
                accrued += price * (end - self._time)
                self._income = max(self._income - price, 0.0) if tenants else 0.0
        accrued += self._income * (time - self._time)
        self._time = time
        return accrued
