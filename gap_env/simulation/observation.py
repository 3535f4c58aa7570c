"""All that a policy may know: the context of an episode, and an observation per arrival.

``KEYS`` declares each key of an observation once: its size, its upper bound and when it is shown.
The spaces, both envs, the benchmark, the allocator and the policy ``sb3`` all follow that table.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from gap_env.checks import MAX_VALUE, Floats, Ints
from gap_env.problem.arrivals import NO_ARRIVALS, Arrivals
from gap_env.problem.graph import Graph
from gap_env.problem.stays import has_stays
from gap_env.simulation.occupancy import Occupancy

Observation = dict[str, Any]

_FLOAT32 = np.dtype(np.float32)

_MOST_ARRIVALS = 1e9
"""The upper bound of the keys that count items."""

SHORTEST_WINDOW = _MOST_ARRIVALS / MAX_VALUE
"""Less observed time than this counts as none, which keeps ``rate_estimate`` within its bound."""

_SEASON_TIE = 1e-9
"""Two moments of a season that differ by less than this share of the horizon are the same."""


@dataclass(frozen=True)
class Context:
    """What is known before the first arrival. It leads to no true rate and no future arrival.

    Attributes:
        graph: rewards, demands and capacities, and any mean stays and billing.
        horizon: T, the length of the episode.
        history: h, the length of the history as a share of T.
        past: the history's own times and types, in [-hT, 0). Where items leave, its
            ``durations`` show the stays that were over by time 0, and ``inf`` for the others.
    """

    graph: Graph
    horizon: float
    history: float
    past: Arrivals = NO_ARRIVALS


class Observed(NamedTuple):
    """Which groups of optional keys are shown.

    Attributes:
        graph, season, context: as ``observe_graph``, ``observe_season`` and ``observe_context``.
        stays: show the keys about stays also where items never leave. Where they do leave, those
            keys are shown in any case.
    """

    graph: bool = False
    season: bool = False
    context: bool = False
    stays: bool = False

    @classmethod
    def from_arguments(cls, is_on: Callable[[str], bool]) -> "Observed":
        """The groups that an env shows, given whether each of its ``observe_`` arguments is on."""
        asked = cls(*(is_on(_argument_of(group)) for group in cls._fields))
        return asked.union(OBSERVE_ALL) if is_on("observe_all") else asked

    def as_arguments(self) -> dict[str, bool]:
        """The arguments of an env that shows at least these groups."""
        return {_argument_of(group): getattr(self, group) for group in self._fields}

    def union(self, other: "Observed") -> "Observed":
        """The groups that either of the two shows."""
        return Observed(*(ours or theirs for ours, theirs in zip(self, other, strict=True)))

    @classmethod
    def needed_for(cls, names: Collection[str]) -> "Observed":
        """The fewest groups that show all of these keys. Unknown names are ignored."""
        return cls(**{group: True for key in KEYS if key.name in names for group in key.groups})


def _argument_of(group: str) -> str:
    """The env's argument that shows a group. The stays have none of their own."""
    return "observe_all" if group == "stays" else f"observe_{group}"


OBSERVE_NOTHING_MORE = Observed()
OBSERVE_ALL = Observed(graph=True, season=True, context=True, stays=True)


class Graphs(Protocol):
    """One graph, or a stack of graphs whose arrays have a leading axis."""

    @property
    def rewards(self) -> Floats: ...
    @property
    def demands(self) -> Floats: ...
    @property
    def capacities(self) -> Floats: ...
    @property
    def durations(self) -> Floats | None: ...
    @property
    def billing(self) -> str: ...


class EpisodeFacts(NamedTuple):
    """What the keys that stay constant during an episode are computed from."""

    graphs: Graphs
    horizon: float
    history: float


class Key(NamedTuple):
    """One key of an observation: a flat float32 array whose entries are at least 0.

    Attributes:
        shape: the axes that are flattened, from "U" bins, "V" types and "D" resources. With none
            the key has one entry.
        high: the upper bound, or the name of the graph's table whose largest entry is the bound.
        groups: the fields of ``Observed`` that must all be on for the key to be shown.
        constant: gives the value, for a key that does not change during an episode. The others are
            computed by ``Observer``, and for the vector env by ``BatchSimulator.observe``.
    """

    name: str
    shape: str
    high: float | str
    groups: tuple[str, ...] = ()
    constant: Callable[[EpisodeFacts], ArrayLike] | None = None

    def size(self, graph: Graph) -> int:
        lengths = {"U": graph.n_bins, "V": graph.n_types, "D": graph.dim}
        return int(np.prod([lengths[axis] for axis in self.shape]))


