"""Writing an instance as a table folder."""

import csv
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from gap_env.errors import InputError, quoted
from gap_env.io.files import as_path, atomic, require_new_folder, write_document
from gap_env.io.tables.cells import defused
from gap_env.io.tables.reader import FORMAT, MARKER, RESERVED, VERSION
from gap_env.io.tables.sheet import folded
from gap_env.problem.graph import labels
from gap_env.problem.instance import Instance, price_period


def save_instance(instance: Instance, path: str | os.PathLike[str]) -> None:
    """Write a new table folder, from which ``load_instance`` reads an equal instance."""
    if not isinstance(instance, Instance):
        raise InputError(f"Call save_instance(instance, path), not with {quoted(instance)} first.")
    path, graph = as_path(path), instance.graph
    require_new_folder(path)
    bins, types, resources = labels(graph)
    reserved = RESERVED if graph.durations is None else (*RESERVED, "duration")
    columns = [*map(folded, resources), *reserved, ""]
    if len(set(columns)) < len(columns) or not all(name.isprintable() for name in resources):
        raise InputError(
            f"The resources {quoted(resources)} cannot be columns. Give them printable names that "
            f"differ by more than letter case, and that are none of {', '.join(reserved)}."
        )
    if "" in bins + types:
        raise InputError("A bin or a type has an empty name, which a table cannot hold. Name it.")
    bins, types, resources = (tuple(map(defused, names)) for names in (bins, types, resources))

    listed = np.argwhere((graph.rewards > 0) | graph.demands.any(axis=2)).tolist()
    edges = (
        (bins[u], types[v], graph.rewards.item(u, v), *graph.demands[u, v].tolist())
        for u, v in listed
    )
    capacities = ((name, *row) for name, row in zip(bins, graph.capacities.tolist(), strict=True))
    with atomic(path) as folder:
        folder.mkdir()
        _write(folder / "bins.csv", ("bin", *resources), capacities)
        by_type = {"type": types, "rate": instance.rates, "duration": graph.durations}
        _write_columns(folder / "types.csv", by_type)
        _write(folder / "edges.csv", ("bin", "type", "reward", *resources), edges)
        if (log := instance.log) is not None:
            names = [types[v] for v in log.types]
            by_item = {"time": log.times, "type": names, "duration": log.durations}
            _write_columns(folder / "arrivals.csv", by_item)
        if instance.profile is not None:
            factors = ((k, types[v], float(x)) for (k, v), x in np.ndenumerate(instance.profile))
            _write(folder / "profile.csv", ("part", "type", "factor"), factors)
        unnamed = [key for key, value in graph._arguments().items() if value is None]
        facts = instance._used("stays", "slotted", "time_unit", "bursts", "horizon")
        if graph.durations is not None:
            facts |= {"departures": True, "billing": graph.billing}
        if price_period(instance) != 1:
            facts["price_period"] = price_period(instance)
        write_document(folder / MARKER, FORMAT, VERSION, unnamed=unnamed, **facts)


def _write_columns(path: Path, columns: dict[str, Any]) -> None:
    present = {name: values for name, values in columns.items() if values is not None}
    listed = [
        values.tolist() if isinstance(values, np.ndarray) else values for values in present.values()
    ]
    _write(path, present, zip(*listed, strict=True))


def _write(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    # The byte-order mark is what makes Excel read UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(header)
        writer.writerows(rows)
