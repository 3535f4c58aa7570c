"""The times that a service gives: plain numbers, or datetimes that become seconds since a start."""

from datetime import datetime
from typing import Any

import numpy as np

from gap_env import InputError
from gap_env.toolkit import checks


def as_datetime(time: Any) -> datetime | None:
    if isinstance(time, np.datetime64):
        time = time.astype("datetime64[us]").item()
    return time if isinstance(time, datetime) and time == time else None  # NaT is a datetime.


def elapsed(time: Any, start: str | None) -> tuple[float, str | None]:
    """The time as a number, and the start, which the first datetime sets if there is none."""
    moment = as_datetime(time)
    if moment is None:
        return checks.number("time", time), start
    origin = moment if start is None else datetime.fromisoformat(start)
    if (moment.tzinfo is None) != (origin.tzinfo is None):
        raise InputError(
            f"Only one of {moment} and the start, {origin}, has a time zone. Give all times with "
            "one."
        )
    # The start has a fixed offset, so a change of the clocks makes no jump.
    seconds = (moment - origin).total_seconds()
    if seconds < 0:
        raise InputError(f"{moment} is before the allocator's start, {origin}. Give a later time.")
    return seconds, origin.isoformat()
