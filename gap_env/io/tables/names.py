"""The names of a table folder's bins or types, and how other files refer to them."""

import re
import unicodedata
import warnings
from collections import Counter

import numpy as np

from gap_env.checks import Floats
from gap_env.errors import InputError, quoted, suggestion
from gap_env.io.tables.cells import CellError
from gap_env.io.tables.sheet import Sheet, folded

_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")
_SUBTOTAL = re.compile(r"(^| )((sub-?)?totals?|sum|(zwischen)?summe|gesamt|ergebnis)\b(?!-)")
_MOST_NAMED = 40


class Names:
    """The distinct names of the bins or the types, in order, and the table that lists them."""

    def __init__(self, listed: list[str], column: str, table: str) -> None:
        self.listed, self._column, self.table = listed, column, table
        self._exact = {name: index for index, name in enumerate(listed)}
        self._loose: dict[str, list[int]] = {}
        for name, index in self._exact.items():
            self._loose.setdefault(folded(name), []).append(index)

    @classmethod
    def of(cls, sheet: Sheet, column: str) -> "Names":
        """The names in a column."""
        position = sheet.columns[column]
        lines: dict[str, int] = {}
        for line, cells in sheet.rows():
            name = sheet.read(line, cells, position, str)
            name = name if sheet.exact else unicodedata.normalize("NFC", name)
            if lines.setdefault(name, line) != line:
                message = (
                    f"{quoted(name)} is a duplicate of line {lines[name]}. Remove or rename one."
                )
                raise sheet.error(line, position, message)
        if not lines:
            raise InputError(
                f"{sheet.at(sheet.header_line + 1)}: expected a row below the header, "
                f"but the file ends. Add a row per {column}."
            )
        last = list(lines)[-1]
        if len(lines) > 1 and not sheet.exact and folded(last).rstrip(":") in _TOTALS:
            message = f"{quoted(last)} may be a row of sums. Remove it, or rename the {column}."
            raise sheet.error(lines[last], position, message)
        return cls(list(lines), column, sheet.place)

    def find(self, name: str) -> int | None:
        """The position of a name. Another letter case serves, if only one name matches."""
        index = self._exact.get(name)
        if index is not None:
            return index
        matches = self._loose.get(folded(name), [])
        return matches[0] if len(matches) == 1 else None

    def hint(self, name: str) -> str:
        return suggestion(name, self.listed[:5000])

    def index(self, name: str) -> int:
        """The position of a name that must be known."""
        if (index := self.find(name)) is None:
            raise CellError(
                f"unknown {self._column} {quoted(name)}.{self.hint(name)} Correct it, or add it to "
                f"{self.table}."
            )
        return index


def refuse_sums(sheet: Sheet, column: str, numbers: Floats) -> None:
    """Refuse a row that is named like a subtotal, and that sums the rows right above it."""
    for row, (line, cells) in enumerate(sheet.rows()):
        name = cells[sheet.columns[column]]
        if _SUBTOTAL.search(folded(name)):
            sums = np.nan_to_num(numbers[:row][::-1]).cumsum(axis=0)
            if (np.isclose(sums, numbers[row]) & (sums > 0)).any():
                message = f"{quoted(name)} is a row of sums. Remove it, or rename the {column}."
                raise sheet.error(line, sheet.columns[column], message)


class KnownTypes:
    """Gives the type of each row of a log, and counts the rows whose type is not listed."""

    def __init__(self, log: Sheet, names: Names) -> None:
        self._log, self._names, self._at = log, names, log.columns["type"]
        self.positions = [self._at]
        self._unknown: Counter[str] = Counter()
        self._first_line = 0
        log.used.add("type")

    def __call__(self, line: int, cells: list[str]) -> int | None:
        index = self._log.read(line, cells, self._at, self._names.find)
        if index is None:
            self._first_line = self._first_line if self._unknown else line
            self._unknown[cells[self._at]] += 1
        return index

    def report(self, skip: bool) -> None:
        """Refuse the unknown types, or say that they were skipped."""
        if not self._unknown:
            return
        common = self._unknown.most_common(_MOST_NAMED)
        listed = ", ".join(f"{quoted(name)} ({n:,} row{'s' * (n > 1)})" for name, n in common)
        if more := len(self._unknown) - len(common):
            listed += f" and {more:,} more"
        if not skip:
            raise self._log.error(
                self._first_line,
                self._at,
                f"unknown type{'s' * (len(common) > 1)} "
                f"{listed}.{self._names.hint(next(iter(self._unknown)))} Add them to "
                f"{self._names.table}, or leave their rows out with skip_unknown=True "
                "(--skip-unknown).",
            )
        warnings.warn(f"Skipped the unknown types in {self._log.place}: {listed}.", stacklevel=1)
