"""The switching rule of LOMAR (Li, Yang and Ren, ICML 2023), carried over to packing.

A Sam policy, the *shadow*, plays the same arrivals on bins of its own and has earned S. We have
earned R. A bin's *shortfall* is the most that share × S can still gain on R there, if from now on
we copy the shadow whenever the item fits. The agent's action is taken only if afterwards

    R ≥ share × S + the sum of the shortfalls.

Otherwise we copy the shadow, or reject. That keeps the inequality, by the shortfall's definition.
So R ≥ share × S after every arrival, whatever the arrivals and the agent are.
"""

import copy
import math
import operator
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from baselines.policies.base import (
    Fingerprinted,
    Guaranteed,
    Policy,
    PolicyWarning,
    Shipped,
    UnsupportedInstanceError,
    WrapsEnv,
    identity_of,
    is_oracle,
    prepare,
    require_support,
)
from baselines.policies.sam.engine import is_matching
from baselines.policies.sam.presets import SamMax, Zhang
from gap_env import Context, Graph, InputError, checks
from gap_env.checks import Floats
from gap_env.problem.stays import only_counts_matter
from gap_env.simulation.observation import Observation
from gap_env.simulation.simulator import Simulator

_MARGIN = 1 + 1e-12
"""Rounding must not let an action pass that breaks the inequality."""


def guard(policy: Policy | str = "ppo-3", share: float = 0.5) -> Policy:
    """A policy that follows another for as long as a share of Sam's reward stays certain.

    On every episode it earns at least ``share`` times what its shadow earns there, which is
    ``zhang`` on matching and ``sam-max`` elsewhere. So it has that share of their guarantee, which
    holds for steady Poisson arrivals. Items that leave are refused.

    Args:
        policy: a name or a policy object.
        share: from 0, which always follows the policy, to 1.
    """
    return Guard(policy, share)


def _shadow_for(graph: Graph) -> Zhang | SamMax:
    """Neither has an LP phase, so their guarantees hold however rare a type is."""
    return Zhang() if is_matching(graph) else SamMax()


