"""Validation of arguments, and the limits past which a problem is refused.

A check takes the argument's name, for its message, and the value. It returns the value in a plain
form, or raises an ``InputError`` that says what to give instead.
"""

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
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if is_integer and int(value) >= low and (high is None or int(value) <= high):
        return int(value)
    allowed = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    raise InputError(f"{name} must be a whole number {allowed}, not {quoted(value)}.")


def number(name: str, value: Any, low: float = 0.0, high: float = MAX_VALUE) -> float:
    """The value as a float between ``low`` and ``high``."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_real and low <= value <= high:
        return float(value)
    # The message mentions the general limit only if the value is above it.
    if high != MAX_VALUE:
        allowed = f"from {low:g} to {high:g}"
    elif is_real and value > high:
        allowed = f"of at most {high:g}"
    else:
        allowed = f"of at least {low:g}"
    raise InputError(f"{name} must be a finite number {allowed}, not {quoted(value)}.")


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
            f"{name} must be one of {', '.join(repr(one) for one in allowed if one is not None)}, "
            f"not {quoted(value)}."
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
    """The values as a read-only float copy, with no NaN and no entry above ``MAX_VALUE``.

    Args:
        axes: the names of the axes with commas between them, such as "bins, types".
        signed: whether entries may be negative.
        endless: whether entries may be inf, as the stay of an item that never leaves is.
    """
    try:
        array = np.asarray(values)
        is_numeric = array.dtype.kind in "biuf"  # bool, integer, unsigned or float
    except (ValueError, TypeError):
        is_numeric = False
    if not is_numeric:
        raise InputError(f"{name} must be a rectangular array of numbers with shape ({axes}).")
    n_axes = axes.count(",") + 1
    if array.ndim != n_axes:
        raise InputError(f"{name} must have shape ({axes}), not {array.shape}.")
    table_size(*array.shape)

    array = np.array(array, dtype=np.float64, order="C")
    low = -MAX_VALUE if signed else 0.0
    checked = np.where(array == np.inf, 0.0, array) if endless else array
    # A NaN fails every comparison, so it is refused here too.
    if array.size and not (checked.min() >= low and checked.max() <= MAX_VALUE):
        in_range = (checked >= low) & (checked <= MAX_VALUE)
        index = np.argwhere(~in_range)[0].tolist()
        rule = _rule_for_entries(signed=signed, endless=endless)
        raise InputError(f"{name}{index} is {array[tuple(index)]}. Every entry must be {rule}.")
    return frozen(array)


def _rule_for_entries(*, signed: bool, endless: bool) -> str:
    if endless:
        return f"from 0 to {MAX_VALUE:g}, or inf for an item that never leaves"
    if signed:
        return f"finite and at most {MAX_VALUE:g}"
    return f"finite, not negative and at most {MAX_VALUE:g}"


def per_type(name: str, values: ArrayLike, n_types: int, *, endless: bool = False) -> Floats:
    """The values as a ``table`` of shape (V,)."""
    array = table(name, values, "types", endless=endless)
    if len(array) != n_types:
        raise InputError(f"{name} has {len(array)} entries. Give one for each of {n_types} types.")
    return array


def integers(name: str, array: Floats) -> Ints:
    """A one-dimensional result of ``table`` as read-only integers."""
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
    is_collection = isinstance(values, Iterable) and not isinstance(values, str)
    given = tuple(values) if is_collection else ()
    if len(given) != length or not all(isinstance(value, str) for value in given):
        raise InputError(f"{name} must be a list of {length} strings, not {quoted(values)}.")
    commonest, count = Counter(given).most_common(1)[0]
    if count > 1:
        raise InputError(f"{name} has {quoted(commonest)} {count} times. Make the names distinct.")
    return tuple(map(str, given))


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array
