"""One episode under way: its arrivals, fed one by one to the simulator."""

from collections.abc import Callable
from functools import cached_property
from time import perf_counter

import numpy as np

from gap_env.checks import Ints
from gap_env.problem.arrivals import Episode
from gap_env.problem.instance import Instance
from gap_env.problem.stays import as_known
from gap_env.simulation.observation import (
    OBSERVE_NOTHING_MORE,
    Context,
    Observation,
    Observed,
    Observer,
)
from gap_env.simulation.simulator import Simulator

_LONGEST_FAST_FORWARD = 500
"""``fast_forward`` returns after this many arrivals, so that a slow episode can report progress."""


class Rollout:
    """Call ``observe`` and ``decide`` in turn until ``item`` is -1.

    Attributes:
        index, item, time: the current arrival's number, type and time.
        placed: the bin of each arrival that was packed, by its number.
    """

    def __init__(
        self,
        instance: Instance,
        episode: Episode,
        horizon: float,
        history: float,
        observed: Observed = OBSERVE_NOTHING_MORE,
    ) -> None:
        self.instance = instance
        self.episode = episode
        self.context = Context(instance.graph, horizon, history, as_known(episode.history))
        self.simulator = Simulator(instance.graph)
        self.placed: dict[int, int] = {}
        self._observer = Observer(self.context, self.simulator.occupancy, observed)
        self._masks = self.simulator.occupancy.masks
        self._reject = instance.n_bins
        self._online = episode.online
        self._length = len(episode.online)
        self._move_to(0)

    def _move_to(self, index: int) -> float:
        """Make an arrival the current one, and return the revenue that accrued on the way."""
        online = self._online
        self.index = index
        if index < self._length:
            self.item = online.types.item(index)
            self.time = online.times.item(index)
            self._observer.count(self.item)
        else:
            self.item = -1
            self.time = self.context.horizon
        return 0.0 if online.durations is None else self.simulator.advance(self.time)

    def observe(self) -> Observation:
        if self.item < 0:
            return self._observer.observe_end()
        return self._observer.observe(self.item, self.time)

    def decide(self, bin_: int) -> tuple[float, bool]:
        """Pack the arrival if it fits, and move on. Return the reward, and whether it fitted."""
        index = self.index
        reward = 0.0
        # This is ``Simulator.fits``, written out because the call would slow every step.
        packed = self.item >= 0 and bin_ < self._reject and self._masks.item(self.item, bin_) != 0
        if packed:
            stays = self._online.durations
            stay = None if stays is None else stays.item(index)
            reward = self.simulator.pack(bin_, self.item, stay)
            self.placed[index] = bin_
        return reward + self._move_to(index + 1), packed

    @cached_property
    def _observed_types_and_times(self) -> tuple[list[int], list[float]]:
        """As the observations would show them: each time is a float32 share of the horizon."""
        times = (self._online.times / self.context.horizon).astype(np.float32)
        return self._online.types.tolist(), times.tolist()

    def fast_forward(self, act: Callable[[int, float], int | None]) -> float:
        """Decide on a run of arrivals without building their observations, which is much faster.

        Where items leave it does nothing, since the room then changes between arrivals.

        Args:
            act: gives the action for an arrival's type and its time as a share of the horizon. It
                returns None if it needs the observation, and that ends the run.

        Returns:
            The seconds spent in ``act``.
        """
        online = self._online
        if online.durations is not None:
            return 0.0
        types, times = self._observed_types_and_times
        reject = self._reject
        first = self.index
        index = first
        stop = min(self._length, first + _LONGEST_FAST_FORWARD)
        chosen_bins = []
        start = perf_counter()
        while index < stop and (bin_ := act(types[index], times[index])) is not None:
            if bin_ != reject:
                chosen_bins.append((index, bin_))
            index += 1
        seconds = perf_counter() - start
        for number, bin_ in chosen_bins:
            if self.simulator.fits(bin_, types[number]):
                self.simulator.pack(bin_, types[number])
                self.placed[number] = bin_
        if index > first:
            # The run's first arrival is counted already, and ``_move_to`` counts the one after it.
            self._observer.count_all(online.types[first + 1 : index])
            self._move_to(index)
        return seconds

    @property
    def placement(self) -> Ints:
        """Each online item's bin, or U for one that was rejected or has not been decided yet."""
        bins = np.full(self._length, self.instance.n_bins)
        bins[list(self.placed)] = list(self.placed.values())
        return bins

    @property
    def last_decision(self) -> tuple[int, int] | None:
        """The previous arrival's type, and its bin or U."""
        index = self.index - 1
        if not 0 <= index < self._length:
            return None
        return self._online.types.item(index), self.placed.get(index, self.instance.n_bins)
