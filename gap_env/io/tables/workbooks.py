"""The sheets of an Excel workbook, with each cell as a person sees it."""

import re
import warnings
from pathlib import Path
from typing import Any

from gap_env.errors import quoted
from gap_env.io.tables.cells import Typed, UnsavedFormula
from gap_env.io.tables.sources import Grid, library, unreadable

_CURRENCY_FORMAT = re.compile(r"\[\$([^-\]]+)|(?<!\[)([$€£¥])")


def of_workbook(path: Path) -> dict[str, Grid]:
    """The sheets that are not empty, by name. A formula counts by the value that was saved."""
    openpyxl, sheets = library("openpyxl", path), {}
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # On styles and extensions that it does not keep.
            for sheet in openpyxl.load_workbook(file, data_only=True).worksheets:
                rows = [list(map(_value, row)) for row in sheet.iter_rows()]
                if any(value is not None for row in rows for value in row):
                    if any(None in row for row in rows):
                        formulas = openpyxl.load_workbook(file, read_only=True)[sheet.title]
                        _mark_unsaved_formulas(rows, sheet, formulas)
                    _fill_merged_cells(rows, sheet)
                    place = f"{path}, sheet {quoted(sheet.title)}"
                    sheets[sheet.title] = Grid(place, rows.__iter__)
    except Exception as error:  # A damaged file can raise anything.
        raise unreadable(path, "an Excel workbook", error) from error
    return sheets


def _value(cell: Any) -> Any:
    if type(cell.value) in (int, float) and (shown := _CURRENCY_FORMAT.search(cell.number_format)):
        price = Typed(cell.value)
        price.currency = shown[1] or shown[2]
        return price
    return cell.value


def _mark_unsaved_formulas(rows: list[list[Any]], sheet: Any, formulas: Any) -> None:
    formulas.reset_dimensions()  # Some programs state them wrongly, which would cut rows.
    for written in formulas.iter_rows():
        for cell in (one for one in written if one.data_type == "f"):
            saved = sheet.cell(cell.row, cell.column)
            if saved.value is None and saved.data_type == "n":  # Not a result of "".
                rows[cell.row - 1][cell.column - 1] = UnsavedFormula(cell.value)


def _fill_merged_cells(rows: list[list[Any]], sheet: Any) -> None:
    """A value holds for every row that it spans. Text across columns is a title, and stays one."""
    for area in sheet.merged_cells.ranges:
        value = rows[area.min_row - 1][area.min_col - 1]
        for row, column in area.cells:
            if column == area.min_col or type(value) is not str:
                rows[row - 1][column - 1] = value
