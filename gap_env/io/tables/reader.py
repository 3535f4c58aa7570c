"""From the tables of bins, types, edges, arrivals and a profile to an instance."""

import os
import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gap_env import checks
from gap_env.checks import Floats, Ints
from gap_env.errors import InputError, NoStaysError, quoted, suggestion
from gap_env.io.files import existing, read_document
from gap_env.io.tables import finding
from gap_env.io.tables.columns import Columns
from gap_env.io.tables.flat import DistinctRows
from gap_env.io.tables.log import Log, read_log
from gap_env.io.tables.names import KnownTypes, Names
from gap_env.io.tables.options import Options
from gap_env.io.tables.quantities import require_one_currency, warn_of_seconds
from gap_env.io.tables.sheet import Sheet, folded
from gap_env.io.tables.sources import PARQUET, Grid, of_frame
from gap_env.io.tables.unused import name_unused_columns
from gap_env.problem.arrivals import Arrivals
from gap_env.problem.instance import Instance, priced_per
from gap_env.problem.mean_stays import mean_stays

FORMAT, VERSION, MARKER = "online-gap-tables", 2, "format.json"
RESERVED = ("bin", "type", "rate", "reward")
OPTIONS = [one.name for one in fields(Options)]

_STORED_OPTIONS = ("departures", "billing", "stays", "slotted", "time_unit")
_STORED_KEYWORDS = ("bursts", "horizon")


def from_tables(
    bins: Any = None,
    types: Any = None,
    edges: Any = None,
    arrivals: Any = None,
    profile: Any = None,
    **options: Any,
) -> Instance:
    """The instance that some tables describe. Each is a pandas frame or the path of a file.

    The tables and the options are those of a table folder, which ``load_instance`` reads. Without
    ``types``, each row of ``arrivals`` carries a reward and sizes, and its distinct rows are the
    types. A frame of bins needs no column of names.
    """
    for option in options.keys() - OPTIONS:
        raise InputError(
            f"from_tables has no option {quoted(option)}.{suggestion(option, OPTIONS)} Its options "
            f"are {', '.join(OPTIONS)}."
        )
    settings, found = Options(**options), finding.Sources()
    for table, given in zip(finding.TABLES, (bins, types, edges, arrivals, profile), strict=True):
        if isinstance(given, str | os.PathLike):
            found[table] = finding.of_file(existing(given), table)
        elif given is not None or (table == "bins" and settings.pool is None):
            found[table] = of_frame(
                _named(given, settings) if table == "bins" else given, f"the frame of {table}"
            )
    return _instance(found, settings, "from_tables", {"name": "tables"})


def _named(bins: Any, options: Options) -> Any:
    """A frame of bins, with its index for names if it has none."""
    names = [
        folded(str(name))
        for name in (
            *getattr(bins, "columns", ["bin"]),
            getattr(getattr(bins, "index", None), "name", ""),
        )
    ]
    if "bin" in [options.renames.get(name, name) for name in names] or not hasattr(bins, "assign"):
        return bins
    labels = bins.index if bins.index.is_unique else range(len(bins))
    return bins.reset_index(drop=True).assign(
        bin=[one if isinstance(one, str) else f"bin-{one}" for one in labels]
    )


def read_tables(path: Path, **options: Any) -> Instance:
    """The instance in a folder or a workbook. The options settle what the files leave open."""
    settings, keywords = Options(**options), dict[str, Any](name=path.resolve().name)
    needs_bins = settings.pool is None
    if not path.is_dir() or path.suffix.lower() in PARQUET:
        found = finding.in_file(path, needs_bins)
        return _instance(found, settings, str(path), {"name": path.stem})
    unnamed, period = None, None
    if (path / MARKER).exists():
        with read_document(path / MARKER, FORMAT, VERSION, 2**16) as marker:
            unnamed = [str(key) for key in marker["unnamed"]]
            stored: dict[str, Any] = {
                key: marker[key]
                for key in _STORED_OPTIONS
                if key in marker and options.get(key) is None
            }
            stored.setdefault("time_unit", options.get("time_unit") or "none")
            settings = replace(settings, **stored)
            keywords |= {key: marker[key] for key in _STORED_KEYWORDS if key in marker}
            if "price_period" in marker:
                period = checks.positive("price_period", marker["price_period"])
    instance = _instance(
        finding.in_folder(path, needs_bins), settings, str(path), keywords, unnamed
    )
    return instance if period is None else priced_per(instance, period)


class _Types(NamedTuple):
    """What the table of types, or a flat log, gives. NaN stands for what it leaves open."""

    names: Names
    values: Floats  # (V, 1 + D): the reward, and then the demands
    rates: Floats
    durations: Floats
    log: Log | None