def _mean_stays(facts: EpisodeFacts) -> ArrayLike:
    """An item that never leaves shows the largest number that a space allows."""
    durations = facts.graphs.durations
    return MAX_VALUE if durations is None else np.minimum(durations, MAX_VALUE)


def _billed_by_time(facts: EpisodeFacts) -> ArrayLike:
    return facts.graphs.billing == "time"


KEYS = (
    Key("item_reward", "U", high="rewards"),
    Key("item_demand", "UD", high="demands"),
    Key("remaining", "UD", high="capacities"),
    Key("time", "", high=1.0),
    Key("history_counts", "V", high=_MOST_ARRIVALS),
    Key("online_counts", "V", high=_MOST_ARRIVALS),
    Key("rate_estimate", "V", high=MAX_VALUE),
    Key(
        "rewards",
        "UV",
        high="rewards",
        groups=("graph",),
        constant=lambda facts: facts.graphs.rewards,
    ),
    Key(
        "demands",
        "UVD",
        high="demands",
        groups=("graph",),
        constant=lambda facts: facts.graphs.demands,
    ),
    Key(
        "capacities",
        "UD",
        high="capacities",
        groups=("context",),
        constant=lambda facts: facts.graphs.capacities,
    ),
    Key("horizon", "", high=MAX_VALUE, groups=("context",), constant=lambda facts: facts.horizon),
    Key("history", "", high=MAX_VALUE, groups=("context",), constant=lambda facts: facts.history),
    Key("mean_stays", "V", high=MAX_VALUE, groups=("context", "stays"), constant=_mean_stays),
    Key(
        "billed_by_time", "", high=MAX_VALUE, groups=("context", "stays"), constant=_billed_by_time
    ),
    Key("history_ahead", "V", high=_MOST_ARRIVALS, groups=("season",)),
    Key("held_counts", "V", high=_MOST_ARRIVALS, groups=("stays",)),
)
"""Every observation also has ``item_type`` and ``action_mask``, which are whole numbers."""

ALWAYS_SHOWN = frozenset({"item_type", "action_mask", *(k.name for k in KEYS if not k.groups)})


def shown_keys(graph: Graph, observed: Observed) -> list[Key]:
    """The keys that an observation on this graph has."""
    if has_stays(graph):
        observed = observed._replace(stays=True)
    return [key for key in KEYS if all(getattr(observed, group) for group in key.groups)]


def argument_that_shows(name: str) -> str | None:
    """The env's argument that adds a key on any problem, or None if the key is not optional."""
    needed = Observed.needed_for([name])
    if needed.stays:
        return "observe_all"
    return next((argument for argument, is_on in needed.as_arguments().items() if is_on), None)


def observation_space(graph: Graph, observed: Observed, open_ended: bool = False) -> spaces.Dict:
    """The space for graphs of this shape. With ``open_ended`` their numbers may be any size."""
    parts: dict[str, spaces.Space[Any]] = {
        "item_type": spaces.Discrete(graph.n_types),
        "action_mask": spaces.MultiBinary(graph.n_bins + 1),
    }
    for key in shown_keys(graph, observed):
        if not isinstance(key.high, str):
            high = key.high
        elif open_ended:
            high = MAX_VALUE
        else:  # At least 1, so that every synthetic graph has the same space.
            high = max(1.0, float(getattr(graph, key.high).max()))
        shape = (key.size(graph),)
        parts[key.name] = spaces.Box(np.float32(0), np.float32(high), shape, np.float32)
    return spaces.Dict(parts)


def episode_constants(context: Context, observed: Observed) -> Observation:
    """The shown keys that do not change during an episode, with their values."""
    facts = EpisodeFacts(context.graph, context.horizon, context.history)
    constants = {}
    for key in shown_keys(context.graph, observed):
        if key.constant is not None:
            constants[key.name] = np.empty(key.size(context.graph), np.float32)
            constants[key.name][:] = np.ravel(key.constant(facts))
    return constants


def batch_of_one(observation: Observation) -> Observation:
    """A copy of an observation with a leading axis, as a vector env with one env gives it."""
    return {key: np.array(part)[None] for key, part in observation.items()}


