"""Timestamps in the usual spellings, read without guessing between day and month."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from gap_env.errors import InputError, quoted
from gap_env.io.tables.cells import CellError

DATE_ORDERS = ("dmy", "mdy", "ymd")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_CLOCK = re.compile(
    r"(?:(?<=\d)[T:]|(?<![\d:]))(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\b\.?)?"
    r"\s*(Z\b|UTC\b|GMT\b)?\s*(?:([-+])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})\s*[-/.年]\s*(\d{1,2})\s*[-/.月]\s*(\d{1,4})[.日]?")
_MONTHS = "january february march april may june july august september october november december"
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|at|t")


class RepeatedHourError(CellError):
    """A time that came twice, when the clocks went back."""

    def __init__(self, message: str, earlier: int, later: int) -> None:
        super().__init__(message)
        self.earlier, self.later = earlier, later


def zone_named(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        raise InputError(
            f"Unknown timezone {quoted(name)}. Give a name such as UTC or Europe/Berlin."
        ) from None


class TimestampReader:
    """Reads one column's timestamps as microseconds since 1970.

    Args:
        cells: the whole column. It is searched only if a date's order is unclear, since a cell
            such as 13/01/2024 shows how to read 01/02/2024.
        order: one of ``DATE_ORDERS``, if the user gave it.
        zone: the zone of timestamps without one. Without it they count as UTC, and may not be
            mixed with timestamps that have one.
    """

    def __init__(self, cells: Iterable[str], order: str | None, zone: tzinfo | None) -> None:
        self._cells, self._zone = cells, zone
        self._orders = {order} if order else None
        self._zoned: bool | None = None
        self._date = lru_cache(maxsize=4096)(self._read_date)

    def __call__(self, cell: str) -> int:
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            moment = self._spelled(cell)
        zoned = moment.tzinfo is not None
        if self._zone is None:
            if self._zoned not in (None, zoned):
                raise CellError(
                    f"{quoted(cell)} has {'a' if zoned else 'no'} time zone, unlike earlier rows. "
                    "Name the zone of those without one with timezone= (--timezone)."
                )
            self._zoned = zoned
        if not zoned:
            moment = moment.replace(tzinfo=self._zone or UTC)
            if self._zone and moment.utcoffset() != moment.replace(fold=1).utcoffset():
                message = (
                    f"{quoted(cell)} falls in a change of the clocks in {self._zone}, and the "
                    "order of the rows does not tell which moment it is. Write its offset, such "
                    "as +01:00."
                )
                earlier, later = (
                    (one - _EPOCH) // _MICROSECOND for one in (moment, moment.replace(fold=1))
                )
                raise (
                    RepeatedHourError(message, earlier, later)
                    if earlier < later
                    else CellError(message)
                )
        return (moment - _EPOCH) // _MICROSECOND

    def _spelled(self, cell: str) -> datetime:
        clock, rest = _split(cell)
        try:
            day = self._date(rest)
            if clock is None:
                return datetime(day.year, day.month, day.day)
            hour, minute, second, fraction, half, utc, sign, hours, minutes = clock.groups()
            if half and not 1 <= int(hour) <= 12:
                raise ValueError
            hour = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
            offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
            zone = timezone(-offset if sign == "-" else offset) if utc or sign else None
            micro = int((fraction or "")[:6].ljust(6, "0"))
            return datetime(
                day.year, day.month, day.day, hour, int(minute), int(second or 0), micro, zone
            )
        except CellError:
            raise
        except (ValueError, OverflowError):
            raise CellError(
                f"expected a timestamp like the first row's, found {quoted(cell)}. Write it as "
                "2024-01-31 13:00:00, with any zone as an offset such as +01:00."
            ) from None

    def _read_date(self, text: str) -> date:
        readings = _numeric_readings(text)
        if readings is None:
            return _worded_date(text)
        if "" in readings:
            return readings[""]
        if self._orders is None:
            self._orders = self._orders_that_fit()
        possible = {readings[order] for order in self._orders if order in readings}
        if len(possible) > 1:
            raise CellError(
                f"{quoted(text)} may be {' or '.join(map(str, sorted(possible)))}. Say which with "
                "date_order='dmy', 'mdy' or 'ymd' (--date-order)."
            )
        if not possible:
            raise CellError(
                f"{quoted(text)} is no date in the order {' or '.join(sorted(self._orders))}. "
                "Correct the cell, or set date_order= (--date-order)."
            )
        return possible.pop()

    def _orders_that_fit(self) -> set[str]:
        orders = set(DATE_ORDERS)
        for text in dict.fromkeys(_split(cell)[1] for cell in self._cells):
            # A date that fits none of the remaining orders is reported at its own line.
            orders = orders & set(_numeric_readings(text) or orders) or orders
        return orders


def _split(cell: str) -> tuple[re.Match[str] | None, str]:
    """The time of day, and the text around it."""
    cell = " ".join(cell[:100].split())
    clock = _CLOCK.search(cell)
    rest = cell if clock is None else f"{cell[: clock.start()]} {cell[clock.end() :]}"
    return clock, rest.strip(" ,[]")


def _numeric_readings(text: str) -> dict[str, date] | None:
    """The valid dates by order, or None if this is not three numbers. Key "" needs no order."""
    match = _NUMERIC_DATE.fullmatch(text)
    if match is None:
        return None
    if len(match[1]) == 4:
        orders = {"": "ymd"}
    else:
        orders = {order: order for order in DATE_ORDERS[: 2 if len(match[3]) == 4 else 3]}
    readings = {}
    for key, order in orders.items():
        parts = dict(zip(order, map(int, match.groups()), strict=True))
        try:
            readings[key] = date(_full_year(parts["y"]), parts["m"], parts["d"])
        except ValueError:
            continue
    return readings


def _worded_date(text: str) -> date:
    """A date with an English month name, such as "Wed, 31 Jan 2024" or "January 31st, 24"."""
    words = [word for word in re.findall(r"[^\W\d]+", text.lower()) if not _FILLER.fullmatch(word)]
    (word,), (day, year) = words, re.findall(r"\d+", text)
    (month,) = (
        n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(word) and word[2:]
    )
    day, year = (year, day) if len(day) == 4 else (day, year)
    return date(_full_year(int(year)), month, int(day))


def _full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < 69 else 1900)
