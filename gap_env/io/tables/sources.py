"""Tables that are not text: pandas frames, Parquet files and the sheets of a workbook."""

import datetime
import importlib
import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from gap_env.checks import MAX_ARRIVALS
from gap_env.errors import InputError, quoted
from gap_env.io.tables.cells import Typed

WORKBOOKS, PARQUET = (".xlsx", ".xlsm"), (".parquet", ".pq")


class Grid(NamedTuple):
    """Rows of typed values, with the header among the first.

    Attributes:
        place: how messages name the table.
        first_row: the number by which they name its first row.
    """

    place: str
    values: Callable[[], Iterable[Iterable[Any]]]
    first_row: int = 1

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        for number, values in enumerate(self.values(), self.first_row):
            yield number, list(map(_cell, values))


def _cell(value: Any) -> str:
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

    def values() -> Iterator[Iterable[Any]]:
        yield map(str, frame.columns)
        yield from frame.itertuples(index=False, name=None)

    return Grid(place, values, first_row=-1)


def _library(name: str, path: Path) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"Reading {path} needs the extra 'tables' of online-gap. In the online-gap folder, "
            "run: pip install '.[tables]'. Or save the table as CSV."
        ) from None


def _unreadable(path: Path, kind: str, error: Exception) -> InputError:
    return InputError(
        f"Cannot read {path} as {kind}: {quoted(str(error))}. Save it again, or as CSV."
    )


def of_parquet(path: Path) -> Grid:
    parquet = _library("pyarrow.parquet", path)
    try:
        with parquet.ParquetFile(path) as file:
            require_few_rows(path, file.metadata.num_rows)
            frame = file.read().to_pandas()
    except InputError:
        raise
    except Exception as error:  # A damaged file can raise anything.
        raise _unreadable(path, "Parquet", error) from error
    return of_frame(frame, str(path))


def of_workbook(path: Path) -> dict[str, Grid]:
    """The sheets that are not empty, by name. A formula counts by the value that was saved."""
    openpyxl, sheets = _library("openpyxl", path), {}
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # On styles and extensions that it does not keep.
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # Some programs state them wrongly, which would cut rows.
                rows = list(sheet.iter_rows(values_only=True))
                if any(value is not None for row in rows for value in row):
                    sheets[sheet.title] = Grid(
                        f"{path}, sheet {quoted(sheet.title)}", rows.__iter__
                    )
    except Exception as error:  # A damaged file can raise anything.
        raise _unreadable(path, "an Excel workbook", error) from error
    return sheets
