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

from baselines.errors import PolicyWarning
from baselines.policies.base import (
    Fingerprinted,
    Guaranteed,
    PlaysForAnother,
    Policy,
    Shipped,
    UnsupportedInstanceError,
    WrapsEnv,
    declared_keys,
    identity_of,
    prepare,
    require_support,
)
from baselines.policies.sam.engine import is_matching
from baselines.policies.sam.presets import SamMax, Zhang
from gap_env import Context, Graph, InputError, checks
from gap_env.checks import Floats
from gap_env.problem.stays import only_counts_matter
from gap_env.simulation.observation import (
    ALWAYS_SHOWN,
    Observation,
    Observed,
)
from gap_env.simulation.simulator import Simulator

_ROUNDING_MARGIN = 1 + 1e-12
"""The shortfalls count by this factor, so that rounding lets no unsafe action pass."""

_FLOAT32_PRECISION = 1e-6
"""The share of a capacity by which an observed ``remaining`` may differ from the exact one."""


def _shadow_for(graph: Graph) -> Zhang | SamMax:
    """Neither has an LP phase, so their guarantees hold however rare a type is."""
    return Zhang() if is_matching(graph) else SamMax()


class Guard(Shipped, WrapsEnv, PlaysForAnother, Guaranteed, shipped_as="guard"):
    """What ``baselines.guard`` returns. It passes the guarded policy's declarations on."""

    def __init__(self, policy: Policy, share: float) -> None:
        self.share = checks.number("share", share, 0, 1)
        self.policy = policy

    @property
    def fingerprint(self) -> Any:
        return self.policy.fingerprint if isinstance(self.policy, Fingerprinted) else None

    @property
    def uses_planner(self) -> bool:  # type: ignore[override]
        return getattr(self.policy, "uses_planner", False)

    @property
    def trained_on(self) -> str | tuple[str, ...]:  # type: ignore[override]
        return getattr(self.policy, "trained_on", ())

    @property
    def loads_user_code(self) -> bool:  # type: ignore[override]
        return isinstance(self.policy, Shipped) and self.policy.loads_user_code

    @property
    def needed_keys(self) -> Observed:
        return declared_keys(self.policy)

    def options(self) -> dict[str, Any] | None:
        inner = identity_of(self.policy)
        if inner is None:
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
        empty = np.zeros(1)  # Any small problem makes Numba compile the kernel.
        _shortfall_kernel()(np.ones(1), np.ones((1, 1)), np.ones(1), empty, empty, 0.5)

    def note_space(self, space: spaces.Dict) -> None:
        if isinstance(self.policy, WrapsEnv):
            self.policy.note_space(space)

    def note_reward(self, reward: float) -> None:
        if isinstance(self.policy, WrapsEnv):
            self.policy.note_reward(reward)

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        graph = context.graph
        _require_items_that_stay(graph)
        self._graph = graph
        # The agent and the shadow each get the coin flips that they would have alone.
        self.policy.reset(context, copy.deepcopy(rng))
        self._shadow = _shadow_for(graph)
        self._shadow.reset(context, rng)
        # The edges that the shadow may still use: from its light phase on, only the light ones.
        self._shadow_edges = graph.edges
        self._light_phase_start = math.inf
        if not is_matching(graph):
            self._light_phase_start = float(np.float32(self._shadow.choose(context).eta))
        self._start_from(reserved=None)

    def _start_from(self, reserved: Floats | None) -> None:
        """Begin the account of both players, in bins of which ``reserved`` is taken already."""
        self._our_bins = Simulator(self._graph, reserved=reserved)
        self._shadow_bins = Simulator(self._graph, reserved=reserved)
        self._surplus = 0.0  # R - share × S
        self._shortfalls = np.zeros(self._graph.n_bins)
        self._outdated_shortfalls: set[int] = set()

    def act(self, observation: Observation) -> int:
        item = int(observation["item_type"])
        self._restart_if_bins_differ(observation["remaining"])
        if observation["time"].item() >= self._light_phase_start:
            self._light_phase_start = math.inf
            self._shadow_edges = self._graph.light
            self._outdated_shortfalls.update(np.flatnonzero(self._shortfalls).tolist())
        # The agent comes last, because it may change the observation in place.
        shadow_action = self._play_shadow(observation, item)
        proposal = self._or_reject(self._agents_action(observation), item)
        action = self._or_reject(shadow_action, item)
        if proposal != action and self._is_safe(proposal, item):
            action = proposal
        if action < self._graph.n_bins:
            self._surplus += self._our_bins.pack(action, item)
            self._outdated_shortfalls.add(action)
        return action

    def _play_shadow(self, observation: Observation, item: int) -> int:
        """The shadow gets copies, since it may keep an array that the agent then changes."""
        shadow_view = {name: observation[name].copy() for name in ALWAYS_SHOWN - {"item_type"}}
        shadow_view["item_type"] = item
        shadow_view["remaining"] = self._shadow_bins.occupancy.remaining
        shadow_view["action_mask"] = self._shadow_bins.occupancy.masks[item]
        action = self._shadow.act(shadow_view)
        if action < self._graph.n_bins:
            self._surplus -= self.share * self._shadow_bins.pack(action, item)
            self._outdated_shortfalls.add(action)
        return action

    def _agents_action(self, observation: Observation) -> int:
        answer = self.policy.act(observation)
        if isinstance(answer, bool) or not 0 <= operator.index(answer) <= self._graph.n_bins:
            raise InputError(f"the guarded policy returned {answer!r}, which is no action")
        return operator.index(answer)

    def _or_reject(self, action: int, item: int) -> int:
        """The action if the item fits that bin of ours, and otherwise rejection."""
        return action if self._our_bins.fits(action, item) else self._graph.n_bins

    def _restart_if_bins_differ(self, remaining: Floats) -> None:
        """An allocator may start from bins that are partly full, or restart without its past."""
        capacities = self._graph.capacities
        expected = self._our_bins.occupancy.remaining
        if (remaining == expected).all():
            return
        if (abs(remaining - expected) > _FLOAT32_PRECISION * capacities.ravel()).any():
            warnings.warn(
                "The bins hold other items than the guard packed, as after a restart or a release. "
                "It starts again from the room that is left, and its guarantee covers only that.",
                PolicyWarning,
                stacklevel=1,
            )
            self._start_from((capacities - remaining.reshape(capacities.shape)).clip(min=0.0))

    def _is_safe(self, action: int, item: int) -> bool:
        """Whether R ≥ share × S + the sum of the shortfalls would hold after an action."""
        if self.share == 0:
            return True
        graph = self._graph
        used = self._our_bins.occupancy.used
        packs = action < graph.n_bins
        surplus = self._surplus + (graph.rewards.item(action, item) if packs else 0.0)
        if surplus < 0:
            return False
        for bin_ in self._outdated_shortfalls:
            self._shortfalls[bin_] = self._shortfall(bin_, used[bin_])
        self._outdated_shortfalls.clear()
        shortfalls = self._shortfalls.copy()
        if packs:
            shortfalls[action] = 0.0
            if surplus >= shortfalls.sum():  # Otherwise the other bins have settled it.
                load = used[action] + graph.demands[action, item]
                shortfalls[action] = self._shortfall(action, load)
        rounding = (_ROUNDING_MARGIN - 1) * self._shadow_bins.reward
        return bool(surplus >= shortfalls.sum() * _ROUNDING_MARGIN + rounding)

    def _shortfall(self, bin_: int, our_load: Floats) -> float:
        """The most that share × S can still gain on R in one bin, if ours has this load."""
        graph = self._graph
        shadow = self._shadow_bins.occupancy
        takes_room = graph.demands[bin_].any(axis=1)
        types = self._shadow_edges[bin_] & (shadow.masks[:, bin_] > 0) & takes_room
        return _shortfall_kernel()(
            graph.rewards[bin_, types],
            graph.demands[bin_, types],
            graph.capacities[bin_].copy(),
            our_load,
            shadow.used[bin_],
            self.share,
        )


def _shortfall_kernel() -> Any:
    """Imported late, because it loads Numba."""
    from baselines.policies.guard.risk import shortfall

    return shortfall


def _require_items_that_stay(graph: Graph) -> None:
    if not only_counts_matter(graph):
        raise UnsupportedInstanceError(
            "The guard needs items that stay and pay once. Where they leave, Sam has no guarantee "
            "to share. Play the policy without the guard."
        )
