"""Poisson arrivals at constant rates, in continuous time.

Independent Poisson processes per type are one process at the total rate, whose arrivals take
their types independently. Each arrival has its own positions in a random stream. So a longer
horizon extends an episode, and a longer history extends it backwards.
"""

from dataclasses import dataclass

import numpy as np

from gap_env.arrivals.rows import (
    ArrivalRows,
    EpisodeRows,
    Keys,
    arrivals_to_draw,
    first_above,
    history_from_ages,
    poisson_times,
    type_quantiles,
)
from gap_env.arrivals.source import ArrivalRates, ManyAtOnce
from gap_env.checks import Floats, Ints
from gap_env.problem import streams
from gap_env.problem.arrivals import Episode, drawn_arrivals


@dataclass(frozen=True)
class Steady(ManyAtOnce):
    """The source for constant rates. For speed, the vector env's kernels restate it."""

    horizon: float
    history: float

    def episodes(self, keys: Keys, demand: ArrivalRates) -> EpisodeRows:
        n_episodes = len(keys)
        cumulative_weights = demand.weights.cumsum(axis=1)

        def draw(stream: int, length: float, exactly: bool) -> ArrivalRows:
            lengths = np.full(n_episodes, length)
            times = poisson_times(keys[:, stream], demand.total, lengths, exactly)
            row, position = (times < length).nonzero()
            targets = type_quantiles(keys[row, stream], position) * cumulative_weights[row, -1]
            types = first_above(cumulative_weights, row, targets)
            return ArrivalRows(n_episodes, row, times[row, position], types)

        # Where items leave, rewards and masks depend on the online times down to their last bit.
        return EpisodeRows(
            history=draw(streams.HISTORY, self.history * self.horizon, exactly=False),
            online=draw(streams.ONLINE, self.horizon, exactly=demand.has_stays),
        )

    def episode(self, keys: list[int], demand: ArrivalRates) -> Episode:
        """The same numbers as one row of ``episodes``. Plain arrays make a reset much quicker."""
        ages, past_types = _one_process(
            keys[streams.HISTORY], demand, self.history * self.horizon, exactly=False
        )
        times, types = _one_process(
            keys[streams.ONLINE], demand, self.horizon, exactly=demand.has_stays
        )
        return Episode(
            history=history_from_ages(ages, past_types),
            online=drawn_arrivals(times, types),
        )


def _one_process(
    key: int, demand: ArrivalRates, length: float, exactly: bool
) -> tuple[Floats, Ints]:
    """The times and the types of one stream's arrivals before a time."""
    rate = demand.total.item()
    n_draws = arrivals_to_draw(expected=rate * length)
    while True:
        # The copy makes each row contiguous, since NumPy may round a strided logarithm differently.
        for_gaps, for_types = streams.uniforms(key, 2 * n_draws).reshape(-1, 2).T.copy()
        with np.errstate(over="ignore", divide="ignore"):  # A rate of 0 gives infinite gaps.
            times = (streams.exponentials(for_gaps, exactly) / rate).cumsum()
        if times.item(-1) >= length:
            break
        n_draws *= 2
    n_arrivals = times.searchsorted(length)
    cumulative_weights = demand.weights[0].cumsum()
    targets = for_types[:n_arrivals] * cumulative_weights[-1]
    return times[:n_arrivals], cumulative_weights[:-1].searchsorted(targets, side="right")
