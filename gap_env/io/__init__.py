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
from gap_env.io.tables import read_tables
from gap_env.io.text import numbered_fields
from gap_env.problem.instance import Instance


def load_instance(path: str | os.PathLike[str], **options: Any) -> Instance:
    """Read a spatial, an OR-Library or an airline file, or a table folder.

    | format       | options                                   |
    | ------------ | ----------------------------------------- |
    | spatial      | `cell_size`, `radius`, `pooled`           |
    | OR-Library   | `problem`, `sense`                        |
    | table folder | `decimal`, `date_order`, `timezone`       |
    | all          | `encoding`                                |
    """
    path = existing(path)
    kind, reader = identify(path, options.get("encoding"))
    known = list(inspect.signature(reader).parameters)[1:]
    for option in options:
        if option not in known:
            raise InputError(
                f"{path} is {kind}, which has no option {quoted(option)}."
                f"{suggestion(option, known)} Its options are {', '.join(known)}."
            )
    return reader(path, **options)


def identify(path: Path, encoding: str | None = None) -> tuple[str, Callable[..., Instance]]:
    """The name of a path's format, and its reader."""
    if path.is_dir():
        return "a table folder", read_tables
    head = list(islice(numbered_fields(path, encoding), 20))
    if is_airline(path, encoding):
        return "an airline file", read_airline
    if any(len(fields) > 2 and fields[1].lower() in ("w", "t") for _, fields in head):
        return "a spatial file", read_spatial
    if len(head) == 1 and len(head[0][1]) == 4 and head[0][1][0].isdigit():
        return "a spatial file", read_spatial
    if head and head[0][1][0].isdigit():
        return "an OR-Library file", read_orlib
    line, found = (head[0][0], quoted(" ".join(head[0][1]))) if head else (1, "an empty file")
    raise InputError(
        f"{path}, line {line}: expected the whole numbers that start a spatial or an OR-Library "
        f"file, found {found}. For CSV tables, give the folder that holds bins.csv and types.csv."
    )


def format_of(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The name of a path's format."""
    return identify(existing(path), encoding)[0]
