"""The best online policy for known rates, by dynamic programming."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from baselines.policies.base import Oracle, Shipped, UnsupportedInstanceError
from gap_env import Context, Graph, Instance
from gap_env.arrivals.seasonal import expected_in_parts
from gap_env.checks import Floats, Ints
from gap_env.problem.graph import fits, shares
from gap_env.problem.stays import only_counts_matter
from gap_env.simulation.observation import Observation
from gap_env.solvers.greedy import best_bin

_MAX_STATES = 20_000
_MAX_MOVES = 1_000_000
_MAX_ARRIVALS = 10_000


class _StateSpace:
    """Every combination of the bins' loads, numbered in mixed radix."""

    def __init__(self, graph: Graph) -> None:
        if not only_counts_matter(graph):
            raise UnsupportedInstanceError(
                "oracle-dp is optimal only where items never leave and are paid once. Use reserve."
            )
        self.limit = min(_MAX_STATES, _MAX_MOVES // max(int(graph.edges.sum()), 1))
        self.size = 1
        self.strides: list[int] = []
        self.loads: list[Floats] = []
        self.successors: list[Ints] = []
        for bin_ in range(graph.n_bins):
            self._add_bin(graph, bin_)

    def _add_bin(self, graph: Graph, bin_: int) -> None:
        capacity, demands = graph.capacities[bin_], graph.demands[bin_]
        loads = [np.zeros(graph.dim)]
        index = {loads[0].tobytes(): 0}
        successors = []
        for load in loads:  # The list grows while it is read: a breadth-first search.
            row = np.full(graph.n_types, -1)
            allowed = graph.edges[bin_] & fits(load + demands, capacity).all(axis=1)
            for item_type in np.flatnonzero(allowed):
                after = load + demands[item_type]
                key = shares(after, capacity).round(12).tobytes()
                row[item_type] = index.setdefault(key, len(loads))
                if row[item_type] == len(loads):
                    loads.append(after)
            successors.append(row)
            if self.size * len(loads) > self.limit:
                raise UnsupportedInstanceError(
                    f"oracle-dp lists every way to fill the bins, and this instance has more than "
                    f"the {self.limit:,} it can take. Use fewer or smaller bins, or oracle-resolve."
                )
        self.strides.append(self.size)
        self.size *= len(loads)
        self.loads.append(shares(np.array(loads), capacity))
        self.successors.append(np.array(successors))

    def moves(self, states: Ints, bin_: int) -> Ints:
        """(states, V): the state after packing each type into a bin, or -1 if it does not fit."""
        stride, successors = self.strides[bin_], self.successors[bin_]
        own = states // stride % len(successors)
        after = successors[own]
        return np.where(after >= 0, states[:, None] + (after - own[:, None]) * stride, -1)


_state_space = lru_cache(maxsize=8)(_StateSpace)


class _Values:
    """V(t), the reward still to come from each state after a share t of the horizon.

    From V(1) = 0 it solves -dV(s)/dt = Σ_v n_v(t) max(0, max_u w[u, v] + V(s + (u, v)) - V(s)),
    where n is the rate per horizon. A slot adds that sum once, with its chances for n.
    """

    def __init__(self, graph: Graph, by_part: Floats, slotted: bool) -> None:
        from scipy.integrate import solve_ivp

        if by_part.sum() > _MAX_ARRIVALS:
            raise UnsupportedInstanceError(
                f"oracle-dp takes at most {_MAX_ARRIVALS:,} expected arrivals, not "
                f"{by_part.sum():.3g}. Lower the horizon, or use oracle-resolve."
            )
        space, options = _state_space(graph), []
        for bin_ in range(graph.n_bins):
            types = np.flatnonzero(graph.edges[bin_])
            after = space.moves(np.arange(space.size), bin_)[:, types]
            rewards = np.where(after >= 0, graph.rewards[bin_, types], -math.inf)
            options.append((types, after, rewards))

        def slope(_: float, values: Floats, expected: Floats) -> Floats:
            gains = np.zeros((space.size, graph.n_types))
            for types, after, rewards in options:
                better = rewards + values[after] - values[:, None]
                gains[:, types] = np.maximum(gains[:, types], better)
            return gains @ expected

        tolerance = 1e-9 * (float(graph.rewards[graph.edges].max(initial=0.0)) or 1.0)
        self._slotted, self._parts = slotted, list[Any]()
        self.at_the_start = np.zeros(space.size)
        for expected in by_part[::-1]:
            later = self.at_the_start
            if slotted:
                self._parts.append(later)
                self.at_the_start = later + slope(0, later, expected)
            else:
                accuracy = {"rtol": 1e-7, "atol": tolerance, "dense_output": True}
                self._parts.append(
                    solve_ivp(slope, (0, 1), later, args=(expected,), **accuracy).sol
                )
                self.at_the_start = self._parts[-1](1.0)

    def after(self, time: float) -> Floats:
        left = (1 - time) * len(self._parts)
        part = min(int(left), len(self._parts) - 1)
        return self._parts[part] if self._slotted else self._parts[part](left - part)


@lru_cache(maxsize=2)
def _values(graph: Graph, by_part: bytes, slotted: bool) -> _Values:
    return _Values(graph, np.frombuffer(by_part).reshape(-1, graph.n_types), slotted)


class OracleDP(Oracle, Shipped, shipped_as="oracle-dp"):
    """The exact optimal online policy for the true rates, on instances small enough to list."""

    def prepare(self, graph: Graph) -> None:
        self.require_support(graph)

    def require_support(self, graph: Graph) -> None:
        _state_space(graph)

    def expected_reward(self, instance: Instance, horizon: float) -> float:
        """What this policy earns on average, which no online policy exceeds."""
        by_part = expected_in_parts(instance.rates, instance.profile, instance.slotted, horizon)
        return float(_values(instance.graph, by_part.tobytes(), instance.slotted).at_the_start[0])

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self._graph, self._space = context.graph, _state_space(context.graph)
        by_part = self.expected_by_part(context.horizon)
        self._values = _values(context.graph, by_part.tobytes(), self.slotted)

    def act(self, observation: Observation) -> int:
        graph, space, item_type = self._graph, self._space, observation["item_type"]
        free = observation["remaining"].reshape(graph.capacities.shape)
        loads = shares(graph.capacities - free, graph.capacities)
        state = sum(
            stride * int(abs(known - load).max(axis=1).argmin())
            for stride, known, load in zip(space.strides, space.loads, loads, strict=True)
        )
        after = np.array(
            [space.moves(np.array([state]), u)[0, item_type] for u in range(len(free))]
        )
        values = self._values.after(observation["time"].item())
        gains = graph.rewards[:, item_type] + values[after] - values[state]
        return best_bin(np.where(after >= 0, gains, 0.0), observation["action_mask"])
