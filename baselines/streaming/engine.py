"""A policy and the simulator on a stream of offers and releases.

An *offer* asks the policy for an item's bin, and a *release* takes an item out again. Both are
*events*, which are numbered from 0. As in an env, a *step* lasts from one offer to the next.

A policy plays episodes, so the engine presents the stream as *periods*. A stream with a horizon is
a single period. A stream without an end is cut into many. At the start of each the policy is reset,
with the latest offers as its history, while the items stay in their bins. A policy that
``FollowsStream`` also has a memory, which the engine keeps and hands on to each period.

A backtest may tell the policy less than the whole graph, and more as the log goes on. Each such
*revision* begins a period too.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from baselines.episode import Player
from baselines.policies.base import FollowsStream, Period, StreamMemory, WrapsEnv, declared_keys
from baselines.streaming.setup import PreparedPolicy, StreamSetup, planning_horizon
from baselines.streaming.view import View
from gap_env import Arrivals, Context, InputError
from gap_env.simulation.observation import Observed, Observer, observation_space
from gap_env.simulation.simulator import Simulator

_PERIOD_SHARE_OF_HORIZON = 0.5
"""A period ends after this share of the planning horizon, so the policy never sees the end near."""

_MOST_EVENTS_PER_PERIOD = 20_000
"""A period also ends after this many events. That bounds the memory and the work of a restart."""

_HISTORY_OFFERS_PER_TYPE = 40
"""A history reaches back beyond the last period until it has this many offers for each type.

With fewer, the arrivals that a forecast assumes of every type would outweigh the real ones.
"""

_MOST_HISTORY_OFFERS_WANTED = 3000
"""With many types it reaches back for no more offers than this, so that it stays recent."""

_MOST_OFFERS_KEPT_BY_A_REVISION = 10_000
"""A revision may come at any moment, so it adds the period to its history, up to this length."""

Offers = list[tuple[float, int, int]]
"""The time, the type and the event number of each offer, in order."""


class StreamPosition(NamedTuple):
    """Where a stretch of the stream begins: its time, and the number of its first event."""

    time: float = 0.0
    event: int = 0


class RecentOffers(NamedTuple):
    """The stretch of the stream just before a period, which is that period's history."""

    start: StreamPosition
    offers: Offers


