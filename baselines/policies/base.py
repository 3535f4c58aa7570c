"""What a policy is, and the abilities that it may declare."""

import inspect
import warnings
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np
from gymnasium import spaces

from baselines.errors import PolicyWarning
from gap_env import Context, Graph, InputError
from gap_env.arrivals.seasonal import expected_in_parts
from gap_env.checks import Floats, Ints
from gap_env.problem.stays import some_items_leave
from gap_env.simulation.observation import Observed


class Policy(Protocol):
    """Any object with these two methods. It need not inherit from this class.

    These members are optional:

    - ``observe_all``, ``observe_graph``, ``observe_context`` or ``observe_season``, set to True,
      asks for the keys that the env's argument of that name adds. The policy then gets them
      wherever it plays, beside those that the problem shows anyway.
    - ``act_batch(observations)`` decides for many episodes at once, which makes a network many
      times faster to score. It gets a dict of arrays with a leading axis, and returns an array of
      actions. It must remember nothing between calls, and no ``reset`` comes before it. A class
      that has it needs neither ``act`` nor ``reset``.
    - ``prepare(graph)`` runs before a benchmark's clock starts. It may warm up what is slow to
      load, or raise ``UnsupportedInstanceError``. The graph only has the shape of those to come,
      and the episodes may be played by other copies of the policy.
    - ``fingerprint`` is a string that changes with anything outside the policy's code and options
      that changes its play, such as weights in a file.
    - ``trained_on`` and ``uses_planner`` fill the leaderboard's last two columns. The first is
      "all" or a list of families, and the second is True if it solves an LP or a dynamic program.
    - ``reveal_rates(rates)`` receives the true rates before each reset. It makes the policy an
      oracle, and every table marks it as one.
    - ``reveal_season(profile, slotted)`` receives the instance's season too, in an oracle.
    """

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        """Begin an episode. All coin flips must come from ``rng``."""

    def act(self, observation: dict[str, Any]) -> int:
        """A bin for the arrival, or the number of bins to reject it."""


class BatchedPolicy(Protocol):
    """A policy without memory that decides for many episodes in one call."""

    def act_batch(self, observations: dict[str, Any]) -> Any:
        """An array of actions, for a dict of arrays with a leading axis."""


class UnsupportedInstanceError(InputError):
    """A policy cannot play this kind of instance."""


@runtime_checkable
class Prepares(Protocol):
    def prepare(self, graph: Graph) -> None: ...


@runtime_checkable
class Fingerprinted(Protocol):
    fingerprint: Any


@runtime_checkable
class KnowsRates(Protocol):
    def reveal_rates(self, rates: Floats) -> None: ...


@runtime_checkable
class KnowsSeason(Protocol):
    def reveal_season(self, profile: Floats | None, slotted: bool) -> None: ...


class WrapsEnv:
    """The base of policies that stand in for an env, and so need its space and its rewards."""

    def note_space(self, space: spaces.Dict) -> None:
        """Called before each reset."""

    def note_reward(self, reward: float) -> None:
        """Called after each step."""


class StreamMemory(Protocol):
    """What a policy has learned from a stream's events. It hears of them in their order."""

    def note_used(self, used: Floats) -> None:
        """Hear of (U, D) capacity that no item can have."""

    def note_offer(self, item_type: int, time: float, is_packed: bool, number: int | None) -> None:
        """Hear of an offer, with its number among the events if that is known."""

    def note_release(self, item_type: int, time: float, offer: int | None) -> None:
        """Hear of a release, with the number of the item's offer if that is known."""

    def followed(self) -> Any:
        """Whom the policy has followed so far, for a backtest to put in words."""


class Period(NamedTuple):
    """The stretch of a stream that a policy has just been reset for. The defaults suit an env.

    Attributes:
        start: the stream's time at the period's time 0.
        new_numbers: for each type of the period before, its number in this period's graph.
        tells_events: whether the memory will hear of each event. Otherwise the policy must find
            them in its observations.
    """

    start: float = 0.0
    new_numbers: Ints = np.zeros(0, np.int64)
    tells_events: bool = False


class FollowsStream:
    """The base of shipped policies whose memory outlives the periods of an allocator."""

    def join_stream(self, period: Period, memory: StreamMemory | None) -> StreamMemory | None:
        """Called after each reset, with what the last call returned. Return the memory to keep."""
        raise NotImplementedError


class PlaysForAnother:
    """The base of policies that play a user's function, model or policy, and need its keys."""

    @property
    def needed_keys(self) -> Observed:
        raise NotImplementedError


def declared_keys(policy: object) -> Observed:
    """The optional keys that a policy asks for, by attributes named as the env's arguments are."""

    def asks_for(attribute: str) -> bool:
        value = getattr(policy, attribute, False)
        return isinstance(value, int | np.bool_) and bool(value)  # A method may have such a name.

    asked = Observed.from_arguments(asks_for)
    return asked.union(policy.needed_keys) if isinstance(policy, PlaysForAnother) else asked


