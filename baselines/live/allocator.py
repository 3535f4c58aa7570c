"""A policy on a live stream of items, without Gymnasium."""

import numbers
import os
import threading
from typing import Any

from baselines.episode import Player, resolve_policy
from baselines.policies import registry
from baselines.policies.base import Policy, is_oracle
from gap_env import Arrivals, Context, Episode, Graph, InputError, Instance
from gap_env.toolkit import (
    NO_ARRIVALS,
    Floats,
    Ledger,
    Observer,
    checks,
    graph_of,
    quoted,
    read_document,
    reading,
    require_episode,
    suggestion,
    write_document,
)

_FORMAT, _VERSION, _MAX_BYTES = "online-gap-allocator", 1, 2**31


class Allocator:
    """Decides on items as they arrive, as ``run_episode`` would on the same arrivals and seed.

    Threads may share one allocator: a lock makes each call whole. Their times must still reach
    it in order. Processes cannot share one.

    Args:
        graph: the bins and types. An ``Instance`` gives its graph.
        policy: a policy, or its name as ``make`` takes it.
        horizon: T. Items arrive at times in [0, T).
        history: h, the length of the observed past as a share of T. Or the past ``Arrivals``
            themselves, whose length is then taken from the first of them.
        past: the arrivals in [-hT, 0).
        seed: for the policy's coin flips.
    """

    def __init__(
        self,
        graph: Graph | Instance,
        policy: Policy | str,
        horizon: float,
        history: float | Arrivals = 0.0,
        *,
        past: Arrivals | None = None,
        seed: int = 0,
    ) -> None:
        graph, horizon = graph_of(graph), checks.positive("horizon", horizon)
        if isinstance(history, Arrivals) and past is None:
            past, history = history, max(-history.times.min(initial=0.0), 0.0) / horizon
        history = checks.number("history", history)
        episode = Episode(NO_ARRIVALS if past is None else past, NO_ARRIVALS)
        require_episode(episode, graph.n_types, horizon, history)
        self._context = Context(graph, horizon, history, episode.history)
        self._seed = checks.whole("seed", seed)
        self._spec = policy if isinstance(policy, str) else None
        policy, name = resolve_policy(policy)
        if is_oracle(policy):
            raise InputError(
                f"{name} is an oracle, and a live stream has no true rates to tell it. Use "
                "another policy, such as resolve."
            )
        self._player = Player(policy, name, self._context, self._seed)
        self._ledger = Ledger(graph)
        self._observer = Observer(self._context, self._ledger)
        self._types = {name: index for index, name in enumerate(graph.type_names or ())}
        self._offers: list[tuple[float, int, int]] = []
        self._lock = threading.Lock()

    @property
    def remaining(self) -> Floats:
        """(U, D): the free capacity."""
        with self._lock:
            return (self._context.graph.capacities - self._ledger.used).clip(min=0.0)

    @property
    def reward(self) -> float:
        """The reward so far."""
        with self._lock:
            return self._ledger.reward

    def offer(self, item_type: int | str, time: float) -> int | str | None:
        """The bin for an item, or None to reject it. A bad offer raises and changes nothing.

        A type given by name gets its bin by name, where the bins have names.
        """
        graph = self._context.graph
        with self._lock:
            bin_ = self._decide(self._index(item_type), time)
        if bin_ == graph.n_bins:
            return None
        return graph.bin_names[bin_] if isinstance(item_type, str) and graph.bin_names else bin_

    def _index(self, item_type: Any) -> int:
        n_types = self._context.graph.n_types
        if isinstance(item_type, str) and item_type in self._types:
            return self._types[item_type]
        integral = isinstance(item_type, numbers.Integral) and not isinstance(item_type, bool)
        if integral and 0 <= item_type < n_types:
            return int(item_type)
        raise InputError(
            f"Unknown type {quoted(item_type)}.{suggestion(str(item_type), self._types)} Give an "
            f"index from 0 to {n_types - 1}{', or a name in the graph' if self._types else ''}."
        )

    def _decide(self, item_type: int, time: float, recorded: int | None = None) -> int:
        time, horizon = checks.number("time", time), self._context.horizon
        if self._offers and time < self._offers[-1][0]:
            raise InputError(
                f"Time runs backwards: {time} is before the last offer, at {self._offers[-1][0]}. "
                "Offer items in order."
            )
        if time >= horizon:
            raise InputError(
                f"The time {time:g} is not before the horizon {horizon:g}. Start a new Allocator "
                "for the next period."
            )
        self._observer.count(item_type)
        try:
            action = self._player.act(self._observer.observe(item_type, time), len(self._offers))
        except BaseException:
            self._observer.count(item_type, -1)
            raise
        reject = self._context.graph.n_bins
        action = action if recorded is None else recorded
        if action != reject and not self._ledger.pack(action, item_type):
            if recorded is not None:
                raise InputError(f"offer {len(self._offers)} does not fit its recorded bin")
            action = reject
        self._offers.append((time, item_type, action))
        return action

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state as JSON, atomically: the set-up, and every offer with its decision."""
        context = self._context
        graph = {
            key: value.tolist() if hasattr(value, "tolist") else value
            for key, value in context.graph._arguments().items()
        }
        with self._lock:
            write_document(
                path,
                _FORMAT,
                _VERSION,
                graph=graph,
                policy=self._spec,
                horizon=context.horizon,
                history=context.history,
                past={"times": context.past.times.tolist(), "types": context.past.types.tolist()},
                seed=self._seed,
                offers=self._offers,
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str], policy: Policy | str | None = None) -> "Allocator":
        """Go on from a saved state.

        The policy sees the saved offers again, which rebuilds what it had learned. The bins are
        filled by the saved decisions, whatever it answers now.

        Args:
            policy: needed unless the allocator was built with an installed policy's name. A file
                never makes this method import a module or open a pickle.
        """
        with read_document(path, _FORMAT, _VERSION, _MAX_BYTES) as saved:
            graph, past = Graph(**saved["graph"]), Arrivals(**saved["past"])
            setup = (saved["horizon"], saved["history"])
            seed, offers = saved["seed"], saved["offers"]
            name = None if saved["policy"] is None else registry.parse(saved["policy"])[0].lower()
        if policy is None:
            if name == "sb3" or name not in registry.names():
                raise InputError(
                    f"{path} does not name a policy that it can load by itself. Pass the one that "
                    "it was saved with: Allocator.load(path, policy)."
                )
            policy = saved["policy"]
        allocator = cls(graph, policy, *setup, past=past, seed=seed)
        with reading(path, _FORMAT):
            for time, item_type, action in offers:
                recorded = checks.whole("a bin", action, 0, graph.n_bins)
                allocator._decide(allocator._index(item_type), time, recorded)
        return allocator
