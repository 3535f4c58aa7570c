"""The policies ``ppo`` and ``ppo-2``."""

import os
from functools import cache

import numpy as np

from agents.features import Featurizer
from agents.features.adviser import Adviser
from agents.features.advising import forward
from agents.features.rows import BASIC
from agents.weights import SHIPPED, Array, Weights
from baselines.policies.base import warn_of_outliers
from baselines.policies.pooling import LARGE_FLEET, Pooling
from gap_env import Context, Graph, OnlineGAPEnv
from gap_env.toolkit import Ints, Observation, is_fleet

_ARRAYS = {
    "remaining": np.float32,
    "time": np.float32,
    "history_counts": np.float32,
    "online_counts": np.float32,
    "action_mask": np.int8,
}


class _FirstAgent:
    """Scores bins from the basic features. On a large fleet it scores kinds, filled by best fit."""

    def __init__(self, weights: Weights, context: Context) -> None:
        graph = context.graph
        self._fleet = Pooling.by_kind(graph) if is_fleet(graph, LARGE_FLEET) else None
        graph = graph if self._fleet is None else self._fleet.graph
        self._weights, self._shape = weights, (1, graph.n_bins, len(BASIC))
        self._featurizer = Featurizer(1, graph, context.history, int(graph.edges.sum()))
        self._featurizer.start(0, graph)

    def scores(self, observation: Observation) -> tuple[Array, Ints]:
        view = observation if self._fleet is None else self._fleet.observation(observation)
        batch = {key: np.asarray(view[key], kind)[None] for key, kind in _ARRAYS.items()}
        batch["item_type"] = np.array([view["item_type"]], dtype=np.int64)
        features = np.zeros(self._shape, dtype=np.float32)
        self._featurizer.describe(batch, features)
        (bins,) = features[0, :, 0].nonzero()
        scores = self._weights.logits(features[0, bins]) if len(bins) else features[0, :0, 0]
        if self._fleet is not None:
            bins = np.array(
                [self._fleet.best_fit(kind, observation) for kind in bins.tolist()], np.int64
            )
        return scores, bins


class _SecondAgent:
    """Scores bins from the basic features and the written policies' advice."""

    def __init__(self, weights: Weights, context: Context) -> None:
        self._layers, self._adviser = weights.layers, Adviser(context)

    def scores(self, observation: Observation) -> tuple[Array, Ints]:
        features, bins = self._adviser.describe(observation)
        if len(bins) == 0:
            return features[:, 0], bins
        logits = forward(features, self._layers)
        self._adviser.note(logits.max())
        return logits, bins


class LearnedPolicy:
    """The first learned agent, for steady arrivals and few types. Needs no PyTorch.

    Args:
        path: the folder of a ``gap-train`` run of either agent, instead of the shipped weights.
    """

    shipped = "ppo"

    def __init__(self, path: str | os.PathLike[str] | Weights | None = None) -> None:
        given = path or SHIPPED[self.shipped]
        self.weights = given if isinstance(given, Weights) else Weights.load(given)
        self.fingerprint = self.weights.fingerprint

    def prepare(self, graph: Graph) -> None:
        """Compile the features, or load them from Numba's cache."""
        warn_of_outliers(graph)
        _warm_up(self.weights.agent)

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        warn_of_outliers(context.graph)
        self._reject = context.graph.n_bins
        agent = _FirstAgent if self.weights.agent == "ppo" else _SecondAgent
        self._agent = agent(self.weights, context)

    def logits(self, observation: Observation) -> Array:
        """(U + 1,): -inf where a bin is no choice, and 0 to reject. Call it once per arrival."""
        logits = np.full(self._reject + 1, -np.inf, dtype=np.float32)
        scores, bins = self._agent.scores(observation)
        logits[bins], logits[-1] = scores, 0
        return logits

    def act(self, observation: Observation) -> int:
        scores, bins = self._agent.scores(observation)
        if len(bins) and scores.item(best := scores.argmax()) >= 0:
            return bins.item(best)
        return self._reject


class SecondLearnedPolicy(LearnedPolicy):
    """The learned agent for every kind of problem. Needs no PyTorch.

    Args:
        path: the folder of a ``gap-train`` run of either agent, instead of the shipped weights.
    """

    shipped = "ppo-2"


@cache
def _warm_up(agent: str) -> None:
    second = agent == "ppo-2"
    for family in ("OnlineGAP-Network-v0", "OnlineGAP-Servers-v0")[: 1 + second]:
        env = OnlineGAPEnv(family=family, dim=2, capacity=4)
        observation, _ = env.reset(seed=0)
        if second:
            forward(
                Adviser(env.context).describe(observation)[0], Weights.load(SHIPPED["ppo"]).layers
            )
        else:
            _FirstAgent(Weights.load(SHIPPED["ppo"]), env.context).scores(observation)
