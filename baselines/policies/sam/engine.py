"""One engine for the paper's Algorithms 1 and 2.

Both cut the horizon into phases. In each, an arrival is offered to a bin that is drawn from the
phase's probabilities, and is rejected if no bin is drawn or that bin has no room. Algorithm 2 has
five phases, and Algorithm 1, for matching, has the first three over all edges:

    until α   sampling: reject everything
    α to β    an LP phase over the heavy edges
    β to η    a max phase over the heavy edges
    η to θ    an LP phase over the light edges
    from θ    a max phase over the light edges
"""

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


def algorithm_1(
    graph: Graph, parameters: SamParameters, h: float, expected: Floats | None = None
) -> Phases:
    """The phases for matching. A bin of capacity k counts as k places for one item each.

    With ``expected``, the LP phase plans for those (V,) arrivals and estimates none.
    """
    program = Program(pooled_matching, graph)
    lp_phase = LPPhase(
        program, start=parameters.alpha, history=h, gamma=parameters.gamma, expected=expected
    )
    return [
        (0.0, None),
        (parameters.alpha, lp_phase),
        (parameters.beta, MaxPhase(program)),
    ]


def algorithm_2(graph: Graph, parameters: SamParameters, h: float) -> Phases:
    """The phases for multidimensional packing: heavy edges first, and then light ones."""
    heavy = Program(heavy_matching, graph)
    light = Program(light_packing, graph)
    # A heavy item takes over half of some resource, so a bin holds up to D of them.
    heavy_lp_phase = LPPhase(
        heavy, start=parameters.alpha, history=h, gamma=parameters.gamma, capacity_factor=graph.dim
    )
    light_lp_phase = LPPhase(
        light, start=parameters.eta, history=h, gamma=parameters.gamma_light, use_remaining=True
    )
    return [
        (0.0, None),
        (parameters.alpha, heavy_lp_phase),
        (parameters.beta, MaxPhase(heavy)),
        (parameters.eta, light_lp_phase),
        (parameters.theta, MaxPhase(light)),
    ]


def _as_observed(time: float) -> float:
    """A time rounded to float32, as in an observation.

    An arrival exactly at a phase's start then still falls into that phase.
    """
    return float(np.float32(time))


class PhasedPolicy(Shipped, HasFastPath, Guaranteed):
    """Plays the phases of the parameters that a subclass chooses.

    The *breakpoints* are the starts of the phases and the time at which the sample freezes. Between
    two of them, a type's probabilities are constant, and are computed once. The exception is a max
    phase whose sample still grows, and that needs only the arrivals' types. So only the first
    arrival after a breakpoint needs an observation, and the others can take the fast path.

    Attributes:
        needs_matching: whether the policy refuses a graph that is not a matching instance.
    """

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
                "capacities. This instance is not one. Sam-Mix (sam-mix) plays any instance."
            )

    def guarantee(self, graph: Graph, history: float) -> float | None:
        """The competitive ratio by Theorem 1 or 2, or None for parameters with an LP phase.

        An LP phase's ratio depends on N, the expected arrivals of the rarest type, so none holds at
        all rates. Without one, N plays no part.
        """
        h = history if self.uses_history else 0.0
        parameters = self.choose(Context(graph, horizon=1.0, history=h))
        if theorems.lp_phase_starts(parameters):
            return None
        if parameters.eta == 1 and is_matching(graph):
            return theorems.matching_ratio(parameters, history=h, n=math.inf)
        return theorems.gap_ratio(parameters, history=h, dim=graph.dim, n=math.inf)

    def phases(self, context: Context, h: float) -> Phases:
        """An episode's phases, where h is the length of the history that the policy uses."""
        parameters = self.choose(context)
        if parameters.eta == 1 and is_matching(context.graph):
            return algorithm_1(context.graph, parameters, h)
        return algorithm_2(context.graph, parameters, h)

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self.prepare(context.graph)
        self._graph = context.graph
        self._rng = rng

        # The paper assumes h ≤ 1, so only the last horizon of a longer history is used.
        h = 0.0
        self._history_counts = np.zeros(context.graph.n_types)
        if self.uses_history:
            h = min(context.history, 1.0)
            recent_types = context.past.types[context.past.times >= -context.horizon]
            self._history_counts += np.bincount(recent_types, minlength=context.graph.n_types)

        # An observed time may round up to 1, so the empty phases that start there are left out.
        phases = [(start, phase) for start, phase in self.phases(context, h) if start < 1]
        self._phase_starts = [_as_observed(start) for start, _ in phases]
        self._phases = [phase for _, phase in phases]

        self._freeze_time = _as_observed(1 - h) if h > 0 else math.inf
        self._frozen_sample: Floats | None = None
        self._sample_grows = False
        self._breakpoints = sorted([*self._phase_starts, self._freeze_time, math.inf])
        self._next_breakpoint = 0.0
        # Each type's cumulative probabilities, which hold until the next breakpoint.
        self._cached: dict[int, list[float]] = {}

    def probabilities(self, observation: Observation) -> Floats:
        """(U,): the probability of offering this arrival to each bin.

        Call it in place of ``act``, for every arrival.
        """
        return np.diff(self._cumulative_probabilities(observation), prepend=0.0)

    def act(self, observation: Observation) -> int:
        # A draw above all the cumulative probabilities gives U, which is rejection.
        action = bisect_right(self._cumulative_probabilities(observation), self._rng.random())
        return action if observation["action_mask"].item(action) else self._graph.n_bins

    def act_unobserved(self, item_type: int, time: float) -> int | None:
        """The bin to offer an arrival to, or None if it is the first after a breakpoint."""
        if time >= self._next_breakpoint:
            return None
        cumulative = self._cached.get(item_type) or self._ask_phase(item_type)
        return bisect_right(cumulative, self._rng.random())

    def _cumulative_probabilities(self, observation: Observation) -> list[float]:
        """The running sums, over the bins, of the probabilities for an observed arrival."""
        time = observation["time"].item()
        item_type = int(observation["item_type"])
        if self._sample_grows or time >= self._next_breakpoint:
            self._read_state(observation, time, item_type)
        return self._cached.get(item_type) or self._ask_phase(item_type)

    def _read_state(self, observation: Observation, time: float, item_type: int) -> None:
        """Find the current phase and the next breakpoint, and gather the phase's evidence."""
        seen = self._history_counts + observation["online_counts"]
        seen[item_type] -= 1  # The observation's counts include the current arrival.
        if self._frozen_sample is None and time >= self._freeze_time:
            self._frozen_sample = seen
        sample = seen if self._frozen_sample is None else self._frozen_sample
        remaining = observation["remaining"].reshape(self._graph.capacities.shape)
        self._evidence = Evidence(seen, sample, remaining)

        self._phase = self._phases[bisect_right(self._phase_starts, time) - 1]
        self._sample_grows = self._frozen_sample is None and isinstance(self._phase, MaxPhase)
        self._next_breakpoint = self._breakpoints[bisect_right(self._breakpoints, time)]
        self._cached = {}

    def _ask_phase(self, item_type: int) -> list[float]:
        """Compute an arrival's cumulative probabilities, and cache them if they will hold."""
        if self._phase is None:
            cumulative = [0.0] * self._graph.n_bins
        else:
            cumulative = self._phase.probabilities(item_type, self._evidence).cumsum().tolist()
        if self._sample_grows:
            # The next arrival may take the fast path, and have no observation to count from.
            self._evidence.sample[item_type] += 1
        else:
            self._cached[item_type] = cumulative
        return cumulative
