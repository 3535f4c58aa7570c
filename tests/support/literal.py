"""The paper's algorithms as printed: single items, and SciPy for every program.

They share no solving code with the package. The tests check its choices against them, and the
speed benchmark its time.
"""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment, linprog, milp

from baselines import SamParameters
from baselines.forecasting.rates import SMOOTHING, expected_arrivals
from gap_env import Context, Instance

Array = np.ndarray


def _constraints(demands: Array) -> Array:
    """A row per type, and then a row per bin and dimension, over x[u, v] in row order."""
    n_bins, n_types, _ = demands.shape
    loads = np.einsum("ub,bvd->udbv", np.eye(n_bins), demands).reshape(-1, n_bins * n_types)
    return np.vstack([np.tile(np.eye(n_types), n_bins), loads])


def packing_lp(
    rewards: Array, demands: Array, capacities: Array, counts: Array, upper: float = np.inf
) -> Array:
    """(U, V): the LP's solution, with variables for the positive rewards only."""
    solution, edges = np.zeros(rewards.size), rewards.ravel() > 0
    if edges.any():
        limits = np.concatenate([counts, capacities.ravel()])
        rows = _constraints(demands)[:, edges]
        solution[edges] = linprog(-rewards.ravel()[edges], rows, limits, bounds=(0, upper)).x
    return solution.reshape(rewards.shape)


def milp_optimum(instance: Instance, counts: Array) -> float:
    """The plain integer program, to a gap of 0."""
    limits = np.concatenate([counts, instance.capacities.ravel()])
    return -milp(
        -instance.rewards.ravel(),
        constraints=LinearConstraint(_constraints(instance.demands), ub=limits),
        integrality=1,
        bounds=Bounds(0, np.tile(counts, instance.n_bins)),
        options={"mip_rel_gap": 0},
    ).fun


class LiteralSam:
    """Algorithm 2, or with ``matching`` Algorithm 1 on bins of pooled places.

    Args:
        single_items: give the light max phase's LP a column per item, as printed, instead of one
            per type. The speed benchmark does not, since that would flatter the package.
    """

    def __init__(
        self, parameters: SamParameters, matching: bool = False, single_items: bool = True
    ) -> None:
        self.p, self.matching, self.single_items = parameters, matching, single_items

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self.graph, self.rng, self.h = context.graph, rng, min(context.history, 1)
        times = context.past.times / context.horizon
        self.times, self.types = (
            times[times >= -1].tolist(),
            context.past.types[times >= -1].tolist(),
        )
        graph = self.graph
        rewards = graph.rewards * (graph.demands <= graph.capacities[:, None]).all(axis=2)
        light = (graph.demands <= graph.capacities[:, None] / 2).all(axis=2) & (not self.matching)
        self.heavy, self.light = rewards * ~light, rewards * light
        self.places = (
            graph.capacities[:, 0].astype(int) if self.matching else np.ones(len(light), int)
        )
        self.plans: dict[bool, Array] = {}

    def before(self, time: float) -> Array:
        return np.array(self.types, dtype=int)[np.array(self.times) < time]

    def probabilities(self, observation: dict[str, Any], position: int | None = None) -> Array:
        """(U,). In a max phase the arrival stands at ``position`` among the items of its type."""
        p, graph = self.p, self.graph
        t, v = observation["time"].item(), int(observation["item_type"])
        if t < p.alpha:
            return np.zeros(graph.n_bins)
        if t < p.beta:
            return p.gamma * self.plan(False, observation)[:, v]
        if p.eta <= t < p.theta:
            return p.gamma_light * self.plan(True, observation)[:, v]
        items = np.sort(np.append(self.before(1 - self.h), v))
        equals = np.flatnonzero(items == v)
        own = self.rng.choice(equals) if position is None else equals[position]
        if t < p.eta:
            bins = np.repeat(np.arange(graph.n_bins), self.places)
            table = self.heavy[bins][:, items]
            rows, columns = linear_sum_assignment(table, maximize=True)
            chosen = bins[rows[(columns == own) & (table[rows, columns] > 0)]]
            return np.bincount(chosen, minlength=graph.n_bins).astype(float)
        if self.single_items:
            tables = self.light[:, items], graph.demands[:, items], graph.capacities
            return packing_lp(*tables, np.ones(len(items)), 1)[:, own]
        counts = np.bincount(items, minlength=graph.n_types)
        return packing_lp(self.light, graph.demands, graph.capacities, counts)[:, v] / counts[v]

    def plan(self, light: bool, observation: dict[str, Any]) -> Array:
        if light not in self.plans:
            graph, start = self.graph, self.p.eta if light else self.p.alpha
            seen = np.bincount(self.before(start), minlength=graph.n_types)
            expected = seen / max(self.h + start, 1e-9) * (1 - start)
            if light:
                free = observation["remaining"].reshape(graph.capacities.shape)
                x = packing_lp(self.light, graph.demands, free, expected)
            else:
                ones, room = np.ones((*self.heavy.shape, 1)), self.places * graph.dim
                x = packing_lp(self.heavy, ones, room, expected, np.inf if self.matching else 1)
            self.plans[light] = x / np.maximum(expected, 1e-9)
        return self.plans[light]

    def record(self, observation: dict[str, Any]) -> None:
        self.times.append(observation["time"].item())
        self.types.append(int(observation["item_type"]))

    def act(self, observation: dict[str, Any]) -> int:
        action = int(self.probabilities(observation).cumsum().searchsorted(self.rng.random()))
        self.record(observation)
        return action if observation["action_mask"][action] else self.graph.n_bins


class LiteralResolve:
    """The Bayes selector, with one ``linprog`` call per arrival."""

    def __init__(self, eager: bool = True) -> None:
        self.eager = eager

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self.graph, self.h = context.graph, context.history

    def act(self, observation: dict[str, Any]) -> int:
        graph, v = self.graph, observation["item_type"]
        seen = (observation["history_counts"] + observation["online_counts"]).astype(float)
        t = observation["time"].item()
        counts = expected_arrivals(seen, seen.sum(), len(seen), self.h, t, SMOOTHING)
        counts[v] = max(counts[v], 1)
        free = observation["remaining"].reshape(graph.capacities.shape)
        rewards = graph.rewards * (graph.demands <= free[:, None]).all(axis=2)
        x = packing_lp(rewards, graph.demands, free, counts)[:, v]
        if self.eager and x.max() >= 1 - 1e-6:
            return int(x.argmax())
        return int(np.append(x, counts[v] - x.sum()).argmax())
