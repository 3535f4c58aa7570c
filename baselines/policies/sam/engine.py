"""One engine for Algorithms 1 and 2."""

import math
from bisect import bisect_right

import numpy as np

from baselines.policies.base import Guaranteed, HasFastPath, Shipped, UnsupportedInstanceError
from baselines.policies.sam.phases import (
    Evidence,
    LPPhase,
    MaxPhase,
    Program,
    heavy_matching,
    light_packing,
    pooled_matching,
)
from baselines.theory import SamParameters, theorems
from gap_env import Context, Graph
from gap_env.checks import Floats
from gap_env.simulation.observation import Observation

Phases = list[tuple[float, LPPhase | MaxPhase | None]]
"""Each phase with its start. The sampling phase, which rejects everything, is None."""


def is_matching(graph: Graph) -> bool:
    """Whether Algorithm 1 applies: one dimension, unit demands and whole capacities."""
    return bool(
        graph.dim == 1
        and (graph.demands[graph.edges] == 1).all()
        and (graph.capacities == graph.capacities.round()).all()
    )


def algorithm_1(graph: Graph, p: SamParameters, h: float, expected: Floats | None = None) -> Phases:
    """Matching. A bin of capacity k is k pooled places."""
    lp = Program(pooled_matching, graph)
    return [
        (0.0, None),
        (p.alpha, LPPhase(lp, p.alpha, h, p.gamma, expected=expected)),
        (p.beta, MaxPhase(lp)),
    ]


def algorithm_2(graph: Graph, p: SamParameters, h: float) -> Phases:
    """Multidimensional packing: heavy edges first, and then light ones."""
    heavy, light = Program(heavy_matching, graph), Program(light_packing, graph)
    return [
        (0.0, None),
        (p.alpha, LPPhase(heavy, p.alpha, h, p.gamma, stretch=graph.dim)),
        (p.beta, MaxPhase(heavy)),
        (p.eta, LPPhase(light, p.eta, h, p.gamma_light, on_remaining=True)),
        (p.theta, MaxPhase(light)),
    ]


class PhasedPolicy(Shipped, HasFastPath, Guaranteed):
    """Plays the phases of the parameters that a subclass chooses."""

    needs_matching = False
    assumes_items_stay = True

    def choose(self, context: Context) -> SamParameters:
        """The parameters for an episode."""
        raise NotImplementedError

    def prepare(self, graph: Graph) -> None:
        self.require_support(graph)

    def require_support(self, graph: Graph) -> None:
        if self.needs_matching and not is_matching(graph):
            raise UnsupportedInstanceError(
                f"{type(self).__name__} is for matching: dim = 1, demands of 1 and whole-number "
                "capacities. This instance is not one. Use Sam-Mix (sam-mix) instead."
            )

    def guarantee(self, graph: Graph, history: float) -> float | None:
        """Theorem 1 or 2. An LP phase has none that holds however rare a type is."""
        h = history if self.uses_history else 0.0
        p = self.choose(Context(graph, 1.0, h))
        if theorems.lp_phase_starts(p):
            return None
        if p.eta == 1 and is_matching(graph):
            return theorems.matching_ratio(p, history=h, n=math.inf)
        return theorems.gap_ratio(p, history=h, dim=graph.dim, n=math.inf)

    def phases(self, context: Context, h: float) -> Phases:
        parameters = self.choose(context)
        if parameters.eta == 1 and is_matching(context.graph):
            return algorithm_1(context.graph, parameters, h)
        return algorithm_2(context.graph, parameters, h)

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self.prepare(context.graph)
        self._graph, self._rng = context.graph, rng
        h = min(context.history, 1.0) if self.uses_history else 0.0
        recent = context.past.types[context.past.times >= -context.horizon]
        self._past = np.bincount(recent, minlength=self._graph.n_types) * float(self.uses_history)
        # An observed time is float32. Rounded alike, an arrival on a border is in the later phase.
        # It may also round up to 1, so phases that start there are left out.
        phases = [(start, phase) for start, phase in self.phases(context, h) if start < 1]
        self._starts = [float(np.float32(start)) for start, _ in phases]
        self._phases = [phase for _, phase in phases]
        self._freeze = float(np.float32(1 - h)) if h else np.inf
        self._sample: Floats | None = None
        self._settled: dict[int, list[float]] = {}
        self._borders = sorted([*self._starts, self._freeze, np.inf])
        self._next_border, self._growing = 0.0, False

    def probabilities(self, observation: Observation) -> Floats:
        """(U,): the chance of offering this arrival to each bin. Call it for every arrival."""
        return np.diff(self._thresholds(observation), prepend=0.0)

    def act(self, observation: Observation) -> int:
        action = bisect_right(self._thresholds(observation), self._rng.random())
        return action if observation["action_mask"].item(action) else self._graph.n_bins

    def act_unobserved(self, item_type: int, time: float) -> int | None:
        """The bin to offer an arrival to, or None if it is the first past a border."""
        if time >= self._next_border:
            return None
        thresholds = self._settled.get(item_type) or self._settle(item_type)
        return bisect_right(thresholds, self._rng.random())

    def _thresholds(self, observation: Observation) -> list[float]:
        """The running sums of an arrival's chances."""
        time, item_type = observation["time"].item(), int(observation["item_type"])
        if self._growing or time >= self._next_border:
            self._take_in(observation, time, item_type)
        return self._settled.get(item_type) or self._settle(item_type)

    def _take_in(self, observation: Observation, time: float, item_type: int) -> None:
        """Note the phase and what it is told. Until the next border only a sample can change."""
        seen = self._past + observation["online_counts"]
        seen[item_type] -= 1
        if self._sample is None and time >= self._freeze:
            self._sample = seen
        remaining = observation["remaining"].reshape(self._graph.capacities.shape)
        self._evidence = Evidence(seen, seen if self._sample is None else self._sample, remaining)
        self._phase = self._phases[bisect_right(self._starts, time) - 1]
        self._growing = self._sample is None and isinstance(self._phase, MaxPhase)
        self._next_border = self._borders[bisect_right(self._borders, time)]
        self._settled = {}

    def _settle(self, item_type: int) -> list[float]:
        if self._phase is None:
            thresholds = [0.0] * self._graph.n_bins
        else:
            thresholds = self._phase.probabilities(item_type, self._evidence).cumsum().tolist()
        if self._growing:
            self._evidence.sample[item_type] += 1
        else:
            self._settled[item_type] = thresholds
        return thresholds
