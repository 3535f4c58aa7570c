"""Instances on which a policy that trusts its forecast, or its greed, does badly.

Each *pattern* turns a few numbers into types with prices, sizes and expected counts. The env draws
those numbers at random, ``stress`` searches over them, and the suite ``hard-1`` fixes some. Every
bin has a capacity of 1. The patterns take a column of numbers each, and so make many at once.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gap_env.checks import Floats
from gap_env.families.draws import Draws, Stack, require_sizes
from gap_env.problem.instance import Instance

HORIZON = 100.0


class Types(NamedTuple):
    """A row per instance and a column per type. A type with a price of 0 is padding."""

    prices: Any
    sizes: Any
    counts: Any  # expected in a horizon, per bin
    reach: Any = np.inf  # how many of the first bins it may go to


class Span(NamedTuple):
    """The values of one of a pattern's numbers, spread evenly on a log scale."""

    low: float
    high: float
    whole: bool = False
    never: float = 0.0
    """The share of the draws that are 0 instead."""

    def at(self, position: Floats) -> Floats:
        rest = (position - self.never) / (1 - self.never)
        value = self.low * ((self.high + self.whole) / self.low) ** rest
        value = np.minimum(np.floor(value), self.high) if self.whole else value.round(4)
        return np.where(rest < 0, 0.0, value)


