"""One reader per format, and ``load_instance``, which tells the format by content."""

import inspect
import os
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

from gap_env.errors import InputError, quoted, suggestion
from gap_env.io.airline import is_airline, read_airline
from gap_env.io.files import existing
from gap_env.io.orlib import read_orlib
from gap_env.io.spatial import read_spatial
from gap_env.io.tables.reader import OPTIONS, read_tables
from gap_env.io.tables.sources import PARQUET, WORKBOOKS
from gap_env.io.text import numbered_fields
from gap_env.problem.instance import Instance, named


def load_instance(path: str | os.PathLike[str], **options: Any) -> Instance:
    """Read a table folder, a workbook or a single log, or a spatial, OR-Library or airline file.

    The format is told by content. Every option is also a flag of the commands.

    | format     | options                         | meaning                                   |
    | ---------- | ------------------------------- | ----------------------------------------- |
    | tables     | `columns`                       | your column names, mapped to ours or None |
    | tables     | `capacity`                      | one bin, as 2 or "nodes=128", for no file |
    | tables     | `unit_demand`                   | an item takes 1 where it has no column    |
    | tables     | `departures`                    | whether items leave                       |
    | tables     | `stays`                         | drawn stays are "exponential" or "fixed"  |
    | tables     | `billing`                       | a reward is per "item" or unit of "time"  |
    | tables     | `time_unit`                     | what numeric times count, such as "ms"    |
    | tables     | `flat`, `max_types`             | rows carry reward and sizes; group them   |
    | tables     | `counts`, `skip_unknown`        | repeat rows; skip types that are unlisted |
    | tables     | `slotted`                       | a profile's part has at most one arrival  |
    | tables     | `decimal`, `date_order`         | settle what a file leaves ambiguous       |
    | tables     | `timezone`                      | the zone of timestamps that have none     |
    | spatial    | `cell_size`, `radius`, `pooled` | the grid, an edge's reach, a bin's places |
    | OR-Library | `problem`, `sense`              | which problem, and "profit" or "cost"     |
    | all        | `encoding`                      | such as "cp1251"                          |
    """
    path = existing(path)
    kind, reader = identify(path, options.get("encoding"), "capacity" in options)
    known = OPTIONS if reader is read_tables else list(inspect.signature(reader).parameters)[1:]
    for option in options:
        if option not in known:
            raise InputError(
                f"{path} is {kind}, which has no option {quoted(option)}."
                f"{suggestion(option, known)} Its options are {', '.join(known)}."
            )
    instance = reader(path, **options)
    return instance if instance.name else named(instance, path.name.removesuffix(".txt"))


def identify(path: Path, encoding: str | None, is_log: bool) -> tuple[str, Callable[..., Instance]]:
    """The name of a path's format, and its reader."""
    if path.is_dir():
        return "a table folder", read_tables
    if path.suffix.lower() in WORKBOOKS:
        return "a workbook", read_tables
    if is_log or path.suffix.lower() in PARQUET:
        return "a log", read_tables
    head = list(islice(numbered_fields(path, encoding), 20))
    if is_airline(path, encoding):
        return "an airline file", read_airline
    if any(len(fields) > 2 and fields[1].lower() in ("w", "t") for _, fields in head):
        return "a spatial file", read_spatial
    if len(head) == 1 and len(head[0][1]) == 4 and head[0][1][0].isdigit():
        return "a spatial file", read_spatial
    if head and head[0][1][0].isdigit():
        return "an OR-Library file", read_orlib
    if {".csv", ".tsv"}.intersection(map(str.lower, path.suffixes)):
        return "a log", read_tables
    line, found = (head[0][0], quoted(" ".join(head[0][1]))) if head else (1, "an empty file")
    raise InputError(
        f"{path}, line {line}: expected the whole numbers that start a spatial, an OR-Library or "
        f"an airline file, found {found}. For CSV tables, give the folder that holds bins.csv and "
        "types.csv."
    )


def format_of(
    path: str | os.PathLike[str], encoding: str | None = None, is_log: bool = False
) -> str:
    """The name of a path's format."""
    return identify(existing(path), encoding, is_log)[0]
