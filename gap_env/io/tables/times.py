"""A log's times: numbers in some unit, or timestamps, which may be split over two columns."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from gap_env.checks import Floats
from gap_env.errors import quoted
from gap_env.io.tables.cells import CellError, NumberReader, looks_like_number
from gap_env.io.tables.options import DATE_FORMS, Options
from gap_env.io.tables.sheet import Sheet
from gap_env.io.tables.timestamps import RepeatedHourError, TimestampReader
from gap_env.problem.time_spans import in_seconds

_CLOCK_ALONE = re.compile(
    r"\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(Z|UTC|[-+][\d:]+)?", re.I
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:([0-2]\d)([0-5]\d)([0-5]\d)?)?")
_SINCE_1970 = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_YEARS_2001_TO_2040 = (1e9, 2.2e9)
_LONGEST_STAY = 60 * 365 * 86400e6
_EXCEL_2000_TO_2040 = (36_526, 51_136)


class Times:
    """Reads the times of a log row by row. Timestamps are held in microseconds until the end.

    Attributes:
        dated: whether the column of dates is joined to the times.
        unit: "seconds" if the times are known to become seconds.
    """

    def __init__(self, sheet: Sheet, options: Options) -> None:
        self._sheet, self._options, self._at = sheet, options, sheet.columns["time"]
        self._first = first = next(sheet.cells([self._at]), "0")
        clock_alone = bool(_CLOCK_ALONE.fullmatch(first))
        self.dated = clock_alone and "date" in sheet.columns
        if clock_alone and not self.dated:
            raise sheet.error(
                next(sheet.rows())[0],
                self._at,
                f"{quoted(first)} has no date. Add a column date, or map yours with columns= "
                "(--columns yours=date).",
            )
        self._own_unit = sheet.seconds_per_unit("time") if looks_like_number(first) else None
        self._elapsed = bool(self._own_unit) or (not clock_alone and in_seconds(first) is not None)
        self._stamped = (
            self._elapsed or not looks_like_number(first) or options.time_unit == "compact"
        )
        self._number = NumberReader(sheet.cells([self._at]), options.mark, sheet.separator)
        self._stamp = TimestampReader(self._cells(), options.date_order, options.zone)
        self._repeated: dict[int, tuple[int, RepeatedHourError]] = {}
        known = self._stamped or options.time_unit not in (None, "none")
        self.unit = "seconds" if known or self._likely_form() == "s" else None
        if self._stamped and options.seconds_per_unit != 1 and not options.departures:
            warnings.warn(
                f"{sheet.place} has timestamps, so time_unit applies only to plain durations, "
                "rates and prices.",
                stacklevel=1,
            )

    def _cells(self) -> Iterator[str]:
        return (self._joined(cells, cells[self._at]) for _, cells in self._sheet.rows())

    def _joined(self, cells: list[str], cell: str) -> str:
        if self.dated and _CLOCK_ALONE.fullmatch(cell):
            return f"{cells[self._sheet.columns['date']]} {cell}"
        return cell

    def _parse(self, cell: str) -> float:
        if not self._stamped:
            return self._number(cell, signed=True)
        if self._own_unit:
            return self._number(cell, signed=True) * self._own_unit * 1e6
        if self._elapsed:
            if (seconds := in_seconds(cell)) is None:
                raise CellError(f"expected a time like the first row's, found {quoted(cell)}.")
            return seconds * 1e6
        if self._options.time_unit == "compact":
            if not (parts := _COMPACT.fullmatch(cell)):
                raise CellError(f"expected a time such as 20250314093000, found {quoted(cell)}.")
            cell = "{}-{}-{} {}:{}:{}".format(*parts.groups("00"))
        return self._stamp(cell)

    def of(self, index: int, line: int, cells: list[str]) -> float:
        """The time of the row that has this index among those kept."""

        def parse(cell: str) -> float:
            try:
                return self._parse(self._joined(cells, cell))
            except RepeatedHourError as error:
                self._repeated[index] = (line, error)
                return error.earlier

        return self._sheet.read(line, cells, self._at, parse)

    def end(self, cells: list[str], cell: str, start: float) -> float:
        """A row's end, on the same scale as its time."""
        try:
            end = self._parse(self._joined(cells, cell))
        except RepeatedHourError as error:
            if error.earlier >= start:
                raise
            end = error.later
        if end < start:
            raise CellError(f"{quoted(cell)} is before the row's time. Correct one of them.")
        return end

    def stays(self, starts: Floats, ends: Floats) -> Floats:
        """Databases write a date such as 9999-12-31 for an item that is still there."""
        lengths = (ends - starts).clip(min=0.0)
        never = self._stamped & (lengths > _LONGEST_STAY)
        return self.in_our_unit(np.where(never, np.inf, lengths))

    def of_column(self, column: Any) -> Floats | None:
        """A frame's column of numbers or timestamps, with NaN where empty. None for any other."""
        kind, zoned = column.dtype.kind, getattr(column.dtype, "tz", None) is not None
        if kind in "iuf" and not self._stamped:
            return column.to_numpy(np.float64, na_value=np.nan)
        as_times = zoned == hasattr(self._sheet.frame.dtypes.iloc[self._at], "tz")
        in_utc = zoned or self._options.zone is None
        if str(column.dtype).startswith("datetime64") and self._stamped and as_times and in_utc:
            moments = column.to_numpy("datetime64[us]")
            return np.where(np.isnat(moments), np.nan, moments.astype(np.int64))
        return None

    def settled(self, times: Floats) -> Floats:
        """The times, with those in an hour that the clocks repeat told apart by the rows' order."""
        times, rows = times.copy(), np.array(sorted(self._repeated), np.int64)
        others = np.diff(np.delete(times, rows))
        forward, backward = (others >= 0).all(), (others <= 0).all()
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else ():
            ordered = run if forward else run[::-1]
            (turns,) = np.nonzero(np.diff(times[ordered]) < 0)
            if len(turns) != 1 or not (forward or backward):
                line, error = self._repeated[run[0]]
                raise self._sheet.error(line, self._at, str(error))
            times[ordered[turns[0] + 1 :]] = [
                self._repeated[i][1].later for i in ordered[turns[0] + 1 :]
            ]
        return times

    def in_our_unit(self, lengths: Floats) -> Floats:
        """Differences of times as they were read."""
        if self._stamped:
            return lengths / 1e6
        if self._options.time_unit == "excel":  # Its days have too few digits for less.
            return (lengths * 86400).round()
        unit = self._options.seconds_per_unit
        return lengths * unit if unit >= 1 else lengths / round(1 / unit)

    def from_the_first(self, times: Floats) -> Floats:
        """Sorted times in our unit. Any that are converted then count from the first."""
        if (
            self._stamped
            or self._options.seconds_per_unit != 1
            or self._options.time_unit in DATE_FORMS
        ):
            return self.in_our_unit(times - times[0])
        form = self._likely_form()
        if (
            form == "excel"
            and not _EXCEL_2000_TO_2040[0] <= times[0] <= times[-1] <= _EXCEL_2000_TO_2040[1]
        ):
            return times
        if form not in (None, "s"):
            what = {"compact": "digits of a date and time", "excel": "Excel's serial dates"}
            what |= {
                "ms": "milliseconds since 1970",
                "us": "microseconds since 1970",
                "ns": "nanoseconds since 1970",
            }
            warnings.warn(
                f"The times in {self._sheet.place}, such as {quoted(self._first)}, are read as "
                f"plain numbers, but look like {what[form or '']}. To "
                f"read them in seconds, give time_unit={form!r} (--time-unit {form}). To keep "
                "them, give time_unit='none'.",
                stacklevel=1,
            )
        return times

    def _likely_form(self) -> str | None:
        if self._options.time_unit is not None or not looks_like_number(self._first):
            return None
        if _COMPACT.fullmatch(self._first) and len(self._first) != 10:
            return "compact"
        try:
            value = self._number(self._first, signed=True)
        except CellError:
            return None
        low, high = _YEARS_2001_TO_2040
        for unit, per_second in _SINCE_1970.items():
            if low <= value / per_second <= high:
                return unit
        return "excel" if _EXCEL_2000_TO_2040[0] <= value <= _EXCEL_2000_TO_2040[1] else None
