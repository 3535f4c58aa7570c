"""Arrivals whose rates follow a profile, in a season of one horizon that repeats."""

import math
from typing import NamedTuple

import numpy as np

from gap_env import checks
from gap_env.arrivals.source import Rates
from gap_env.arrivals.steady import poisson
from gap_env.checks import Floats, Ints
from gap_env.errors import InputError
from gap_env.problem import streams
from gap_env.problem.arrivals import Arrivals, Episode, drawn_arrivals
from gap_env.problem.instance import Instance


def expected_in_parts(
    rates: Floats, profile: Floats | None, slotted: bool, horizon: float
) -> Floats:
    """(K, V): the arrivals expected in each part of the season. Without a profile K is 1."""
    profile = np.ones((1, len(rates))) if profile is None else profile
    expected = profile * (rates * (horizon / len(profile)))
    if slotted:  # Rates that a reset drew anew may ask for more than a slot holds.
        expected /= np.maximum(expected.sum(axis=1, keepdims=True), 1.0)
    return expected


def _running_sums(instance: Instance, horizon: float) -> Floats:
    return expected_in_parts(instance.rates, instance.profile, instance.slotted, horizon).cumsum(1)


def _types(cumulative: Floats, parts: Ints, targets: Floats) -> Ints:
    """Per arrival, the first type whose running sum in its part is above its target."""
    low, size = np.zeros(len(parts), np.int64), cumulative.shape[1]
    while size > 1:
        half = size >> 1
        low += half * (cumulative[parts, low + half - 1] <= targets)
        size -= half
    return low


def _episode(
    ages: Floats, past: Ints, times: Floats, types: Ints, horizon: float, history: float
) -> Episode:
    def within(moments: Floats, kinds: Ints, length: float) -> Arrivals:
        n = moments.searchsorted(length)
        return drawn_arrivals(moments[:n], kinds[:n])

    back = within(np.maximum(ages, math.ulp(0.0)), past, history * horizon)
    return Episode(
        drawn_arrivals(-back.times[::-1], back.types[::-1].copy()), within(times, types, horizon)
    )


class Seasonal(NamedTuple):
    """A Poisson process of rate 1, on a clock that runs fast where many arrivals are expected."""

    horizon: float
    history: float

    def episode(self, keys: list[int], instance: Instance, rates: Rates) -> Episode:
        cumulative = _running_sums(instance, self.horizon)
        past = self._draw(keys[streams.HISTORY], cumulative[::-1], math.ceil(self.history))
        return _episode(*past, *self._draw(keys[streams.ONLINE], cumulative, 1), *self)

    def _draw(self, key: int, cumulative: Floats, seasons: int) -> tuple[Floats, Ints]:
        per_part = cumulative[:, -1]
        ends = per_part.cumsum()
        clock, uniforms = poisson(key, 1.0, seasons * ends[-1])
        season, clock = np.divmod(clock, ends[-1] or 1.0)
        parts = ends.searchsorted(clock, "right")
        inside = (1 - (ends[parts] - clock) / per_part[parts]).clip(0, 1)
        times = np.maximum.accumulate((season + (parts + inside) / len(ends)) * self.horizon)
        return times, _types(cumulative, parts, uniforms * per_part[parts])


class Slotted:
    """At most one arrival per part of the season, at the part's middle."""

    def __init__(self, instance: Instance, horizon: float, history: float) -> None:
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
        self._horizon, self._history = horizon, history

    def episode(self, keys: list[int], instance: Instance, rates: Rates) -> Episode:
        cumulative = _running_sums(instance, self._horizon)
        past = self._draw(keys[streams.HISTORY], cumulative[::-1], math.ceil(self._history))
        online = self._draw(keys[streams.ONLINE], cumulative, 1)
        return _episode(*past, *online, self._horizon, self._history)

    def _draw(self, key: int, cumulative: Floats, seasons: int) -> tuple[Floats, Ints]:
        n_parts = len(cumulative)
        uniforms = streams.uniforms(key, seasons * n_parts)
        (slots,) = (uniforms < np.tile(cumulative[:, -1], seasons)).nonzero()
        times = (slots + 0.5) * (self._horizon / n_parts)
        return times, _types(cumulative, slots % n_parts, uniforms[slots])
