"""Telling events from items: equal items that come at one moment are one event."""

import numpy as np

from gap_env import Arrivals


class Events:
    """Counts the events of a history and of the arrivals after it.

    Attributes:
        past: the first item of each of the history's events.
    """

    def __init__(self, history: Arrivals) -> None:
        new = np.ones(len(history), np.bool_)
        new[1:] = (np.diff(history.times) > 0) | (np.diff(history.types) != 0)
        self.past = Arrivals(history.times[new], history.types[new])
        self._events, self._items, self._last = len(self.past), len(history), (-1.0, -1)

    def is_new(self, time: float, item_type: int) -> bool:
        """Count an arrival, and say whether it begins an event."""
        new, self._last = (time, item_type) != self._last, (time, item_type)
        self._items, self._events = self._items + 1, self._events + new
        return new

    @property
    def items_per_event(self) -> float:
        return (self._items + 1) / (self._events + 1)
