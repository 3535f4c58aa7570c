"""The table of arrivals."""

import math
import re
import warnings
from array import array
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from gap_env.errors import InputError, quoted
from gap_env.io.tables.cells import NumberReader, whole_number
from gap_env.io.tables.options import Options
from gap_env.io.tables.quantities import looks_like_amount, stay_parser
from gap_env.io.tables.sheet import Sheet
from gap_env.io.tables.sources import require_few_rows
from gap_env.io.tables.times import Times
from gap_env.problem.arrivals import Arrivals

TypeOfRow = Callable[[int, list[str]], int | None]
"""From a row's line and cells to its type, or to None if the row is to be left out."""

_STAYS = ("duration", "end")
_LIKE = {
    "reward": r"price|reward|revenue|value|amount|fare|profit",
    "count": r"count|quantity|qty|replicas",
    "duration": r"duration|lifetime|stay|runtime",
    "end": r"(end|stop|finish|deletion|departure)([_ ]?(time|date|at))?",
}
_IDENTIFIER = re.compile(r"(.*[_ -])?(id|index|no|nr|number|row|key|\d+)|unnamed.*|#")


class Log(NamedTuple):
    """The arrivals, and "seconds" if their times are known to be in that unit."""

    arrivals: Arrivals
    unit: str | None


def read_log(sheet: Sheet, type_of: TypeOfRow, options: Options) -> Log:
    """The log in order of time. Timestamps become seconds since the first.

    Tied arrivals keep the file's order, which is reversed if the file lists the newest first.
    """
    clock, columns = Times(sheet, options), sheet.columns
    stay = next((name for name in _STAYS if name in columns), None) if options.departures else None
    if options.counts and "count" not in columns:
        raise InputError(
            f"{sheet.at(sheet.header_line)}: counts=True needs a column count. Add it."
        )
    numeric = [columns[name] for name in ("duration", "count") if name in columns]
    number = NumberReader(sheet.cells(numeric), options.mark, sheet.separator)
    length = stay_parser(number, options.seconds_per_unit, clock.unit is not None)
    times, types, stays, repeats = array("d"), array("q"), array("d"), array("q")
    for line, cells in sheet.rows():
        if (item_type := type_of(line, cells)) is None:
            continue
        times.append(clock.of(len(types), line, cells))
        types.append(item_type)
        if stay is not None:
            parse = length if stay == "duration" else partial(clock.end, cells, start=times[-1])
            known = cells[columns[stay]]  # An empty cell: still there when the log ended.
            stays.append(sheet.read(line, cells, columns[stay], parse) if known else math.inf)
        if options.counts:
            repeats.append(sheet.read(line, cells, columns["count"], partial(whole_number, number)))

    moments = clock.settled(np.asarray(times))
    rows = np.arange(len(moments))
    if len(rows) and moments[0] > moments[-1] and (moments[1:] <= moments[:-1]).all():
        rows = rows[::-1]
    rows = rows[moments[rows].argsort(kind="stable")]
    if options.counts:
        require_few_rows(f"{sheet.place}, with its counts,", sum(repeats))
        rows = rows.repeat(np.asarray(repeats)[rows])
    durations = None if stay is None else np.asarray(stays)
    if stay == "end":
        durations = clock.in_our_unit((np.asarray(stays) - moments).clip(min=0.0))
    used = {"time", stay, "count" if options.counts else None, "date" if clock.dated else None}
    sheet.used.update(name for name in used if name)
    ordered = clock.from_the_first(moments[rows]) if len(rows) else moments[rows]
    kept = None if durations is None else durations[rows]
    return Log(Arrivals(ordered, np.asarray(types)[rows], kept), clock.unit)


def name_unused_columns(sheet: Sheet, resources: list[str], options: Options) -> None:
    """Warn of each column that is not read and may mean something. Labels and ids are harmless."""
    for name, position in sheet.columns.items():
        if name in sheet.used:
            continue
        if name in _STAYS and sheet.used.intersection(_STAYS):
            advice = "The column duration goes before it."
        elif name in _STAYS:
            advice = (
                ""
                if options.departures is False
                else "To let items leave, give departures=True (--departures)."
            )
        elif name in ("reward", *resources):
            advice = (
                ""
                if options.flat is False
                else "To use each row's own numbers, give flat=True (--flat)."
            )
        elif name == "count":
            advice = (
                ""
                if options.counts is False
                else "To repeat each row that often, give counts=True (--counts)."
            )
        else:
            like = [ours for ours, names in _LIKE.items() if re.fullmatch(names, name)]
            cells = list(filter(None, islice(sheet.cells([position]), 20)))
            numeric = (
                bool(cells)
                and all(map(looks_like_amount, cells))
                and not _IDENTIFIER.fullmatch(name)
            )
            mapping = f"{name}={like[0]}" if like else f"{name}=ours"
            advice = (
                f"If it is one of our columns, map it with columns= (--columns {quoted(mapping)}). "
                f"To leave it out, map it to nothing ({quoted(name + '=')})."
            ) * (bool(like) or numeric or name == "date")
        if advice:
            column = quoted(sheet.headings[position])
            warnings.warn(
                f"The column {column} of {sheet.place} is not used. {advice}", stacklevel=1
            )