class StreamEngine:
    """Decides on offers and keeps the simulator up to date. Call ``begin_period`` first.

    Args:
        simulator: the bins and the money to start from.
        n_events: the number of events that came before this engine was made.
        view: what the policy is told at first. By default it is the whole graph.

    Attributes:
        n_events: the number of events so far, which is also the number of the next one.
        planning_horizon: the T that the policy is told.
        period_start: where the current period began.
        recent: the current period's history, or None in the first period.
        memory: what the policy keeps across periods, or None.
    """

    def __init__(
        self,
        setup: StreamSetup,
        policy: PreparedPolicy,
        simulator: Simulator,
        n_events: int = 0,
        view: View | None = None,
    ) -> None:
        self.simulator = simulator
        self.n_events = n_events
        self._setup = setup
        self._policy = policy
        self.memory: StreamMemory | None = None
        self._types_in_memory = np.zeros(0, np.int64)
        self._reject = setup.graph.n_bins
        self._endless = setup.horizon == math.inf
        self._view = view or View(setup.graph)
        self._keeps_offers = self._endless or view is not None
        self._observed = Observed(season=setup.observe_season).union(declared_keys(policy.policy))
        # What the step under way has earned so far. Before the first offer there is no step.
        self._step_reward: float | None = None

    def begin_period(
        self, start: StreamPosition, recent: RecentOffers | None = None, seed_offset: int = 0
    ) -> None:
        """Reset the policy.

        Args:
            recent: the period's history. The first period has the set-up's past instead.
            seed_offset: added to the seed, so that a policy which resumes in the middle of a period
                does not repeat the coin flips that it has used.
        """
        graph = self._view.graph
        self.planning_horizon = planning_horizon(graph, self._setup.horizon - start.time)
        self._longest_period = _PERIOD_SHARE_OF_HORIZON * self.planning_horizon
        seed = self._setup.seed + seed_offset
        if recent is None:
            context = Context(graph, self.planning_horizon, self._setup.history, self._setup.past)
        else:
            history = (start.time - recent.start.time) / self.planning_horizon
            past = _as_past(recent.offers, self._view, now=start.time)
            context = Context(graph, self.planning_horizon, history, past)
            seed += start.event  # Each period has coin flips of its own.
        policy, name = self._policy
        if isinstance(policy, WrapsEnv):
            policy.note_space(observation_space(graph, self._observed))
        self._player = Player(policy, name, context, seed)
        if isinstance(policy, FollowsStream):
            new_numbers = self._view.numbers[self._types_in_memory]
            period = Period(start.time, new_numbers, tells_events=self._endless)
            self.memory = policy.join_stream(period, self.memory)
            self._types_in_memory = self._view.types
        self._context = context
        self._observer = self._new_observer()
        self.period_start = start
        self.recent = recent
        self._period_offers: Offers = []  # They are kept only where another period may follow.

    def _new_observer(self) -> Observer:
        occupancy = self._view.shown(self.simulator.occupancy)
        return Observer(self._context, occupancy, self._observed)

    def revise(self, view: View, time: float) -> None:
        """From the offer at this time on, tell the policy another graph, with no type fewer."""
        self._end_step(self.simulator.advance(time))
        self._step_reward = None
        self._view = view
        n_earlier = 0 if self.recent is None else len(self.recent.offers)
        n_offers = min(n_earlier + len(self._period_offers), _MOST_OFFERS_KEPT_BY_A_REVISION)
        self.begin_period(StreamPosition(time, self.n_events), self._next_history(n_offers))

    def _end_step(self, accrued: float) -> None:
        """Tell the policy's wrappers what the step earned, with what has just accrued."""
        if self._player.note_reward is not None and self._step_reward is not None:
            self._player.note_reward(self._step_reward + accrued)

    def offer(
        self,
        item_type: int,
        time: float,
        recorded_bin: int | None = None,
        price_factor: float = 1.0,
    ) -> int:
        """Decide on an item and pack it. Return its bin, or U if it is rejected.

        If the policy fails, the bins, the money and the time are as they were before.

        Args:
            recorded_bin: a stored decision, which then counts in place of the policy's.
            price_factor: the item's own price over its type's. The policy decides by the type's.
        """
        simulator = self.simulator
        time_before = simulator.time
        accrued = simulator.advance(time)
        try:
            self._end_step(accrued)
            if self._endless and (
                time - self.period_start.time > self._longest_period
                or self.n_events - self.period_start.event >= _MOST_EVENTS_PER_PERIOD
            ):
                self.begin_period(StreamPosition(time, self.n_events), self._next_history())
            bin_ = self._ask_policy(item_type, time, self.n_events)
        except BaseException:
            simulator.advance(time_before)  # Going back cancels exactly what had accrued.
            raise
        if recorded_bin is not None:
            bin_ = recorded_bin
            if bin_ != self._reject and not simulator.fits(bin_, item_type):
                raise InputError(f"offer {self.n_events} does not fit its recorded bin")
        self._step_reward = 0.0
        if bin_ != self._reject:
            self._step_reward = simulator.pack(bin_, item_type, price_factor=price_factor)
        self._tell_of_offer(item_type, time, self.n_events, bin_)
        self.n_events += 1
        return bin_

    def release(
        self,
        bin_: int,
        item_type: int,
        time: float,
        offer: int | None = None,
        price_factor: float = 1.0,
    ) -> None:
        """Take an item out of its bin.

        Args:
            offer: the number of the item's offer, by which a memory learns its very stay.
            price_factor: the one that it was offered with.
        """
        self.replay_release(bin_, item_type, time, offer, price_factor)
        self.n_events += 1

    def _tell_of_offer(self, item_type: int, time: float, number: int, bin_: int) -> None:
        """A stream with a horizon tells of no events, so that it plays exactly as an env does."""
        if self.memory is not None and self._endless:
            shown_type = self._view.numbers.item(item_type)
            self.memory.note_offer(shown_type, time, bin_ != self._reject, number)

    def advance(self, time: float) -> None:
        """Let time pass without an event."""
        accrued = self.simulator.advance(time)
        if self._step_reward is not None:
            self._step_reward += accrued

    def replay_offer(self, item_type: int, time: float, number: int, bin_: int) -> None:
        """After a restart, show the policy an offer of this period again.

        The item goes to the bin that it was given then, whatever the policy answers now. Replayed
        events are already counted in ``n_events``.
        """
        self.advance(time)
        self._end_step(accrued=0.0)
        self._ask_policy(item_type, time, number)
        self._tell_of_offer(item_type, time, number, bin_)
        self._step_reward = 0.0
        if bin_ != self._reject:
            self.simulator.restore(bin_, item_type, items=1)
            if self._setup.graph.billing == "item":
                self._step_reward = self._setup.graph.rewards.item(bin_, item_type)

    def replay_release(
        self,
        bin_: int,
        item_type: int,
        time: float,
        offer: int | None = None,
        price_factor: float = 1.0,
    ) -> None:
        """After a restart, repeat a release of this period."""
        self.advance(time)
        self.simulator.release(bin_, item_type, price_factor)
        if self.memory is not None and self._endless:
            self.memory.note_release(self._view.numbers.item(item_type), time, offer)

    def skip_replay(self, counts: Iterable[tuple[int, int]], offers: Offers) -> None:
        """After a restart, take in this period's offers without showing them to the policy.

        Args:
            counts: pairs of a type and the number of its offers.
            offers: needed only without an end, where they become the next period's history.
        """
        for item_type, arrivals in counts:
            self._observer.count(item_type, arrivals)
        self._period_offers = offers

    def _ask_policy(self, item_type: int, time: float, number: int) -> int:
        """The policy's bin for an item, or U if it rejects it or names a bin without room."""
        shown_type = self._view.numbers.item(item_type)
        self._observer.count(shown_type)
        try:
            observation = self._observer.observe(shown_type, time - self.period_start.time)
            action = self._player.act(observation, number - self.period_start.event)
        except BaseException:
            self._take_back_arrival(shown_type)
            raise
        if self._keeps_offers:
            self._period_offers.append((time, item_type, number))
        return action if self.simulator.fits(action, item_type) else self._reject

    def _take_back_arrival(self, item_type: int) -> None:
        """Undo the observation of an offer that failed. The next offer may have an earlier time."""
        self._observer.count(item_type, -1)
        if self._observed.season:  # An observer cannot go back in the season, so make a new one.
            online_counts = self._observer.observe(item_type, 0.0)["online_counts"]
            self._observer = self._new_observer()
            for counted_type, arrivals in enumerate(online_counts.tolist()):
                self._observer.count(counted_type, arrivals)

    def _next_history(self, at_least: int = 0) -> RecentOffers:
        """This period's offers. If they are too few, the end of its own history comes first."""
        for_all_types = _HISTORY_OFFERS_PER_TYPE * self._view.graph.n_types
        wanted = max(min(for_all_types, _MOST_HISTORY_OFFERS_WANTED), at_least)
        missing = wanted - len(self._period_offers)
        if missing <= 0 or self.recent is None or not self.recent.offers:
            return RecentOffers(self.period_start, self._period_offers)
        offers = self.recent.offers[-missing:] + self._period_offers
        first_time, _, first_number = offers[0]
        return RecentOffers(StreamPosition(first_time, first_number), offers)


def _as_past(offers: Offers, view: View, now: float) -> Arrivals:
    """Offers as a history that ends now. It has no stays, since a rejected item's is never seen."""
    times, types, _ = np.array(offers).reshape(-1, 3).T
    just_before_zero = -math.ulp(0.0)  # A history's times are negative, also at a tie with now.
    return Arrivals(np.minimum(times - now, just_before_zero), view.numbers[types.astype(int)])
