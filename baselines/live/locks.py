"""Keeping a journal to one process, whatever else that process does with the file."""

import ctypes
import os
import sqlite3
import sys
import weakref
from pathlib import Path

from gap_env import InputError

_held: "weakref.WeakSet[FileLock]" = weakref.WeakSet()


def in_use(path: Path | None) -> InputError:
    return InputError(
        f"Another process has the journal {path} open. Stop that one first: two would sell the "
        "same capacity."
    )


class FileLock:
    """An exclusive ``flock`` on a file, which the system drops when the process dies.

    SQLite's own locks are POSIX locks, which a process loses when it closes any descriptor of the
    file, as copying it does. Only Linux keeps the two kinds apart, so elsewhere SQLite's must do.
    """

    def __init__(self, path: Path) -> None:
        self._descriptor: int | None = None
        if sys.platform == "linux":
            import fcntl

            self._descriptor = os.open(path, os.O_RDONLY)
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self.release()
                raise in_use(path) from None
            _held.add(self)

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def never_close(connection: sqlite3.Connection) -> None:
    """Keep Python from freeing a connection, even at exit. That would undo the parent's writes."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(connection))


def _drop_inherited_locks() -> None:
    """The parent keeps its lock, and a child that outlives it does not block its restart."""
    for lock in list(_held):
        lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_inherited_locks)
