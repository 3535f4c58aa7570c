"""The arrays of many envs at once, and the calls of the kernels that move them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gap_env import checks
from gap_env.arrivals.steady import Steady
from gap_env.checks import Bools, Floats, Ints
from gap_env.envs.kernels import departing, observing, stepping
from gap_env.envs.kernels.state import Feeds, Ledgers, Seasons, Tables, Tape, Tenants
from gap_env.envs.observation import Observation, season_phases
from gap_env.envs.scenario import Deal, Scenario
from gap_env.families.draws import Stack
from gap_env.problem.arrivals import Episode
from gap_env.problem.graph import Graph
from gap_env.problem.instance import Instance

_FIRST_ROOM = 16


class _Graphs(Sequence[Graph]):
    """Each env's graph. One that was drawn in a stack becomes an object when it is asked for."""

    def __init__(self, scenario: Scenario, keys: NDArray[np.uint64]) -> None:
        self._scenario, self._keys = scenario, keys
        self.known: list[Graph | None] = [scenario.base.graph] * len(keys)

    def __len__(self) -> int:
        return len(self.known)

    def __getitem__(self, env: Any) -> Any:
        if isinstance(env, slice):
            return [self[one] for one in range(len(self))[env]]
        if self.known[env] is None:
            self.known[env] = self._scenario.draw_graph(self._keys.item(env)).graph
        return self.known[env]


