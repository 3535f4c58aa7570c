"""Text files in the encodings and line ends that people save them with."""

import codecs
import gzip
import io
import math
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TextIO, cast

from gap_env.checks import MAX_VALUE
from gap_env.errors import InputError, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Western text has no runs of accented letters, and never uses the bytes that cp1252 leaves out.
_NOT_WESTERN = re.compile(rb"[\xc0-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_ENCODING_MEND = "Name it with encoding= (--encoding), such as cp1251, or save the file as UTF-8."


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The file's content, unpacked if it is gzipped."""
    try:
        with path.open("rb") as stream:
            packed = stream.read(2) == b"\x1f\x8b"
            stream.seek(0)
            yield cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if packed else stream
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}. Get a complete copy.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


@contextmanager
def open_text(path: Path, encoding: str | None = None) -> Iterator[TextIO]:
    """The file as text, its line ends untouched. A byte-order mark outranks ``encoding``."""
    try:
        if encoding is not None:
            b"  ".decode(encoding, "ignore")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"Unknown encoding {quoted(encoding)}. Try utf-8 or cp1252.") from None
    try:
        encoding = _detect_encoding(path, encoding)
        with open_bytes(path) as content, io.TextIOWrapper(content, encoding, newline="") as stream:
            yield stream
    except UnicodeError as error:
        raise InputError(f"{path} is not valid {encoding} text. {_ENCODING_MEND}") from error


def _detect_encoding(path: Path, given: str | None) -> str:
    with open_bytes(path) as stream:
        head = stream.read(4096)
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        if given is not None:
            return given
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) // 8 >= min(even, odd) * 2:
            return "utf-16-be" if even > odd else "utf-16-le"
        if even or odd or head.startswith(b"PK\x03\x04"):
            raise InputError(
                f"{path}, line 1: expected text, found binary data. Unpack an archive first, and "
                "end a workbook's name in .xlsx."
            )
        stream.seek(0)
        try:
            for _ in codecs.iterdecode(iter(lambda: stream.read(2**20), b""), "utf-8"):
                pass
        except UnicodeDecodeError:
            stream.seek(0)
        else:
            return "utf-8"
        for number, line in enumerate(stream, 1):
            if _NOT_WESTERN.search(line):
                raise InputError(
                    f"{path}, line {number}: expected UTF-8 or Western European text, found "
                    f"another code page. {_ENCODING_MEND}"
                )
    warnings.warn(
        f"{path} is not UTF-8, and was read as Windows-1252. If its names look wrong, "
        "give encoding= (--encoding).",
        stacklevel=1,
    )
    return "cp1252"


def numbered_fields(path: Path, encoding: str | None) -> Iterator[tuple[int, list[str]]]:
    """Each line that is not blank: its number, and its fields between white space."""
    with open_text(path, encoding) as stream:
        for number, line in enumerate(stream, 1):
            # Joined files leave byte-order marks inside, and DOS ends a file with Ctrl-Z.
            if fields := line.strip("\ufeff\x1a").split():
                yield number, fields


def parse_number(path: Path, line: int, field: str, what: str, *, signed: bool = False) -> float:
    """A field as a finite number, or an error that says what was expected where."""
    try:
        value = float(field.replace("_", "?"))
    except ValueError:
        value = math.nan
    if not (-MAX_VALUE if signed else 0) <= value <= MAX_VALUE:
        kind = "a finite number" if signed else "a finite number that is not negative"
        raise InputError(f"{path}, line {line}: expected {what}, {kind}, found {quoted(field)}.")
    return value


def parse_count(path: Path, line: int, field: str, what: str) -> int:
    """A field as a whole number of at least 1."""
    if not (field.isascii() and field.isdigit() and len(field) <= 18 and int(field) > 0):
        raise InputError(
            f"{path}, line {line}: expected {what}, a whole number above 0, found {quoted(field)}."
        )
    return int(field)
