"""Finding the type or the bin that a service means."""

import numbers
import uuid
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.live.journal import OFFER, Event, Id
from baselines.live.setup import Setup
from gap_env import Graph, InputError, checks
from gap_env.errors import quoted, suggestion
from gap_env.problem.graph import fits, labels, shares
from gap_env.simulation.occupancy import Occupancy


class NameResolver:
    """A graph's types and bins, by name or by index."""

    def __init__(self, graph: Graph, time_unit: float = 1.0) -> None:
        """``time_unit`` is how many seconds a request's price is for."""
        self._graph, self._time_unit = graph, time_unit
        self._types = {name: index for index, name in enumerate(graph.type_names or ())}
        self._bins = {name: index for index, name in enumerate(graph.bin_names or ())}
        self._digits = any(name.isdigit() for name in self._types)

    def type(self, given: Any) -> int:
        if isinstance(given, Mapping):
            return self._covering(given)
        index = _index("type", given, self._types, self._graph.n_types)
        if self._digits and not isinstance(given, str) and self._types.get(str(index)) != index:
            warnings.warn(
                f"The type {index} is an index, which stands for the type named "
                f"{quoted(labels(self._graph)[1][index])}. The types' names are digits too: to "
                f"mean a name, give it as text, such as '{index}'.",
                stacklevel=3,
            )
        return index

    def bin(self, given: Any) -> int:
        return _index("bin", given, self._bins, self._graph.n_bins)

    def _covering(self, request: Mapping[str, Any]) -> int:
        """The type nearest to a request's sizes and reward, among those that are no smaller."""
        graph, resources = self._graph, labels(self._graph)[2]
        if set(request) - {"reward"} != set(resources):
            raise InputError(
                f"A request needs the amounts of {quoted(list(resources))} and may have a reward, "
                f"not {quoted(list(request))}."
            )
        wanted = np.array([checks.number(name, request[name]) for name in resources])
        sizes = graph.demands.min(axis=0, where=graph.edges[..., None], initial=np.inf)
        sizes = np.where(np.isinf(sizes), graph.demands.max(axis=0), sizes)
        distance = shares(sizes - wanted, sizes).sum(axis=1)
        if "reward" in request:
            rewards, reward = graph.rewards.max(axis=0), checks.number("reward", request["reward"])
            reward /= self._time_unit if graph.billing == "time" else 1.0
            distance += shares(abs(rewards - reward), np.maximum(rewards, reward))
        covers = fits(wanted, sizes).all(axis=1)
        if not covers.any():
            raise InputError(
                f"No type is as large as {quoted(dict(request))}. Reject the request, or add such "
                "a type."
            )
        return int(np.where(covers, distance, np.inf).argmin())


def _index(what: str, given: Any, names: dict[str, int], n: int) -> int:
    if isinstance(given, str) and given in names:
        return names[given]
    if isinstance(given, numbers.Integral) and not isinstance(given, bool) and 0 <= int(given) < n:
        return int(given)
    raise InputError(
        f"Unknown {what} {quoted(given)}.{suggestion(str(given), names)} Give an index from 0 to "
        f"{n - 1}{', or a name in the graph' if names else ''}."
    )


def checked_id(given: Any) -> Id | None:
    if (
        isinstance(given, numbers.Integral)
        and not isinstance(given, bool)
        and abs(int(given)) < 2**63
    ):
        return int(given)
    if isinstance(given, str | uuid.UUID):
        return str(given).encode("utf-8", "backslashreplace").decode()
    if given is not None:
        raise InputError(f"An id must be text or a whole number, not {quoted(given)}.")
    return None


def held_items(setup: Setup, held: Any) -> list[Event]:
    """The items in place at the start, as offers that came before the policy's time."""
    resolver, occupancy, events = (
        NameResolver(setup.graph),
        Occupancy(setup.graph, setup.used),
        list[Event](),
    )
    if not isinstance(held, Mapping) or not all(
        isinstance(v, tuple | list) and len(v) == 2 for v in held.values()
    ):
        raise InputError(
            f"held must map each item's id to its type and its bin, not {quoted(held)}."
        )
    for id_, (item_type, bin_) in held.items():
        event = Event(
            len(events),
            0.0,
            resolver.type(item_type),
            resolver.bin(bin_),
            checked_id(id_),
            OFFER,
        )
        if not occupancy.pack(event.bin, event.type):
            raise InputError(
                f"The held item {quoted(id_)} does not fit the bin {quoted(bin_)} beside the "
                "others. Check held and used against the capacities."
            )
        events.append(event)
    return events
