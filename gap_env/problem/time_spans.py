"""Lengths of time as people write them, such as ``2h`` or ``1 day 6 hours``."""

import re
from datetime import timedelta

_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns",
        1e-6: "us µs",
        1e-3: "ms millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "m min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
        604800.0: "w week weeks",
    }.items()
    for spelling in spellings.split()
}
_PART = re.compile(r"\s*(\d+(?:\.\d+)?)\s*([a-zµ]+)\s*,?")
_SLURM_DAYS = re.compile(r"^\s*(\d+)-(?=\d+:\d\d:)")
_CLOCK = re.compile(r"\s*(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)\s*$")


def unit_in_seconds(unit: str) -> float | None:
    """The length of a unit such as "ms" or "days", or None if it is no unit of time."""
    return _SECONDS.get(unit.strip().lower())


def in_seconds(length: object) -> float | None:
    """A ``timedelta``, or text with units or a clock such as 1:30:00 or Slurm's 2-01:30:00.

    None for anything else.
    """
    if isinstance(length, timedelta):
        return length.total_seconds()
    if not isinstance(length, str) or not length.strip() or len(length) > 100:
        return None
    rest, total = _SLURM_DAYS.sub(r"\1d ", length.lower()), 0.0
    while (part := _PART.match(rest)) and part[2] in _SECONDS:
        rest, total = rest[part.end() :], total + float(part[1]) * _SECONDS[part[2]]
    if clock := _CLOCK.match(rest):
        return total + 3600 * float(clock[1]) + 60 * float(clock[2]) + float(clock[3])
    return None if rest.strip() else total


def unit_for(time: float, unit: str | None) -> tuple[str | None, float]:
    """The name and the length of the unit in which a length of time reads best."""
    if unit is None:
        return None, 1.0
    fitting = (name for name in ("days", "hours", "minutes") if time >= 2 * _SECONDS[name])
    name = next(fitting, "seconds")
    return name, _SECONDS[name]


def spelled(time: float, unit: str | None) -> str:
    """A length of time with its unit, if that is known."""
    if unit is None:
        return f"{time:g}"
    for name in ("d", "h", "min"):
        if time >= _SECONDS[name] and time % _SECONDS[name] == 0:
            return f"{time:.10g} s ({time / _SECONDS[name]:g} {name})"
    handy, length = unit_for(time, unit)
    return f"{time:g} s" if length == 1 else f"{time:.0f} s ({time / length:.3g} {handy})"
