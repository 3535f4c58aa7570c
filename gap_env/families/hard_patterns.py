"""The patterns of hard instances. Each one punishes a certain mistake of a policy.

A *pattern* is a function from a few parameters to the prices, sizes and expected counts of the item
types. Every bin has a capacity of 1, and a count is the number of arrivals expected per bin in one
episode. ``hard.py`` puts such types into bins.

A pattern makes n instances at once. Each parameter is an (n, 1) column of floats, and ``index`` is
the (1, V) row of the type numbers 0 to V - 1, so that an expression in both has the shape (n, V).
The types that a pattern does not need get a price of 0.

Several patterns have *unsold* types. They are in the graph, with a high price, and never arrive.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gap_env.checks import Floats

_HIGHEST_LADDER_PRICE = 1e24
"""A ladder's step is lowered to stay below this, which leaves room under ``checks.MAX_VALUE``."""

_N_SMALL_TYPES = 2
"""The pattern ``prize`` begins with this many types of small items."""

_PRIZE_STEP = 1.1
"""Each prize type pays this many times the one before, so that no two are alike."""

_GOLDEN_FRACTION = 0.618034
"""The multiples of this number, modulo 1, cover the unit interval evenly and in no simple order."""

_SMALLEST_RELATIVE_SIZE = 0.4
_RELATIVE_SIZE_SPREAD = 1.2
"""In ``many_types``, sizes range from 0.4 to 0.4 + 1.2 times their mean."""


class ItemTypes(NamedTuple):
    """The types of n instances. Each field is anything that broadcasts to (n, V).

    Attributes:
        prices: the reward in any bin. A type with a price of 0 is padding.
        sizes: the share of a bin that an item takes.
        counts: the arrivals expected in an episode, per bin.
        reach: how many bins the type may go to, counted from the first. By default, all.
    """

    prices: Any
    sizes: Any
    counts: Any
    reach: Any = np.inf


