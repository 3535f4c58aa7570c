"""The times that a service gives: numbers, datetimes that count from a start, or none for now."""

from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from baselines.live.state import State
from gap_env import InputError, checks

_JUST_READ = timedelta(minutes=1)
"""A datetime this near to now was just read from the clock. Threads deliver those out of order."""
_FUTURE = timedelta(days=1)
_HORIZONS_TO_REFUSE = 100
"""A datetime in the future is refused if it is this many planning horizons after the last call."""
_EVENTS_TO_UNDO_A_JUMP = 100


class Reading(NamedTuple):
    """A call's time on the allocator's clock.

    Attributes:
        start: the datetime of time 0, which the first datetime sets if there is none.
        leaps: whether it is so far ahead that it may be a mistake.
        undoes_jump: whether it shows that an earlier leap was one.
    """

    time: float
    start: str | None
    leaps: bool
    undoes_jump: bool


def as_datetime(time: Any) -> datetime | None:
    if isinstance(time, np.datetime64):
        time = time.astype("datetime64[us]").item()
    return time if isinstance(time, datetime) and time == time else None  # NaT is a datetime.


def _in_utc(moment: datetime) -> datetime:
    """A datetime without a zone is local time, as ``datetime.now()`` gives it."""
    try:
        return datetime.astimezone(moment, UTC)
    except (OverflowError, ValueError, OSError):
        raise InputError(f"The time {moment} is out of range. Check its year.") from None


def read(time: Any, state: State, planning_horizon: float) -> Reading:
    """Refuse a time that is out of order. None stands for now."""
    now, start = datetime.now(UTC), state.start
    moment, ahead = now if time is None else as_datetime(time), timedelta(0)
    if moment is None:
        seconds = checks.number("time", time)
    else:
        if start is None and state.time > 0:
            mend = (
                "Give this call a time too" if time is None else "To use datetimes too, give start="
            )
            raise InputError(f"The earlier times were numbers. {mend}.")
        origin = moment if start is None else datetime.fromisoformat(start)
        mixed = (moment.tzinfo is None) != (origin.tzinfo is None)
        if mixed and time is not None and abs(_in_utc(moment) - now) > _JUST_READ:
            raise InputError(
                f"Only one of {moment} and the start, {origin}, has a time zone. Give all times "
                "with one."
            )
        start, ahead = start or origin.isoformat(), _in_utc(moment) - now
        seconds = (_in_utc(moment) - _in_utc(origin)).total_seconds()

    step, jump = seconds - state.time, state.jump
    if step < 0 and jump and state.events - jump.event <= _EVENTS_TO_UNDO_A_JUMP:
        just_read = moment is not None and abs(ahead) <= _JUST_READ
        if (seconds >= jump.time or just_read) and seconds - jump.time < -step:
            return Reading(max(seconds, jump.time), start, leaps=False, undoes_jump=True)
    if step < 0 and moment is not None and abs(ahead) <= _JUST_READ:
        if time is None and seconds < -_JUST_READ.total_seconds():
            raise InputError(f"The allocator's start, {start}, is still to come. Give a time.")
        return Reading(state.time, start, leaps=False, undoes_jump=False)
    if seconds < 0:
        raise InputError(f"{moment} is before the allocator's start, {start}. Give a later time.")
    if step < 0:
        raise InputError(
            f"Time runs backwards: {seconds} is before the last offer or release, at "
            f"{state.time}. Give them in order, or give no time, which means now."
        )
    if ahead > _FUTURE and step > _HORIZONS_TO_REFUSE * planning_horizon:
        raise InputError(
            f"{moment} is far in the future, and {step / 86400:,.0f} days after the last call. "
            "Nothing was changed. Check the clock of the caller."
        )
    leaps = step > planning_horizon or (ahead > _FUTURE and step > _FUTURE.total_seconds())
    return Reading(seconds, start, leaps, undoes_jump=False)
