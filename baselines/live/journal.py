"""An allocator's state in SQLite: in a file, where each change is durable, or in memory.

Beside the events it keeps their sums, so a restart reads an amount that does not grow with them.
"""

import json
import os
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from baselines.databases import create_once, require_tables
from gap_env import InputError
from gap_env.toolkit import quoted, require_version

FORMAT, _VERSION = "online-gap-journal", 1
_APPLICATION_ID = int.from_bytes(b"oGAJ", "big")
_TABLES = {
    "documents": "name TEXT PRIMARY KEY, json TEXT NOT NULL",
    "events": """
        number INTEGER PRIMARY KEY, time REAL, type INTEGER, bin INTEGER, id, change INTEGER,
        UNIQUE (id, change)""",
    "loads": "bin INTEGER, type INTEGER, items INTEGER, PRIMARY KEY (bin, type)",
    "counts": "type INTEGER PRIMARY KEY, arrivals INTEGER",
}
OFFER, RELEASE = 1, -1
Id = str | int

_open_here: "weakref.WeakValueDictionary[tuple[int, Path], Journal]" = weakref.WeakValueDictionary()


class Event(NamedTuple):
    """An offer with its decision, where a bin of U is a rejection, or a release."""

    number: int
    time: float
    type: int
    bin: int
    id: Id | None
    change: int


def is_journal(path: Path) -> bool:
    if (os.getpid(), path.resolve()) in _open_here:
        return True  # Closing any other handle of the file would drop this process's lock.
    try:
        with path.open("rb") as file:
            return file.read(15) == b"SQLite format 3"
    except OSError:
        return False


class Journal:
    """One process has a file at a time. Opening it again in that process closes the earlier one."""

    def __init__(self, path: Path | None) -> None:
        self.path, self._closed = path, False
        if path is None:
            self._db = sqlite3.connect(":memory:", check_same_thread=False)
            for name, columns in _TABLES.items():
                self._db.execute(f"CREATE TABLE {name} ({columns})")
            return
        if earlier := _open_here.get(key := (os.getpid(), path.resolve())):
            earlier.close()
        with self._guarded():
            if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on some bad paths
                create_once(path, _APPLICATION_ID, _VERSION, _TABLES)
            self._db = sqlite3.connect(path, timeout=0.2, check_same_thread=False)
            try:
                self._take(path)
            except BaseException:
                self._db.close()
                raise
        _open_here[key] = self
        weakref.finalize(self, self._db.close)  # A connection is freed late, and keeps the lock.

    def _take(self, path: Path) -> None:
        def first(query: str) -> Any:
            return self._db.execute(query).fetchall()[0][0]

        first("PRAGMA locking_mode = EXCLUSIVE")  # The system drops the lock when we die.
        if first("PRAGMA application_id") != _APPLICATION_ID:
            raise sqlite3.DatabaseError("it is not an allocator's journal")
        require_version(path, FORMAT, first("PRAGMA user_version"), _VERSION)
        require_tables(first, _TABLES)
        first("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        self._db.execute("BEGIN EXCLUSIVE")
        self._db.commit()

    def close(self) -> None:
        self._closed = True
        self._db.close()
        if (
            self.path is not None
            and _open_here.get(key := (os.getpid(), self.path.resolve())) is self
        ):
            del _open_here[key]

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        if self._closed:
            raise InputError(
                "This allocator is closed, or a newer one has its journal. Use that one, or "
                "Allocator.load(path)."
            )
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError, MemoryError) as error:
            if "locked" in str(error):
                raise InputError(
                    f"Another process has the journal {self.path} open. Stop that one first: two "
                    "would sell the same capacity."
                ) from None
            raise InputError(
                f"Cannot use {self.path or 'the saved state'}: {quoted(str(error))}. Check that it "
                f"is a sound {FORMAT} file on a disk with room."
            ) from error

    def _query(self, query: str, *parameters: Any) -> list[Any]:
        with self._guarded():
            return self._db.execute(query, parameters).fetchall()

    def document(self, name: str) -> Any:
        found = self._query("SELECT json FROM documents WHERE name = ?", name)
        return json.loads(found[0][0]) if found else None

    def events(self, first: int = 0, stop: int = 2**62) -> list[Event]:
        query = "SELECT * FROM events WHERE number >= ? AND number < ? ORDER BY number"
        return list(map(Event._make, self._query(query, first, stop)))

    def events_of(self, id_: Id) -> list[Event]:
        """An item's offer, and then its release, as far as they have happened."""
        query = "SELECT * FROM events WHERE id = ? ORDER BY number"
        return list(map(Event._make, self._query(query, id_)))

    def loads(self) -> list[tuple[int, int, int]]:
        """Bin, type and the number of such items in place."""
        return self._query("SELECT * FROM loads WHERE items != 0")

    def counts(self) -> list[tuple[int, int]]:
        """Type, and its offers in the current period."""
        return self._query("SELECT * FROM counts")

    def write(
        self,
        documents: dict[str, Any],
        events: Iterable[Event] = (),
        loads: Iterable[tuple[int, int, int]] = (),
        counts: Iterable[tuple[int, int]] = (),
        new_period: bool = False,
    ) -> None:
        """Replace documents, and add to the rest, all or none."""
        with self._guarded(), self._db as db:
            texts = [(name, json.dumps(content)) for name, content in documents.items()]
            db.executemany("INSERT OR REPLACE INTO documents VALUES (?, ?)", texts)
            if new_period:
                db.execute("DELETE FROM counts")
            db.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)", events)
            db.executemany(
                "INSERT INTO loads VALUES (?, ?, ?) "
                "ON CONFLICT (bin, type) DO UPDATE SET items = items + excluded.items",
                loads,
            )
            db.executemany(
                "INSERT INTO counts VALUES (?, ?) "
                "ON CONFLICT (type) DO UPDATE SET arrivals = arrivals + excluded.arrivals",
                counts,
            )

    def forget(self, before: int, reject: int) -> None:
        """Drop earlier events, but for the offers of items that can still be released."""
        with self._guarded(), self._db as db:
            db.execute(
                "DELETE FROM events WHERE number < :before AND (id IS NULL OR bin = :reject OR "
                f"id IN (SELECT id FROM events WHERE change = {RELEASE} AND number < :before))",
                {"before": before, "reject": reject},
            )
