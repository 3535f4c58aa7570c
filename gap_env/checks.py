"""Validation of arguments, and the limits past which a problem is refused."""

import math
import numbers
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gap_env.errors import InputError, quoted

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

MAX_ENTRIES = 50_000_000
"""The most entries of a demand table (bins × types × dimensions)."""

MAX_ARRIVALS = 50_000_000
"""The most arrivals expected in an episode with its history, and the most rows of a log."""

MAX_VALUE = 1e30
"""The largest reward, demand, capacity, rate or time: observations are float32."""


def whole(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """The value as an int between ``low`` and ``high``."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or int(value) < low
        or (high is not None and int(value) > high)
    ):
        span = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise InputError(f"{name} must be a whole number {span}, not {quoted(value)}.")
    return int(value)


def number(name: str, value: Any, low: float = 0.0, high: float = MAX_VALUE) -> float:
    """The value as a float between ``low`` and ``high``."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and low <= value <= high):
        span = f"of at least {low:g}" if high == MAX_VALUE else f"from {low:g} to {high:g}"
        if real and value > high == MAX_VALUE:
            span = f"of at most {high:g}"
        raise InputError(f"{name} must be a finite number {span}, not {quoted(value)}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """The value as a float above 0."""
    if isinstance(value, numbers.Real) and value <= 0:
        raise InputError(f"{name} must be above 0, not {quoted(value)}.")
    return number(name, value, low=1 / MAX_VALUE)


def flag(name: str, value: Any) -> bool:
    """The value as a bool. Text such as "false" is refused, since it would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {quoted(value)}.")
    return bool(value)


def choice(name: str, value: Any, allowed: Collection[str | None]) -> None:
    """Refuse a value that is not among the allowed ones."""
    if not (value is None or isinstance(value, str)) or value not in allowed:
        raise InputError(
            f"{name} must be one of {', '.join(map(repr, allowed))}, not {quoted(value)}."
        )


def table_size(*shape: int) -> None:
    """Refuse a table past the limit, before anything is allocated."""
    if math.prod(shape) > MAX_ENTRIES:
        raise InputError(
            f"A table of {' × '.join(map(quoted, shape))} entries is past the limit of "
            f"{MAX_ENTRIES:,}. Use fewer bins or types, for example by merging similar ones."
        )


def table(
    name: str, values: ArrayLike, axes: str, *, signed: bool = False, endless: bool = False
) -> Floats:
    """A read-only float copy, with the comma-separated ``axes`` and no NaN or negative entry.

    With ``endless`` the entries are lengths of time, and may be infinite.
    """
    try:
        array = np.asarray(values)
        numeric = array.dtype.kind in "biuf"
    except (ValueError, TypeError):
        numeric = False
    if not numeric:
        raise InputError(f"{name} must be a rectangular array of numbers with shape ({axes}).")
    if array.ndim != axes.count(",") + 1:
        raise InputError(f"{name} must have shape ({axes}), not {array.shape}.")
    table_size(*array.shape)
    array = np.array(array, dtype=np.float64, order="C")
    low = -MAX_VALUE if signed else 0.0
    finite = np.where(array == np.inf, 0.0, array) if endless else array
    if array.size and not (finite.min() >= low and finite.max() <= MAX_VALUE):
        index = np.argwhere(~((finite >= low) & (finite <= MAX_VALUE)))[0].tolist()
        rule = f"finite{'' if signed else ', not negative'} and at most {MAX_VALUE:g}"
        if endless:
            rule = f"from 0 to {MAX_VALUE:g}, or inf for an item that never leaves"
        raise InputError(f"{name}{index} is {array[tuple(index)]}. Every entry must be {rule}.")
    return frozen(array)


def per_type(name: str, values: ArrayLike, n_types: int, *, endless: bool = False) -> Floats:
    """A checked table with one entry per type."""
    array = table(name, values, "types", endless=endless)
    if len(array) != n_types:
        raise InputError(f"{name} has {len(array)} entries. Give one for each of {n_types} types.")
    return array


def integers(name: str, array: Floats) -> Ints:
    """A checked table as whole numbers."""
    wrong = np.flatnonzero((array != np.floor(array)) | (array > MAX_ARRIVALS))
    if len(wrong):
        raise InputError(
            f"{name}[{wrong[0]}] is {array[wrong[0]]:g}. Every entry must be a whole number "
            f"of at most {MAX_ARRIVALS:,}."
        )
    return frozen(array.astype(np.int64))


def names(name: str, values: Iterable[str] | None, length: int) -> tuple[str, ...] | None:
    """The names as a tuple of ``length`` distinct strings."""
    if values is None:
        return None
    given = tuple(values) if isinstance(values, Iterable) and not isinstance(values, str) else ()
    if len(given) != length or not all(isinstance(value, str) for value in given):
        raise InputError(f"{name} must be a list of {length} strings, not {quoted(values)}.")
    repeated, times = Counter(given).most_common(1)[0]
    if times > 1:
        raise InputError(f"{name} has {quoted(repeated)} {times} times. Make the names distinct.")
    return tuple(map(str, given))


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array
