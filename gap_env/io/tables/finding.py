"""Which file or sheet holds which table. Any that looks like a table and is not read gets named."""

import warnings
from pathlib import Path

from gap_env.errors import InputError, printable, quoted, suggestion
from gap_env.io.files import existing
from gap_env.io.tables import sources
from gap_env.io.tables.sheet import folded
from gap_env.io.tables.sources import PARQUET, WORKBOOKS, Grid
from gap_env.io.tables.workbooks import of_workbook

TABLES = ("bins", "types", "edges", "arrivals", "profile")
Sources = dict[str, Path | Grid]

_TEXT = (".csv", ".tsv", ".txt", ".csv.txt", ".csv.csv")
_PACKED = tuple(text + end for text in (*_TEXT, "") for end in (".gz", ".zip", ".bz2", ".xz"))
_OTHERS = (*_PACKED, *PARQUET, *WORKBOOKS)
_UNREAD = (".xls", ".ods", ".numbers", ".zst", ".json", ".jsonl", ".feather")
_NOT_TABLES = ("readme", "notes", "license", "licence", "format.json", ".", "~$")


def of_file(path: Path, table: str) -> Path | Grid:
    """One table's file. A workbook gives the sheet of that name, or its only one."""
    if path.suffix.lower() in PARQUET or path.is_dir():
        return sources.of_parquet(path)
    if path.suffix.lower() not in WORKBOOKS:
        return path
    sheets = of_workbook(path)
    named = [grid for name, grid in sheets.items() if folded(name) == table]
    if not named and len(sheets) != 1:
        raise InputError(
            f"{path} has {len(sheets)} sheets with content, and none is named {table}. Give that "
            "name to the one that holds the table."
        )
    return (named or list(sheets.values()))[0]


def in_file(path: Path, needs_bins: bool) -> Sources:
    """A workbook with a sheet per table, or a log by itself."""
    sheets = of_workbook(path) if path.suffix.lower() in WORKBOOKS else {}
    if not needs_bins and len(sheets) < 2:
        return {"arrivals": next(iter(sheets.values()), None) or of_file(path, "arrivals")}
    if path.suffix.lower() not in WORKBOOKS:
        raise InputError(
            f"{path} is a single table. If it is a log, give the capacity of one pool with "
            "capacity= (--capacity), or give the folder that holds it beside bins.csv."
        )
    found: Sources = {folded(name): grid for name, grid in sheets.items() if folded(name) in TABLES}
    if needs_bins and "bins" not in found:
        raise InputError(
            f"{path} has no sheet named bins, only {quoted(list(sheets))}. Name the sheets "
            f"{', '.join(TABLES)}."
        )
    unread = [name for name in sheets if folded(name) not in TABLES]
    _name_unread(
        path, "sheet", [name for name in unread if not folded(name).startswith(_NOT_TABLES)]
    )
    return found


def in_folder(folder: Path, needs_bins: bool) -> Sources:
    """A file per table, or one workbook. Plain text goes before any other form of a table."""
    try:
        files = [
            file
            for file in sorted(folder.iterdir())
            if not file.name.lower().startswith(_NOT_TABLES)
        ]
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}. Check the path.") from error

    def named(table: str, endings: tuple[str, ...]) -> list[Path]:
        return [file for file in files if file.name.lower() in [table + end for end in endings]]

    chosen = {}
    for table in TABLES:
        found = named(table, _TEXT) or named(table, _OTHERS)
        if len(found) > 1:
            raise InputError(f"{folder} has both {found[0].name} and {found[1].name}. Keep one.")
        if found:
            chosen[table] = existing(found[0])
    workbooks = [file for file in files if file.suffix.lower() in WORKBOOKS]
    whole = workbooks[0] if not chosen and len(workbooks) == 1 else None
    unread = [
        file.name
        for file in files
        if file not in (whole, *chosen.values())
        and (
            file.name.lower().endswith((*_TEXT, *_OTHERS, *_UNREAD)) or file.stem.lower() in TABLES
        )
    ]
    if whole is None and needs_bins and "bins" not in chosen:
        others = (
            f" It has {printable(', '.join(unread[:10]))}: rename one, or use from_tables."
            * bool(unread)
        )
        raise InputError(
            f"{folder} has no bins.csv. A table folder needs bins.csv, and types.csv or a flat "
            f"arrivals.csv; for a public data set, give the file itself.{others}"
        )
    _name_unread(folder, "file", unread)
    return (
        in_file(whole, needs_bins)
        if whole
        else {table: of_file(file, table) for table, file in chosen.items()}
    )


def _name_unread(where: Path, kind: str, names: list[str]) -> None:
    for name in names:
        stem = folded(name.partition(".")[0])
        hint = suggestion(stem, TABLES) or f" The tables are named {', '.join(TABLES)}."
        if stem in TABLES:
            hint = " A table is read from one file: CSV, which may be zipped, Parquet or .xlsx."
        warnings.warn(f"The {kind} {quoted(name)} in {where} is not read.{hint}", stacklevel=1)
