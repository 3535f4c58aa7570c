"""A *scenario* is an env id with its arguments. It checks them, and draws the env's episodes.

An episode's *key* is one random number, from which its graph, rates and arrivals all follow. See
``gap_env.problem.streams``.
"""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from datetime import timedelta
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding

from gap_env import checks
from gap_env.arrivals import source_of
from gap_env.arrivals.known_stays import KnownStays
from gap_env.arrivals.replay import Replay
from gap_env.arrivals.rows import Keys
from gap_env.arrivals.source import ArrivalRates, Source
from gap_env.arrivals.stays import with_stays
from gap_env.errors import InputError, quoted, suggestion
from gap_env.families import DEFAULT_ID, FAMILIES, Family
from gap_env.families.draws import Stack
from gap_env.problem import streams
from gap_env.problem.arrivals import Episode, require_episode
from gap_env.problem.instance import Instance, from_log
from gap_env.problem.stays import has_stays
from gap_env.problem.time_spans import in_seconds
from gap_env.simulation.observation import (
    OBSERVE_NOTHING_MORE,
    Observed,
    observation_space,
)
from gap_env.simulation.rollout import Rollout

SIZES = ("n_bins", "n_types", "dim", "capacity")
NORMALIZERS = ("optimal", "lp", "greedy", "fluid")
_TRUE_OR_FALSE = ("replay", "observe_graph", "observe_context", "observe_season", "observe_all")


class SampledEpisode(NamedTuple):
    """An episode and its instance, true rates included.

    Attributes:
        window_start: where the episode begins in the log, if it is a replay.
    """

    instance: Instance
    episode: Episode
    window_start: float | None = None