class Guard(Shipped, WrapsEnv, Guaranteed, shipped_as="guard"):
    """Follow another policy while a share of Sam's reward, and so of its guarantee, stays certain.

    Args:
        policy: the policy to follow.
        share: from 0 to 1.
    """

    def __init__(self, policy: Policy | str = "ppo-3", share: float = 0.5) -> None:
        from baselines.registry import resolve_policy

        self.share = checks.number("share", share, 0, 1)
        self.policy, name = resolve_policy(policy)
        if is_oracle(self.policy):
            raise InputError(f"The guard cannot follow the oracle {name}. Give it another policy.")

    @property
    def fingerprint(self) -> Any:
        return self.policy.fingerprint if isinstance(self.policy, Fingerprinted) else None

    @property
    def uses_planner(self) -> bool:  # type: ignore[override]
        return isinstance(self.policy, Shipped) and self.policy.uses_planner

    @property
    def trained_on(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.policy.trained_on if isinstance(self.policy, Shipped) else ()

    def options(self) -> dict[str, Any] | None:
        if (inner := identity_of(self.policy)) is None:
            return None
        written = "".join(f":{key}={value}" for key, value in inner.options.items())
        return {"policy": inner.name + written, "share": self.share}

    def guarantee(self, graph: Graph, history: float) -> float | None:
        proven = _shadow_for(graph).guarantee(graph, history)
        return None if proven is None else self.share * proven

    def require_support(self, graph: Graph) -> None:
        _require_items_that_stay(graph)
        require_support(self.policy, graph)

    def prepare(self, graph: Graph) -> None:
        _require_items_that_stay(graph)
        prepare(self.policy, graph)
        empty = np.zeros(1)
        _shortfall()(np.ones(1), np.ones((1, 1)), np.ones(1), empty, empty, 0.5)

    def note_space(self, space: spaces.Dict) -> None:
        if isinstance(self.policy, WrapsEnv):
            self.policy.note_space(space)

    def note_reward(self, reward: float) -> None:
        if isinstance(self.policy, WrapsEnv):
            self.policy.note_reward(reward)

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        graph = self._graph = context.graph
        _require_items_that_stay(graph)
        # Each gets the coin flips that it would have alone.
        self.policy.reset(context, copy.deepcopy(rng))
        self._shadow = _shadow_for(graph)
        self._shadow.reset(context, rng)
        self._light_from = math.inf
        if not is_matching(graph):
            self._light_from = float(np.float32(self._shadow.choose(context).eta))
        self._edges = graph.edges
        self._begin(None)

    def _begin(self, reserved: Floats | None) -> None:
        self._ours, self._theirs = (Simulator(self._graph, reserved=reserved) for _ in range(2))
        self._lead = 0.0  # R - share × S
        self._shortfalls = np.zeros(self._graph.n_bins)
        self._stale: set[int] = set()

    def act(self, observation: Observation) -> int:
        graph, item = self._graph, int(observation["item_type"])
        self._follow_the_bins(observation)
        if observation["time"].item() >= self._light_from:  # The shadow packs no heavy item now.
            self._light_from, self._edges = math.inf, graph.light
            self._stale.update(np.flatnonzero(self._shortfalls).tolist())
        wish, theirs = self.policy.act(observation), self._theirs.occupancy
        shadow_view = {"remaining": theirs.remaining, "action_mask": theirs.masks[item]}
        shadow_bin = self._shadow.act(observation | shadow_view)
        if shadow_bin < graph.n_bins:
            self._lead -= self.share * self._theirs.pack(shadow_bin, item)
            self._stale.add(shadow_bin)
        if isinstance(wish, bool) or not 0 <= (wish := operator.index(wish)) <= graph.n_bins:
            raise InputError(f"the guarded policy returned {wish!r}, which is no action")
        wish, action = (u if self._ours.fits(u, item) else graph.n_bins for u in (wish, shadow_bin))
        if wish != action and self._is_safe(wish, item):
            action = wish
        if action < graph.n_bins:
            self._lead += self._ours.pack(action, item)
            self._stale.add(action)
        return action

    def _follow_the_bins(self, observation: Observation) -> None:
        """An allocator may start from bins that are partly full, or restart without its past."""
        graph, remaining = self._graph, observation["remaining"]
        ours = self._ours.occupancy.remaining
        if (remaining != ours).any() and (
            abs(remaining - ours) > 1e-6 * graph.capacities.ravel()
        ).any():
            warnings.warn(
                "The bins hold other items than the guard packed, as after a restart or a release. "
                "It starts again from the room that is left, and its guarantee covers only that.",
                PolicyWarning,
                stacklevel=1,
            )
            self._begin(
                (graph.capacities - remaining.reshape(graph.capacities.shape)).clip(min=0.0)
            )

    def _is_safe(self, bin_: int, item: int) -> bool:
        graph, used = self._graph, self._ours.occupancy.used
        packs = bin_ < graph.n_bins
        lead = self._lead + (graph.rewards.item(bin_, item) if packs else 0.0)
        if self.share == 0 or lead < 0:
            return self.share == 0
        for stale in self._stale:
            self._shortfalls[stale] = self._shortfall_in(stale, used[stale])
        self._stale.clear()
        shortfalls = self._shortfalls.copy()
        if packs:
            shortfalls[bin_] = 0.0
            if lead >= shortfalls.sum():
                shortfalls[bin_] = self._shortfall_in(bin_, used[bin_] + graph.demands[bin_, item])
        rounding = (_MARGIN - 1) * self._theirs.reward
        return bool(lead >= shortfalls.sum() * _MARGIN + rounding)

    def _shortfall_in(self, bin_: int, load: Floats) -> float:
        graph, theirs = self._graph, self._theirs.occupancy
        types = self._edges[bin_] & (theirs.masks[:, bin_] > 0) & graph.demands[bin_].any(axis=1)
        rewards, needs = graph.rewards[bin_, types], graph.demands[bin_, types]
        capacity = graph.capacities[bin_].copy()
        return _shortfall()(rewards, needs, capacity, load, theirs.used[bin_], self.share)


def _shortfall() -> Any:
    from baselines.policies.guard.risk import shortfall

    return shortfall


def _require_items_that_stay(graph: Graph) -> None:
    if not only_counts_matter(graph):
        raise UnsupportedInstanceError(
            "The guard needs items that stay and pay once. Where they leave, Sam has no guarantee "
            "to share. Play the policy without the guard."
        )