def _instance(
    found: finding.Sources,
    options: Options,
    where: str,
    keywords: dict[str, Any],
    unnamed: list[str] | None = None,
) -> Instance:
    """``unnamed`` is None unless ``save_instance`` wrote the tables, which then count exactly."""
    if options.pool is not None:
        if "bins" in found:
            raise InputError(f"{where} has a table of bins, so capacity is not needed. Drop one.")
        rows = [["bin", *options.pool], ["pool", *options.pool.values()]]
        found = found | {"bins": Grid("capacity", rows.__iter__, first_row=-2)}
    flat = options.flat or "types" not in found
    if flat and ("arrivals" not in found or "edges" in found or options.flat is False):
        raise InputError(
            f"{where} has no types.csv to use. Add it, or give a flat arrivals.csv, with a reward "
            "and sizes on each row, and no edges.csv."
        )
    if options.max_types is not None and not flat:
        raise InputError("max_types groups the rows of a flat log. Add flat=True, or drop it.")
    if flat:
        found.pop("types", None)
    sheets = _sheets(found, options, flat, exact=unnamed is not None)
    bins, resources = Names.of(sheets["bins"], "bin"), _resources(sheets, options)
    if options.unit_demand:
        _add_unit_demands(sheets["arrivals" if flat else "types"], resources)
    for sheet in sheets.values():
        if "currency" in sheet.columns and "currency" not in resources:
            require_one_currency(sheet)
    columns = Columns(resources, options)
    repeated = "count" in sheets["bins"].columns and "count" not in resources
    by_bin = columns.numbers(sheets["bins"], ["bin"], resources + ["count"] * repeated)
    types = (_flat_types if flat else _listed_types)(sheets, resources, columns, options)
    if "arrivals" in sheets:
        name_unused_columns(sheets["arrivals"], resources, options)

    copies = by_bin[:, -1].astype(np.int64) if repeated else np.ones(len(by_bin), np.int64)
    checks.table_size(max(int(copies.sum()), len(copies)), len(types.values), len(resources))
    table = np.tile(types.values, (len(by_bin), 1, 1))
    if "edges" in sheets:
        table = columns.edge_table(
            sheets["edges"], bins, types.names, ["reward", *resources], types.values
        )
    table, log = table.repeat(copies, axis=0), types.log
    headings = [sheets["bins"].headings[sheets["bins"].columns[name]] for name in resources]
    names: dict[str, Any] = {
        "bin_names": _names_of_copies(bins.listed, copies),
        "type_names": types.names.listed,
        "resource_names": resources if unnamed is None else headings,
    }
    period = options.seconds_per_unit if options.billing == "time" else 1.0
    if options.billing == "time" and options.time_unit is None and log and log.unit:
        warn_of_seconds(f"The prices in {where} are per unit of time, which counts")
    instance = Instance(
        table[..., 0] / period,
        table[..., 1:],
        by_bin[:, : len(resources)].repeat(copies, axis=0),
        _rates(where, types, options),
        columns.profile(sheets["profile"], types.names) if "profile" in sheets else None,
        bool(options.slotted),
        durations=_durations(where, types, options),
        billing=options.billing or "item",
        stays=options.stays or "exponential",
        log=None if log is None else log.arrivals,
        time_unit=(log and log.unit) or ("seconds" if columns.unit_known else None),
        **{key: listed for key, listed in names.items() if key not in (unnamed or ())},
        **keywords,
    )
    return priced_per(instance, period)


def _add_unit_demands(sheet: Sheet, resources: list[str]) -> None:
    if not (missing := [name for name in resources if name not in sheet.columns]):
        raise InputError(
            f"{sheet.place} has a column for every resource, so unit_demand is not needed. Drop it."
        )
    for name in missing:
        sheet.add_constant(name, 1)


def _sheets(found: finding.Sources, options: Options, flat: bool, exact: bool) -> dict[str, Sheet]:
    keys = {"bins": ["bin"], "types": ["type"], "edges": ["bin", "type"], "profile": ["part"]}
    keys["arrivals"] = ["time"] if flat else ["time", "type"]
    reading = (options.encoding, options.renames, exact)
    sheets = {"bins": (bins := Sheet(found["bins"], keys["bins"], *reading))}
    for table in (one for one in found if one != "bins"):
        resources = None if table == "profile" else bins.columns
        sheets[table] = Sheet(found[table], keys[table], *reading, resources)
    written = {folded(heading) for sheet in sheets.values() for heading in sheet.headings}
    for theirs in sorted(options.renames.keys() - written):
        raise InputError(
            f"columns= maps {quoted(theirs)}, which no table has.{suggestion(theirs, written)} "
            "Your name comes first and ours second, as in price=reward."
        )
    for sheet in sheets.values():
        if (unnamed := sheet.unnamed_columns()) and any(sheet.cells([at for at in unnamed if at])):
            warnings.warn(
                f"{sheet.place} has a column without a heading, which is not used.", stacklevel=1
            )
    return sheets


