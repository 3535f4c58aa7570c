"""The bins and the policy of an allocator, kept in step with its journal."""

import math
from collections import Counter
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from baselines.episode import Player
from baselines.live.journal import OFFER, RELEASE, Event, Id, Journal
from baselines.live.setup import Setup, planning_horizon
from baselines.policies.base import Policy
from gap_env import Arrivals, Context, InputError
from gap_env.toolkit import Ledger, Observer, Takings, checks

_LONGEST_PERIOD = 20_000
"""Without an end, the policy starts afresh after this many events, with them for its history."""
_REMEMBERED_EVENTS = 50_000
"""With neither an end nor a file, older ids than these are forgotten once their items are gone."""


class State(NamedTuple):
    """Where an allocator stands. A *period* is the stretch that the policy takes for an episode."""

    time: float = 0.0
    events: int = 0
    earned: tuple[float, ...] = ()
    start: str | None = None  # the datetime of time 0
    period_time: float = 0.0
    period_event: int = 0
    last_period: tuple[float, int] | None = None  # its time and its first event

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "State":
        state = cls(**saved)
        for time, number in (state[:2], state[4:6], state.last_period or (0, 0)):
            checks.number("a time", time, 0, state.time)
            checks.whole("an event's number", number, 0, min(state.events, 2**62))
        checks.table("earned", state.earned, "parts", signed=True)
        if state.start is not None:
            datetime.fromisoformat(state.start)
        return state


