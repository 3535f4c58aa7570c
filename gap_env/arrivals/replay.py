"""Episodes cut from a real log."""

from typing import NamedTuple

from gap_env import checks
from gap_env.arrivals.source import ArrivalRates
from gap_env.errors import InputError, quoted
from gap_env.problem import streams
from gap_env.problem.arrivals import Arrivals, Episode, drawn_arrivals


class Window(NamedTuple):
    """The stretch of a log that one episode plays."""

    start: float  # the time in the log that becomes the episode's time 0
    history_rows: slice
    online_rows: slice


def checked_range(span: tuple[float, float]) -> tuple[float, float]:
    """The argument ``replay_range`` as two floats with 0 <= low <= high <= 1."""
    if not isinstance(span, tuple | list) or len(span) != 2:
        raise InputError(
            f"replay_range must be two shares of the log, a start and an end, not {quoted(span)}. "
            "For the second half, give (0.5, 1) in Python or --replay-range 0.5,1."
        )
    low = checks.number("The start of replay_range", span[0], low=0, high=1)
    high = checks.number("The end of replay_range", span[1], low=low, high=1)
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
        log_start = float(log.times[0])
        log_duration = float(log.times[-1] - log.times[0])
        self.log = log
        self._horizon = horizon
        self._past_time = history * horizon
        self._earliest_start = log_start + max(low * log_duration, self._past_time)
        self._latest_start = log_start + high * log_duration - horizon
        if self._latest_start < self._earliest_start:
            raise InputError(
                f"The log lasts {log_duration:g}, and its range {low:g} to {high:g} has no room "
                f"for a window of {horizon:g} after a history of {self._past_time:g}. Lower the "
                "horizon or the history, or widen the range."
            )

    def window(self, keys: list[int]) -> Window:
        """The window of the episode with these stream keys."""
        uniform = float(streams.uniforms(keys[streams.WINDOW], 1)[0])
        start = self._earliest_start + uniform * (self._latest_start - self._earliest_start)
        times = self.log.times
        borders = [start - self._past_time, start, start + self._horizon]
        first_past, first_online, end = times.searchsorted(borders).tolist()
        # Subtracting the start rounds, and can push an arrival just outside the episode's times.
        while first_past < first_online and times[first_past] - start < -self._past_time:
            first_past += 1
        while end > first_online and times[end - 1] - start >= self._horizon:
            end -= 1
        return Window(
            start=start,
            history_rows=slice(first_past, first_online),
            online_rows=slice(first_online, end),
        )

    def episode(self, keys: list[int], demand: ArrivalRates) -> Episode:
        """The window's arrivals, with its start as time 0. The demand plays no part."""
        log = self.log
        window = self.window(keys)

        def cut(rows: slice) -> Arrivals:
            stays = None if log.durations is None else log.durations[rows].copy()
            return drawn_arrivals(log.times[rows] - window.start, log.types[rows].copy(), stays)

        return Episode(history=cut(window.history_rows), online=cut(window.online_rows))
