"""Episodes cut from a real log."""

from typing import NamedTuple

from gap_env import checks
from gap_env.arrivals.source import Demand
from gap_env.errors import InputError, quoted
from gap_env.problem import streams
from gap_env.problem.arrivals import Arrivals, Episode, drawn_arrivals


class Window(NamedTuple):
    """A stretch of a log: its history is rows [first, begin), its episode rows [begin, end)."""

    start: float
    first: int
    begin: int
    end: int


def checked_range(span: tuple[float, float]) -> tuple[float, float]:
    if not isinstance(span, tuple | list) or len(span) != 2:
        raise InputError(
            f"replay_range must be two shares of the log, like (0.5, 1), not {quoted(span)}."
        )
    low = checks.number("The start of replay_range", span[0], 0, 1)
    high = checks.number("The end of replay_range", span[1], low, 1)
    return low, high


class Replay:
    """Windows of one horizon, whose starts are uniform over the allowed part of a log.

    A window lies wholly inside ``span``, which is given in shares of the log's duration. Its
    history is the stretch just before it. That may reach back before the span, since it is the
    past, but never before the log.
    """

    def __init__(
        self, log: Arrivals | None, horizon: float, history: float, span: tuple[float, float]
    ) -> None:
        if log is None or len(log) == 0:
            raise InputError(
                "Replay needs a log of arrivals. Give a table folder that has arrivals.csv as "
                "the instance, or drop replay."
            )
        low, high = checked_range(span)
        origin, duration = float(log.times[0]), float(log.times[-1] - log.times[0])
        self.log, self._horizon, self._past = log, horizon, history * horizon
        self._earliest = origin + max(low * duration, self._past)
        self._latest = origin + high * duration - horizon
        if self._latest < self._earliest:
            raise InputError(
                f"The log lasts {duration:g}, and its range {low:g} to {high:g} has no room for a "
                f"window of {horizon:g} after a history of {self._past:g}. Lower the horizon or "
                "the history, or widen the range."
            )

    def window(self, keys: list[int]) -> Window:
        """The window of the episode with these stream keys."""
        share = float(streams.uniforms(keys[streams.WINDOW], 1)[0])
        start = self._earliest + share * (self._latest - self._earliest)
        times = self.log.times
        first, begin, end = times.searchsorted([start - self._past, start, start + self._horizon])
        # Subtracting the start rounds, and can push an arrival just outside the episode's times.
        while first < begin and times[first] - start < -self._past:
            first += 1
        while end > begin and times[end - 1] - start >= self._horizon:
            end -= 1
        return Window(start, int(first), int(begin), int(end))

    def episode(self, keys: list[int], demand: Demand) -> Episode:
        """The window's arrivals, with its start as time 0."""
        log, (start, first, begin, end) = self.log, self.window(keys)

        def cut(rows: slice) -> Arrivals:
            stays = None if log.durations is None else log.durations[rows].copy()
            return drawn_arrivals(log.times[rows] - start, log.types[rows].copy(), stays)

        return Episode(cut(slice(first, begin)), cut(slice(begin, end)))
