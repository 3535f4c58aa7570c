"""Numbers that carry something: a currency, a unit of size, or a unit of time."""

import math
import re
from collections.abc import Callable

from gap_env.errors import quoted
from gap_env.io.tables.cells import CURRENCIES, CellError, NumberReader, Typed, looks_like_number
from gap_env.problem.time_spans import in_seconds

Parser = Callable[[str], float]

_WITH_UNIT = re.compile(r"(.{0,40}\d)\s*([A-Za-z]+)")
_COUNTED = re.compile(r"(v?cpu|v?core|gpu|seat|unit)s?", re.IGNORECASE)
_BYTES = re.compile(r"(?:([kmgtp])(i?))?(b|bytes?)?", re.IGNORECASE)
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
            for sign in CURRENCIES.intersection(cell):
                self._first = self._first or cell
                if sign not in self._first:
                    raise CellError(
                        f"{quoted(cell)} is in another currency than {quoted(self._first)}. "
                        "Convert all rewards to one."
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
            base = 1024.0 if size[2] else 1000.0
            self._bytes_per_unit = self._bytes_per_unit or base**3
            return value * base ** "_kmgtp".index((size[1] or "_").lower()) / self._bytes_per_unit

        return parse


def stay_parser(number: NumberReader, seconds_per_unit: float, unit_known: bool) -> Parser:
    """Reads a length of time: a number, text such as 2h, or inf for never."""

    def parse(cell: str) -> float:
        if cell.lower() in _NEVER:
            return math.inf
        if (seconds := in_seconds(cell)) is None:
            return number(cell) * seconds_per_unit
        if not unit_known:
            raise CellError(
                f"{quoted(cell)} has a unit, but the times have none. Name theirs with time_unit= "
                "(--time-unit), such as s."
            )
        return seconds

    return parse
