"""The options of the table reader."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from typing import Any

from gap_env import checks
from gap_env.errors import InputError, quoted
from gap_env.io.tables.sheet import folded
from gap_env.io.tables.timestamps import DATE_ORDERS, zone_named
from gap_env.problem.graph import BILLINGS
from gap_env.problem.time_spans import unit_in_seconds

_MARKS = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}
DATE_FORMS = ("compact", "excel")
"""Numbers that stand for timestamps, as 20250314093000 and 45730.39 do."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """``load_instance`` documents them. None leaves a choice to the files."""

    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    columns: Mapping[str, str | None] | str | None = None
    time_unit: str | None = None
    departures: bool | None = None
    billing: str | None = None
    stays: str | None = None
    slotted: bool | None = None
    counts: bool | None = None
    flat: bool | None = None
    max_types: int | None = None
    skip_unknown: bool = False
    capacity: float | Mapping[str, float] | str | None = None
    unit_demand: bool = False

    def __post_init__(self) -> None:
        checks.choice("decimal", self.decimal, _MARKS)
        checks.choice("date_order", self.date_order, (None, *DATE_ORDERS))
        checks.choice("billing", self.billing, (None, *BILLINGS))
        for name in ("departures", "slotted", "counts", "flat", "skip_unknown", "unit_demand"):
            if getattr(self, name) is not None:
                checks.flag(name, getattr(self, name))
        if self.max_types is not None:
            checks.whole("max_types", self.max_types, 1)
        if self.time_unit not in (None, "none", *DATE_FORMS) and not unit_in_seconds(
            str(self.time_unit)
        ):
            raise InputError(
                "time_unit must be a unit such as s, ms, min, h or days, or compact, excel or "
                f"none, not {quoted(self.time_unit)}."
            )
        _ = self.zone, self.renames, self.pool

    @property
    def mark(self) -> str | None:
        return _MARKS[self.decimal]

    @property
    def seconds_per_unit(self) -> float:
        """What a plain number of time is multiplied by."""
        return unit_in_seconds(self.time_unit or "") or 1.0

    @cached_property
    def zone(self) -> tzinfo | None:
        return None if self.timezone is None else zone_named(self.timezone)

    @cached_property
    def pool(self) -> dict[str, Any] | None:
        """The capacities of the one bin, by resource, if ``capacity`` gives them."""
        given: Any = self.capacity
        if given is None or isinstance(given, Mapping):
            return None if given is None else {str(name): one for name, one in given.items()}
        if isinstance(given, str) and all("=" in pair for pair in given.split(",")):
            return dict(pair.rsplit("=", 1) for pair in given.split(","))
        if not self.unit_demand:
            raise InputError(
                f"capacity={quoted(given)} does not say what an item takes. Name the log's column, "
                "as in capacity='nodes=128' (--capacity nodes=128), or let each take one unit with "
                "unit_demand=True (--unit-demand)."
            )
        return {"units": given}

    @cached_property
    def renames(self) -> dict[str, str]:
        """Our name for each of the user's, all folded, and "" for a column to leave out."""
        columns = self.columns or {}
        if isinstance(columns, str) and all("=" in pair for pair in columns.split(",")):
            columns = dict(pair.rsplit("=", 1) for pair in columns.split(","))
        if not isinstance(columns, Mapping):
            raise InputError(
                "columns maps your names to ours, as {'host': 'bin', 'price': 'reward'} or "
                f"host=bin,price=reward does, not {quoted(self.columns)}."
            )
        return {folded(str(theirs)): folded(str(ours or "")) for theirs, ours in columns.items()}
