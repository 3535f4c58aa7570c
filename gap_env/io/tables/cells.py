"""The text of a table's cells: numbers as people write them, and names that stay text."""

import re
from collections.abc import Iterable
from typing import Any

from gap_env.checks import MAX_ARRIVALS, MAX_VALUE
from gap_env.errors import quoted

CURRENCIES = frozenset("$€£¥")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_SPACED_GROUPS = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_EMPTY = frozenset(
    ["", *r"- -- ? \N na n/a #n/a <na> nan nat nil none <none> null unknown".lower().split()]
)
_TRUTHS = {"true": 1.0, "false": 0.0}
_OTHER = {".": ",", ",": "."}


class CellError(ValueError):
    """A cell cannot be read. Whoever knows its file, line and column adds them."""


class Typed(str):
    """The text of a cell that held a number, as those of a frame or a workbook do."""

    currency = ""  # A workbook shows it by the cell's format.

    def __new__(cls, number: Any) -> "Typed":
        whole = abs(number) < 1e300 and number == int(number)
        return super().__new__(cls, int(number) if whole else repr(float(number)))


class UnsavedFormula(str):
    """A workbook's formula whose value is not in the file."""


def is_empty(cell: str) -> bool:
    """Also by the words that databases, schedulers and spreadsheets write for no value."""
    return cell.lower() in _EMPTY


def defused(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def _tidy(cell: str) -> str:
    return _SPACED_GROUPS.sub("", cell).replace("−", "-").strip("$€£¥ \u00a0")


def _read(text: str, mark: str) -> float | None:
    """The number if ``mark`` is its decimal mark and the other one separates thousands."""
    whole, point, fraction = text.partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    plain = f"{whole}.{fraction}" if point else whole
    return float(plain) if _OTHER[mark] not in whole and _PLAIN.fullmatch(plain) else None


def looks_like_number(cell: str) -> bool:
    return any(_read(_tidy(cell), mark) is not None for mark in ".,")


class NumberReader:
    """Reads one file's numbers. Cells such as ``0,5`` show how to read cells such as ``1,234``.

    Args:
        cells: all numeric cells of the file. They are searched only if one is ambiguous.
        mark: the decimal mark, if the user gave it.
        separator: the file's separator. Semicolons come from places that write 1.234 for 1234.
    """

    def __init__(self, cells: Iterable[str], mark: str | None, separator: str) -> None:
        self._cells, self._given, self._separator = cells, mark, separator
        self._shown: set[str] | None = None

    def __call__(self, cell: str, *, signed: bool = False) -> float:
        # Most cells are plain. A point before exactly three digits may still separate thousands.
        doubtful = self._given == "," or (cell[-4:-3] == "." and len(cell) <= 8)
        plain = type(cell) is Typed or (not doubtful and _PLAIN.fullmatch(cell))
        value = float(cell) if plain else self._careful(cell)
        if abs(value) > MAX_VALUE:
            raise CellError(
                f"{quoted(cell)} is past the limit of {MAX_VALUE:g}. Use a larger unit."
            )
        if value < 0 and not signed:
            raise CellError(f"{quoted(cell)} is negative. Give a number of at least 0.")
        return value

    def _careful(self, cell: str) -> float:
        if (text := _tidy(cell)).lower() in _TRUTHS:
            return _TRUTHS[text.lower()]
        readings = {
            mark: value for mark in self._given or ".," if (value := _read(text, mark)) is not None
        }
        if not readings:
            marked = f" with the decimal mark {self._given!r}" if self._given else ""
            raise CellError(f"expected a number{marked}, found {quoted(cell)}. Correct the cell.")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if self._shown is None:
            self._shown = self._marks_shown()
        if len(self._shown) == 1:
            return readings[next(iter(self._shown))]
        # A price such as €1.234 is as likely to be a whole number, whatever the separator.
        if (
            not self._shown
            and "." in text
            and self._separator != ";"
            and CURRENCIES.isdisjoint(cell)
        ):
            return readings["."]
        raise CellError(
            f"{quoted(cell)} may be {readings['.']:g} or {readings[',']:g}. Say which with "
            "decimal='.' or decimal=',' (--decimal point or --decimal comma)."
        )

    def _marks_shown(self) -> set[str]:
        shown: set[str] = set()
        for cell in self._cells:
            if type(cell) is not Typed and ("," in cell or ("." in cell and "." not in shown)):
                possible = [mark for mark in ".," if _read(_tidy(cell), mark) is not None]
                if len(possible) == 1:
                    shown.update(possible)
        return shown


def whole_number(number: NumberReader, cell: str) -> int:
    value = number(cell)
    if value != int(value) or value > MAX_ARRIVALS:
        raise CellError(
            f"expected a whole number of at most {MAX_ARRIVALS:,}, found {quoted(cell)}."
        )
    return int(value)
