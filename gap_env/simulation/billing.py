"""The money: a reward per item, or a price per unit of time while an item is in place."""

import math
from collections.abc import Iterable

_MOST_AMOUNTS = 1000


class ExactSum:
    """A sum without rounding, so that the order of its terms cannot matter, in bounded memory."""

    def __init__(self, amounts: Iterable[float] = ()) -> None:
        self._amounts = list(amounts)

    def add(self, amount: float) -> None:
        self._amounts.append(amount)
        if len(self._amounts) > _MOST_AMOUNTS:
            self.parts()

    def parts(self) -> list[float]:
        """A few numbers whose sum is exactly that of all the amounts."""
        parts: list[float] = []
        while rest := math.fsum(self._amounts):
            parts.append(rest)
            self._amounts.append(-rest)
        self._amounts = parts.copy()
        return parts

    def total(self, more: Iterable[float] = ()) -> float:
        return math.fsum([*self._amounts, *more])


class TimeBilling:
    """What the items in place pay per unit of time.

    A stay of known length is settled as one product when it ends. That is how the offline optimum
    counts it, so a policy that finds the best packing earns that very number. An open-ended stay
    is settled as time passes, so that a restart needs no record of when it began.
    """

    def __init__(self, earned: ExactSum) -> None:
        self._earned = earned
        self._known_stays, self._price_of_known = 0, 0.0
        self._price_of_open = ExactSum()
        self._open_total = 0.0

    def begin_stay(self, price: float) -> None:
        self._known_stays += 1
        self._price_of_known += price

    def end_stay(self, price: float, length: float) -> None:
        self._earned.add(price * length)
        self._known_stays -= 1
        self._price_of_known = max(self._price_of_known - price, 0.0) if self._known_stays else 0.0

    def change_open_stays(self, price: float) -> None:
        """Add the price of items that stay until they are released, or take it away."""
        self._price_of_open.add(price)
        self._open_total = math.fsum(self._price_of_open.parts())

    def accrue(self, length: float) -> float:
        """What the items that stay in place pay over a length of time."""
        if settled := self._open_total * length:
            self._earned.add(settled)
        return self._price_of_known * length + settled
