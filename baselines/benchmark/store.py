"""A folder's results: one versioned SQLite file, with a row per episode and policy."""

import os
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from baselines.benchmark.plan import Plan, Setting
from gap_env import InputError
from gap_env.toolkit import MissingFileError, as_path, atomic, existing, quoted, require_version

FILE_NAME = "results.sqlite"
_FORMAT, _VERSION = "online-gap-results", 1
_APPLICATION_ID = int.from_bytes(b"oGAP", "big")

_TABLES = {
    "facts": "name TEXT PRIMARY KEY, value TEXT NOT NULL",
    "policies": "label TEXT NOT NULL UNIQUE, oracle INTEGER NOT NULL",
    "commands": "command TEXT NOT NULL UNIQUE",
    "optima": "key TEXT PRIMARY KEY, value REAL NOT NULL, bound REAL NOT NULL, proven INTEGER",
    "results": """
        instance TEXT, dim INTEGER, horizon REAL, history REAL, graph INTEGER, episode INTEGER,
        policy TEXT, reward REAL, optimum REAL, bound REAL, proven INTEGER, decisions INTEGER,
        seconds REAL, seed INTEGER, instance_seed INTEGER, window_start REAL,
        instance_fingerprint TEXT, policy_fingerprint TEXT, version TEXT,
        PRIMARY KEY (instance, dim, horizon, history, graph, episode, policy)""",
}
_SETTING = "instance = ? AND dim = ? AND horizon = ? AND history = ?"
_SOUND_ROW = " AND ".join(
    [f"typeof({name}) = 'text'" for name in ("instance", "policy", "version")]
    + [
        f"typeof({name}) = '{kind}' AND {name} BETWEEN 0 AND 1e100"
        for kind, columns in (
            ("integer", "dim graph episode proven decisions"),
            ("real", "horizon history reward optimum bound seconds"),
        )
        for name in columns.split()
    ]
    + ["horizon > 0 AND decisions > 0 AND policy IN (SELECT label FROM policies)"]
    + ["(window_start IS NULL OR typeof(window_start) = 'real' AND abs(window_start) < 1e100)"]
)


class Solved(NamedTuple):
    """An episode's offline optimum, without its packing."""

    value: float
    bound: float
    proven: bool


class Row(NamedTuple):
    """One policy on one episode, in the order of the table's columns."""

    instance: str
    dim: int
    horizon: float
    history: float
    graph: int
    episode: int
    policy: str
    reward: float
    optimum: float
    bound: float
    proven: bool
    decisions: int
    seconds: float
    seed: int
    instance_seed: int | None
    window_start: float | None
    instance_fingerprint: str
    policy_fingerprint: str
    version: str


