"""Text files in the encodings and line ends that people save them with."""

import codecs
import importlib
import io
import lzma
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TextIO

from gap_env.checks import MAX_VALUE
from gap_env.errors import InputError, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_COMPRESSED = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d1AY&SY", "lzma": rb"\xfd7zXZ\x00"}
# Western text has no runs of accented letters, and never uses the bytes that cp1252 leaves out.
_NOT_WESTERN = re.compile(rb"[\xc0-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_ENCODING_MEND = "Name it with encoding= (--encoding), such as cp1251, or save the file as UTF-8."


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The file's content, unpacked if it is compressed or alone in a zip file."""
    kind = None
    try:
        with path.open("rb") as stream:
            head = stream.read(10)
            stream.seek(0)
            if path.suffix.lower() == ".zip" and head.startswith(b"PK"):
                kind = "zip"
                yield _only_member(path, stream)
                return
            kind = next((name for name, mark in _COMPRESSED.items() if re.match(mark, head)), None)
            yield stream if kind is None else importlib.import_module(kind).open(stream)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if isinstance(error, OSError) and (kind is None or error.errno):
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        message = f"{path} is a damaged {kind} file: {error}. Get a complete copy."
        raise InputError(message) from error


def _only_member(path: Path, stream: IO[bytes]) -> IO[bytes]:
    try:
        archive = zipfile.ZipFile(stream)
        names = [one for one in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", one)]
        if len(names) == 1:
            return archive.open(names[0])
    except (RuntimeError, ValueError) as error:  # A password, or a rare kind of compression.
        raise InputError(f"Cannot open {path}: {quoted(str(error))}. Unpack it first.") from error
    raise InputError(f"{path} holds {len(names)} files. Unpack it, and give the folder.")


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