def ladder(
    v: Floats, rungs: Any, unsold: Any, step: Any, count: Any, fall: Any, per_bin: Any
) -> Types:
    """Prices that rise by a constant factor. The top ones never come."""
    sold = np.minimum(rungs, v.size - np.minimum(unsold, v.size // 2))
    counts = count * per_bin * fall ** (v - (sold - 1) / 2)
    step = np.minimum(step, 1e24 ** (1 / (sold + unsold)))
    return Types(
        step ** np.minimum(v, sold + unsold) * (v < sold + unsold), 1 / per_bin, counts * (v < sold)
    )


def prize(
    v: Floats, per_bin: Any, load: Any, worth: Any, count: Any, prizes: Any, size: Any
) -> Types:
    """Small items at prices of 1 and 2, and prizes that are rare or that never come."""
    is_prize, prizes = (v >= 2) & (v < 2 + prizes), np.minimum(prizes, max(v.size - 2, 1))
    prices = np.where(v < 2, v + 1, is_prize * worth * per_bin * 1.1 ** (v - 2))
    counts = np.where(v < 2, load * per_bin / 2, is_prize * count / prizes)
    return Types(prices, np.where(v < 2, 1 / per_bin, size), counts)


def heavy_and_light(v: Floats, per_bin: Any, load: Any, worth: Any, count: Any, size: Any) -> Types:
    """Light items at a price of 1, and heavy ones that shut them out."""
    prices, counts = (
        (v == 0) + (v == 1) * worth * per_bin,
        (v == 0) * load * per_bin + (v == 1) * count,
    )
    return Types(prices, np.where(v == 0, 1 / per_bin, size), counts)


def triangle(v: Floats, types: Any, step: Any, count: Any) -> Types:
    """Type k may go to the first k bins only, and those with less choice pay more."""
    return Types(
        step ** -np.minimum(v, types) * (v < types), 1.0, count / types * (v < types), v + 1
    )


def many_types(v: Floats, arrivals: Any, tail: Any, per_bin: Any, unsold: Any) -> Types:
    """Far more types than arrivals, with prices from a Pareto law."""
    sizes = np.where(per_bin > 1, (0.4 + 1.2 * (v * 0.618034 % 1)) / per_bin, 1.0)
    sold = v >= unsold
    return Types(
        (v.size / (v + 1)) ** tail, sizes, arrivals * sold / sold.sum(axis=1, keepdims=True).clip(1)
    )


def plenty(v: Floats, types: Any, step: Any, per_bin: Any, load: Any, unsold: Any) -> Types:
    """There is room for nearly everything, so each rejection is a loss."""
    listed, sizes = v < types + unsold, np.where(v < types, 1 / per_bin, 1.0)
    prices = step ** np.minimum(v, types + unsold) * np.where(v < types, 1, per_bin) * listed
    return Types(prices, sizes, load * per_bin / types * (v < types))


class Pattern(NamedTuple):
    """A pattern's function, the spans of its numbers, and a sentence on an instance of it."""

    types: Callable[..., Types]
    spans: dict[str, Span]
    words: str
    share: int = 1
    """Its weight among the env's instances."""


PATTERNS = {
    "ladder": Pattern(
        ladder,
        {
            "rungs": Span(3, 28, whole=True),
            "unsold": Span(1, 14, whole=True, never=0.15),
            "step": Span(1.4, 12),
            "count": Span(0.2, 2.5),
            "fall": Span(0.8, 1.1),
            "per_bin": Span(0.4, 4, whole=True),
        },
        "a ladder of up to {rungs:g} prices that come, each {step:.3g} times the last, and "
        "{unsold:g} higher ones that never do. A bin holds {per_bin:g}",
        share=4,
    ),
    "prize": Pattern(
        prize,
        {
            "per_bin": Span(1, 16, whole=True),
            "load": Span(0.4, 3),
            "worth": Span(1.5, 1000),
            "count": Span(0.15, 2.5, never=0.45),
            "prizes": Span(1, 10, whole=True),
            "size": Span(0.55, 1),
        },
        "small items at prices of 1 and 2, of which a bin holds {per_bin:g}, and {prizes:g} dear "
        "type(s) of size {size:.2g} that come {count:.2g} times a bin",
        share=3,
    ),
    "heavy-and-light": Pattern(
        heavy_and_light,
        {
            "per_bin": Span(2, 20, whole=True),
            "load": Span(0.15, 2.5),
            "worth": Span(0.15, 8),
            "count": Span(0.2, 6),
            "size": Span(0.55, 1),
        },
        "light items of which a bin holds {per_bin:g}, against heavy ones of size {size:.2g} that "
        "pay {worth:.2g} times a bin full of light ones",
    ),
    "triangle": Pattern(
        triangle,
        {"types": Span(2, 8, whole=True), "step": Span(0.7, 5), "count": Span(0.7, 4)},
        "a triangular matching of {types:g} types, each of which may go to one bin more than the "
        "last, and pays 1 / {step:.3g} of its price",
    ),
    "many-types": Pattern(
        many_types,
        {
            "arrivals": Span(2, 16),
            "tail": Span(0.3, 3),
            "per_bin": Span(0.6, 6, whole=True),
            "unsold": Span(1, 8, whole=True, never=0.5),
        },
        "far more types than the {arrivals:.2g} arrivals a bin, with a heavy tail of prices whose "
        "top {unsold:g} never come. A bin holds about {per_bin:g}",
        share=2,
    ),
    "plenty": Pattern(
        plenty,
        {
            "types": Span(1, 8, whole=True),
            "step": Span(1.1, 6),
            "per_bin": Span(3, 40, whole=True),
            "load": Span(0.15, 0.9),
            "unsold": Span(1, 4, whole=True, never=0.5),
        },
        "room for nearly all: {types:g} type(s) that ask for {load:.0%} of the capacity, and "
        "{unsold:g} dear one(s) that never come",
    ),
}
MOST_NUMBERS = max(len(pattern.spans) for pattern in PATTERNS.values())


def numbers_at(pattern: str, positions: Floats) -> dict[str, Any]:
    """A pattern's numbers, for (n, MOST_NUMBERS) positions from 0 to 1 within their spans."""
    spans = PATTERNS[pattern].spans.items()
    numbers = {name: span.at(positions[:, [at]]) for at, (name, span) in enumerate(spans)}
    if "per_bin" in numbers:
        numbers["per_bin"] = np.maximum(numbers["per_bin"], 1)
    return numbers


def _table(pattern: str, numbers: dict[str, Any], n: int, n_types: int) -> Floats:
    """(4, n, V): the fields of ``Types``."""
    types = PATTERNS[pattern].types(np.arange(float(n_types))[None], **numbers)
    table = np.empty((len(Types._fields), n, n_types))
    for row, field in zip(table, types, strict=True):
        row[:] = field
    return table


def _in_bins(types: Types, bins: Any, dims: Any, n_bins: int, dim: int) -> Stack:
    """With ``bins`` bins and ``dims`` resources in use. The others are padding."""
    u, d = np.arange(n_bins)[:, None], np.arange(dim)
    # Greedy's tie-break fills the bins first that the most types depend on.
    rewards = types.prices[:, None] * ((u < bins[:, None, None]) & (u < types.reach[:, None]))
    # An item takes its size in one resource, which goes by its price, and half of it in the others.
    rank = (-types.prices).argsort(axis=1, kind="stable").argsort(axis=1)
    main = rank[..., None] % dims[:, None, None] == d
    sizes = (
        np.minimum(types.sizes, 1)[..., None] * np.where(main, 1, 0.5) * (d < dims[:, None, None])
    )
    demands = np.repeat(sizes[:, None], n_bins, axis=1)
    rates = types.counts * bins[:, None] / HORIZON
    return Stack(rewards, demands, np.ones((len(bins), n_bins, dim)), rates)


def of_pattern(
    pattern: str, n_bins: int = 1, dim: int = 1, n_types: int = 48, **numbers: float
) -> Instance:
    """One instance without padding, which carries its horizon."""
    columns = {name: np.array([[value]], np.float64) for name, value in numbers.items()}
    table = _table(pattern, columns, 1, n_types)
    types = Types(*table[:, :, table[0, 0] > 0])
    one = _in_bins(types, np.array([n_bins]), np.array([dim]), n_bins, dim)
    tables = (one.rewards[0], one.demands[0], one.capacities[0], one.rates[0])
    return Instance(*tables, horizon=HORIZON, name=pattern)


def hard(seed: int, *, n_bins: int = 4, n_types: int = 32, dim: int = 2) -> Instance:
    """A random pattern, in some of the bins and resources, with its types in a random order."""
    require_sizes(seed, n_bins, n_types, dim, 1.0)
    return hard_stack([seed], n_bins, n_types, dim).instance(0)


def hard_stack(seeds: Sequence[int], n_bins: int, n_types: int, dim: int) -> Stack:
    drawn = Draws("hard", seeds).uniform("all", 0, 1, 4 + MOST_NUMBERS + n_types)
    (choice, of_bins, of_dims, of_unit), positions = drawn[:, :4].T, drawn[:, 4 : 4 + MOST_NUMBERS]
    names = [name for name, pattern in PATTERNS.items() for _ in range(pattern.share)]
    chosen = np.array(names)[(choice * len(names)).astype(np.int64)]
    table = np.empty((len(Types._fields), len(seeds), n_types))
    for name in PATTERNS:
        if len(rows := np.flatnonzero(chosen == name)):
            table[:, rows] = _table(name, numbers_at(name, positions[rows]), len(rows), n_types)
    order = drawn[:, 4 + MOST_NUMBERS :].argsort(axis=1)
    types = Types(*np.take_along_axis(table, order[None], axis=2))
    # As float32 they are the same on every platform, whatever the last bit of its powers.
    prices = (types.prices * 10 ** (3 * of_unit[:, None] - 2)).astype(np.float32).astype(np.float64)
    types = types._replace(prices=prices, counts=types.counts.round(6))
    bins = np.where(chosen == "triangle", n_bins, 1 + (of_bins**2 * n_bins).astype(np.int64))
    return _in_bins(types, bins, 1 + (of_dims**2 * dim).astype(np.int64), n_bins, dim)
