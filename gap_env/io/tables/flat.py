"""A flat log, whose rows carry their own reward and sizes. Its distinct rows are the types."""

import heapq
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

from gap_env.checks import Floats, Ints
from gap_env.errors import InputError
from gap_env.io.tables.quantities import Parser
from gap_env.io.tables.sheet import Sheet
from gap_env.problem.arrivals import Arrivals
from gap_env.problem.stays import time_in_log

_MOST_TYPES, _SUGGESTED_TYPES = 1000, 100


class FlatTypes(NamedTuple):
    """The types of a flat log."""

    names: list[str]
    values: Floats  # (V, 1 + D): the reward, and then the demands
    of_row: Ints  # for each distinct row, in the order in which they were met


class DistinctRows:
    """Numbers the distinct rows of a log as it is read. A column type only labels them."""

    def __init__(self, sheet: Sheet, parsers: dict[str, Parser]) -> None:
        for name in parsers.keys() - sheet.columns.keys():
            raise InputError(
                f"{sheet.at(sheet.header_line)}: without a table of types, the log needs the "
                f"columns {', '.join(parsers)}, but {name} is missing. Add it, add types.csv, or "
                f"map names with columns= (--columns yours={name})."
            )
        sheet.used.update(("type", *parsers))
        self._sheet, self._columns = sheet, list(parsers)
        self._parsers = [(sheet.columns[name], parse) for name, parse in parsers.items()]
        self.positions = [
            sheet.columns[name] for name in ("type", *parsers) if name in sheet.columns
        ]
        self._by_text: dict[tuple[str, ...], int] = {}
        self._numbers: dict[tuple[str, tuple[float, ...]], int] = {}

    def __call__(self, line: int, cells: list[str]) -> int:
        sheet = self._sheet
        label = str(cells[sheet.columns["type"]]) if "type" in sheet.columns else ""
        text = (label, *(cells[position] for position, _ in self._parsers))
        if text not in self._by_text:
            values = tuple(sheet.read(line, cells, *one) for one in self._parsers)
            self._by_text[text] = self._numbers.setdefault((label, values), len(self._numbers))
        return self._by_text[text]

    def types(self, log: Arrivals, max_types: int | None, by_time: bool) -> FlatTypes:
        """The types, sorted by size, of the log that was read with these rows' numbers."""
        n, place = len(self._numbers), self._sheet.place
        if n == 0:
            raise InputError(f"{place} has no rows, and so no types. Add some.")
        if max_types is None and n > _MOST_TYPES:
            raise InputError(
                f"{place} has {n:,} distinct rows, too many to estimate a rate for each. Group "
                f"them with max_types={_SUGGESTED_TYPES} (--max-types {_SUGGESTED_TYPES}), which "
                f"never rounds a size down, or keep them all with max_types={n}."
            )
        labels, rows = zip(*self._numbers, strict=True)
        values, of_row = np.array(rows), np.arange(n)
        if max_types is not None and n > max_types:
            # A price per unit of time counts for as long as its item stays.
            weights = time_in_log(log) if by_time and log.durations is not None else None
            shares = np.bincount(log.types, weights, n).astype(np.float64)
            values, of_row = _grouped(
                place, values, shares + 1e-9 * (shares.mean() or 1), max_types
            )
            labels = ("",) * len(values)
        order = np.lexsort((np.array(labels), values[:, 0], *values[:, :0:-1].T))
        uses = Counter(labels)
        names = [self._name(labels[row], values[row], uses[labels[row]] == 1) for row in order]
        return FlatTypes(names, values[order], order.argsort()[of_row])

    def _name(self, label: str, values: Floats, unique: bool) -> str:
        amounts = [
            f"{name}={value!r}".removesuffix(".0")
            for name, value in zip(self._columns, values.tolist(), strict=True)
        ]
        return label if label and unique else " ".join([label, *amounts[1:], amounts[0]]).strip()


def _grouped(place: str, rows: Floats, counts: Floats, n_groups: int) -> tuple[Floats, Ints]:
    """Groups with their largest sizes and mean reward. The most distorted is split in two."""
    scaled = rows / (np.average(rows, axis=0, weights=counts) + 1e-300)

    def entry(members: Ints) -> tuple[float, int, int, Ints]:
        own, weights = scaled[members], counts[members]
        stand_in = np.append(np.average(own[:, 0], weights=weights), own[:, 1:].max(axis=0))
        errors = (weights @ abs(own - stand_in)) * (np.ptp(own, axis=0) > 0)
        return -float(errors.sum()), int(members[0]), int(errors.argmax()), members

    groups = [entry(np.arange(len(rows)))]
    while len(groups) < n_groups and groups[0][0] < 0:
        _, _, column, members = heapq.heappop(groups)
        own = scaled[members, column]
        middle = max(np.average(own, weights=counts[members]), own.min())
        lower = (own <= middle) & (own < own.max())
        for half in (members[lower], members[~lower]):
            heapq.heappush(groups, entry(half))
    values, of_row = np.zeros((len(groups), rows.shape[1])), np.zeros(len(rows), np.int64)
    for group, (*_, members) in enumerate(groups):
        values[group], of_row[members] = rows[members].max(axis=0), group
        values[group, 0] = np.average(rows[members, 0], weights=counts[members])
    growth = (counts @ values[of_row, 1:] / (counts @ rows[:, 1:] + 1e-300)).max() - 1
    warnings.warn(
        f"The {len(rows):,} distinct rows of {place} were grouped into {len(groups)} types. Each "
        f"has its rows' mean reward and largest sizes, which adds up to {growth:.1%} to the "
        "demand.",
        stacklevel=1,
    )
    return values, of_row