def ladder(
    index: Floats, rungs: Any, unsold: Any, step: Any, count: Any, fall: Any, per_bin: Any
) -> ItemTypes:
    """Prices rise geometrically from type to type, and the most expensive types never arrive.

    A policy that waits for them earns nothing. One that takes the first item earns a small fraction
    of the best price that does arrive.

    Args:
        rungs: the number of types that arrive. It is lowered if V leaves no room for unsold ones.
        unsold: the number of types above those.
        step: each type's price as a multiple of the one before. The first price is 1.
        count: the expected arrivals of the middle type, for each item that a bin holds.
        fall: each type's count as a multiple of the one before.
        per_bin: how many items a bin holds.
    """
    n_types = index.size
    kept_for_unsold = np.minimum(unsold, n_types // 2)
    n_arriving = np.minimum(rungs, n_types - kept_for_unsold)
    n_priced = n_arriving + unsold
    arrives = index < n_arriving

    step = np.minimum(step, _HIGHEST_LADDER_PRICE ** (1 / n_priced))
    prices = step ** np.minimum(index, n_priced)  # The minimum keeps the padding from overflowing.
    middle_type = (n_arriving - 1) / 2
    counts = count * per_bin * fall ** (index - middle_type)
    return ItemTypes(
        prices=np.where(index < n_priced, prices, 0.0), sizes=1 / per_bin, counts=counts * arrives
    )


def prize(
    index: Floats, per_bin: Any, load: Any, worth: Any, count: Any, prizes: Any, size: Any
) -> ItemTypes:
    """Small items at prices of 1 and 2 are common. Large, valuable prizes are rare or never come.

    A policy that fills its bins with small items misses the prizes. One that keeps room for prizes
    that never come loses the small items.

    Args:
        per_bin: how many small items a bin holds.
        load: the small items' total demand, as a multiple of the capacity.
        worth: the first prize's price, as a multiple of a bin full of items at a price of 1.
        count: the arrivals of all prizes together, per bin. With 0 they never come.
        prizes: the number of prize types.
        size: the share of a bin that a prize takes.
    """
    is_small = index < _N_SMALL_TYPES
    small_prices = index + 1
    small_counts = load * per_bin / _N_SMALL_TYPES

    is_prize = ~is_small & (index < _N_SMALL_TYPES + prizes)
    n_prizes = np.minimum(prizes, max(index.size - _N_SMALL_TYPES, 1))
    steps = (index - _N_SMALL_TYPES) * is_prize  # The power would overflow in far-off padding.
    prize_prices = is_prize * worth * per_bin * _PRIZE_STEP**steps
    prize_counts = np.where(is_prize, count / n_prizes, 0.0)
    return ItemTypes(
        prices=np.where(is_small, small_prices, prize_prices),
        sizes=np.where(is_small, 1 / per_bin, size),
        counts=np.where(is_small, small_counts, prize_counts),
    )


def heavy_and_light(
    index: Floats, per_bin: Any, load: Any, worth: Any, count: Any, size: Any
) -> ItemTypes:
    """Type 0 is light, at a price of 1. Type 1 is heavy, and takes most of a bin.

    Packing either kind leaves less room for the other, and either may be the better use of a bin.

    Args:
        per_bin: how many light items a bin holds.
        load: the light items' total demand, as a multiple of the capacity.
        worth: a heavy item's price, as a multiple of a bin full of light ones.
        count: the arrivals of heavy items, per bin.
        size: the share of a bin that a heavy item takes.
    """
    is_light = index == 0
    is_heavy = index == 1
    heavy_prices = np.where(is_heavy, worth * per_bin, 0.0)
    heavy_counts = np.where(is_heavy, count, 0.0)
    return ItemTypes(
        prices=np.where(is_light, 1.0, heavy_prices),
        sizes=np.where(is_light, 1 / per_bin, size),
        counts=np.where(is_light, load * per_bin, heavy_counts),
    )


def triangle(index: Floats, types: Any, step: Any, count: Any) -> ItemTypes:
    """A triangular matching: each item fills a bin, and the k-th type may go to the first k only.

    Greedy breaks ties towards the first bin. So it gives the bins that every type depends on to
    items that could have gone elsewhere. Karp, Vazirani and Vazirani (1990) use such a graph to
    bound every online matching algorithm.

    Args:
        types: the number of types.
        step: each type's price as a multiple of the next one's. Above 1, the types with fewer bins
            to choose from pay more.
        count: the arrivals of all types together, per bin.
    """
    exists = index < types
    prices = step ** -np.minimum(index, types)  # The minimum keeps the padding from overflowing.
    return ItemTypes(
        prices=np.where(exists, prices, 0.0),
        sizes=1.0,
        counts=np.where(exists, count / types, 0.0),
        reach=index + 1,
    )


def many_types(index: Floats, arrivals: Any, tail: Any, per_bin: Any, unsold: Any) -> ItemTypes:
    """There are far more types than arrivals, so the history says little about any one type's rate.

    The prices are the quantiles of a Pareto distribution: the k-th highest of V is (V / k)^tail.

    Args:
        arrivals: the arrivals of all types together, per bin. Those that arrive are equally likely.
        tail: the exponent of the prices. The larger it is, the more the highest prices matter.
        per_bin: about how many items a bin holds. With 1, each item fills a bin exactly.
        unsold: how many of the most expensive types never arrive.
    """
    prices = (index.size / (index + 1)) ** tail
    scattered = (index * _GOLDEN_FRACTION) % 1
    relative_sizes = _SMALLEST_RELATIVE_SIZE + _RELATIVE_SIZE_SPREAD * scattered
    arrives = index >= unsold
    n_arriving = arrives.sum(axis=1, keepdims=True).clip(min=1)
    return ItemTypes(
        prices=prices,
        sizes=np.where(per_bin > 1, relative_sizes / per_bin, 1.0),
        counts=np.where(arrives, arrivals / n_arriving, 0.0),
    )


def plenty(index: Floats, types: Any, step: Any, per_bin: Any, load: Any, unsold: Any) -> ItemTypes:
    """There is room for nearly everything that arrives, so each rejection is a loss.

    Args:
        types: the number of types that arrive.
        step: each type's price per unit of capacity, as a multiple of the one before.
        per_bin: how many of their items a bin holds.
        load: their total demand, as a share of the capacity.
        unsold: the number of types above those. Each of their items would fill a bin.
    """
    arrives = index < types
    n_priced = types + unsold
    # The minimum keeps the padding from overflowing.
    prices = step ** np.minimum(index, n_priced) * np.where(arrives, 1, per_bin)
    return ItemTypes(
        prices=np.where(index < n_priced, prices, 0.0),
        sizes=np.where(arrives, 1 / per_bin, 1.0),
        counts=np.where(arrives, load * per_bin / types, 0.0),
    )


class ParameterRange(NamedTuple):
    """The values that one parameter of a pattern takes, spread evenly on a log scale.

    Attributes:
        low, high: the ends of the range.
        whole: whether values are rounded down to whole numbers.
        zero_share: the share of the draws that are 0 instead.
    """

    low: float
    high: float
    whole: bool = False
    zero_share: float = 0.0

    def at(self, position: Floats) -> Floats:
        """The quantile function: the value at each position from 0 to 1."""
        log_position = (position - self.zero_share) / (1 - self.zero_share)
        if self.whole:
            # The range reaches to high + 1, so that rounding down can give ``high`` itself.
            value = self.low * ((self.high + 1) / self.low) ** log_position
            value = np.minimum(np.floor(value), self.high)
        else:
            value = self.low * (self.high / self.low) ** log_position
            value = value.round(4)  # The last bit of a power differs between platforms.
        return np.where(log_position < 0, 0.0, value)


class Pattern(NamedTuple):
    """A pattern with all that is needed to draw and describe its instances.

    Attributes:
        types: the pattern's function.
        ranges: the range of each of its parameters. ``numbers_at`` depends on their order.
        words: a description of an instance, as a format string over the parameters.
        share: how often the pattern is drawn, relative to the others.
    """

    types: Callable[..., ItemTypes]
    ranges: dict[str, ParameterRange]
    words: str
    share: int = 1


PATTERNS = {
    "ladder": Pattern(
        types=ladder,
        ranges={
            "rungs": ParameterRange(3, 28, whole=True),
            "unsold": ParameterRange(1, 14, whole=True, zero_share=0.15),
            "step": ParameterRange(1.4, 12),
            "count": ParameterRange(0.2, 2.5),
            "fall": ParameterRange(0.8, 1.1),
            "per_bin": ParameterRange(0.4, 4, whole=True),
        },
        words="Each type pays up to {step:.3g} times as much as the one before, and a bin has room "
        "for {per_bin:g} of the items. The number of dearest types that never arrive is "
        "{unsold:g}.",
        share=4,
    ),
    "prize": Pattern(
        types=prize,
        ranges={
            "per_bin": ParameterRange(1, 16, whole=True),
            "load": ParameterRange(0.4, 3),
            "worth": ParameterRange(1.5, 1000),
            "count": ParameterRange(0.15, 2.5, zero_share=0.45),
            "prizes": ParameterRange(1, 10, whole=True),
            "size": ParameterRange(0.55, 1),
        },
        words="Small items pay 1 or 2, and a bin has room for {per_bin:g} of them. The other types "
        "are prizes, which pay {worth:.4g} times {per_bin:g} or more and take {size:.0%} of a bin. "
        "The mean number of prizes per bin is {count:.2g}.",
        share=3,
    ),
    "heavy-and-light": Pattern(
        types=heavy_and_light,
        ranges={
            "per_bin": ParameterRange(2, 20, whole=True),
            "load": ParameterRange(0.15, 2.5),
            "worth": ParameterRange(0.15, 8),
            "count": ParameterRange(0.2, 6),
            "size": ParameterRange(0.55, 1),
        },
        words="Light items pay 1, and a bin has room for {per_bin:g} of them. A heavy item takes "
        "{size:.0%} of a bin, and pays {worth:.2g} times as much as a bin full of light ones.",
    ),
    "triangle": Pattern(
        types=triangle,
        ranges={
            "types": ParameterRange(2, 8, whole=True),
            "step": ParameterRange(0.7, 5),
            "count": ParameterRange(0.7, 4),
        },
        words="Each item fills a bin. The first type can use one bin, the second type two, and so "
        "on. Each type pays {step:.3g} times as much as the next.",
    ),
    "many-types": Pattern(
        types=many_types,
        ranges={
            "arrivals": ParameterRange(2, 16),
            "tail": ParameterRange(0.3, 3),
            "per_bin": ParameterRange(0.6, 6, whole=True),
            "unsold": ParameterRange(1, 8, whole=True, zero_share=0.5),
        },
        words="Each type is rare, and a few pay far more than the rest. A bin has room for about "
        "{per_bin:g} of the items. The number of dearest types that never arrive is {unsold:g}.",
        share=2,
    ),
    "plenty": Pattern(
        types=plenty,
        ranges={
            "types": ParameterRange(1, 8, whole=True),
            "step": ParameterRange(1.1, 6),
            "per_bin": ParameterRange(3, 40, whole=True),
            "load": ParameterRange(0.15, 0.9),
            "unsold": ParameterRange(1, 4, whole=True, zero_share=0.5),
        },
        words="There is room for nearly everything, since the items ask for {load:.0%} of the "
        "capacity. The number of dearest types that never arrive is {unsold:g}.",
    ),
}

MOST_NUMBERS = max(len(pattern.ranges) for pattern in PATTERNS.values())
"""The most parameters that any pattern has."""


def numbers_at(pattern: str, positions: Floats) -> dict[str, Any]:
    """A pattern's parameters by name, each as an (n, 1) column.

    Args:
        positions: (n, MOST_NUMBERS), from 0 to 1. Column j is the position of the pattern's j-th
            parameter within its range. Any further columns are ignored.
    """
    parameters = {}
    for column, (name, values) in enumerate(PATTERNS[pattern].ranges.items()):
        parameters[name] = values.at(positions[:, [column]])
    if "per_bin" in parameters:
        # Some of its ranges start below 1, which makes bins that hold one item more common.
        parameters["per_bin"] = np.maximum(parameters["per_bin"], 1)
    return parameters
