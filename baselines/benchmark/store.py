"""A folder's results: one versioned SQLite file, with a row per episode and policy."""

import json
import os
import sqlite3
import tempfile
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from baselines.benchmark import schema
from baselines.benchmark.plan import Caption, Plan, PolicyNotes, Setting
from baselines.plugins.fingerprints import Fingerprint, why_not
from gap_env import InputError
from gap_env.errors import MissingFileError, quoted
from gap_env.io.files import as_path, existing, reading

FILE_NAME = "results.sqlite"
_PARTS, _NOTES = "parts of the policy", "notes on the policy"
_SETTING = "instance = ? AND dim = ? AND horizon = ? AND history = ?"
_EPISODE = f"{_SETTING} AND graph = ? AND episode = ?"
_KEY = "instance, dim, horizon, history, graph, episode"
_WITH_DETAILS = f"results LEFT JOIN details USING ({_KEY}, policy)"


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


class Detail(NamedTuple):
    """More on a row. Those that version 1 of the format stored have none."""

    arrivals: int
    accepted: int
    utilisation: float
    capacity_binds: bool


class Ceiling(NamedTuple):
    """An episode's share in the online bound."""

    instance: str
    dim: int
    horizon: float
    history: float
    graph: int
    episode: int
    ceiling: float


class Store:
    """An open results file."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._db, self._path = connection, path

    def adopt(self, plan: Plan, from_reference: Collection[str] = ()) -> None:
        """Record what the plan's rows depend on, or refuse it and change nothing."""
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            stored, wanted = self.facts(), plan.identity()
            for label, spec in plan.specs.items():
                self._require_same_policy(stored, label, spec.fingerprint)
                if stored.get(f"policy {label}") in spec.fingerprint.equal:
                    del wanted[f"policy {label}"]
            for name, value in wanted.items():
                if stored.get(name, value) != value:
                    raise InputError(
                        f"{self._path.parent} holds results with another {name}: "
                        f"{quoted(stored[name])}, not {quoted(value)}. Nothing was changed. Use "
                        "another --out folder, or repeat the stored run's options."
                    )
            schema.upgrade(self._db)
            oracles = [(label, one.oracle) for label, one in plan.specs.items()]
            for label, spec in plan.specs.items():
                if spec.fingerprint.parts is not None:
                    wanted[f"{_PARTS} {label}"] = json.dumps(spec.fingerprint.parts)
                earlier = self.notes().get(label, PolicyNotes())
                if plan.fresh and earlier.stored:
                    raise InputError(
                        f"{self._path.parent} holds reference results for {label}, which were not "
                        "played here. To play them afresh, use another --out folder."
                    )
                notes = plan.notes(label, earlier.stored or label in from_reference)
                if any(notes) or any(earlier):
                    wanted[f"{_NOTES} {label}"] = json.dumps(notes._asdict())
            facts = self.facts()
            changed = [(name, value) for name, value in wanted.items() if facts.get(name) != value]
            self._db.executemany("INSERT OR REPLACE INTO facts VALUES (?, ?)", changed)
            self._insert("policies", oracles)
            self._insert("commands", [(plan.command,)])
            captions = [(family.name, *family.described()) for family in plan.families]
            self._db.executemany("INSERT OR REPLACE INTO captions VALUES (?, ?, ?, ?)", captions)

    def _require_same_policy(self, stored: dict[str, str], label: str, ours: Fingerprint) -> None:
        theirs, parts = stored.get(f"policy {label}"), stored.get(f"{_PARTS} {label}")
        if parts is None and theirs in ours.earlier:
            del stored[f"policy {label}"]
            warnings.warn(
                f"An older release stored the results of {label}, and could not see every change "
                "in its code and files. If they changed, use another folder.",
                stacklevel=1,
            )
        elif parts is not None and ours.parts is not None and theirs != ours.value:
            with reading(self._path, schema.FORMAT):
                reason = why_not(dict(json.loads(parts)), ours.parts)
            raise InputError(
                f"{self._path.parent} holds results with another policy {label}. {reason}. Nothing "
                "was changed. Use another --out folder or another label."
            )

    def _insert(self, table: str, rows: Sequence[tuple[Any, ...]]) -> None:
        if rows:
            marks = ", ".join("?" * len(rows[0]))
            self._db.executemany(f"INSERT OR IGNORE INTO {table} VALUES ({marks})", rows)

    def add(
        self, rows: list[tuple[Row, Detail]], optima: dict[str, Solved], ceilings: list[Ceiling]
    ) -> None:
        """Store what a task found, all or none."""
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            self._insert("results", [row for row, _ in rows])
            self._insert("details", [(*row[:7], *detail) for row, detail in rows])
            self._insert("optima", [(key, *solved) for key, solved in optima.items()])
            self._insert("ceilings", ceilings)

    def optima(self, keys: Iterable[str]) -> dict[str, Solved]:
        """Those of the optima that are stored."""
        query = "SELECT value, bound, proven FROM optima WHERE key = ?"
        return {key: Solved(*found) for key in keys for found in self._db.execute(query, (key,))}

    def played(self, setting: Setting, graph: int, episode: int) -> set[str]:
        """The policies that have played an episode."""
        query = f"SELECT policy FROM results WHERE {_EPISODE}"
        return {policy for (policy,) in self._db.execute(query, (*setting, graph, episode))}

    def has_ceiling(self, setting: Setting, graph: int, episode: int) -> bool:
        query = f"SELECT 1 FROM ceilings WHERE {_EPISODE}"
        return bool(self._db.execute(query, (*setting, graph, episode)).fetchall())

    def select(
        self, columns: str, setting: Setting, policy: str, graphs: int, episodes: int
    ) -> sqlite3.Cursor:
        """Columns of a policy's rows in a setting, on the first graphs and episodes, in order."""
        return self._db.execute(
            f"SELECT {columns} FROM {_WITH_DETAILS} LEFT JOIN ceilings USING ({_KEY}) "
            f"WHERE {_SETTING} AND policy = ? AND graph < ? AND episode < ? ORDER BY graph, "
            "episode",
            (*setting, policy, int(graphs), int(episodes)),
        )

    def rows(self) -> sqlite3.Cursor:
        """Every row, with its details."""
        return self._db.execute(f"SELECT * FROM {_WITH_DETAILS} ORDER BY 1, 2, 3, 4, 5, 6, 7")

    def settings(self) -> list[Setting]:
        query = "SELECT DISTINCT instance, dim, horizon, history FROM results ORDER BY 1, 2, 3, 4"
        return [Setting(*found) for found in self._db.execute(query)]

    def policies(self) -> dict[str, bool]:
        """Each policy's label, in the order of first use, and whether it is an oracle."""
        found = self._db.execute("SELECT label, oracle FROM policies ORDER BY rowid")
        return {str(label): bool(oracle) for label, oracle in found}

    def caption(self, instance: str) -> Caption:
        query = "SELECT name, origin, time_unit FROM captions WHERE instance = ?"
        for name, origin, unit in self._db.execute(query, (instance,)).fetchall():
            return Caption(str(name), str(origin), "seconds" if unit == "seconds" else None)
        return Caption(instance)

    def facts(self) -> dict[str, str]:
        return {str(name): str(value) for name, value in self._db.execute("SELECT * FROM facts")}

    def shared_facts(self) -> dict[str, str]:
        """Those that a reader of the report should see."""
        return {k: v for k, v in self.facts().items() if not k.startswith((_PARTS, _NOTES))}

    def notes(self) -> dict[str, PolicyNotes]:
        """By label, for the policies that have any."""
        with reading(self._path, schema.FORMAT):
            return {
                name.removeprefix(f"{_NOTES} "): PolicyNotes(**json.loads(value))
                for name, value in self.facts().items()
                if name.startswith(_NOTES)
            }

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
            schema.create(path)
        # "rw" lets SQLite roll back what a killed run left, and reads a write-protected file too.
        uri = f"{existing(path).resolve().as_uri()}?mode=rw"
        with closing(sqlite3.connect(uri, uri=True, timeout=60)) as connection:
            schema.verify(connection, path)
            yield Store(connection, path)
    except sqlite3.Error as error:
        raise InputError(
            f"Cannot use {path}: {quoted(str(error))}. Check that it is a sound {schema.FORMAT} "
            "file on a disk with room, or use another folder."
        ) from error
