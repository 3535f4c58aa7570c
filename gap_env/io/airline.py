"""Topaloglu's network revenue management problems: flights, and a request per period."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from gap_env import checks
from gap_env.checks import Floats
from gap_env.errors import InputError, quoted
from gap_env.io.text import numbered_fields, parse_count, parse_number
from gap_env.problem.instance import Instance

_HUB = "0"
_Key = tuple[str, ...]


def _rows(path: Path, encoding: str | None) -> Iterator[tuple[int, list[str]]]:
    for line, fields in numbered_fields(path, encoding):
        if not fields[0].startswith("#"):
            yield line, re.sub(r"[\[\]]", " ", " ".join(fields)).split()


def is_airline(path: Path, encoding: str | None) -> bool:
    """Whether a file starts with two lone numbers and then a flight to or from the hub."""
    head = [fields for _, fields in islice(_rows(path, encoding), 3)]
    if next(numbered_fields(path, encoding), (0, [""]))[1][0].startswith("#"):
        return True  # No other format has comments.
    return list(map(len, head)) == [1, 1, 3] and _HUB in head[2][:2]


def read_airline(path: Path, *, encoding: str | None = None) -> Instance:
    """One bin with a resource per flight, a type per itinerary and class, and a slot per period."""
    file = _File(path, encoding)
    n_periods = file.count("the number of periods")
    seats = file.listed("flights", ("from", "to"), "seats")
    fares = file.listed("itineraries", ("from", "to", "class"), "fare")
    checks.table_size(len(fares), max(len(seats), n_periods))
    demands, flights = np.zeros((len(fares), len(seats))), list(seats)
    for item_type, (origin, destination, _) in enumerate(fares):
        direct = _HUB in (origin, destination)
        for flight in [(origin, destination)] if direct else [(origin, _HUB), (_HUB, destination)]:
            if flight not in seats:
                raise InputError(
                    f"{path}: the itinerary from {origin} to {destination} needs a flight from "
                    f"{flight[0]} to {flight[1]}, which the file does not list. Add it."
                )
            demands[item_type, flights.index(flight)] = 1
    types = {key: index for index, key in enumerate(fares)}
    chances = np.array([file.period(period, types) for period in range(n_periods)])
    file.end()
    return Instance(
        [list(fares.values())],
        demands[None],
        [list(seats.values())],
        chances.mean(axis=0),
        chances,
        slotted=True,
        horizon=n_periods,
        bin_names=["network"],
        type_names=["{}-{} class {}".format(*key) for key in fares],
        resource_names=["flight {}-{}".format(*key) for key in seats],
    )


class _File:
    """The file's rows, taken one at a time."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path, self._line, self._rows = path, 1, _rows(path, encoding)

    def _error(self, message: str) -> InputError:
        return InputError(f"{self._path}, line {self._line}: {message}")

    def _next(self, what: str, width: int) -> list[str]:
        for self._line, fields in self._rows:  # noqa: B020
            if len(fields) != width:
                raise self._error(
                    f"expected {what} in {width} field{'s' * (width > 1)}, found {len(fields)}: "
                    f"{quoted(' '.join(fields))}. Check the line, and the count above it."
                )
            return fields
        raise self._error(f"expected {what}, but the file ends. Get a complete copy.")

    def count(self, what: str) -> int:
        (field,) = self._next(what, 1)
        return parse_count(self._path, self._line, field, what)

    def listed(self, what: str, keys: _Key, value: str) -> dict[_Key, float]:
        """A count, and then that many rows of keys with a value."""
        found: dict[_Key, float] = {}
        for _ in range(self.count(f"the number of {what}")):
            *key, field = self._next(
                f"one of the {what} ({', '.join(keys)}, {value})", len(keys) + 1
            )
            if tuple(key) in found:
                raise self._error(f"{quoted(' '.join(key))} is listed twice. Remove one.")
            found[tuple(key)] = parse_number(self._path, self._line, field, f"the {value}")
        return found

    def period(self, period: int, types: dict[_Key, int]) -> Floats:
        number, *fields = self._next(
            f"period {period} with each itinerary's chance", 1 + 4 * len(types)
        )
        if number != str(period):
            raise self._error(
                f"expected period {period}, found {quoted(number)}. Restore the order."
            )
        chances = np.full(len(types), np.nan)
        for start in range(0, len(fields), 4):
            *key, field = fields[start : start + 4]
            if tuple(key) not in types or chances[types[tuple(key)]] >= 0:
                raise self._error(
                    f"the itinerary {quoted(' '.join(key))} is unknown or repeated. List each once."
                )
            chances[types[tuple(key)]] = parse_number(
                self._path, self._line, field, "a probability"
            )
        if chances.sum() > 1 + 1e-6:
            raise self._error(
                f"the probabilities sum to {chances.sum():.6g}, but a period has at most one "
                "request. Correct them."
            )
        return chances

    def end(self) -> None:
        for self._line, _ in self._rows:  # noqa: B020
            raise self._error("expected the end of the file. Check the number of periods.")
