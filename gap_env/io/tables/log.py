"""The table of arrivals."""

import math
from array import array
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from gap_env.checks import MAX_VALUE, Floats, Ints
from gap_env.errors import InputError
from gap_env.io.tables.cells import NumberReader, Typed, is_empty, whole_number
from gap_env.io.tables.options import Options
from gap_env.io.tables.quantities import stay_parser
from gap_env.io.tables.sheet import Sheet
from gap_env.io.tables.sources import as_text, require_few_rows
from gap_env.io.tables.times import Times
from gap_env.problem.arrivals import Arrivals

STAYS = ("duration", "end")


class TypeOfRow(Protocol):
    """From a row's line and cells to its type, or to None if the row is to be left out."""

    positions: list[int]  # The columns that it looks at.

    def __call__(self, line: int, cells: list[str]) -> int | None: ...


class Log(NamedTuple):
    """The arrivals, and "seconds" if their times are known to be in that unit."""

    arrivals: Arrivals
    unit: str | None


class _Rows(NamedTuple):
    """In the table's order. A stay is as its column has it: a duration, or an end."""

    times: Floats
    types: Ints
    stays: Floats
    repeats: Ints | None = None


def read_log(sheet: Sheet, type_of: TypeOfRow, options: Options) -> Log:
    """The log in order of time. Timestamps become seconds since the first.

    Tied arrivals keep the file's order, which is reversed if the file lists the newest first.
    """
    clock, columns = Times(sheet, options), sheet.columns
    stay = next((name for name in STAYS if name in columns), None) if options.departures else None
    if options.counts and "count" not in columns:
        raise InputError(
            f"{sheet.at(sheet.header_line)}: counts=True needs a column count. Add it."
        )
    arguments = (sheet, type_of, clock, stay, options)
    read = _by_column(*arguments) or _by_row(*arguments)
    moments = clock.settled(read.times)
    rows = np.arange(len(moments))
    if len(rows) and moments[0] > moments[-1] and (moments[1:] <= moments[:-1]).all():
        rows = rows[::-1]
    rows = rows[moments[rows].argsort(kind="stable")]
    if read.repeats is not None:
        require_few_rows(f"{sheet.place}, with its counts,", int(read.repeats.sum()))
        rows = rows.repeat(read.repeats[rows])
    stays = clock.stays(moments, read.stays) if stay == "end" else read.stays
    used = {"time", stay, "count" if options.counts else None, "date" if clock.dated else None}
    sheet.used.update(name for name in used if name)
    ordered = clock.from_the_first(moments[rows]) if len(rows) else moments[rows]
    return Log(Arrivals(ordered, read.types[rows], stays[rows] if stay else None), clock.unit)


def _by_row(
    sheet: Sheet, type_of: TypeOfRow, clock: Times, stay: str | None, options: Options
) -> _Rows:
    columns = sheet.columns
    numeric = [columns[name] for name in ("duration", "count") if name in columns]
    number = NumberReader(sheet.cells(numeric), options.mark, sheet.separator)
    length = stay_parser(sheet, number, options, clock.unit is not None)
    times, types, stays, repeats = array("d"), array("q"), array("d"), array("q")
    for line, cells in sheet.rows():
        if (item_type := type_of(line, cells)) is None:
            continue
        times.append(clock.of(len(types), line, cells))
        types.append(item_type)
        if stay is not None:
            parse = length if stay == "duration" else partial(clock.end, cells, start=times[-1])
            still_there = is_empty(cells[columns[stay]])
            stays.append(math.inf if still_there else sheet.read(line, cells, columns[stay], parse))
        if options.counts:
            repeats.append(sheet.read(line, cells, columns["count"], partial(whole_number, number)))
    counts = np.asarray(repeats) if options.counts else None
    return _Rows(np.asarray(times), np.asarray(types), np.asarray(stays), counts)


def _by_column(
    sheet: Sheet, type_of: TypeOfRow, clock: Times, stay: str | None, options: Options
) -> _Rows | None:
    """Many times faster, for a frame of sound numbers or timestamps. ``_by_row`` names faults."""
    frame, columns = sheet.frame, sheet.columns
    if frame is None or len(frame) == 0 or options.counts:
        return None
    times = clock.of_column(frame.iloc[:, columns["time"]])
    if times is None or not (abs(times) <= MAX_VALUE).all():
        return None
    stays: Floats | None = times
    if stay == "end":
        stays = clock.of_column(frame.iloc[:, columns[stay]])
    elif stay:
        stays = _durations(sheet, clock, options)
    if stays is None or (stay and (stays < (times if stay == "end" else 0)).any()):
        return None
    kinds = np.zeros(len(frame), np.int64)
    for position in (one for one in type_of.positions if one < frame.shape[1]):
        codes, distinct = frame.iloc[:, position].factorize(use_na_sentinel=False)
        kinds = np.unique(kinds * len(distinct) + codes, return_inverse=True)[1]

    def types_of(lines: Ints) -> list[int]:
        values = frame.iloc[lines].itertuples(index=False, name=None)
        rows = zip(lines.tolist(), (list(map(as_text, row)) for row in values), strict=True)
        return [-1 if (one := type_of(*row)) is None else one for row in sheet.tidied(rows)]

    first = np.sort(np.unique(kinds, return_index=True)[1])
    by_kind = np.empty(len(first), np.int64)
    by_kind[kinds[first]] = types_of(first)
    kept = (types := by_kind[kinds]) >= 0
    types_of(np.setdiff1d(np.flatnonzero(~kept), first))  # They are counted for the message.
    return _Rows(times[kept], types[kept], np.where(np.isnan(stays), np.inf, stays)[kept])


def _durations(sheet: Sheet, clock: Times, options: Options) -> Floats | None:
    column = sheet.frame.iloc[:, sheet.columns["duration"]]
    if column.dtype.kind == "m" and clock.unit is not None:
        return column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)
    if column.dtype.kind not in "iuf" or (sheet.seconds_per_unit("duration") and not clock.unit):
        return None
    number = NumberReader((), None, ",")
    unit = stay_parser(sheet, number, options, clock.unit is not None)(Typed(1))
    return column.to_numpy(np.float64, na_value=np.nan) * unit