class Store:
    """An open results file."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._db, self._path = connection, path

    def adopt(self, plan: Plan) -> None:
        """Record what the plan's rows depend on, or refuse it and change nothing."""
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            stored, wanted = self.facts(), plan.identity()
            for name, value in wanted.items():
                if stored.get(name, value) != value:
                    raise InputError(
                        f"{self._path.parent} holds results with another {name}: "
                        f"{quoted(stored[name])}, not {quoted(value)}. Nothing was changed. Use "
                        "another --out folder, or repeat the stored run's options."
                    )
            oracles = [(label, one.oracle) for label, one in plan.contenders.items()]
            self._db.executemany("INSERT OR IGNORE INTO facts VALUES (?, ?)", wanted.items())
            self._db.executemany("INSERT OR IGNORE INTO policies VALUES (?, ?)", oracles)
            self._db.execute("INSERT OR IGNORE INTO commands VALUES (?)", (plan.command,))

    def add(self, rows: list[Row], optima: dict[str, Solved]) -> None:
        """Store rows and their optima, all or none."""
        with self._db:
            marks = ", ".join("?" * len(Row._fields))
            self._db.executemany(f"INSERT OR IGNORE INTO results VALUES ({marks})", rows)
            self._db.executemany(
                "INSERT OR IGNORE INTO optima VALUES (?, ?, ?, ?)",
                [(key, *solved) for key, solved in optima.items()],
            )

    def optima(self, keys: Iterable[str]) -> dict[str, Solved]:
        """Those of the optima that are stored."""
        query = "SELECT value, bound, proven FROM optima WHERE key = ?"
        return {key: Solved(*found) for key in keys for found in self._db.execute(query, (key,))}

    def played(self, setting: Setting, graph: int, episode: int) -> set[str]:
        """The policies that have played an episode."""
        query = f"SELECT policy FROM results WHERE {_SETTING} AND graph = ? AND episode = ?"
        return {policy for (policy,) in self._db.execute(query, (*setting, graph, episode))}

    def select(
        self, columns: str, setting: Setting, policy: str, graphs: int, episodes: int
    ) -> sqlite3.Cursor:
        """Columns of a policy's rows in a setting, on the first graphs and episodes, in order."""
        return self._db.execute(
            f"SELECT {columns} FROM results WHERE {_SETTING} AND policy = ? AND graph < ? "
            "AND episode < ? ORDER BY graph, episode",
            (*setting, policy, int(graphs), int(episodes)),
        )

    def rows(self) -> sqlite3.Cursor:
        """Every row."""
        return self._db.execute("SELECT * FROM results ORDER BY 1, 2, 3, 4, 5, 6, 7")

    def settings(self) -> list[Setting]:
        query = "SELECT DISTINCT instance, dim, horizon, history FROM results ORDER BY 1, 2, 3, 4"
        return [Setting(*found) for found in self._db.execute(query)]

    def policies(self) -> dict[str, bool]:
        """Each policy's label, in the order of first use, and whether it is an oracle."""
        found = self._db.execute("SELECT label, oracle FROM policies ORDER BY rowid")
        return {str(label): bool(oracle) for label, oracle in found}

    def facts(self) -> dict[str, str]:
        return {str(name): str(value) for name, value in self._db.execute("SELECT * FROM facts")}

    def commands(self) -> list[str]:
        return self._column("SELECT command FROM commands ORDER BY rowid")

    def versions(self) -> list[str]:
        return self._column("SELECT DISTINCT version FROM results ORDER BY 1")

    def _column(self, query: str) -> list[Any]:
        return [str(value) for (value,) in self._db.execute(query)]


@contextmanager
def open_store(folder: str | os.PathLike[str] | None, *, create: bool = False) -> Iterator[Store]:
    """The store of a folder, or without a folder one that lasts as long as the block."""
    if folder is None:
        with tempfile.TemporaryDirectory() as scratch, open_store(scratch, create=True) as store:
            store._db.execute("PRAGMA synchronous = OFF")
            yield store
        return
    path = as_path(folder)
    path = path if path.name == FILE_NAME else path / FILE_NAME
    try:
        if not os.path.exists(path):  # noqa: PTH110
            if not create:
                raise MissingFileError(
                    f"{folder} has no {FILE_NAME}. Give the --out folder of a gap-bench run."
                )
            _create(path)
        # "rw" lets SQLite roll back what a killed run left, and reads a write-protected file too.
        uri = f"{existing(path).resolve().as_uri()}?mode=rw"
        with closing(sqlite3.connect(uri, uri=True, timeout=60)) as connection:
            _verify(connection, path)
            yield Store(connection, path)
    except sqlite3.Error as error:
        raise InputError(
            f"Cannot use {path}: {quoted(str(error))}. Check that it is a sound {_FORMAT} file on "
            "a disk with room, or use another folder."
        ) from error


def _create(path: Path) -> None:
    with atomic(path) as scratch, closing(sqlite3.connect(scratch)) as connection:
        connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        connection.execute(f"PRAGMA user_version = {_VERSION}")
        for name, columns in _TABLES.items():
            connection.execute(f"CREATE TABLE {name} ({columns})")


def _verify(connection: sqlite3.Connection, path: Path) -> None:
    def first(query: str) -> Any:
        try:
            return connection.execute(query).fetchone()[0]
        except (UnicodeError, MemoryError) as error:
            raise sqlite3.DatabaseError("it is damaged") from error

    if first("PRAGMA application_id") != _APPLICATION_ID:
        raise sqlite3.DatabaseError("it is another program's database")
    require_version(path, _FORMAT, first("PRAGMA user_version"), _VERSION)
    for name, columns in _TABLES.items():
        schema = first(f"SELECT max(sql) FROM sqlite_master WHERE name = '{name}'")
        if str(schema).split() != f"CREATE TABLE {name} ({columns})".split():
            raise sqlite3.DatabaseError(f"its table {name} is missing or altered")
    if first("PRAGMA integrity_check(1)") != "ok":
        raise sqlite3.DatabaseError("it is damaged")
    if first(f"SELECT count(*) FROM results WHERE NOT ({_SOUND_ROW})"):
        raise sqlite3.DatabaseError("some of its rows hold impossible values")