class Desk:
    """Decides and records. A change is in the journal before it is made here.

    Args:
        most_to_replay: how many events the policy may be shown again, to rebuild what it had
            learned. With more, it starts from the counts of arrivals and the bins as they are.
    """

    def __init__(
        self, setup: Setup, policy: Policy, name: str, journal: Journal, most_to_replay: float
    ) -> None:
        self._setup, self._policy, self._name, self._journal = setup, policy, name, journal
        self._graph, self._reject = setup.graph, setup.graph.n_bins
        self._length = planning_horizon(setup.graph, setup.horizon)
        self._restore(most_to_replay)

    def _restore(self, most_to_replay: float) -> None:
        journal, graph = self._journal, self._graph
        self.state = state = State.from_json(journal.document("state"))
        short = state.events - state.period_event <= most_to_replay
        replayed = list(map(self._sound, journal.events(state.period_event))) if short else []
        loads = Counter({(bin_, kind): items for bin_, kind, items in journal.loads()})
        for event in replayed:
            loads[event.bin, event.type] -= event.change * (event.bin != self._reject)
        self.ledger, self._income = Ledger(graph, self._setup.used), Takings()
        for (bin_, item_type), items in (loads - Counter()).items():
            self._sound(Event(0, 0.0, item_type, bin_, None, OFFER))
            self.ledger.fill(bin_, item_type, checks.whole("a number of items", items, 1, 2**53))
            self._income.add(items * graph.rewards.item(bin_, item_type))
        self._begin_period(resumed_at=0 if short else state.events)
        for item_type, arrivals in () if short else journal.counts():
            item_type = checks.whole("a type", item_type, 0, graph.n_types - 1)
            self._observer.count(item_type, checks.whole("a count", arrivals, 0, 2**53))
        for event in replayed:
            if event.change == OFFER:
                self._ask(event.type, event.time, event.number)
            self._apply(event)

    def _sound(self, event: Event) -> Event:
        checks.number("a time", event.time, 0, self.state.time)
        checks.whole("a type", event.type, 0, self._graph.n_types - 1)
        checks.whole("a bin", event.bin, 0, self._reject)
        if event.change not in (OFFER, RELEASE):
            raise InputError("an event is neither an offer nor a release")
        return event

    def _begin_period(self, resumed_at: int = 0) -> None:
        setup, state = self._setup, self.state
        history, past = setup.history, setup.past
        if state.last_period is not None:
            history, past = (
                (state.period_time - state.last_period[0]) / self._length,
                self._last_period(),
            )
        context = Context(setup.graph, self._length, history, past)
        # Coin flips that were used before a restart, or in an earlier period, do not come again.
        seed = setup.seed + resumed_at + state.period_event * (state.last_period is not None)
        self._player = Player(self._policy, self._name, context, seed)
        self._observer = Observer(context, self.ledger, observe_season=setup.observe_season)

    def _last_period(self) -> Arrivals:
        """Its offers, as a history. Rejected items' stays were never seen, so it has none."""
        state = self.state
        assert state.last_period is not None
        events = self._journal.events(state.last_period[1], state.period_event)
        offers = [self._sound(event) for event in events if event.change == OFFER]
        times = np.minimum([event.time - state.period_time for event in offers], -math.ulp(0.0))
        return Arrivals(times, [event.type for event in offers])

    def _ask(self, item_type: int, time: float, number: int) -> int:
        self._observer.count(item_type)
        try:
            observation = self._observer.observe(item_type, time - self.state.period_time)
            action = self._player.act(observation, number - self.state.period_event)
        except BaseException:
            self._observer.count(item_type, -1)
            raise
        return action if self.ledger.masks.item(item_type, action) else self._reject

    def _apply(self, event: Event) -> None:
        if event.bin == self._reject:
            return
        if event.change == RELEASE:
            self.ledger.release(event.bin, event.type)
        elif not self.ledger.pack(event.bin, event.type):
            raise InputError(f"offer {event.number} does not fit its recorded bin")
        if self._graph.billing == "time":
            self._income.add(event.change * self._graph.rewards.item(event.bin, event.type))
            self._income = Takings(self._income.parts())

    def offer(
        self,
        item_type: int,
        time: float,
        id_: Id | None,
        start: str | None,
        recorded: int | None = None,
    ) -> int:
        """The bin for an item, or U. A ``recorded`` decision overrides the policy's."""
        state = self.state
        overdue = time - state.period_time > self._length / 2
        if self._setup.horizon == math.inf and (
            overdue or state.events - state.period_event >= _LONGEST_PERIOD
        ):
            self._next_period(time)
        action = self._ask(item_type, time, self.state.events)
        action = action if recorded is None else recorded
        self._record(Event(self.state.events, time, item_type, action, id_, OFFER), start)
        return action

    def release(self, offer: Event, time: float, start: str | None) -> None:
        event = self._sound(offer)._replace(number=self.state.events, time=time, change=RELEASE)
        self._record(event, start)

    def _next_period(self, time: float) -> None:
        old = self.state
        state = self._moved_to(time)._replace(
            period_time=time,
            period_event=old.events,
            last_period=(old.period_time, old.period_event),
        )
        self._journal.write({"state": state._asdict()}, new_period=True)
        self.state = state
        self._begin_period()
        if self._journal.path is None and old.events // 5000 > old.period_event // 5000:
            self._journal.forget(
                min(old.period_event, old.events - _REMEMBERED_EVENTS), self._reject
            )

    def _moved_to(self, time: float, paid: float = 0.0) -> State:
        """The state at a later time, with the rent until then, or else with what was paid."""
        if self._graph.billing == "time":
            until, since = (min(one, self._setup.horizon) for one in (time, self.state.time))
            paid = self._income.total() * (until - since)
        earned = tuple(Takings([*self.state.earned, paid]).parts()) if paid else self.state.earned
        return self.state._replace(time=time, earned=earned)

    def _record(self, event: Event, start: str | None) -> None:
        packed, offered = event.bin != self._reject, event.change == OFFER
        paid = self._graph.rewards.item(event.bin, event.type) if packed and offered else 0.0
        state = self._moved_to(event.time, paid)._replace(events=event.number + 1, start=start)
        try:
            loads, counts = (
                [(event.bin, event.type, event.change)] * packed,
                [(event.type, 1)] * offered,
            )
            self._journal.write({"state": state._asdict()}, [event], loads, counts)
            self.state = state
            self._apply(event)
        except BaseException:  # The disk is full, or Ctrl-C fell between two of these lines.
            self._restore(most_to_replay=0)
            raise
