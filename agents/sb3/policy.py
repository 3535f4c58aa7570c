"""The policy ``sb3``: any saved Stable-Baselines3 model."""

import hashlib
import os
import pickle
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.extra import require_extra
from agents.sb3.archive import ALGORITHMS, algorithm_of, load_model, statistics_for
from agents.sb3.inputs import View, keys_needed_by, plays_any_graph, try_network, view_for
from baselines.plugins.loading import is_ours
from baselines.policies.base import PlaysForAnother, Shipped
from gap_env import Context, Graph, InputError, checks
from gap_env.checks import Ints
from gap_env.io.files import as_path, existing
from gap_env.simulation.observation import (
    OBSERVE_ALL,
    Observation,
    Observed,
    batch_of_one,
    episode_constants,
)

if TYPE_CHECKING:
    from agents.sb3.predictor import Predictor

_FINGERPRINT_DIGITS = 16
_LIBRARIES = ("stable_baselines3", "sb3_contrib")


class SB3Policy(Shipped, PlaysForAnother, shipped_as="sb3"):
    """A saved Stable-Baselines3 model. Its archive holds pickles: load only files that you trust.

    It declares the optional keys that the model trained with, and so gets them wherever it plays.
    The benchmark scores it in batches where that gives the same play: if it is deterministic, has
    no memory, and its policy class is SB3's own or ``GraphPolicy``.

    Args:
        path: what ``model.save`` wrote. Loading it runs any code that its author put there.
        deterministic: take the likeliest action, instead of sampling one.
        algorithm: the class that loads it. By default the archive tells.
        vecnormalize: what ``VecNormalize.save`` wrote, for a model that trained under it, or that
            object itself. False says that it normalized rewards only.
        trained_on, uses_planner: what the leaderboard is to say of it, such as "all" or
            "packing+matching", and True. They do not change its play.
    """

    loads_user_code = True
    _statistics: bytes | None = None
    _batch_predictor: "Predictor | None" = None

    def __init__(
        self,
        path: str | os.PathLike[str],
        deterministic: bool = True,
        algorithm: str | None = None,
        vecnormalize: Any = None,
        trained_on: str | tuple[str, ...] = (),
        uses_planner: bool = False,
    ) -> None:
        require_extra("The policy sb3")
        checks.choice("algorithm", algorithm, (None, *ALGORITHMS))
        self.deterministic = checks.flag("deterministic", deterministic)
        self.trained_on = trained_on
        self.uses_planner = checks.flag("uses_planner", uses_planner)
        self.path = _archive_path(path)
        try:
            self._archive = self.path.read_bytes()
            self.algorithm = algorithm or algorithm_of(self._archive)
        except Exception as error:
            raise InputError(
                f"Cannot load {self.path} as a Stable-Baselines3 model: {error!r}. Give the .zip "
                "that model.save wrote. For a gap-train folder, use ppo-3:path=DIR."
            ) from error
        self._statistics = statistics_for(self._load(), self.path, vecnormalize)
        digest = hashlib.sha256(self._archive + (self._statistics or b""))
        self.fingerprint = digest.hexdigest()[:_FINGERPRINT_DIGITS]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Let a pickle of version 0.3 go on with its episode. An older one needs a reset."""
        vars(self).update(state)
        if isinstance(state.get("_seen"), View):
            from agents.sb3.predictor import Predictor

            old = vars(self)
            self._constants = old.pop("_tables")
            self._predictor = Predictor(
                old.pop("_model"),
                old.pop("_seen"),
                normalizer=old.pop("_normalizer"),
                deterministic=self.deterministic,
                rng=old.pop("_rng"),
                state=old.pop("_state"),
            )

    def _load(self) -> Any:
        try:
            return load_model(self._archive, self.algorithm)
        except Exception as error:
            raise InputError(
                f"Cannot load {self.path} with {self.algorithm}.load: {error!r}. It must be what "
                "model.save wrote, and any module that it names must be importable. If another "
                f"algorithm saved it, give algorithm= one of {', '.join(ALGORITHMS)}."
            ) from error

    @cached_property
    def _needed(self) -> Observed:
        return keys_needed_by(self._load())

    @cached_property
    def _plays_any_graph(self) -> bool:
        return plays_any_graph(self._load())

    @cached_property
    def _is_the_same_in_batches(self) -> bool:
        """A class of the user's may remember things between calls, and sampling is per episode."""
        module = type(self._load().policy).__module__
        is_users_class = module.partition(".")[0] not in _LIBRARIES and not is_ours(module)
        return self.deterministic and self.algorithm != "RecurrentPPO" and not is_users_class

    @property
    def needed_keys(self) -> Observed:
        # A GraphPolicy needs the mean stays where items leave, even if it trained without them.
        return self._needed.union(Observed(context=self._plays_any_graph))

    def options(self) -> dict[str, Any]:
        """The options other than the files, for which the fingerprint stands."""
        is_default = self.algorithm == algorithm_of(self._archive)
        algorithm = None if is_default else self.algorithm
        return {"deterministic": self.deterministic, "algorithm": algorithm}

    def prepare(self, graph: Graph) -> None:
        self.require_support(graph)
        self._graph_of_batches = graph
        self._batch_predictor = None

    def require_support(self, graph: Graph) -> None:
        """Refuse a graph whose spaces do not match the model's, or that its network fails on."""
        model = self._load()
        view = view_for(model, self._needed, self.path, graph)
        if getattr(model.policy, "_network_class", None) is not None:
            try_network(model, view, self.path, graph)

    def _predictor_for(self, graph: Graph, rng: np.random.Generator) -> "Predictor":
        from agents.sb3.predictor import Predictor

        model = self._load()
        return Predictor(
            model,
            view_for(model, self._needed, self.path, graph),
            normalizer=None if self._statistics is None else pickle.loads(self._statistics),
            deterministic=self.deterministic,
            rng=rng,
        )

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self._predictor = self._predictor_for(context.graph, rng)
        # A user's own loop may not show the declared keys. The context has the constant ones.
        self._constants = episode_constants(context, OBSERVE_ALL)

    def act(self, observation: Observation) -> int:
        return int(self._predictor.decide(batch_of_one(observation | self._constants))[0])

    @property
    def act_batch(self) -> Callable[[Observation], Ints] | None:
        """None where batches could change the play. Call ``prepare`` first, with a like graph."""
        return self._act_batch if self._is_the_same_in_batches else None

    def _act_batch(self, observations: Observation) -> Ints:
        if self._batch_predictor is None:
            unused_rng = np.random.default_rng(0)
            self._batch_predictor = self._predictor_for(self._graph_of_batches, unused_rng)
        return self._batch_predictor.decide(observations)


def _archive_path(path: str | os.PathLike[str]) -> Path:
    """The file itself, or else the one with the ".zip" that ``model.save`` adds to a name."""
    with_suffix = as_path(f"{as_path(path)}.zip")
    if with_suffix.is_file() and not as_path(path).is_file():
        return existing(with_suffix)
    return existing(path)
