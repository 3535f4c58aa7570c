"""Numbers that carry something: a currency, a unit of size, or a unit of time."""

import math
import re
import warnings
from collections.abc import Callable

from gap_env.errors import quoted
from gap_env.io.tables.cells import CURRENCIES, CellError, NumberReader, Typed, looks_like_number
from gap_env.io.tables.options import Options
from gap_env.io.tables.sheet import Sheet, folded
from gap_env.problem.time_spans import in_seconds

Parser = Callable[[str], float]

_WITH_UNIT = re.compile(r"(.{0,40}\d)\s*([A-Za-z]+)")
_COUNTED = re.compile(r"(v?cpu|v?core|gpu|seat|unit)s?", re.IGNORECASE)
_BYTES = re.compile(r"(?:([kmgtp])(i?))?(b|bytes?)?", re.IGNORECASE)
_PER_TIME = re.compile(r"(?<=\d)\s*((/|per )\s*[a-z]+|hourly|daily|weekly|monthly)$", re.IGNORECASE)
_NEVER = ("inf", "infinity", "never", "∞")


def looks_like_amount(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit of size."""
    match = _WITH_UNIT.fullmatch(cell)
    sized = match and (_BYTES.fullmatch(match[2]) or _COUNTED.fullmatch(match[2]))
    return looks_like_number(match[1] if match and sized else cell)


class Money:
    """Reads rewards, from any table, and refuses a second currency."""

    def __init__(self) -> None:
        self._first: str | None = None

    def parser(self, number: NumberReader) -> Parser:
        def parse(cell: str) -> float:
            if _PER_TIME.search(cell):
                raise CellError(
                    f"{quoted(cell)} is a price per unit of time. Leave only the number in each "
                    "cell, and give billing='time' and time_unit= (--billing time --time-unit h)."
                )
            formatted = cell.currency if isinstance(cell, Typed) else ""
            for sign in [formatted] if formatted else CURRENCIES.intersection(cell):
                self._first = self._first or formatted + cell
                if sign not in self._first:
                    raise CellError(
                        f"{quoted(formatted + cell)} is in another currency than "
                        f"{quoted(self._first)}. Convert all rewards to one."
                    )
            return number(cell)

        return parse


class Sizes:
    """Reads one resource's amounts, from any table.

    Bytes become GB, or GiB if the first amount has a binary unit. Kubernetes' m is a thousandth.
    """

    def __init__(self) -> None:
        self._bytes_per_unit = 0.0
        self._examples: dict[bool, str] = {}
        self._units: dict[str, str] = {}

    def parser(self, number: NumberReader) -> Parser:
        def parse(cell: str) -> float:
            match = None if type(cell) is Typed else _WITH_UNIT.fullmatch(cell)
            digits, unit = match.groups() if match else (cell, "")
            value, size = number(digits), _BYTES.fullmatch(unit)
            in_bytes = bool(unit and size and unit != "m")
            if unit and not (size or _COUNTED.fullmatch(unit)):
                raise CellError(
                    f"expected a number, found {quoted(cell)}, whose unit is unknown. Use one "
                    "such as GB, MiB or m, or none."
                )
            if value and in_bytes not in self._examples:
                if self._examples:
                    raise CellError(
                        f"{quoted(cell)} cannot be compared with "
                        f"{quoted(self._examples[not in_bytes])}. Give a unit with every amount of "
                        "this resource, in all tables, or with none."
                    )
                self._examples[in_bytes] = cell
            if not (in_bytes and size):
                return value / 1000 if unit == "m" else value
            if unit.lower() not in self._units:
                self._note_unit(unit.lower(), cell)
            base = 1024.0 if size[2] else 1000.0
            self._bytes_per_unit = self._bytes_per_unit or base**3
            return value * base ** "_kmgtp".index((size[1] or "_").lower()) / self._bytes_per_unit

        return parse

    def _note_unit(self, unit: str, cell: str) -> None:
        """A letter alone counts in thousands in Kubernetes, and in 1024s in Slurm and Docker."""
        was_in_doubt = len(self._units) > 1 and not self._units.keys().isdisjoint("kmgtp")
        self._units[unit] = cell
        letters = [one for name, one in self._units.items() if name in tuple("kmgtp")]
        if letters and len(self._units) > 1 and not was_in_doubt:
            warnings.warn(
                f"{quoted(letters[0])} is read in steps of 1000, but Slurm and Docker mean steps "
                "of 1024 by such a letter. Write Mi or Gi for that, or MB or GB for 1000.",
                stacklevel=1,
            )


def require_one_currency(sheet: Sheet) -> None:
    """Check a table's column currency."""
    position, first = sheet.columns["currency"], ""
    sheet.used.add("currency")
    for line, cells in sheet.rows():
        first = first or cells[position]
        if cells[position] and folded(cells[position]) != folded(first):
            message = (
                f"{quoted(cells[position])} is another currency than {quoted(first)}. Convert all "
                "rewards to one. If they are in one already, map the column to nothing (currency=)."
            )
            raise sheet.error(line, position, message)


def stay_parser(sheet: Sheet, number: NumberReader, options: Options, unit_known: bool) -> Parser:
    """Reads a column duration: numbers, text such as 2h, or inf for never."""
    own_unit = sheet.seconds_per_unit("duration")
    in_doubt = unit_known and not own_unit and options.time_unit is None and options.departures

    def parse(cell: str) -> float:
        nonlocal in_doubt
        if cell.lower() in _NEVER:
            return math.inf
        seconds = None if type(cell) is Typed else in_seconds(cell)
        if (own_unit or seconds is not None) and not unit_known:
            raise CellError(
                f"{quoted(cell)} has a unit, but the times have none. Name theirs with time_unit= "
                "(--time-unit), such as s."
            )
        if seconds is None:
            seconds = number(cell) * (own_unit or options.seconds_per_unit)
            if in_doubt:
                in_doubt = False
                warn_of_seconds(f"The stays in {sheet.place} count")
        return seconds

    return parse


def warn_of_seconds(what_counts: str) -> None:
    warnings.warn(
        f"{what_counts} in seconds, like the times. Name the unit with time_unit= (--time-unit), "
        "such as s, h or days.",
        stacklevel=1,
    )
