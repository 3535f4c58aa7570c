"""A training run in its folder: learn, measure, keep a checkpoint, and repeat."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import Logger, configure

from agents import weights
from agents.features import N_FEATURES
from agents.policy import LearnedPolicy
from agents.training import checkpoint
from agents.training.buffer import TwinBuffer
from agents.training.curriculum import COURSES
from agents.training.env import TrainingEnv
from agents.training.network import BinPolicy
from agents.training.validation import Validation
from agents.weights import Weights
from gap_env import InputError
from gap_env.toolkit import derive_seed

_LEARNING_RATE, _FINE_TUNING_RATE = 2e-3, 5e-4
_ENVS_PER_COURSE, _ENVS_ON_AN_INSTANCE = 32, 64
_ROLLOUT, _MINIBATCHES, _MOST_FEATURES = 40_960, 8, 50_000_000
_CHECKPOINTS = 20


class Trainer:
    """MaskablePPO on the curriculum, or on one instance.

    Args:
        folder: where the run is kept. A run that is already there goes on.
        arguments: those of the env, or None for the curriculum.
        start: weights to begin with, instead of random ones.
        command: what to record as having made the weights.
    """

    def __init__(
        self,
        folder: Path,
        steps: int,
        seed: int,
        arguments: dict[str, Any] | None = None,
        start: Weights | None = None,
        command: str = "",
        tensorboard: bool = False,
    ) -> None:
        self._folder, self._seed, self._command, self.total = folder, seed, command, steps
        self._settings: dict[str, Any] = {"seed": seed, "start": start and start.fingerprint}
        for name in ("instance", "horizon", "history", "replay", "replay_range"):
            value = (arguments or {}).get(name)
            self._settings[name] = getattr(value, "fingerprint", str(value))
        torch.set_num_threads(1)  # The networks are too small to gain from more.
        self._model = model = self._new_model(
            arguments, _FINE_TUNING_RATE if start else _LEARNING_RATE
        )
        assert isinstance(model.policy, BinPolicy)
        self._network = model.policy
        self.curve: checkpoint.Curve = []
        if (folder / checkpoint.FILE_NAME).exists():
            self.curve = checkpoint.restore(
                folder / checkpoint.FILE_NAME, self._network, self._settings
            )
            model.num_timesteps = self.curve[-1][0]
        elif (folder / weights.FILE_NAME).exists():
            raise InputError(
                f"{folder} holds weights, but no run to go on with. Use another --out."
            )
        elif start is not None:
            self._network.adopt(start)
        # A resumed run draws new episodes, not the first ones again.
        model.set_random_seed(derive_seed("run", seed, self.steps) % 2**32)
        model.set_logger(
            configure(str(folder / "tensorboard"), ["tensorboard"])
            if tensorboard
            else Logger(None, [])
        )
        self.validation = Validation(arguments or {"resample": "instance"})

    def _new_model(self, arguments: dict[str, Any] | None, rate: float) -> MaskablePPO:
        if arguments is None:
            env = TrainingEnv(COURSES, _ENVS_PER_COURSE)
        else:
            env = TrainingEnv([arguments], _ENVS_ON_AN_INSTANCE)
        rollout = min(_ROLLOUT, self.total, _MOST_FEATURES // (env.n_bins * N_FEATURES))
        length = math.ceil(rollout / env.num_envs)
        return MaskablePPO(
            BinPolicy,
            env,
            learning_rate=lambda _: rate * max(1 - self.steps / self.total, 0.02),
            n_steps=length,
            batch_size=length * env.num_envs // _MINIBATCHES,
            n_epochs=2,
            gamma=1.0,
            gae_lambda=0.99,
            rollout_buffer_class=TwinBuffer,
            max_grad_norm=10.0,
            seed=derive_seed("network", self._seed) % 2**32,
            device="cpu",
        )

    @property
    def steps(self) -> int:
        return self._model.num_timesteps if hasattr(self, "_model") else 0

    def export(self) -> Weights:
        return self._network.export(self._command, self._seed, self.steps)

    def run(self) -> Iterator[None]:
        """Train to the end, yielding after each update."""
        if not self.curve:
            self._checkpoint()
        while self.steps < self.total:
            self._model.learn(1, reset_num_timesteps=False)
            due = self.curve[-1][0] + min(self.total / _CHECKPOINTS, 500_000)
            if self.steps >= min(due, self.total):
                self._checkpoint()
            yield
        self._model.logger.close()

    def _checkpoint(self) -> None:
        current = self.export()
        self.curve.append((self.steps, self.validation.ratio(LearnedPolicy(current))))
        self._model.logger.record("validation/ratio", self.curve[-1][1])
        self._model.logger.dump(self.steps)
        state = (self._folder / checkpoint.FILE_NAME, self._network, self._settings, self.curve)
        # Weights without a checkpoint are refused, and a finished checkpoint rewrites no weights.
        if self.steps == 0:
            checkpoint.save(*state)
        current.save(self._folder / "checkpoints" / f"weights-{self.steps:09}.json")
        current.save(self._folder / weights.FILE_NAME)
        checkpoint.save(*state)
