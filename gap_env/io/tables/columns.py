"""The numeric columns of the tables of bins, types, edges and the profile."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from gap_env import checks
from gap_env.checks import Floats
from gap_env.errors import InputError, quoted, suggestion
from gap_env.io.tables.cells import NumberReader, is_empty, whole_number
from gap_env.io.tables.names import Names, refuse_sums
from gap_env.io.tables.options import Options
from gap_env.io.tables.quantities import Money, Parser, Sizes, stay_parser
from gap_env.io.tables.sheet import Sheet


class Columns:
    """Reads numbers by column, with one currency and one unit per resource across all tables."""

    def __init__(self, resources: list[str], options: Options) -> None:
        self._options, self.unit_known = options, options.time_unit not in (None, "none")
        self._makers: dict[str, Callable[[NumberReader], Parser]] = {
            "reward": Money().parser,
            "count": lambda number: partial(whole_number, number),
            **{name: Sizes().parser for name in resources},
        }

    def parsers(self, sheet: Sheet, names: list[str]) -> dict[str, Parser]:
        positions = [sheet.columns[name] for name in names if name in sheet.columns]
        number = NumberReader(sheet.cells(positions), self._options.mark, sheet.separator)
        stays = stay_parser(sheet, number, self._options, self.unit_known)
        return {
            name: self._makers[name](number)
            if name in self._makers
            else {"duration": stays}.get(name, number)
            for name in names
        }

    def numbers(
        self, sheet: Sheet, keys: list[str], names: list[str], optional: tuple[str, ...] = ()
    ) -> Floats:
        """(rows, names), with NaN for an absent column, or an empty cell of an optional one."""
        for name, position in sheet.columns.items():
            if name not in (*names, *keys, *sheet.used):
                raise sheet.error(
                    sheet.header_line,
                    position,
                    f"unknown column.{suggestion(name, names)} Remove it, use one of "
                    f"{quoted(', '.join(names))}, or map it with columns= (--columns).",
                )
        parsers = self.parsers(sheet, names)
        present = [
            (i, name, sheet.columns[name]) for i, name in enumerate(names) if name in sheet.columns
        ]
        rows = []
        for line, cells in sheet.rows():
            row = [np.nan] * len(names)
            for index, name, position in present:
                if name not in optional or not is_empty(cells[position]):
                    row[index] = sheet.read(line, cells, position, parsers[name])
            rows.append(row)
        table = np.array(rows).reshape(len(rows), len(names))
        if keys in (["bin"], ["type"]) and not sheet.exact:
            refuse_sums(sheet, keys[0], table)
        return table

    def edge_table(
        self, edges: Sheet, bins: Names, types: Names, names: list[str], by_type: Floats
    ) -> Floats:
        """(bins, types, names): the listed pairs' own numbers, or else their type's."""
        table = np.zeros((len(bins.listed), *by_type.shape))
        lines: dict[tuple[int, int], int] = {}
        own = self.numbers(edges, ["bin", "type"], names, optional=tuple(names))
        if len(own) == 0 and not edges.exact:
            warnings.warn(
                f"{edges.place} has no rows, so no item may go into any bin. To allow every pair, "
                "remove that table.",
                stacklevel=1,
            )
        for (line, cells), values in zip(edges.rows(), own, strict=True):
            bin_ = edges.read(line, cells, edges.columns["bin"], bins.index)
            item_type = edges.read(line, cells, edges.columns["type"], types.index)
            if lines.setdefault((bin_, item_type), line) != line:
                message = f"the pair is a duplicate of line {lines[bin_, item_type]}. Remove one."
                raise edges.error(line, edges.columns["type"], message)
            table[bin_, item_type] = np.where(np.isnan(values), by_type[item_type], values)
            for index in np.flatnonzero(np.isnan(table[bin_, item_type])):
                raise InputError(
                    f"{edges.at(line)}, column {quoted(names[index])}: the cell is empty, and the "
                    "table of types gives no value for this type. Fill in one of them."
                )
        return table

    def profile(self, sheet: Sheet, types: Names) -> Floats:
        """(K, V), from a row per part and type, or from a row per part with a column per type.

        Parts are in the order of their numbers. A type that is not named is steady.
        """
        long = "type" in sheet.columns
        names = ["factor"] if long else [name for name in sheet.columns if name != "part"]
        if long and "factor" not in sheet.columns:
            raise InputError(f"{sheet.at(sheet.header_line)}: expected a column factor. Add it.")
        number = Columns([], self._options)
        values = number.numbers(sheet, ["type"] * long, ["part", *names])
        parts, part_of_row = np.unique(values[:, 0], return_inverse=True)
        checks.table_size(len(parts), len(types.listed))
        if len(parts) == 0 or not np.allclose(np.diff(parts), np.diff(parts)[:1]):
            raise InputError(
                f"{sheet.place}: expected evenly numbered parts, such as 0, 1, 2. Add the missing "
                "rows."
            )
        profile = np.full((len(parts), len(types.listed)), np.nan)
        header = [sheet.columns[name] for name in names]
        for (line, cells), part, row in zip(sheet.rows(), part_of_row, values[:, 1:], strict=True):
            naming = (
                [(line, cells, sheet.columns["type"])]
                if long
                else [(sheet.header_line, sheet.headings, at) for at in header]
            )
            columns = [sheet.read(*where, types.index) for where in naming]
            if not np.isnan(profile[part, columns]).all():
                raise sheet.error(line, sheet.columns["part"], "it stands twice. Remove one row.")
            profile[part, columns] = row
        profile[:, np.isnan(profile).all(axis=0)] = 1.0
        for part, item_type in np.argwhere(np.isnan(profile)):
            raise InputError(
                f"{sheet.place} has no row for the type {quoted(types.listed[item_type])} in part "
                f"{parts[part]:g}. Add one, with a factor of 0 if none comes then."
            )
        return profile