def is_batched(policy: object) -> bool:
    """Whether ``act_batch`` may stand in for ``act``.

    It may not in a subclass that overrides only ``act``, nor in an oracle, which is told of one
    episode at a time.
    """
    if not callable(getattr(policy, "act_batch", None)) or is_oracle(policy):
        return False
    for namespace in (getattr(policy, "__dict__", {}), *map(vars, type(policy).__mro__)):
        if "act_batch" in namespace or "act" in namespace:
            return "act_batch" in namespace
    return False


class Identity(NamedTuple):
    """All that decides how a shipped policy plays."""

    name: str
    options: dict[str, Any]
    version: int


class Shipped:
    """The base of our own policies, each of which gives its name where its class is defined.

    A subclass inherits no name, and so none of the short cuts that depend on one.

    Attributes:
        version: raised when a correction changes the policy's decisions.
        uses_history: if it is false, the benchmark plays an episode once for all h.
        assumes_items_stay: whether it keeps room back as if no item ever left.
        uses_planner, trained_on: what the leaderboard says of it: whether it solves an LP or a
            dynamic program on a forecast, and the families whose other graphs it learned from.
        loads_user_code: whether a file that it opens may name the user's own modules.
    """

    shipped_as: ClassVar[str | None] = None
    version: ClassVar[int] = 1
    uses_history = True
    uses_planner = False
    assumes_items_stay = False
    trained_on: str | tuple[str, ...] = ()
    loads_user_code = False

    def __init_subclass__(cls, shipped_as: str | None = None) -> None:
        cls.shipped_as = shipped_as

    def require_support(self, graph: Graph) -> None:
        """Raise ``UnsupportedInstanceError`` for a graph that the policy cannot play."""

    def options(self) -> dict[str, Any] | None:
        """The arguments that make an equal policy, or None if one of them is the user's code."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}


class HasFastPath:
    """The base of shipped policies that can often decide without an observation."""

    def act_unobserved(self, item_type: int, time: float) -> int | None:
        """The action that ``act`` would take, or None if that needs the observation."""
        raise NotImplementedError


class Guaranteed:
    """The base of shipped policies that may have a proven competitive ratio."""

    def guarantee(self, graph: Graph, history: float) -> float | None:
        """The ratio that holds on this graph at any steady rates, with certainty."""
        raise NotImplementedError


def guarantee_of(policy: object, graph: Graph, history: float) -> float | None:
    proven = isinstance(policy, Guaranteed) and is_shipped(policy)
    return policy.guarantee(graph, history) if proven else None  # type: ignore[attr-defined]


def is_shipped(policy: object) -> bool:
    """Whether a policy is one of ours, with its own methods."""
    if not isinstance(policy, Shipped) or policy.shipped_as is None:
        return False
    return "act" not in vars(policy) and "reset" not in vars(policy)


def identity_of(policy: Any) -> Identity | None:
    if not is_shipped(policy) or (options := policy.options()) is None:
        return None
    return Identity(policy.shipped_as, options, policy.version)


def prepare(policy: object, graph: Graph) -> None:
    if isinstance(policy, Prepares):
        policy.prepare(graph)


def require_support(policy: object, graph: Graph) -> None:
    """Let a policy refuse a graph. Ours do that without compiling, which the workers share out."""
    if isinstance(policy, Shipped) and is_shipped(policy):
        policy.require_support(graph)
    else:
        prepare(policy, graph)


def warn_of_departures(policy: object, label: str, graph: Graph) -> None:
    if some_items_leave(graph) and isinstance(policy, Shipped) and policy.assumes_items_stay:
        warnings.warn(
            f"{label} plans as if capacity were sold for good. Here items leave, so it rejects far "
            "too much. portfolio, reserve and ppo-3 plan for that.",
            PolicyWarning,
            stacklevel=1,
        )


def is_oracle(policy: object) -> bool:
    """Whether a policy, or its class, asks for the true rates."""
    return isinstance(policy, KnowsRates)


class Oracle:
    """The base of references that are told the true rates."""

    _rates: Floats | None = None

    profile: Floats | None = None
    slotted = False

    def reveal_rates(self, rates: Floats) -> None:
        self._rates = rates

    def reveal_season(self, profile: Floats | None, slotted: bool) -> None:
        self.profile, self.slotted = profile, slotted

    def expected_by_part(self, horizon: float) -> Floats:
        """(K, V): the arrivals expected in each part of the season. Without a season K is 1."""
        return expected_in_parts(self.rates, self.profile, self.slotted, horizon)

    @property
    def rates(self) -> Floats:
        if self._rates is None:
            raise InputError(
                f"{type(self).__name__} is an oracle. Call reveal_rates(instance.rates) before "
                "reset, or play it with baselines.run_episode."
            )
        return self._rates