class Batch:
    """n episodes of one scenario.

    The kernels draw steady Poisson arrivals and their stays themselves. An episode from any other
    source is drawn as in the single env, and copied to the env's row of a tape.
    """

    def __init__(self, scenario: Scenario, n: int) -> None:
        self.scenario, base = scenario, scenario.base
        n_bins, n_types, dim = base.demands.shape
        n_graphs = n if scenario.resample == "instance" else 1
        n_bytes = (n_types + 7) // 8
        self._leaving = base.durations is not None
        checks.table_size(n if scenario.observe_graph else n_graphs, n_bins, n_types, dim)
        checks.table_size(n, n_bins * dim + n_types + n_bins * n_bytes // 8)
        checks.table_size(n * self._leaving, n_bins, n_types)
        self._given: list[Episode | None] = [None] * n
        self._tables = Tables(
            rewards=np.empty((n_graphs, n_types, n_bins)),
            demands=np.empty((n_graphs, n_types, n_bins * dim)),
            capacities=np.empty((n_graphs, n_bins * dim)),
            edges=np.empty((n_graphs, n_bytes, n_bins), dtype=np.uint8),
        )
        self._weights = np.empty((0 if scenario.resample == "rates" else n_graphs, n_types))
        self._total_rate = np.zeros(n_graphs)
        self._shown_tables = {
            name: np.empty(
                (n_graphs * bool(scenario.observe_graph), getattr(base, name).size), np.float32
            )
            for name in ("rewards", "demands")
        }
        self.ledgers = Ledgers(
            used=np.zeros((n, n_bins * dim)),
            remaining=np.zeros((n, n_bins * dim), dtype=np.float32),
            allowed=np.zeros((n, n_bytes, n_bins), dtype=np.uint8),
            earned=np.zeros(n),
            decision=np.full((n, 2), -1),
        )
        self.feeds = Feeds(
            key=np.zeros(n, dtype=np.uint64),
            online_key=np.zeros(n, dtype=np.uint64),
            cumulative=np.zeros((n, n_types)),
            counts=np.zeros((n, n_types)),
            history_counts=np.zeros((n, n_types), dtype=np.float32),
            online_counts=np.zeros((n, n_types), dtype=np.float32),
            item=np.full(n, -1),
            time=np.zeros(n),
            position=np.zeros(n, dtype=np.int64),
            tape_length=np.full(n, -1),
            over=np.zeros(n, dtype=np.bool_),
        )
        self._tape = Tape(np.zeros((n, 0)), np.zeros((n, 0), np.int64), np.zeros((n, 0)))
        self._seasons = Seasons(
            phases=np.full((n, 1), np.inf),
            types=np.zeros((n, 1), np.int64),
            passed=np.zeros(n, np.int64),
            ahead=np.zeros((n, n_types), np.float32),
        )
        self.tenants = Tenants(
            ends=np.zeros((n, _FIRST_ROOM)),
            places=np.zeros((n, _FIRST_ROOM), np.int64),
            number=np.zeros(n, np.int64),
            held=np.zeros((n * self._leaving, n_bins, n_types), np.int32),
            held_counts=np.zeros((n, n_types), np.float32),
            income=np.zeros(n),
            since=np.zeros(n),
            mean_stays=np.zeros((n_graphs, n_types)),
            fixed=np.zeros(n_graphs, np.bool_),
            by_time=np.zeros(n_graphs, np.bool_),
        )
        self.graphs = _Graphs(scenario, self.feeds.key)
        self._everyone = np.arange(n)
        self._times = (scenario.horizon, scenario.history * scenario.horizon)
        self._steady = self._load(0, base)

    def _load_stack(self, rows: Ints, stack: Stack) -> None:
        # Numba would compile again for arrays that are read-only or not contiguous.
        graphs = tuple(np.require(table, requirements=["C", "W"]) for table in stack[:3])
        stepping.load_graphs(rows, graphs, tuple(self._tables), tuple(self._shown_tables.values()))
        if len(self._weights):
            self._weights[rows] = stack.rates
        self._total_rate[rows] = stack.rates.sum(axis=1)
        if stack.durations is not None:
            self.tenants.mean_stays[rows] = stack.durations
            self.tenants.fixed[rows] = stack.stays == "fixed"
            self.tenants.by_time[rows] = stack.billing == "time"

    def _load(self, row: int, instance: Instance) -> bool:
        """Put an instance in a row of the tables, and say if the kernels can draw its episodes."""
        self.graphs.known[row] = instance.graph
        self._load_stack(np.array([row]), Stack.of(instance))
        return (
            isinstance(self.scenario.source(instance), Steady) and not self.scenario.observe_season
        )

    def prepare(self, envs: list[int], keys: list[int], given: Episode | None = None) -> None:
        """Do the part of some resets that the kernels cannot: new graphs, or rows of the tape."""
        scenario, steady, instance = self.scenario, self._steady, self.scenario.base
        if stacked := scenario.stacks and steady and given is None:
            self._load_stack(np.array(envs), scenario.draw_stack(keys))
        for env, key in zip(envs, keys, strict=True):
            self.feeds.key[env], self._given[env] = key, given
            if stacked:
                self.graphs.known[env] = None
            elif scenario.resample == "instance":
                instance = scenario.draw_graph(key)
                steady = self._load(env, instance)
            if steady and given is None:
                self.feeds.tape_length[env] = -1
            else:
                self._record(env, scenario.draw(key, given, instance).episode)

    def _record(self, env: int, episode: Episode) -> None:
        online, past = episode.online, episode.history
        used = Tape._fields if self._leaving else ("times", "types")
        self._tape = tape = _widened(self._tape, len(online), *used)
        tape.times[env, : len(online)], tape.types[env, : len(online)] = online.times, online.types
        if online.durations is not None:
            tape.stays[env, : len(online)] = online.durations
        self.feeds.tape_length[env] = len(online)
        self.feeds.counts[env] = past.counts(self.scenario.base.n_types)
        if self.scenario.observe_season:
            self._seasons = seasons = _widened(self._seasons, len(past) + 1, "phases", "types")
            phases, seasons.types[env, : len(past)] = season_phases(past, self.scenario.horizon)
            seasons.phases[env, : len(past) + 1] = np.append(phases, np.inf)
            seasons.passed[env], seasons.ahead[env] = 0, self.feeds.counts[env]

    def deal(self, env: int) -> Deal:
        """The truth of an env's current episode."""
        return self.scenario.draw(self.feeds.key.item(env), self._given[env])

    def online_types(self, env: int) -> Ints:
        """The types of all the online arrivals of an env that has started."""
        feeds, row = self.feeds, env % len(self._total_rate)
        if (length := feeds.tape_length.item(env)) >= 0:
            return self._tape.types[env, :length]
        stream = (feeds.online_key[env], feeds.cumulative[env], self._total_rate.item(row))
        return stepping.online_types(*stream, self.scenario.horizon)

    def greedy_reward(self, env: int) -> float:
        """What greedy earns in the episode of an env that has started, where items never leave."""
        tables = (table[env % len(table)] for table in self._tables[:3])
        return math.fsum(stepping.greedy_rewards(self.online_types(env), *tables).tolist())

    def advance(self, actions: Ints, starting: Bools, moving: Bools) -> tuple[Floats, Bools]:
        """Start some prepared envs and step others. Return rewards, and which actions failed."""
        feeds, tables, ledgers = self.feeds, tuple(self._tables), tuple(self.ledgers)
        rewards, invalid = stepping.pack(actions, starting, moving, feeds.item, tables, ledgers)
        rates = (self._weights, self._total_rate)
        stepping.arrive(starting, moving, tuple(feeds), tuple(self._tape), *rates, *self._times)
        if self._leaving:
            where = (feeds.key, feeds.time, feeds.position, feeds.tape_length)
            most = departing.turn_over(
                starting,
                moving,
                rewards,
                tables,
                ledgers,
                where,
                self._tape.stays,
                tuple(self.tenants),
            )
            self.tenants = _widened(self.tenants, most + 1, "ends", "places")
        if self.scenario.observe_season:
            observing.pass_season(feeds.time, tuple(self._seasons))
        return rewards, invalid

    def masks(self) -> Bools:
        """(n, U + 1): the actions allowed now."""
        items, allowed = self.feeds.item, self.ledgers.allowed
        masks = np.ones((len(items), allowed.shape[2] + 1), np.bool_)
        bit = np.where(items >= 0, 1 << (items & 7), 0).astype(np.uint8)
        masks[:, :-1] = allowed[self._everyone, items >> 3] & bit[:, None]
        return masks

    def observe(self, envs: Ints | None = None) -> Observation:
        """New arrays with a row per given env, by default for all."""
        rows = slice(None) if envs is None else envs
        envs = self._everyone[rows]
        n, (n_bins, n_types, dim) = len(envs), self.scenario.base.demands.shape
        feeds, ledgers = self.feeds, self.ledgers
        shown: Observation = {
            "item_type": np.empty(n, np.int64),
            "item_reward": np.empty((n, n_bins), np.float32),
            "item_demand": np.empty((n, n_bins * dim), np.float32),
            "time": np.empty((n, 1), np.float32),
            "rate_estimate": np.empty((n, n_types), np.float32),
            "action_mask": np.empty((n, n_bins + 1), np.int8),
        }
        state = (ledgers.allowed, feeds.item, feeds.time, feeds.counts)
        observing.observe(envs, tuple(self._tables), *state, *self._times, tuple(shown.values()))
        shown["remaining"] = ledgers.remaining[rows].copy()
        shown["history_counts"] = feeds.history_counts[rows].copy()
        shown["online_counts"] = feeds.online_counts[rows].copy()
        for name, table in self._shown_tables.items() if self.scenario.observe_graph else ():
            shown[name] = table[rows].copy() if len(table) > 1 else table.repeat(n, axis=0)
        if self.scenario.observe_season:
            shown["history_ahead"] = self._seasons.ahead[rows].copy()
        if self._leaving:
            shown["held_counts"] = self.tenants.held_counts[rows].copy()
        return shown


def _widened(group: Any, width: int, *names: str) -> Any:
    """The group of arrays, with at least this many columns in the named ones."""
    n, present = getattr(group, names[0]).shape
    if width <= present:
        return group
    checks.table_size(n, width)
    padding = ((0, 0), (0, width + width // 4 - present))
    return group._replace(**{name: np.pad(getattr(group, name), padding) for name in names})