def _flag(default: Any, help_text: str) -> Any:
    """A field of the scenario that is a command-line option too."""
    return field(default=default, metadata={"flag": help_text})


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """An env id with its arguments, which ``OnlineGAPEnv`` documents.

    The envs, the benchmark and the commands all take their arguments from these fields. Those
    that default to None are filled in from the instance or the family when the scenario is built.
    """

    family: str = DEFAULT_ID
    horizon: float = _flag(
        None,
        "T, the length of an episode in time. In the paper's problem about T items arrive. For a "
        "log with timestamps it may have a unit, as in 2h.  [default: the problem's own, or 250]",
    )
    history: float = _flag(
        None,
        "h, how long a policy watches arrivals before the episode starts, as a share of T. 0 means "
        "no history.  [default: the problem's own, or 0.5]",
    )
    n_bins: int | None = _flag(
        None, "The number of bins in a generated problem.  [default: the env's own, or 10]"
    )
    n_types: int | None = _flag(
        None, "The number of item types in a generated problem.  [default: the env's own, or 10]"
    )
    dim: int | None = _flag(
        None,
        "D, the number of resources, such as cores and memory, in a generated problem.  "
        "[default: the env's own, or 2]",
    )
    capacity: float | None = _flag(
        None, "In a generated problem: the capacity of each bin.  [default: the env's own, or 1]"
    )
    instance_seed: int = 0
    instance: Instance | str | os.PathLike[str] | None = None
    generator: Callable[[int], Instance] | None = None
    resample: str | None = _flag(
        None,
        "What is drawn anew for each episode: only the 'arrivals', their 'rates' too, or the whole "
        "'instance' with its rewards and sizes.",
    )
    replay: bool = _flag(
        False, "Play stretches of the real log in --instance, instead of random arrivals."
    )
    replay_range: tuple[float, float] | None = _flag(
        None, "With --replay, use only this part of the log. 0.5,1 is its second half."
    )
    observe_graph: bool | None = None
    observe_season: bool | None = _flag(
        None,
        "Add the key history_ahead to the observations. It counts each type's arrivals in the "
        "history, in the part of the season that is still to come.",
    )
    observe_context: bool = _flag(
        False, "Add the capacities, each type's mean stay, T and h to the observations."
    )
    observe_all: bool = _flag(
        False, "Add every optional key to the observations, so that all envs have the same keys."
    )
    normalize: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.family, str) or self.family not in FAMILIES:
            raise InputError(
                f"Unknown env id {quoted(self.family)}.{suggestion(str(self.family), FAMILIES)} "
                f"The ids are {', '.join(FAMILIES)}."
            )
        checks.choice("normalize", self.normalize, (None, *NORMALIZERS))
        checks.choice("resample", self.resample, (None, "arrivals", "rates", "instance"))
        self._settle_where_graphs_come_from()
        self._refuse_unused_sizes()
        self._fill_in(
            horizon=self.base.horizon or self.kind.horizon,
            history=self.kind.history,
            observe_graph=self.resample == "instance",
            observe_season=self.base.profile is not None,
        )
        self._set(horizon=horizon_in(self.base, self.horizon))
        self._set(history=checks.number("history", self.history))
        for name in _TRUE_OR_FALSE:
            self._set(**{name: checks.flag(name, getattr(self, name))})
        if self.replay and self.resample != "arrivals" and self.base.log is not None:
            raise InputError("replay=True plays the real log. Drop resample, or drop replay.")
        if self.replay_range is not None and not self.replay:
            raise InputError("replay_range has no effect without replay=True (--replay). Add it.")
        self.source(self.base)  # A source refuses a horizon or a history that it cannot serve.

    def _settle_where_graphs_come_from(self) -> None:
        """Check ``instance`` and ``generator``, and give ``resample`` the default for that case."""
        if self.instance is not None:
            if self.generator is not None or self.resample == "instance":
                raise InputError(
                    "instance= fixes the graph, so it goes with neither generator= nor "
                    "resample='instance'. Drop one, or use resample='arrivals' or 'rates'."
                )
            if not isinstance(self.instance, Instance):
                from gap_env.io import load_instance

                self._set(instance=load_instance(self.instance))
            self._fill_in(resample="arrivals")
        elif self.generator is not None:
            if not callable(self.generator):
                raise InputError(
                    f"generator must be a function of a seed, not {quoted(self.generator)}."
                )
            self._fill_in(resample="instance")
        else:
            self._fill_in(resample=self.kind.resample)

    def _set(self, **values: Any) -> None:
        """Set fields while the frozen scenario is being built."""
        vars(self).update(values)

    def _fill_in(self, **defaults: Any) -> None:
        """Give each of these fields its default, if it is still None."""
        self._set(
            **{name: value for name, value in defaults.items() if getattr(self, name) is None}
        )

    @property
    def kind(self) -> Family:
        """The family that the env id names."""
        return FAMILIES[self.family]

    @cached_property
    def sizes(self) -> dict[str, Any]:
        """What the family's generator is called with. It is empty where that is not used."""
        if self.instance is not None or self.generator is not None:
            return {}
        defaults = self.kind.generator.__kwdefaults__ or {}
        given = {name: getattr(self, name) for name in defaults}
        return {name: defaults[name] if size is None else size for name, size in given.items()}

    def _refuse_unused_sizes(self) -> None:
        """Refuse a size, such as ``n_bins``, that would be ignored.

        One that the instance has anyway is let through. With a given instance or generator, so is
        the default that the env's signature shows.
        """
        defaults_in_the_signature = FAMILIES[DEFAULT_ID].generator.__kwdefaults__ or {}
        for name in SIZES:
            value = getattr(self, name)
            if name in self.sizes or value in (None, getattr(self.base, name, None)):
                continue
            if self.sizes:
                cause = f"has no effect on {self.family}, which takes {', '.join(self.sizes)}"
            elif value == defaults_in_the_signature[name]:
                continue
            else:
                cause = (
                    "sets up the synthetic generator, and has no effect on a given instance or "
                    "generator"
                )
            raise InputError(f"{name}={quoted(value)} {cause}. Drop it.")

    @cached_property
    def base(self) -> Instance:
        """The instance, or the generator's for ``instance_seed``. The spaces follow its shape."""
        if isinstance(self.instance, Instance):
            return self.instance
        return self._generate(checks.whole("instance_seed", self.instance_seed))

    @property
    def open_ended(self) -> bool:
        """Whether other graphs of this scenario may have larger numbers than the first."""
        draws_from_users_generator = self.generator is not None and self.resample == "instance"
        return draws_from_users_generator or self.family != DEFAULT_ID

    @cached_property
    def observed(self) -> Observed:
        """The groups of optional keys that the observations have."""
        return Observed.from_arguments(lambda argument: bool(getattr(self, argument)))

    def observation_space(self, also: Observed = OBSERVE_NOTHING_MORE) -> spaces.Dict:
        """The space of the observations, which may ``also`` have the keys that a policy needs."""
        return observation_space(self.base.graph, self.observed.union(also), self.open_ended)

    def rollout(
        self, instance: Instance, episode: Episode, also: Observed = OBSERVE_NOTHING_MORE
    ) -> Rollout:
        """An episode at its first arrival. Its observations may ``also`` have further keys."""
        observed = self.observed.union(also) if any(also) else self.observed
        return Rollout(instance, episode, self.horizon, self.history, observed)

    def _generate(self, seed: int) -> Instance:
        instance = (self.generator or self.kind.generator)(seed, **self.sizes)
        if not isinstance(instance, Instance):
            raise InputError(f"generator must return a gap_env.Instance, not {quoted(instance)}.")
        return instance

    def graph_for(self, seed: int) -> Instance:
        """The generator's instance for a seed, or the one given instance."""
        if self.instance is not None:
            return self.base
        instance = self._generate(seed)
        same_shape = instance.demands.shape == self.base.demands.shape
        if not same_shape or has_stays(instance.graph) != has_stays(self.base.graph):
            raise InputError(
                f"generator gave {instance} after {self.base}. The spaces are fixed, so every "
                "instance needs the same numbers of bins, types and dimensions, and either all or "
                "none have durations."
            )
        return instance

    def on(self, instance: Instance, **changes: Any) -> "Scenario":
        """The same scenario, with every episode on one instance."""
        resample = "rates" if self.resample == "rates" else "arrivals"
        fixed = {**dict.fromkeys(SIZES), "generator": None, "resample": resample, **changes}
        return replace(self, instance=instance, **fixed)

    def arguments(self) -> dict[str, Any]:
        """The keywords that build an env of this scenario."""
        return {one.name: getattr(self, one.name) for one in fields(self)}

    def source(self, instance: Instance) -> Source:
        """Where the arrivals on one of this scenario's instances come from."""
        if self.replay:
            span = (0.0, 1.0) if self.replay_range is None else self.replay_range
            return Replay(instance.log, self.horizon, self.history, span)
        return source_of(instance, self.horizon, self.history)

    @cached_property
    def known_stays(self) -> KnownStays | None:
        """It is None unless a replayed log's mean stays were estimated from that log."""
        if self.replay and from_log(self.base).any_stays:
            return KnownStays(self.base, first_guess=self.horizon)
        return None

    def draw_graph(self, key: int) -> Instance:
        """The instance of the episode with this key, before any resampling of its rates alone."""
        return self.graph_for(_graph_seeds([key])[0]) if self.resample == "instance" else self.base

    @cached_property
    def stacks(self) -> bool:
        """Whether each episode has a fresh graph, which ``draw_stack`` can draw."""
        return self.resample == "instance" and bool(self.sizes) and self.kind.stack is not None

    def draw_stack(self, keys: Keys) -> Stack:
        """What ``draw_graph`` gives for each key."""
        assert self.kind.stack is not None
        return self.kind.stack(_graph_seeds(keys), **self.sizes)

    def demand(self, stack: Stack, stream_keys: Keys) -> ArrivalRates:
        """The arrival rates of n episodes, which are drawn anew if ``resample`` is "rates".

        Args:
            stack: each episode's instance, or a single instance that all of them share.
            stream_keys: (n, streams), the keys of each episode's random streams.
        """
        n_episodes = len(stream_keys)
        rates = stack.rates
        profiles = stack.profiles
        if len(rates) < n_episodes:
            rates = rates.repeat(n_episodes, axis=0)
            profiles = None if profiles is None else profiles.repeat(n_episodes, axis=0)
        total = rates.sum(axis=1)
        weights = rates
        if self.resample == "rates":  # Uniform weights, scaled so that the total rate stays.
            positions = np.arange(rates.shape[1])
            weights = streams.uniforms_at(stream_keys[:, streams.RATES, None], positions)
            rates = weights * (total / weights.sum(axis=1))[:, None]
        return ArrivalRates(rates, weights, total, profiles, stack.durations is not None)

    def _with_its_rates(self, drawn: Instance, keys: list[int]) -> tuple[Instance, ArrivalRates]:
        """What ``draw_graph`` gave, with one episode's rates, and those as a source takes them."""
        demand = self.demand(Stack.of(drawn), np.array([keys], np.uint64))
        instance = drawn.with_rates(demand.rates[0]) if self.resample == "rates" else drawn
        return instance, demand

    def draw_instance(self, key: int) -> Instance:
        """The instance of the episode with this key, with the rates that it is played at."""
        return self._with_its_rates(self.draw_graph(key), streams.stream_keys(key))[0]

    def draw(
        self, key: int, given: Episode | None = None, instance: Instance | None = None
    ) -> SampledEpisode:
        """The episode with this key. ``given`` replaces its arrivals, ``instance`` its graph."""
        keys = streams.stream_keys(key)
        instance = instance or self.draw_graph(key)
        source = self.source(instance)
        instance, demand = self._with_its_rates(instance, keys)
        episode = with_stays(given or source.episode(keys, demand), keys, instance)
        if isinstance(source, Replay) and given is None:
            start = source.window(keys).start
            if self.known_stays is not None:
                instance = self.known_stays.instance_at(start)
            return SampledEpisode(instance, episode, start)
        return SampledEpisode(instance, episode)

    def sample(self, seed: int) -> SampledEpisode:
        """What ``env.reset(seed=seed)`` draws."""
        rng, _ = seeding.np_random(seed)
        return self.draw(streams.episode_key(rng))

    def given_episode(self, options: dict[str, Any] | None) -> Episode | None:
        """The episode in a reset's options, if any."""
        for option in options or ():
            if option != "episode":
                raise InputError(f"Unknown reset option {quoted(option)}. Did you mean 'episode'?")
        episode = (options or {}).get("episode")
        if episode is None:
            return None
        return require_episode(episode, self.base.n_types, self.horizon, self.history)


