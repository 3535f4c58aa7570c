"""A table as text: CSV with any usual separator, or columns aligned with spaces."""

import csv
import re
import warnings
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from gap_env.errors import InputError, quoted
from gap_env.io.tables.sources import require_few_rows
from gap_env.io.text import open_bytes, open_text

_SEPARATORS = ",;\t|"
ALIGNED = "  "
_GAP = re.compile(r" {2,}")
_END = "\uffff"
"""A last line that no file has. It shows up inside a cell if a quote is never closed."""


class Delimited:
    """A text file, whose rows are read as a stream."""

    def __init__(self, path: Path, encoding: str | None, lines_to_keep: int) -> None:
        self.path = path
        _refuse_too_many_lines(path)
        with open_text(path, encoding) as stream:
            self._encoding = stream.encoding
            self.top = list(islice(stream, lines_to_keep))

    def possible_headers(self) -> Iterator[tuple[int, str, list[str]]]:
        """Each of the first lines, split by each separator."""
        for line, text in enumerate(self.top, 1):
            for separator in _SEPARATORS:
                try:
                    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
                except csv.Error:
                    continue
                yield line, separator, cells
        for line, text in enumerate(self.top, 1):
            if len(cells := _GAP.split(text.strip())) > 1:
                yield line, ALIGNED, cells

    def _aligned_rows(self, header_line: int) -> Iterator[tuple[int, list[str]]]:
        """Two spaces part cells, or one where that gives as many as the header has."""
        width = len(_GAP.split(self.top[header_line - 1].strip()))
        with open_text(self.path, self._encoding) as stream:
            for line, text in enumerate(islice(stream, header_line, None), header_line + 1):
                if text.strip(" -=\r\n"):
                    cells = _GAP.split(text.strip())
                    if len(cells) != width and len(cells := text.split()) != width:
                        raise InputError(
                            f"{self.path}, line {line}: expected {width} cells between spaces, as "
                            "in the header. Write - for an empty cell, or save the table as CSV."
                        )
                    yield line, cells

    def rows(
        self, header_line: int, separator: str, exact: bool
    ) -> Iterator[tuple[int, list[str]]]:
        """Each row below the header, with the line on which it starts."""
        if separator == ALIGNED:
            yield from self._aligned_rows(header_line)
            return
        line = header_line
        with open_text(self.path, self._encoding) as stream:
            below = chain(islice(stream, header_line, None), [_END])
            reader = csv.reader(below, delimiter=separator, skipinitialspace=not exact)
            try:
                for cells in reader:
                    first_line, line = line + 1, header_line + reader.line_num
                    if line > first_line:
                        self._check_quotes(first_line, cells, separator, exact)
                    if cells != [_END]:
                        yield first_line, cells
            except csv.Error as error:
                raise InputError(
                    f"{self.path}, line {line + 1}: {error}. Check for a quote that is not closed."
                ) from None

    def _check_quotes(self, line: int, cells: list[str], separator: str, exact: bool) -> None:
        """A row of several lines may hold a note, or a stray quote that swallowed rows."""
        where = f"{self.path}, line {line}"
        mend = 'Close the quote, or write a " inside a cell twice and put the cell in quotes.'
        if cells[-1].endswith(_END):
            raise InputError(f"{where}: a quote opens here and is never closed. {mend}")
        for position, cell in enumerate(() if exact else cells):
            inside = [one for one in cell.splitlines()[1:] if one.strip()]
            if inside and all(one.count(separator) >= max(position, 1) for one in inside):
                message = (
                    f"{where}: a quote opens here, and its cell takes in {len(inside)} more "
                    f"line(s) that look like rows, from {quoted(inside[0])}. {mend}"
                )
                if cells[0][:1].isdigit() and inside[0][:1].isdigit():
                    raise InputError(message)
                warnings.warn(message, stacklevel=1)


def _refuse_too_many_lines(path: Path) -> None:
    """Counting line ends takes seconds where reading the rows would take minutes."""
    lines = 0
    with open_bytes(path) as stream:
        while block := stream.read(2**24):
            block = block.replace(b"\0", b"").replace(b"\r", b"\n")
            while b"\n\n" in block:
                block = block.replace(b"\n\n", b"\n")
            lines += block.count(b"\n", 1)
            require_few_rows(path, lines - 100)  # Some lines are the header and what is above it.