def phases_in_season(times: Floats, horizon: float) -> Floats:
    """Where each time lies within its season, whose length is the horizon.

    Each is made slightly early, so that an arrival at this very moment of a past season does not
    count as still ahead.
    """
    tie = _SEASON_TIE * horizon
    # The first shift lets a time just before a season's start wrap around to that start.
    return (times + tie) % horizon - 2 * tie


def season_phases(history: Arrivals, horizon: float) -> tuple[Floats, Ints]:
    """The history's times within their seasons, in order, and their types."""
    phases = phases_in_season(history.times, horizon)
    order = phases.argsort(kind="stable")
    return phases[order], history.types[order]


class OptionalKeys:
    """Adds the optional keys to the observations of one episode, whose times must not go back."""

    def __init__(self, context: Context, occupancy: Occupancy, observed: Observed) -> None:
        self._occupancy = occupancy
        self._constants = episode_constants(context, observed)
        self._shows_held_counts = observed.stays or has_stays(context.graph)
        self._shows_season = observed.season
        if observed.season:
            self._phases, self._phase_types = season_phases(context.past, context.horizon)
            self._history_ahead = context.past.counts(context.graph.n_types).astype(np.float32)
            self._phases_passed = 0

    def add_to(self, observation: Observation, time: float) -> None:
        for name, value in self._constants.items():
            observation[name] = value.copy()
        if self._shows_season:
            self._pass_season(time)
            observation["history_ahead"] = self._history_ahead.copy()
        if self._shows_held_counts:
            observation["held_counts"] = self._occupancy.held_counts.copy()

    def _pass_season(self, time: float) -> None:
        """Take the history's arrivals up to this point of the season out of those ahead."""
        phases = self._phases
        passed = self._phases_passed
        while passed < len(phases) and phases.item(passed) <= time:
            self._history_ahead[self._phase_types.item(passed)] -= 1
            passed += 1
        self._phases_passed = passed


class Observer:
    """Counts an episode's arrivals and builds their observations.

    Each observation is made of new arrays, so a policy may keep it or change it.
    """

    def __init__(self, context: Context, occupancy: Occupancy, observed: Observed) -> None:
        self._graph = context.graph
        self._occupancy = occupancy
        self._horizon = context.horizon
        self._history_length = context.history * context.horizon
        self._optional_keys = None
        if any(observed) or has_stays(context.graph):
            self._optional_keys = OptionalKeys(context, occupancy, observed)
        self._counts = context.past.counts(context.graph.n_types).astype(np.float64)
        self._history_counts = self._counts.astype(np.float32)
        self._online_counts = np.zeros(len(self._counts), np.float32)
        # Filling an array that exists is quicker than having NumPy convert a number.
        self._time = np.zeros(1, np.float32)
        self._inverse_window = np.zeros(())

    def count(self, item_type: int, change: int = 1) -> None:
        """Count an arrival, or take one back with ``change=-1``."""
        count = self._counts.item(item_type) + change
        self._counts[item_type] = count
        self._online_counts[item_type] = count - self._history_counts.item(item_type)

    def count_all(self, item_types: Ints) -> None:
        """Count many arrivals."""
        self._counts += np.bincount(item_types, minlength=len(self._counts))
        self._online_counts[:] = self._counts - self._history_counts

    def observe(self, item_type: int, time: float) -> Observation:
        """The observation of an arrival that has been counted."""
        index, rewards, demands = self._graph._observed[item_type]
        # A type's estimated rate is its count over the time for which arrivals were observed.
        window = self._history_length + time
        self._inverse_window[()] = 1.0 / window if window >= SHORTEST_WINDOW else 0.0
        self._time[0] = time / self._horizon
        observation = {
            "item_type": index,
            "item_reward": rewards.copy(),
            "item_demand": demands.copy(),
            "remaining": self._occupancy.remaining.copy(),
            "time": self._time.copy(),
            "history_counts": self._history_counts.copy(),
            "online_counts": self._online_counts.copy(),
            "rate_estimate": (self._counts * self._inverse_window).astype(_FLOAT32),
            "action_mask": self._occupancy.masks[item_type].copy(),
        }
        if self._optional_keys is not None:
            self._optional_keys.add_to(observation, time)
        return observation

    def observe_end(self) -> Observation:
        """The observation at the horizon: no item, and only rejection allowed."""
        observation = self.observe(0, self._horizon)
        observation["item_reward"][:] = 0
        observation["item_demand"][:] = 0
        observation["action_mask"][:-1] = 0
        return observation