def _graph_seeds(keys: list[int] | Keys) -> list[int]:
    """The generator's seed for each episode key.

    Its top bit is set, which keeps these graphs apart from all that the benchmark reports on.
    """
    graph_keys = streams.bits(np.array(keys, np.uint64), np.array([streams.GRAPH], np.uint64))
    return [key | (1 << 63) for key in graph_keys.tolist()]


def horizon_in(instance: Instance, horizon: float | str | timedelta) -> float:
    """A horizon in the instance's unit of time."""
    seconds = in_seconds(horizon)
    if seconds is not None and instance.time_unit is None:
        raise InputError(
            f"The horizon {quoted(horizon)} has a unit, but the instance's times have none. Give a "
            "plain number, or name the unit of the log with time_unit= (--time-unit)."
        )
    return checks.positive("horizon", horizon if seconds is None else seconds)


def show_arguments(function: Any, defaults: dict[str, Any], hidden: tuple[str, ...] = ()) -> None:
    """List the scenario's fields in a function's signature, in place of its ``**arguments``."""
    signature = inspect.signature(function)
    own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
    added = [
        inspect.Parameter(
            one.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=defaults.get(one.name, one.default),
            annotation=one.type,
        )
        for one in fields(Scenario)
        if one.name not in hidden
    ]
    function.__signature__ = signature.replace(parameters=own + added)
