"""The policy ``ppo``."""

import os

import numpy as np

from agents.features import N_FEATURES, Featurizer
from agents.weights import SHIPPED, Array, Weights
from gap_env import Context, Graph, OnlineGAPEnv
from gap_env.toolkit import Observation

_ARRAYS = {
    "remaining": np.float32,
    "time": np.float32,
    "history_counts": np.float32,
    "online_counts": np.float32,
    "action_mask": np.int8,
}


class LearnedPolicy:
    """The learned agent: one small network scores every bin. Needs no PyTorch.

    Args:
        path: the folder of a ``gap-train`` run, instead of the shipped weights.
    """

    def __init__(self, path: str | os.PathLike[str] | Weights | None = None) -> None:
        self.weights = path if isinstance(path, Weights) else Weights.load(path or SHIPPED)
        self.fingerprint = self.weights.fingerprint

    def prepare(self, graph: Graph) -> None:
        """Compile the features, or load them from Numba's cache."""
        env = OnlineGAPEnv(horizon=1)
        observation, _ = env.reset(seed=0)
        self._begin(env.context)
        self.logits(observation)

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self._begin(context)

    def _begin(self, context: Context) -> None:
        graph = context.graph
        self._shape = (1, graph.n_bins, N_FEATURES)
        self._featurizer = Featurizer(1, graph, context.history, int(graph.edges.sum()))
        self._featurizer.start(0, graph)

    def logits(self, observation: Observation) -> Array:
        """(U + 1,): -inf for a bin without room, and 0 for rejection. Call it once per arrival."""
        batch = {key: np.asarray(observation[key], kind)[None] for key, kind in _ARRAYS.items()}
        batch["item_type"] = np.array([observation["item_type"]], dtype=np.int64)
        features = np.zeros(self._shape, dtype=np.float32)
        self._featurizer.describe(batch, features)
        logits = np.full(self._shape[1] + 1, -np.inf, dtype=np.float32)
        logits[-1] = 0
        if len(bins := features[0, :, 0].nonzero()[0]):
            logits[bins] = self.weights.logits(features[0, bins])
        return logits

    def act(self, observation: Observation) -> int:
        return int(self.logits(observation).argmax())
