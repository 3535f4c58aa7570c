"""One table as a spreadsheet, a program or a person saved it."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from gap_env.errors import InputError, quoted
from gap_env.io.tables.cells import CellError, Typed, UnsavedFormula, looks_like_number
from gap_env.io.tables.delimited import Delimited
from gap_env.io.tables.sources import Grid
from gap_env.problem.time_spans import unit_in_seconds

_MOST_LINES_ABOVE_HEADER = 50
_BLANKS = " \t\r\n\u00a0\u200b\ufeff\x1a"
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_WITH_UNIT = re.compile(r"(reward|time|duration|end) ?[(\[](.+)[)\]]")
_CURRENCY = re.compile(r"[$€£¥]|[a-z]{3}")
_Value = TypeVar("_Value")


def folded(name: str) -> str:
    """A name without its letter case, its stray spaces and its way of composing accents."""
    return " ".join(unicodedata.normalize("NFC", name.strip(_BLANKS)).casefold().split())


class Sheet:
    """A table under the first row that has the ``required`` columns. Rows are read as a stream.

    Args:
        renames: our name for each of the user's folded column names, or "" to leave one out.
        resources: their names, which no heading is taken to stand for. None for the bins' table.
        exact: whether cells are taken as they stand, with the ``'`` that defuses them removed.

    Attributes:
        columns: each column's position by our name for it. Columns of notes are left out.
        headings: the columns' names as written, by position.
        frame: the rows as a pandas frame, if they came as one.
        used: the columns that a reader has taken, where it may leave others.
    """

    def __init__(
        self,
        source: Path | Grid,
        required: Sequence[str],
        encoding: str | None,
        renames: Mapping[str, str],
        exact: bool = False,
        resources: Collection[str] | None = None,
    ) -> None:
        self.exact, self._renames, self._resources = exact, renames, resources
        self._constants: list[str] = []
        self.frame: Any = source.frame if isinstance(source, Grid) else None
        self._source: Delimited | Grid
        if isinstance(source, Grid):
            self._source, self.place, self._row_word = source, source.place, "row"
            top = list(
                islice(source.rows(), _MOST_LINES_ABOVE_HEADER if source.first_row > 0 else 1)
            )
            headers = [(line, ",", cells) for line, cells in top]
            texts = [(line, ",".join(cells)) for line, cells in top]
        else:
            self._source = Delimited(source, encoding, _MOST_LINES_ABOVE_HEADER)
            self.place, self._row_word = str(source), "line"
            headers, texts = (
                list(self._source.possible_headers()),
                list(enumerate(self._source.top, 1)),
            )
        self.header_line, self.separator, header = self._find_header(headers, texts, required)
        self.headings = [self._text(cell) for cell in header]
        self.columns: dict[str, int] = {}
        self.used: set[str] = set()
        for position, name in enumerate(self._ours(self.headings)):
            if name and self.columns.setdefault(name, position) != position:
                raise self.error(
                    self.header_line, position, "it stands twice. Remove or rename one."
                )
        for name in self.columns.keys() & (() if exact else _NOTES):
            if not all(map(looks_like_number, self.cells([self.columns[name]]))):
                del self.columns[name]

    def _ours(self, headings: list[str]) -> list[str]:
        """Our names. "Reward ($)" and "Date" stand for reward and time, if nothing else does."""
        names = [self._renames.get(folded(one), folded(one)) for one in headings]
        if self.exact or self._resources is None:
            return names
        for position, name in enumerate(names):
            match = _WITH_UNIT.fullmatch(name)
            if match and match[1] not in names and name not in self._resources:
                timed = match[1] != "reward" and (unit_in_seconds(match[2]) or match[2] == "utc")
                if timed or (match[1] == "reward" and _CURRENCY.fullmatch(match[2])):
                    names[position] = match[1]
        if "date" in names and "time" not in names and "date" not in self._resources:
            names[names.index("date")] = "time"
        return names

    def seconds_per_unit(self, name: str) -> float | None:
        """The length of the unit in a column's heading, as in "Duration (min)"."""
        heading = folded(self.headings[self.columns[name]]) if name in self.columns else ""
        match = _WITH_UNIT.fullmatch(heading)
        return unit_in_seconds(match[2]) if match and heading not in self._renames else None

    def add_constant(self, name: str, value: float) -> None:
        """One more column, with the same number in each row."""
        self.columns[name] = len(self.headings)
        self.headings.append(name)
        self._constants.append(Typed(value))

    def _find_header(
        self,
        headers: list[tuple[int, str, list[str]]],
        texts: list[tuple[int, str]],
        required: Sequence[str],
    ) -> tuple[int, str, list[str]]:
        titles = []
        for line, separator, cells in headers:
            if set(required) <= set(self._ours(cells)):
                if sum(bool(folded(cell)) for cell in cells) > 1:
                    return line, separator, cells
                titles.append((line, separator, cells))  # A title, or the only column.
        if titles:
            return titles[-1]
        line, text = next(((n, text) for n, text in texts if folded(text)), (1, ""))
        raise InputError(
            f"{self.at(line)}: expected a header with the column{'s' * (len(required) > 1)} "
            f"{', '.join(required)}, found {quoted(text.strip()) if text else 'an empty file'}. "
            f"Add or rename them, or map your names with columns= (--columns yours={required[-1]})."
        )

    def _text(self, cell: str) -> str:
        if type(cell) in (Typed, UnsavedFormula):
            return cell
        return cell.removeprefix("'") if self.exact else cell.strip(_BLANKS)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that is not empty, with its line, as long as the header."""
        source = self._source
        if isinstance(source, Grid):
            below = islice(source.rows(), self.header_line - source.first_row + 1, None)
        else:
            below = islice(source.rows(self.header_line, self.separator, self.exact), None)
        return self.tidied(below)

    def tidied(self, rows: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        width = len(self.headings) - len(self._constants)
        for line, cells in rows:
            cells = [self._text(cell) for cell in cells]
            if len(cells) > width and any(cells[width:]):
                raise InputError(
                    f"{self.at(line)}, column {width + 1}: the row has more cells than the "
                    f"header's {width}. Put quotes around any cell that holds {self.separator!r}."
                )
            if any(cells):
                yield line, cells[:width] + [""] * (width - len(cells)) + self._constants

    def cells(self, positions: Sequence[int]) -> Iterator[str]:
        """Every cell of some columns. The file is opened only when the first is asked for."""
        for _, cells in self.rows():
            for position in positions:
                yield cells[position]

    def unnamed_columns(self) -> list[int]:
        """The positions that have no heading."""
        return [position for position, heading in enumerate(self.headings) if not folded(heading)]

    def read(
        self, line: int, cells: list[str], position: int, parse: Callable[[str], _Value]
    ) -> _Value:
        """A cell's value, or an error that says where the cell is."""
        if not cells[position]:
            raise self.error(line, position, "the cell is empty. Fill it in, or remove the row.")
        if type(cells[position]) is UnsavedFormula:
            message = (
                f"the workbook holds no value for the formula {quoted(cells[position])}, as when a "
                "program wrote it. Open it in Excel or LibreOffice, and save it."
            )
            raise self.error(line, position, message)
        try:
            return parse(cells[position])
        except CellError as error:
            raise self.error(line, position, str(error)) from None

    def at(self, line: int) -> str:
        """The table and a line of it, for a message. A frame's header has no number."""
        return f"{self.place}, {self._row_word} {line}" if line >= 0 else self.place

    def error(self, line: int, position: int, message: str) -> InputError:
        column = quoted(self.headings[position]) if self.headings[position] else position + 1
        return InputError(f"{self.at(line)}, column {column}: {message}")
