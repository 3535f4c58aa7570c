"""A policy on a live stream of items, without Gymnasium."""

import contextlib
import math
import numbers
import os
import threading
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any, Self

from numpy.typing import ArrayLike

from baselines.episode import resolve_policy
from baselines.live import clock
from baselines.live import journal as journals
from baselines.live.catalogue import Catalogue, checked_id, held_items
from baselines.live.desk import Desk, State
from baselines.live.journal import Id, Journal
from baselines.live.setup import Setup, checked
from baselines.policies import registry
from baselines.policies.base import Policy, is_oracle
from gap_env import Arrivals, Graph, InputError, Instance
from gap_env.toolkit import (
    Floats,
    as_path,
    checks,
    existing,
    graph_of,
    quoted,
    read_document,
    reading,
    write_document,
)

_FORMAT, _VERSION, _MAX_BYTES = "online-gap-allocator", 2, 2**31
_MOST_TO_REPLAY = 200

PathLike = str | os.PathLike[str]
Time = float | datetime
ItemType = int | str | Mapping[str, float]


class Allocator:
    """Decides on items as they arrive, as ``run_episode`` would on the same arrivals and seed.

    Threads may share one allocator: a lock makes each call whole. Their times must still reach
    it in order. Processes cannot share one.

    Args:
        graph: the bins and types. An ``Instance`` gives its graph.
        policy: a policy, or its name as ``make`` takes it.
        horizon: T. Items arrive at times in [0, T). It may be a ``timedelta`` or text such as "2h",
            in seconds. Where items leave, it may be None or ``math.inf`` for no end.
        history: h, the length of the observed past as a share of T. Or the past itself, whose
            length is then taken from its first arrival.
        past: the arrivals in [-hT, 0). Or a log, such as ``instance.log``, whose last stretch then
            counts as having just happened: hT of it, or one horizon if h is 0.
        seed: for the policy's coin flips.
        journal: an SQLite file in which each offer and release is durable before it returns. If
            the file holds the same graph and horizon already, the allocator goes on from there.
        start: the datetime that is time 0. By default it is the first datetime that is given.
        held: the items in place at the start, as ``{id: (type, bin)}``. They can be released.
        used: (U, D), capacity that is taken for good by anything else.
    """

    def __init__(
        self,
        graph: Graph | Instance,
        policy: Policy | str,
        horizon: float | str | timedelta | None,
        history: float | Arrivals = 0.0,
        *,
        past: Arrivals | None = None,
        seed: int = 0,
        journal: PathLike | None = None,
        start: datetime | None = None,
        held: Mapping[Id, tuple[int | str, int | str]] | None = None,
        used: ArrayLike | None = None,
    ) -> None:
        spec = policy if isinstance(policy, str) else None
        seasonal = getattr(graph, "profile", None) is not None
        setup = checked(graph_of(graph), spec, horizon, history, past, seed, used, seasonal)
        player, placed = _live_policy(policy, setup.graph), held_items(setup, held or {})
        if start is not None and clock.as_datetime(start) is None:
            raise InputError(f"start must be a datetime, not {quoted(start)}.")
        origin = None if start is None else clock.elapsed(start, None)[1]
        opened = Journal(None if journal is None else as_path(journal))
        with _closed_on_error(opened):
            with reading(journal or "", journals.FORMAT):
                stored = opened.document("setup")
                stored = stored and Setup.from_json(stored)
            if stored is None:
                state = State(events=len(placed), period_event=len(placed), start=origin)
                loads = Counter((event.bin, event.type) for event in placed)
                documents = {"state": state._asdict()}
                if journal is not None:
                    documents["setup"] = setup.as_json()
                opened.write(documents, placed, [(*key, n) for key, n in loads.items()])
            elif (stored.graph, stored.horizon) != (setup.graph, setup.horizon):
                raise InputError(
                    f"{journal} is the journal of another graph or horizon. Nothing was changed. "
                    "Use another file, or go on with Allocator.load(path)."
                )
            self._attach(stored or setup, player, opened, _MOST_TO_REPLAY, stored and journal)

    def _attach(
        self,
        setup: Setup,
        player: tuple[Policy, str],
        journal: Journal,
        most_to_replay: float,
        source: Any,
    ) -> None:
        """``source`` is the file to blame if the journal makes no sense, if there is one."""
        self._setup, self._journal, self._catalogue = setup, journal, Catalogue(setup.graph)
        self._lock = threading.Lock()
        kind = _FORMAT if journal.path is None else journals.FORMAT
        with reading(source, kind) if source else contextlib.nullcontext():
            self._desk = Desk(setup, *player, journal, most_to_replay)

    @property
    def remaining(self) -> Floats:
        """(U, D): the free capacity."""
        with self._lock:
            return (self._setup.graph.capacities - self._desk.ledger.used).clip(min=0.0)

    @property
    def reward(self) -> float:
        """The reward so far. With billing by time, that is until the last offer or release."""
        with self._lock:
            return math.fsum(self._desk.state.earned)

    def offer(self, item_type: ItemType, time: Time, id: Id | None = None) -> int | str | None:
        """The bin for an item, or None to reject it. A bad offer raises and changes nothing.

        Args:
            item_type: an index, a name, or a request such as ``{"cores": 3, "reward": 0.5}``, which
                gets the nearest type that is no smaller. An index gets its bin as an index, and
                the others by name, where the bins have names.
            id: names the item for ``release``. Offering it again returns the first decision and
                changes nothing, so a retry is safe.
        """
        graph, index, id_ = self._setup.graph, self._catalogue.type(item_type), checked_id(id)
        with self._lock:
            if known := ([] if id_ is None else self._journal.events_of(id_)):
                bin_ = known[0].bin
                if known[0].type != index:
                    warnings.warn(
                        f"The id {quoted(id)} was offered before, with another type. That offer's "
                        "decision stands. Give each item an id of its own.",
                        stacklevel=2,
                    )
            else:
                bin_ = self._offer(index, time, id_)
        if bin_ == graph.n_bins:
            return None
        by_name = not isinstance(item_type, numbers.Integral)
        return graph.bin_names[bin_] if by_name and graph.bin_names else bin_

    def _offer(
        self, item_type: int, time: Time, id_: Id | None, recorded: int | None = None
    ) -> int:
        elapsed, start = self._in_order(time)
        if elapsed >= (horizon := self._setup.horizon):
            raise InputError(
                f"The time {elapsed:g} is not before the horizon {horizon:g}. Start a new "
                "Allocator for the next period."
            )
        return self._desk.offer(item_type, elapsed, id_, start, recorded)

    def release(self, id: Id, time: Time | None = None) -> bool:
        """Free an item's capacity, by default at the time of the last call.

        It returns False, and changes nothing, if the item was rejected or is released already.
        """
        id_ = checked_id(id)
        with self._lock:
            if not (known := [] if id_ is None else self._journal.events_of(id_)):
                raise InputError(f"No item with the id {quoted(id)} was offered. Give offer's id.")
            if len(known) > 1 or known[0].bin == self._setup.graph.n_bins:
                return False
            self._desk.release(
                known[0], *self._in_order(self._desk.state.time if time is None else time)
            )
            return True

    def _in_order(self, time: Time) -> tuple[float, str | None]:
        state = self._desk.state
        if state.start is None and state.time > 0 and clock.as_datetime(time):
            raise InputError("The earlier times were numbers. To use datetimes too, give start=.")
        elapsed, start = clock.elapsed(time, state.start)
        if elapsed < state.time:
            raise InputError(
                f"Time runs backwards: {elapsed} is before the last offer or release, at "
                f"{state.time}. Give them in order."
            )
        return elapsed, start

    def close(self) -> None:
        """Let go of the journal, so that another process can have it."""
        with self._lock:
            self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state as JSON, atomically. Unlike a journal, that slows with every offer."""
        journal = self._journal
        if journal.path is not None and as_path(path).resolve() == journal.path.resolve():
            raise InputError(f"{path} is the journal, which is always up to date. Save elsewhere.")
        with self._lock:
            tables = {
                "events": journal.events(),
                "loads": journal.loads(),
                "counts": journal.counts(),
            }
            state = self._desk.state._asdict()
            write_document(path, _FORMAT, _VERSION, **self._setup.as_json(), state=state, **tables)

    @classmethod
    def load(cls, path: str | os.PathLike[str], policy: Policy | str | None = None) -> "Allocator":
        """Go on from a journal, or from what ``save`` wrote.

        The bins are filled by the stored decisions, whatever the policy would answer now. It sees
        the saved offers again, or those of a short journal, which rebuilds what it had learned.
        After a long journal it starts from the counts of arrivals and the bins as they are.

        Args:
            policy: needed unless the allocator was built with an installed policy's name. A file
                never makes this method import a module or open a pickle.
        """
        path, allocator = existing(path), cls.__new__(cls)
        if journals.is_journal(path):
            with _closed_on_error(journal := Journal(path)):
                with reading(path, journals.FORMAT):
                    setup = Setup.from_json(journal.document("setup"))
                allocator._attach(
                    setup, _stored_policy(path, setup, policy), journal, _MOST_TO_REPLAY, path
                )
            return allocator
        journal = Journal(None)
        with read_document(path, _FORMAT, _VERSION, _MAX_BYTES) as saved:
            setup, first_version = Setup.from_json(saved), saved["version"] == 1
            if first_version:
                journal.write({"state": State()._asdict()})
            else:
                journal.write(
                    {"state": saved["state"]}, saved["events"], saved["loads"], saved["counts"]
                )
        allocator._attach(setup, _stored_policy(path, setup, policy), journal, math.inf, path)
        with reading(path, _FORMAT):
            for time, item_type, action in saved["offers"] if first_version else ():
                recorded = checks.whole("a bin", action, 0, setup.graph.n_bins)
                item_type = checks.whole("a type", item_type, 0, setup.graph.n_types - 1)
                allocator._offer(item_type, time, None, recorded)
        return allocator


@contextlib.contextmanager
def _closed_on_error(journal: Journal) -> Iterator[None]:
    try:
        yield
    except BaseException:
        journal.close()
        raise


def _live_policy(given: Policy | str, graph: Graph) -> tuple[Policy, str]:
    """The policy and its name. It compiles or refuses now, not during the first offer."""
    policy, name = resolve_policy(given)
    if is_oracle(policy):
        raise InputError(
            f"{name} is an oracle, and a live stream has no true rates to tell it. Use another "
            "policy, such as resolve."
        )
    getattr(policy, "prepare", id)(graph)
    return policy, name


def _stored_policy(path: PathLike, setup: Setup, given: Policy | str | None) -> tuple[Policy, str]:
    if given is None:
        given = setup.policy or ""
        name = registry.parse(given)[0].lower()
        if name == "sb3" or name not in registry.names():
            raise InputError(
                f"{path} does not name a policy that it can load by itself. Pass the one that it "
                "was saved with: Allocator.load(path, policy)."
            )
    return _live_policy(given, setup.graph)
