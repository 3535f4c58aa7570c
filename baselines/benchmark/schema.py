"""The tables of ``results.sqlite``: creating, checking and upgrading them."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from baselines.databases import create_once, create_tables, require_tables
from gap_env.io.files import require_version

FORMAT, _VERSION = "online-gap-results", 2
_APPLICATION_ID = int.from_bytes(b"oGAP", "big")

_FIRST_TABLES = {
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
_SECOND_TABLES = {
    "details": """
        instance TEXT, dim INTEGER, horizon REAL, history REAL, graph INTEGER, episode INTEGER,
        policy TEXT, arrivals INTEGER, accepted INTEGER, utilisation REAL, capacity_binds INTEGER,
        PRIMARY KEY (instance, dim, horizon, history, graph, episode, policy)""",
    "ceilings": """
        instance TEXT, dim INTEGER, horizon REAL, history REAL, graph INTEGER, episode INTEGER,
        ceiling REAL, PRIMARY KEY (instance, dim, horizon, history, graph, episode)""",
    "captions": "instance TEXT PRIMARY KEY, name TEXT, origin TEXT, time_unit TEXT",
}


def _numbers(kind: str, columns: str) -> list[str]:
    return [f"typeof({name}) = '{kind}' AND {name} BETWEEN 0 AND 1e100" for name in columns.split()]


_SOUND_ROWS = {
    "results": [
        *(f"typeof({name}) = 'text'" for name in ("instance", "policy", "version")),
        *_numbers("integer", "dim graph episode proven decisions"),
        *_numbers("real", "horizon history reward optimum bound seconds"),
        "horizon > 0 AND decisions > 0 AND policy IN (SELECT label FROM policies)",
        "(window_start IS NULL OR typeof(window_start) = 'real' AND abs(window_start) < 1e100)",
    ],
    "details": _numbers("integer", "arrivals accepted capacity_binds")
    + _numbers("real", "utilisation"),
    "ceilings": ["typeof(ceiling) = 'real' AND abs(ceiling) < 1e100"],
}


def create(path: Path) -> None:
    with closing(sqlite3.connect(":memory:")) as empty:
        create_tables(empty, _APPLICATION_ID, _VERSION, _FIRST_TABLES | _SECOND_TABLES)
        create_once(path, empty)


def verify(connection: sqlite3.Connection, path: Path) -> None:
    """Refuse a damaged file. One of version 1 is read as it is, beside empty stand-in tables."""

    def first(query: str) -> Any:
        try:
            return connection.execute(query).fetchall()[0][0]
        except (UnicodeError, MemoryError) as error:
            raise sqlite3.DatabaseError("it is damaged") from error

    if first("PRAGMA application_id") != _APPLICATION_ID:
        raise sqlite3.DatabaseError("it is another program's database")
    require_version(path, FORMAT, version := first("PRAGMA user_version"), _VERSION)
    require_tables(first, _FIRST_TABLES if version == 1 else _FIRST_TABLES | _SECOND_TABLES)
    if first("PRAGMA integrity_check(1)") != "ok":
        raise sqlite3.DatabaseError("it is damaged")
    for name, columns in _SECOND_TABLES.items() if version == 1 else ():
        connection.execute(f"CREATE TEMP TABLE {name} ({columns})")
    for name, rules in _SOUND_ROWS.items():
        if first(f"SELECT count(*) FROM {name} WHERE NOT ({' AND '.join(rules)})"):
            raise sqlite3.DatabaseError("some of its rows hold impossible values")


def upgrade(connection: sqlite3.Connection) -> None:
    """Inside a transaction that is about to write, bring the file to today's version."""
    for name in _SECOND_TABLES:
        connection.execute(f"DROP TABLE IF EXISTS temp.{name}")
    if connection.execute("PRAGMA user_version").fetchall() == [(1,)]:
        for name, columns in _SECOND_TABLES.items():
            connection.execute(f"CREATE TABLE {name} ({columns})")
        connection.execute(f"PRAGMA user_version = {_VERSION}")
