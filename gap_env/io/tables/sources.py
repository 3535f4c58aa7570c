"""Tables that are not text: pandas frames and Parquet files."""

import datetime
import importlib
import numbers
import re
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gap_env.checks import MAX_ARRIVALS
from gap_env.errors import InputError, quoted
from gap_env.io.tables.cells import Typed

WORKBOOKS, PARQUET = (".xlsx", ".xlsm"), (".parquet", ".pq")


class Grid(NamedTuple):
    """Rows of typed values, with the header among the first.

    Attributes:
        place: how messages name the table.
        first_row: the number by which they name its first row.
        frame: the rows below the header, if they are a pandas frame.
    """

    place: str
    values: Callable[[], Iterable[Iterable[Any]]]
    first_row: int = 1
    frame: Any = None

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        for number, values in enumerate(self.values(), self.first_row):
            yield number, list(map(as_text, values))


def as_text(value: Any) -> str:
    """The value as text. A number keeps its value, so no decimal mark is in doubt."""
    if isinstance(value, str):
        return value
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return "" if value != value else Typed(value)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():f}s"
    if (
        isinstance(value, datetime.datetime)
        and value.tzinfo is None
        and value.time() == datetime.time()
    ):
        return value.date().isoformat()
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value)


def require_few_rows(place: object, n_rows: int) -> None:
    if n_rows > MAX_ARRIVALS:
        raise InputError(
            f"{place} is past the limit of {MAX_ARRIVALS:,} rows. Keep a shorter stretch of it."
        )


def of_frame(frame: Any, place: str) -> Grid:
    """A pandas frame. Its rows are counted from 0, and a named index is a column."""
    if not hasattr(frame, "itertuples"):
        raise InputError(f"{place} must be a pandas DataFrame or a path, not {quoted(frame)}.")
    require_few_rows(place, len(frame))
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    frame = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if re.match(r"(float(16|32)|(half)?float\[)", str(dtype).lower()):
            # The shortest digits are what was meant: a float32 0.1 is more than a tenth.
            narrow = "float16" if re.search("16|half", str(dtype)) else "float32"
            digits = frame.iloc[:, position].to_numpy(narrow, na_value=np.nan).astype(str)
            frame.isetitem(position, digits.astype(np.float64))

    def values() -> Iterator[Iterable[Any]]:
        yield map(str, frame.columns)
        yield from frame.itertuples(index=False, name=None)

    return Grid(place, values, first_row=-1, frame=frame)


def library(name: str, path: Path) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"Reading {path} needs the extra 'tables' of online-gap. In the online-gap folder, "
            "run: pip install '.[tables]'. Or save the table as CSV."
        ) from None


def unreadable(path: Path, kind: str, error: Exception) -> InputError:
    return InputError(
        f"Cannot read {path} as {kind}: {quoted(str(error))}. Save it again, or as CSV."
    )


def of_parquet(path: Path) -> Grid:
    """A file, or a folder of parts as Spark and Dask write it."""
    parquet = library("pyarrow.parquet", path)
    try:
        if path.is_dir():
            parts = parquet.ParquetDataset(path)
            require_few_rows(path, sum(part.count_rows() for part in parts.fragments))
            frame = parts.read().to_pandas()
        else:
            with parquet.ParquetFile(path) as file:
                require_few_rows(path, file.metadata.num_rows)
                frame = file.read().to_pandas()
    except InputError:
        raise
    except Exception as error:  # A damaged file can raise anything.
        raise unreadable(path, "Parquet", error) from error
    return of_frame(frame, str(path))
