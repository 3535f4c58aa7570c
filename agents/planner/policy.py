"""The three agents as policies.

The classes differ only in the weights that they load by default. The weights name their agent, and
that name picks the scorer, so any of the classes can play the weights of any agent.
"""

import os
import warnings
from functools import cache
from pkgutil import resolve_name
from typing import Any, Protocol

import numpy as np

from agents.planner.registry import AGENTS
from agents.planner.weights import Array, Weights, shipped
from baselines.forecasting.unseen import warn_of_outliers
from baselines.policies.base import Shipped
from gap_env import Context, Graph, OnlineGAPEnv
from gap_env.checks import Ints
from gap_env.simulation.observation import Observation


class Scorer(Protocol):
    """Computes an agent's features during one episode. Its class is called with the context."""

    def scores(self, observation: Observation, weights: Weights) -> tuple[Array, Ints]:
        """The logits of the bins that the arrival may go to, and those bins.

        Call it exactly once per arrival, since a scorer keeps state from one to the next.
        """


class LearnedPolicy(Shipped, shipped_as="ppo"):
    """The earliest agent, for steady arrivals and few types. Needs no PyTorch.

    Args:
        path: the folder of a ``gap-train`` run of any agent, instead of the shipped weights.
    """

    agent = "ppo"

    def __init__(self, path: str | os.PathLike[str] | Weights | None = None) -> None:
        if path == "":  # As from a shell variable that is not set.
            warnings.warn(
                f"The option path of {self.agent} is empty, so the shipped weights play. To play "
                "your own, give the folder of a gap-train run.",
                stacklevel=1,
            )
        if not path:
            self.weights = shipped(self.agent)
        elif isinstance(path, Weights):
            self.weights = path
        else:
            self.weights = Weights.load(path)

    @property
    def fingerprint(self) -> str:
        return self.weights.fingerprint

    @property
    def uses_planner(self) -> bool:  # type: ignore[override]
        """Whether it is one of the later agents, which have the planned features."""
        return bool(AGENTS[self.weights.agent].builds_on)

    @property
    def assumes_items_stay(self) -> bool:  # type: ignore[override]
        return not self.uses_planner

    @property
    def trained_on(self) -> tuple[str, ...]:  # type: ignore[override]
        """The families that the shipped weights learned from. For others that is not known."""
        is_shipped = self.fingerprint == shipped(self.weights.agent).fingerprint
        return AGENTS[self.weights.agent].trained_on if is_shipped else ()

    def options(self) -> dict[str, Any]:
        return {}  # The fingerprint identifies the weights, whatever path they came from.

    def prepare(self, graph: Graph) -> None:
        """Compile the features, or load them from Numba's cache."""
        self._warn_of_outliers(graph)
        _warm_up(self.weights.agent, items_leave=graph.durations is not None)

    def _warn_of_outliers(self, graph: Graph) -> None:
        """The first two agents keep room for a very expensive type, even if it never comes."""
        if self.weights.agent in ("ppo", "ppo-2"):
            warn_of_outliers(graph, self.weights.agent, "use ppo-3")

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self._warn_of_outliers(context.graph)
        self._reject = context.graph.n_bins
        self._scorer = scorer_class(self.weights.agent)(context)

    def logits(self, observation: Observation) -> Array:
        """(U + 1,): -inf where a bin is no choice, and 0 to reject. Call it once per arrival."""
        logits = np.full(self._reject + 1, -np.inf, dtype=np.float32)
        bin_logits, bins = self._scorer.scores(observation, self.weights)
        logits[bins] = bin_logits
        logits[-1] = 0
        return logits

    def act(self, observation: Observation) -> int:
        """The bin with the highest logit, unless that is below rejection's 0."""
        bin_logits, bins = self._scorer.scores(observation, self.weights)
        if len(bins) == 0:
            return self._reject
        best = bin_logits.argmax()
        return bins.item(best) if bin_logits.item(best) >= 0 else self._reject


class SecondLearnedPolicy(LearnedPolicy, shipped_as="ppo-2"):
    """An earlier agent, strong on ordinary problems but not on hard ones. Needs no PyTorch.

    Args:
        path: the folder of a ``gap-train`` run of any agent, instead of the shipped weights.
    """

    agent = "ppo-2"


class ThirdLearnedPolicy(LearnedPolicy, shipped_as="ppo-3"):
    """The learned agent that we recommend. It also trained on hard instances. Needs no PyTorch.

    Args:
        path: the folder of a ``gap-train`` run of any agent, instead of the shipped weights.
    """

    agent = "ppo-3"


@cache
def scorer_class(agent: str) -> Any:
    """The ``Scorer`` class of the agent with this name."""
    return resolve_name(AGENTS[agent].scorer)


@cache
def _warm_up(agent: str, items_leave: bool) -> None:
    """Score one arrival of a small problem, which runs the kernels that such problems need."""
    family = "OnlineGAP-Servers-v0" if items_leave else "OnlineGAP-Network-v0"
    env = OnlineGAPEnv(family=family, dim=2, capacity=4)
    observation, _ = env.reset(seed=0)
    scorer = scorer_class(agent)(env.context)
    scorer.scores(observation, shipped(agent))
