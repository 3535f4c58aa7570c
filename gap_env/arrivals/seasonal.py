"""Arrivals whose rates follow a profile, in a season of one horizon that repeats."""

import math
from dataclasses import dataclass

import numpy as np

from gap_env import checks
from gap_env.arrivals.rows import ArrivalRows, EpisodeRows, Keys, first_above, marks, poisson
from gap_env.arrivals.source import Demand, ManyAtOnce
from gap_env.checks import Floats
from gap_env.errors import InputError
from gap_env.problem import streams
from gap_env.problem.instance import Instance


def expected_in_parts(
    rates: Floats, profile: Floats | None, slotted: bool, horizon: float
) -> Floats:
    """(K, V): the arrivals expected in each part of the season. Without a profile K is 1.

    With a row of rates and a profile per instance, it is (n, K, V).
    """
    profile = np.ones((1, rates.shape[-1])) if profile is None else profile
    expected = profile * (rates[..., None, :] * (horizon / profile.shape[-2]))
    if slotted:  # Rates that a reset drew anew may ask for more than a slot holds.
        expected /= np.maximum(expected.sum(axis=-1, keepdims=True), 1.0)
    return expected


@dataclass(frozen=True)
class Seasonal(ManyAtOnce):
    """A Poisson process of rate 1, on a clock that runs fast where many arrivals are expected."""

    horizon: float
    history: float

    slotted = False

    def episodes(self, keys: Keys, demand: Demand) -> EpisodeRows:
        expected = expected_in_parts(demand.rates, demand.profiles, self.slotted, self.horizon)
        cumulative = expected.cumsum(axis=2)
        past = self._draw(keys[:, streams.HISTORY], cumulative, math.ceil(self.history), -1)
        past = past._replace(times=np.maximum(past.times, math.ulp(0.0)))
        online = self._draw(keys[:, streams.ONLINE], cumulative, 1, 1)
        return EpisodeRows(
            _before(past, self.history * self.horizon), _before(online, self.horizon)
        )

    def _draw(self, keys: Keys, cumulative: Floats, seasons: int, direction: int) -> ArrivalRows:
        """Some seasons, through whose parts the history goes backwards."""
        n, n_parts, n_types = cumulative.shape
        per_part = np.ascontiguousarray(cumulative[:, ::direction, -1])
        ends = per_part.cumsum(axis=1)
        lengths = seasons * ends[:, -1]
        clocks = poisson(keys, np.ones(n), lengths)
        row, position = (within := clocks < lengths[:, None]).nonzero()
        season, clock = 0.0, clocks[within]
        if seasons > 1:
            season, clock = np.divmod(clock, ends[row, -1])
        parts = first_above(ends, row, clock)
        in_part, end = (table.take(row * n_parts + parts) for table in (per_part, ends))
        inside = (1 - (end - clock) / in_part).clip(0, 1)
        clocks[within] = (season + (parts + inside) / n_parts) * self.horizon
        times = np.maximum.accumulate(clocks, axis=1)[within]
        rows = row * n_parts + (parts if direction > 0 else n_parts - 1 - parts)
        targets = marks(keys[row], position) * in_part
        return ArrivalRows(
            n, row, times, first_above(cumulative.reshape(-1, n_types), rows, targets)
        )


class Slotted(Seasonal):
    """At most one arrival per part of the season, at the part's middle."""

    slotted = True

    def _draw(self, keys: Keys, cumulative: Floats, seasons: int, direction: int) -> ArrivalRows:
        n, n_parts, n_types = cumulative.shape
        cumulative = np.ascontiguousarray(cumulative[:, ::direction])
        uniforms = streams.uniforms_at(keys[:, None], np.arange(seasons * n_parts))
        row, slots = (uniforms < np.tile(cumulative[:, :, -1], seasons)).nonzero()
        rows = row * n_parts + slots % n_parts
        types = first_above(cumulative.reshape(-1, n_types), rows, uniforms[row, slots])
        return ArrivalRows(n, row, (slots + 0.5) * (self.horizon / n_parts), types)


def _before(arrivals: ArrivalRows, length: float) -> ArrivalRows:
    if (kept := arrivals.times < length).all():
        return arrivals
    return ArrivalRows(arrivals.n, arrivals.row[kept], arrivals.times[kept], arrivals.types[kept])


def require_slots(instance: Instance, horizon: float, history: float) -> None:
    """Refuse rates that ask for more than one arrival in a slot."""
    assert instance.profile is not None
    n_parts = len(instance.profile)
    chances = instance.profile @ instance.rates * (horizon / n_parts)
    if chances.max() > 1 + 1e-6:
        raise InputError(
            f"A slot holds one arrival, but at a horizon of {horizon:g} slot "
            f"{chances.argmax()} of {n_parts} would expect {chances.max():.4g}. Use a horizon "
            f"of at most {horizon / chances.max():.6g}, or lower the rates."
        )
    checks.table_size(n_parts, math.ceil(history))
