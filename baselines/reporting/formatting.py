"""How numbers and policies' names are written in tables and charts."""

from typing import Protocol

from gap_env.errors import printable

NOT_AVAILABLE = "n/a"


class PolicyRow(Protocol):
    """What a row of any table knows of its policy."""

    @property
    def policy(self) -> str: ...
    @property
    def oracle(self) -> bool: ...
    @property
    def stored(self) -> bool: ...
    @property
    def seeds(self) -> int: ...


def decimal(value: float | None, digits: int = 3) -> str:
    return NOT_AVAILABLE if value is None else f"{value:.{digits}f}"


def counted(count: int, noun: str) -> str:
    """As in "1 bin" and "2 bins", for a noun whose plural ends in an added s."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def size_in_words(n_bins: int, n_types: int, dim: int) -> str:
    """As in "1 bin, 60 types and 10 resources"."""
    return f"{counted(n_bins, 'bin')}, {counted(n_types, 'type')} and {counted(dim, 'resource')}"


def percent(share: float | None) -> str:
    return NOT_AVAILABLE if share is None else f"{share:.0%}"


def interval(low: float | None, high: float | None, digits: int = 3) -> str:
    if low is None:
        return NOT_AVAILABLE
    return f"{decimal(low, digits)} to {decimal(high, digits)}"


def with_margin(value: float | None, low: float | None, high: float | None, digits: int) -> str:
    """As in "0.43 ± 0.03". The margin is the distance to the farther end of the interval."""
    if value is None or low is None or high is None:
        return decimal(value, digits)
    return f"{decimal(value, digits)} ± {decimal(max(high - value, value - low), digits)}"


def duration(seconds: float) -> str:
    """A short time, in microseconds or milliseconds."""
    if seconds < 1e-3:
        return f"{seconds * 1e6:.0f} µs"
    return f"{seconds * 1e3:.1f} ms"


def ratio(value: float | None, *, unproven: bool, digits: int = 3) -> str:
    """A ratio, marked with ≥ if an upper bound stood in for any of its optima."""
    return f"≥ {decimal(value, digits)}" if unproven else decimal(value, digits)


def policy_label(row: PolicyRow) -> str:
    """A policy's name with what sets its row apart, such as "mine (stored, 3 seeds)"."""
    marks = []
    if row.oracle:
        marks.append("oracle")
    if row.stored:
        marks.append("stored")
    if row.seeds > 1:
        marks.append(f"{row.seeds} seeds")
    name = printable(row.policy)
    return f"{name} ({', '.join(marks)})" if marks else name
