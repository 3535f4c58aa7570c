"""Finding files, writing them atomically, and JSON documents that carry a format version."""

import json
import os
import re
import shutil
import socket
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gap_env.errors import InputError, MissingFileError, quoted

_MAX_FILE_BYTES = 4 * 2**30


def as_path(path: str | os.PathLike[str]) -> Path:
    """The argument as a ``Path``."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        raise InputError(f"Expected a path, not {quoted(path)}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path.expanduser raises on "~nobody"


def existing(path: str | os.PathLike[str]) -> Path:
    """The path, if it is a folder or an ordinary file of a size that can be read."""
    path = as_path(path)
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name that is too long
        raise MissingFileError(f"{path} does not exist. Check the path and the working folder.")
    if not path.is_dir() and (not path.is_file() or path.stat().st_size > _MAX_FILE_BYTES):
        raise InputError(f"{path} is not an ordinary file of at most 4 GB. Give a smaller copy.")
    return path


def require_new_folder(path: Path) -> None:
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists and is not an empty folder. Choose a new one.")


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch path to write a file or folder to, which takes ``path``'s place when complete."""
    path = as_path(path).resolve()
    with scratch_beside(path) as scratch:
        yield scratch
        if scratch.is_file():
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
        elif path.is_dir():
            path.rmdir()  # Only an empty folder gives way.
        scratch.replace(path)


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """A path to prepare another in, which is gone afterwards. An error names the other."""
    scratch = _scratch_name(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose another path."
        ) from error
    finally:
        _remove(scratch)


def _remove(scratch: Path) -> None:
    with suppress(OSError):
        shutil.rmtree(scratch) if scratch.is_dir() else scratch.unlink()


def _scratch_name(path: Path) -> Path:
    """A new name to write under. What a killed process left under such a name is removed."""
    machine = f"{zlib.crc32(socket.gethostname().encode()):08x}"
    leftover = re.compile(rf"\.{machine}-(\d{{1,9}})-[0-9a-f]{{8}}\.{re.escape(path.name)}")
    with suppress(OSError):
        for other in path.parent.iterdir() if os.name == "posix" else ():
            if (found := leftover.fullmatch(other.name)) and not _is_alive(int(found[1])):
                _remove(other)
    return path.with_name(f".{machine}-{os.getpid()}-{os.urandom(4).hex()}.{path.name}")


def _is_alive(process: int) -> bool:
    try:
        os.kill(process, 0)  # The signal 0 only asks.
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write a UTF-8 file atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_document(path: str | os.PathLike[str], kind: str, version: int, **content: Any) -> None:
    """Write a JSON document that names its format and version."""
    document = {"format": kind, "version": version, **content}
    write_text(path, json.dumps(document, allow_nan=False) + "\n")


@contextmanager
def read_document(
    path: str | os.PathLike[str], kind: str, version: int, max_bytes: int
) -> Iterator[dict[str, Any]]:
    """A JSON document of this format, to be taken apart inside the block, as in ``reading``."""
    path = existing(path)
    try:
        if path.stat().st_size > max_bytes:
            raise ValueError(f"it is larger than {max_bytes:,} bytes")
        document = json.loads(path.read_bytes())
        if document["format"] != kind:
            raise ValueError(f"its format is {quoted(document['format'])}")
    except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise _damaged(path, kind, error) from error
    require_version(path, kind, document.get("version"), version)
    with reading(path, kind):
        yield document


@contextmanager
def reading(path: str | os.PathLike[str], kind: str) -> Iterator[None]:
    """Inside the block, an entry that is missing or odd means that the file is damaged."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise _damaged(path, kind, error) from error


def require_version(path: Path, kind: str, found: object, newest: int) -> None:
    """Refuse a format version that this release does not know."""
    if type(found) is not int or found < 1:
        raise _damaged(path, kind, ValueError(f"its version is {quoted(found)}"))
    if found > newest:
        raise InputError(
            f"{path} has version {quoted(found)} of the {kind} format, which is newer than this "
            f"release reads (up to version {newest}). Upgrade online-gap."
        )


def _damaged(path: str | os.PathLike[str], kind: str, error: Exception) -> InputError:
    cause = f"it has no entry {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
    return InputError(
        f"{path} is not a sound {kind} file: {cause[:300]}. Check the path, or restore the file."
    )
