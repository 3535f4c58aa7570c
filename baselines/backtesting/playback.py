"""Feeds a log to a policy as a service would, so that a stay is known only once it is over."""

import heapq
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from baselines.backtesting.knowledge import UnfoldingLog
from baselines.benchmark.specs import PolicySpec
from baselines.episode import PolicyError, reproducible
from baselines.errors import PolicyWarning
from baselines.policies.portfolio.words import Followed
from baselines.streaming.engine import StreamEngine, StreamPosition
from baselines.streaming.setup import PreparedPolicy, StreamSetup, prepare_policy
from gap_env import InputError
from gap_env.problem.stays import has_left
from gap_env.simulation.simulator import Simulator


class Stop(NamedTuple):
    """A point at which the money is counted: after so many rows, and at this time."""

    n_rows: int
    time: float


class _Departure(NamedTuple):
    """An item in place that will leave. The earliest end sorts first."""

    end: float
    offer: int
    bin: int
    item_type: int
    price_factor: float


class Playback:
    """One policy on one log.

    Attributes:
        bins: the bin of each arrival so far, or U for one that was rejected.
        earnings: what the simulator earned up to each stop, since the one before it.
        followed: for a portfolio, whom it followed between the first and the last stop.
    """

    def __init__(self, spec: PolicySpec, setup: StreamSetup, unfolding: UnfoldingLog) -> None:
        self.bins: list[int] = []
        self.earnings: list[float] = []
        self.followed: Followed | None = None
        self._setup = setup
        self._views = unfolding.views()
        _, first_view = next(self._views)
        self._next_view = next(self._views, None)
        self._policy = prepare_policy(spec.new(), first_view.graph).policy
        prepared = PreparedPolicy(self._policy, spec.label)
        # The simulator is given no horizon, because billing runs on after the last arrival.
        self._engine = StreamEngine(setup, prepared, Simulator(setup.graph), view=first_view)

        log = unfolding.log
        stays = [math.inf] * len(log) if log.durations is None else log.durations.tolist()
        self._arrivals = list(zip(log.times.tolist(), log.types.tolist(), stays, strict=True))
        self._price_factors = unfolding.price_factors
        self._departures: list[_Departure] = []  # A heap.

    def play(self, stops: list[Stop], report: Callable[[int], None]) -> None:
        """Play up to each of some stops in turn, and report its number of rows."""
        records = []
        with reproducible(self._policy, self._setup.seed):
            self._engine.begin_period(StreamPosition())
            for stop in stops:
                self.earnings.append(self._play_until(stop))
                report(stop.n_rows)
                if self._engine.memory is not None:
                    records.append(self._engine.memory.followed())
        if records:
            self.followed = records[-1].since(records[0])

    def _play_until(self, stop: Stop) -> float:
        """Return the money that is earned on the way."""
        earned = self._engine.simulator.earned
        earned_before = earned.parts()
        for row in range(len(self.bins), stop.n_rows):
            self._play_row(row)
        while self._departures and self._departures[0].end <= stop.time:
            self._release_next(stop.time)
        self._engine.advance(stop.time)
        # This subtraction is exact, so equal play earns equal money whatever came before it.
        return earned.total(-part for part in earned_before)

    def _play_row(self, row: int) -> None:
        engine = self._engine
        time, item_type, stay = self._arrivals[row]
        while self._departures and has_left(self._departures[0].end, time):
            self._release_next(time)
        if self._next_view is not None and self._next_view[0] == row:
            engine.revise(self._next_view[1], time)
            self._next_view = next(self._views, None)

        number = engine.n_events
        price_factor = self._price_factors.item(row)
        bin_ = engine.offer(item_type, time, price_factor=price_factor)
        self.bins.append(bin_)
        if bin_ != self._setup.graph.n_bins and stay < math.inf:
            departure = _Departure(time + stay, number, bin_, item_type, price_factor)
            heapq.heappush(self._departures, departure)

    def _release_next(self, now: float) -> None:
        leaving = heapq.heappop(self._departures)
        self._engine.release(
            leaving.bin,
            leaving.item_type,
            time=min(leaving.end, now),  # ``has_left`` lets an end be a rounding error later.
            offer=leaving.offer,
            price_factor=leaving.price_factor,
        )


def play_log(
    spec: PolicySpec,
    setup: StreamSetup,
    unfolding: UnfoldingLog,
    stops: list[Stop],
    report: Callable[[int], None],
) -> Playback:
    """Play as ``Playback.play`` does, and return the finished playback.

    A policy may be built for the log's whole list of types, as a network with a fixed input is. If
    it fails on a shorter list, it is given the whole one, with a warning.
    """
    try:
        playback = Playback(spec, setup, unfolding)
        playback.play(stops, report)
    except (PolicyError, InputError):
        if not unfolding.hides_types:
            raise
    else:
        return playback

    with_all_types = unfolding._replace(first_rows=np.zeros_like(unfolding.first_rows))
    playback = Playback(spec, setup, with_all_types)
    playback.play(stops, report)
    warnings.warn(
        f"{spec.label} fails unless it knows all of the log's types from the start, so it was told "
        "of them. That shows it later prices and sizes, and its gain may be too high. If you knew "
        "the types beforehand, list them in types.csv.",
        PolicyWarning,
        stacklevel=1,
    )
    return playback