def _resources(sheets: dict[str, Sheet], options: Options) -> list[str]:
    bins = sheets["bins"]
    demanding = [sheets[name] for name in ("types", "edges") if name in sheets] or [
        sheets["arrivals"]
    ]
    demanded = any("count" in one.columns for one in demanding) and (
        "types" in sheets or not options.counts
    )
    resources = [name for name in bins.columns if name != "bin" and (name != "count" or demanded)]
    for name in resources:
        if name in RESERVED:
            message = "every column beside bin is a resource, and this name is taken. Rename it."
            raise bins.error(bins.header_line, bins.columns[name], message)
    if not resources:
        raise InputError(
            f"{bins.at(bins.header_line)}: expected a column per resource beside bin, found none. "
            "Add one, such as cores."
        )
    for name in resources:
        if not any(name in one.columns for one in demanding) and not any(
            cell.lstrip("+-.,")[:1].isdigit() for cell in bins.cells([bins.columns[name]])
        ):
            message = (
                "every column beside bin is a resource, but this one holds text. Remove it, or map "
                f"it to nothing with columns= (--columns {quoted(name + '=')})."
            )
            raise bins.error(bins.header_line, bins.columns[name], message)
    return resources


def _listed_types(
    sheets: dict[str, Sheet], resources: list[str], columns: Columns, options: Options
) -> _Types:
    sheet, edges, log = sheets["types"], sheets.get("edges"), None
    names, own = Names.of(sheet, "type"), ["reward", *resources]
    stays = ["duration"] * ("duration" not in resources)
    if "arrivals" in sheets:
        known = KnownTypes(sheets["arrivals"], names)
        log = read_log(sheets["arrivals"], known, options)
        columns.unit_known |= log.unit is not None
    values = columns.numbers(
        sheet, ["type"], ["rate", *own, *stays], (*(own if edges else ()), *stays)
    )
    for name in own:
        if name not in sheet.columns and (edges is None or name not in edges.columns):
            raise InputError(
                f"{sheet.at(sheet.header_line)}: expected a column {quoted(name)}, here or in "
                "edges.csv. Add it."
            )
    if log is not None:
        known.report(options.skip_unknown)
    durations = values[:, -1] if stays else np.full(len(values), np.nan)
    if options.departures is None and not np.isnan(durations).all():
        warnings.warn(
            f"The column 'duration' of {sheet.place} is not used. To let items leave, give "
            "departures=True (--departures).",
            stacklevel=1,
        )
    return _Types(names, values[:, 1 : 1 + len(own)], values[:, 0], durations, log)


def _flat_types(
    sheets: dict[str, Sheet], resources: list[str], columns: Columns, options: Options
) -> _Types:
    sheet = sheets["arrivals"]
    rows = DistinctRows(sheet, columns.parsers(sheet, ["reward", *resources]))
    arrivals, unit = read_log(sheet, rows, options)
    types = rows.types(arrivals, options.max_types, options.billing == "time")
    log = Log(Arrivals(arrivals.times, types.of_row[arrivals.types], arrivals.durations), unit)
    unknown = np.full(len(types.names), np.nan)
    return _Types(Names(types.names, "type", sheet.place), types.values, unknown, unknown, log)


def _names_of_copies(names: list[str], copies: Ints) -> list[str]:
    return [
        name if n == 1 else f"{name}-{copy}"
        for name, n in zip(names, copies.tolist(), strict=True)
        for copy in range(1, n + 1)
    ]


def _rates(where: str, types: _Types, options: Options) -> Floats:
    if not np.isnan(types.rates).any():
        return types.rates / options.seconds_per_unit
    log = None if types.log is None else types.log.arrivals
    if log is None or len(log) == 0 or log.times[0] == log.times[-1]:
        raise InputError(
            f"{where} gives no rates. Add a rate column to types.csv, or an arrivals.csv with at "
            "least two different times."
        )
    with np.errstate(over="ignore"):
        return log.counts(len(types.values)) / (log.times[-1] - log.times[0])


def _durations(where: str, types: _Types, options: Options) -> Floats | None:
    """The stated mean stays. Where one is not stated, the log's serves."""
    if not options.departures:
        return None
    durations = types.durations
    if types.log is not None and types.log.arrivals.durations is not None:
        durations = np.where(
            np.isnan(durations), mean_stays(types.log.arrivals, len(durations)), durations
        )
    for item_type in np.flatnonzero(np.isnan(durations)):
        raise NoStaysError(
            f"{where} does not say how long {quoted(types.names.listed[item_type])} stays. Add a "
            "duration to types.csv, with inf for never, or a column duration or end to "
            "arrivals.csv."
        )
    return durations
