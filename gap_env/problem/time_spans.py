"""Lengths of time as people write them, such as ``2h`` or ``1 day 6 hours``."""

import re
from datetime import timedelta

_SECONDS_PER_UNIT = {
    "ns": 1e-9,
    **dict.fromkeys(("us", "µs"), 1e-6),
    **dict.fromkeys(("ms", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    **dict.fromkeys(("w", "week", "weeks"), 604800.0),
}

_AMOUNT_WITH_UNIT = re.compile(r"\s*(?P<amount>\d+(?:\.\d+)?)\s*(?P<unit>[a-zµ]+)\s*,?")
"""Such as "1.5h" or "2 days,"."""

_CLOCK = re.compile(r"\s*(?P<hours>\d+):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d(?:\.\d+)?)\s*$")
"""Such as "1:30:00", at the end of the text."""

_SLURM_DAYS = re.compile(r"^\s*(?P<days>\d+)-(?=\d+:\d\d:)")
"""The "2-" of "2-01:30:00"."""

_LONGEST_TEXT = 100
"""Text with more characters than this is taken for something else, and is not parsed."""

_MOST_WHOLE_UNITS = 200
"""A time is spelled as a whole number of a unit only up to this many. "5970 min" says little."""


def unit_in_seconds(unit: str) -> float | None:
    """The length of a unit such as "ms" or "days", or None if it is no unit of time."""
    return _SECONDS_PER_UNIT.get(unit.strip().lower())


def in_seconds(length: object) -> float | None:
    """A length of time in seconds, or None if it is not recognised as one.

    It may be a ``timedelta``, or text: amounts with units such as "1d 6h", a clock such as
    "1:30:00", both in that order, or Slurm's "2-01:30:00". A plain number gives None.
    """
    if isinstance(length, timedelta):
        return length.total_seconds()
    if not isinstance(length, str) or not length.strip() or len(length) > _LONGEST_TEXT:
        return None

    unread = _SLURM_DAYS.sub(r"\g<days>d ", length.lower())
    total = 0.0
    while True:
        part = _AMOUNT_WITH_UNIT.match(unread)
        if part is None or part["unit"] not in _SECONDS_PER_UNIT:
            break
        total += float(part["amount"]) * _SECONDS_PER_UNIT[part["unit"]]
        unread = unread[part.end() :]

    clock = _CLOCK.match(unread)
    if clock:
        total += 3600 * float(clock["hours"])
        total += 60 * float(clock["minutes"])
        return total + float(clock["seconds"])
    return None if unread.strip() else total


def unit_for(time: float, unit: str | None) -> tuple[str | None, float]:
    """The largest unit of which a time has at least two, as its name and its length in seconds.

    ``unit`` is an instance's ``time_unit``. If it is None, so is the name, and the length is 1.
    """
    if unit is None:
        return None, 1.0
    for name in ("days", "hours", "minutes"):
        if time >= 2 * _SECONDS_PER_UNIT[name]:
            return name, _SECONDS_PER_UNIT[name]
    return "seconds", 1.0


def spelled(time: float, unit: str | None) -> str:
    """A length of time for a message, such as "7200 s (2 h)". Without a unit it is a number."""
    if unit is None:
        return f"{time:g}"
    for name in ("d", "h", "min"):
        seconds = _SECONDS_PER_UNIT[name]
        if seconds <= time <= _MOST_WHOLE_UNITS * seconds and time % seconds == 0:
            return f"{time:.10g} s ({time / seconds:g} {name})"
    larger_unit, seconds = unit_for(time, unit)
    if seconds == 1:
        return f"{time:g} s"
    return f"{time:.0f} s ({time / seconds:.3g} {larger_unit})"
