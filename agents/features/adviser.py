"""What ``ppo-2`` sees. Training and play both go through ``Adviser``."""

import math
from functools import cache
from typing import Any

import numpy as np

from agents.features import Featurizer
from agents.features.advising import Layout, Opinions, Situation, advise
from agents.features.fluid import FluidPlan
from agents.features.rows import ADVICE, BASIC
from agents.weights import SHIPPED, Array, Weights
from baselines.policies.planning.planners import Effort, ForecastPlanner, StayPlanner, planner_for
from baselines.policies.pooling import Pooling
from gap_env import Context, Graph
from gap_env.toolkit import Floats, Ints, Observation, edge_shares, is_fleet, shares

_FLEET = 24
"""Above this many bins of a few kinds, the agent chooses among the best bin of each kind."""

_LARGE_ITEM = 0.22
"""Where items stay and take more of a pool than this, plans say less than the basic features."""

_EFFORT = Effort(plans=12, first_steps=9, later_steps=3, finest=120, work=1.2e6)
_PLANS_IN_TRAINING = 5
"""Fewer plans make training faster. Fresher ones in play pay where margins are tight."""

_HOPELESS = ((-12.0, 0.3), (-6.5, 0.12))
"""Below this logit, a type is rejected unseen for this share of the time left."""

_OBSERVED_ARRAYS = ("remaining", "history_counts", "online_counts", "action_mask")
_NO_CHOICE = (np.empty((0, len(BASIC + ADVICE)), np.float32), np.empty(0, np.int64))


@cache
def _first_agent() -> Any:
    return Weights.load(SHIPPED["ppo"]).layers


class Adviser:
    """An episode's features, from its context and observations alone. Show it every arrival."""

    def __init__(self, context: Context, training: bool = False) -> None:
        self._bins = bins = context.graph
        self._kinds = Pooling.by_kind(bins) if is_fleet(bins, _FLEET) else None
        self._graph = graph = bins if self._kinds is None else self._kinds.graph
        effort = _EFFORT._replace(plans=_PLANS_IN_TRAINING) if training else _EFFORT
        self._planner = planner_for(context, effort)
        pools, self._leaving = self._planner.pools, isinstance(self._planner, StayPlanner)
        sizes = edge_shares(pools.graph).max(axis=2)[pools.graph.edges]
        self._planning = (
            self._leaving or self._kinds is not None or sizes.sum() < _LARGE_ITEM * len(sizes)
        )
        self._layout = tuple(
            Layout(
                graph.rewards, graph.demands, bins.capacities, pools.of_bin, pools.sizes,
                pools.graph.capacities,
            )
        )  # fmt: skip
        self._history, self._every_bin = context.history, np.arange(bins.n_bins)
        self._dismissed_until = [0.0] * graph.n_types
        self._featurizer: Featurizer | None = None
        costs, free = np.zeros(pools.graph.n_bins), pools.graph.capacities.copy()
        prices, plan = np.zeros(graph.capacities.shape), np.zeros(graph.n_bins)
        self._no_opinions = Opinions(costs, costs, free, np.zeros(bins.n_bins), prices, plan, 1.0)

    def _begin(self) -> Featurizer:
        """Where items leave, the basic features and the LP weigh their pay per unit of time."""
        graph, planner = self._graph, self._planner
        self._lp_pay = np.ones(graph.n_types)
        if isinstance(planner, StayPlanner):
            self._lp_pay = planner.rent / planner.rent.max()
            graph = Graph(graph.rewards * self._lp_pay, graph.demands, graph.capacities)
        if self._planning:
            self._fluid = FluidPlan(graph, pooled=self._kinds is not None)
        featurizer = Featurizer(1, graph, self._history, int(graph.edges.sum()))
        featurizer.start(0, graph)
        return featurizer

    def describe(self, observation: Observation) -> tuple[Array, Ints]:
        """A row of features for each bin that the arrival may go to, and those bins."""
        planner, item = self._planner, int(observation["item_type"])
        planner.see(observation)
        self._item = item
        if planner.time < self._dismissed_until[item] or not observation["action_mask"][:-1].any():
            return _NO_CHOICE
        bins, view, opinions = self._every_bin, observation, self._no_opinions
        if self._planning:
            planner.update(observation)
            losses = planner.placement.losses(observation)
            if self._kinds is not None:
                bins, view = self._kinds.lowest(losses), self._kinds.observation(observation)
        self._featurizer = self._featurizer or self._begin()
        expected, situation, run = self._situation(item)
        if self._planning:
            if isinstance(planner, StayPlanner):
                self._fluid.follow(planner.time, planner.loads)
            else:
                self._fluid.follow(planner.time, expected, view["remaining"])
            cost, cost_of_a_run = planner.costs(item), planner.costs(item, run)
            opinions = Opinions(cost, cost_of_a_run, planner.free, losses, *self._fluid.of(item))

        basic = np.zeros((1, len(bins), len(BASIC)), np.float32)
        batch = {key: view[key][None] for key in _OBSERVED_ARRAYS}
        batch["item_type"], batch["time"] = np.array([item]), np.array([[planner.time]], np.float32)
        self._featurizer.describe(batch, basic, forecast=expected[None])
        features, chosen = advise(
            item, basic[0], bins, observation["remaining"], _first_agent(), self._layout,
            tuple(opinions), tuple(situation),
        )  # fmt: skip
        return features, bins[chosen]

    def note(self, best_logit: float) -> None:
        """Take in the verdict on the last arrival. Most arrivals are hopeless, and cost no work."""
        for logit, share in () if self._leaving else _HOPELESS:
            if best_logit < logit:
                time = self._planner.time
                self._dismissed_until[self._item] = time + share * (1 - time)
                return

    def _situation(self, item: int) -> tuple[Floats, Situation, float]:
        """The arrivals that compete for the free capacity, the facts, and the length of a run."""
        planner = self._planner
        if isinstance(planner, StayPlanner):
            free = float(shares(planner.free, planner.pools.graph.capacities).mean())
            bursts = planner.events.items_per_event
            situation = Situation(
                pay=planner.pay(item),
                lp_pay=self._lp_pay.item(item),
                items_leave=1.0,
                stay_share=planner.share_of_the_rest(item),
                stay_length=math.tanh(math.log(planner.length(item)) / 2),
                seasonal=0.0,
                lateness=0.0,
                burstiness=min(math.log(bursts) / 2, 1.5),
                batched=0.0,
                planned=1.0,
            )
            return planner.loads * (free + 0.15), situation, 1 + 2 * bursts
        assert isinstance(planner, ForecastPlanner)
        forecast, lateness = planner.forecast, 0.0
        expected, bursts = forecast.ahead(), forecast.events.items_per_event
        if forecast.seasonal:
            seen = forecast.counts + 1
            ahead = expected.item(item) / (expected.sum() + 1e-9) + 1e-9
            lateness = math.tanh(math.log(ahead * seen.sum() / seen.item(item)) / 2)
        situation = Situation(
            pay=1.0,
            lp_pay=1.0,
            items_leave=0.0,
            stay_share=1.0,
            stay_length=0.0,
            seasonal=float(forecast.seasonal),
            lateness=lateness,
            burstiness=min(math.log(bursts) / 2, 1.5),
            batched=float(forecast.batched),
            planned=float(self._planning),
        )
        return expected, situation, 1 + 2 * bursts
