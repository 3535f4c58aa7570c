"""What the SQLite files of results and of the allocator's journal share."""

import os
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from gap_env.io.files import scratch_beside


def create_tables(
    connection: sqlite3.Connection, application_id: int, version: int, tables: dict[str, str]
) -> None:
    connection.execute(f"PRAGMA application_id = {application_id}")
    connection.execute(f"PRAGMA user_version = {version}")
    for name, columns in tables.items():
        connection.execute(f"CREATE TABLE {name} ({columns})")


def copy_database(content: sqlite3.Connection, path: Path) -> None:
    with closing(sqlite3.connect(path)) as copy:
        copy.execute("PRAGMA journal_mode = MEMORY")
        content.backup(copy)


def remove_companions(path: Path) -> None:
    """SQLite would take a deleted database's journals for a new one's, and "restore" them."""
    for ending in ("-journal", "-wal", "-shm"):
        path.with_name(path.name + ending).unlink(missing_ok=True)


def create_once(path: Path, content: sqlite3.Connection) -> None:
    """Put a copy of a database at a path, whole, unless another process is quicker."""
    with scratch_beside(path) as scratch:
        copy_database(content, scratch)
        with closing(sqlite3.connect(scratch, isolation_level=None)) as connection:
            connection.execute("BEGIN EXCLUSIVE")  # No reader gets in before the companions go.
            if _linked(scratch, path):
                remove_companions(path)
        if not path.exists():  # This file system has no links.
            scratch.replace(path)


def _linked(scratch: Path, path: Path) -> bool:
    try:
        os.link(scratch, path)  # Unlike a rename, it never replaces a file that is in use.
    except OSError:
        return False
    return True


def require_tables(first: Callable[[str], Any], tables: dict[str, str]) -> None:
    """Refuse a database whose tables are not these. ``first`` gives a query's first value."""
    for name, columns in tables.items():
        schema = first(f"SELECT max(sql) FROM sqlite_master WHERE name = '{name}'")
        if str(schema).split() != f"CREATE TABLE {name} ({columns})".split():
            raise sqlite3.DatabaseError(f"its table {name} is missing or altered")
