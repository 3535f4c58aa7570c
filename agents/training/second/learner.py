"""The updates of ``ppo-2``: first towards the teacher, and then by PPO."""

import math
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agents.training.actor import Actor
from agents.training.second import rollouts
from agents.training.second.curriculum import COURSES
from agents.training.second.rollouts import TWINS, Decisions
from agents.weights import N_FEATURES
from baselines.benchmark.workers import local_pool
from gap_env.toolkit import Scenario, derive_seed

_WIDTH = 64
_IMITATION_SHARE, _MOST_IMITATION, _IMITATION_RATE = 0.1, 300_000, 3e-3
_LEARNING_RATE, _FINE_TUNING_RATE = 5e-4, 2.5e-4
_UPDATE, _FEWEST_UPDATES, _USUAL_ARRIVALS = 27_000, 30, 280
_EPOCHS, _MINIBATCHES, _CLIP = 2, 2, 0.2
_LESSONS_PER_TASK = 1


class _Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.actor = Actor(N_FEATURES["ppo-2"], _WIDTH)
        self.optimizer = torch.optim.Adam(self.parameters(), eps=1e-8)


class _Batch:
    """Decisions as tensors."""

    def __init__(self, played: list[Decisions]) -> None:
        self.features, self.sizes, self.actions, self.advantages = (
            torch.from_numpy(np.concatenate(parts)) for parts in list(zip(*played, strict=True))[:4]
        )
        self._starts = self.sizes.cumsum(0) - self.sizes

    def rows(self, decisions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For each row of these decisions: its decision, its place there, and its index."""
        sizes = self.sizes[decisions]
        owner = torch.repeat_interleave(sizes)
        place = torch.arange(len(owner)) - (sizes.cumsum(0) - sizes)[owner]
        return owner, place, self._starts[decisions][owner] + place

    def log_chances(self, actor: Actor, decisions: Tensor) -> Tensor:
        """Of the actions that were taken."""
        owner, place, rows = self.rows(decisions)
        logits = torch.full((len(decisions), int(place.max()) + 2), -1e8)
        logits[torch.arange(len(decisions)), self.sizes[decisions]] = 0
        logits = logits.index_put((owner, place), actor.logits(self.features[rows]))
        return logits.log_softmax(dim=1).gather(1, self.actions[decisions, None])[:, 0]


class SecondLearner:
    """See ``trainer.Learner``. Its result does not depend on the number of jobs."""

    def __init__(
        self,
        total: int,
        seed: int,
        arguments: dict[str, Any] | None,
        fine_tuning: bool,
        jobs: int | None,
    ) -> None:
        self.steps, self._total, self._seed, self._jobs = 0, total, seed, jobs
        self._scenario = None if arguments is None else Scenario(**arguments)
        self._imitation = 0 if fine_tuning else min(_IMITATION_SHARE * total, _MOST_IMITATION)
        self._rate = _FINE_TUNING_RATE if fine_tuning else _LEARNING_RATE
        self._arrivals: float = _USUAL_ARRIVALS
        if self._scenario is not None:
            self._arrivals = self._scenario.base.rates.sum() * self._scenario.horizon + 1
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(derive_seed("network", seed))
            self.network = _Network()
        self._pool: Any = None
        self._spreads: dict[int, list[float]] = defaultdict(list)

    def begin(self, steps: int) -> None:
        self.steps = steps

    def update(self) -> None:
        # Seeded by the step, so that a resumed run draws new lessons.
        seed = derive_seed("update", self._seed, self.steps)
        shuffler = torch.Generator().manual_seed(seed)
        if self.steps == 0 and self._imitation:
            self._imitate(self._play(None, seed, self._imitation / self._arrivals), shuffler)
        else:
            lessons = min(_UPDATE, self._total / _FEWEST_UPDATES) / (TWINS * self._arrivals)
            if self._scenario is None and lessons > (cycle := sum(COURSES.values())):
                lessons = cycle * round(lessons / cycle)
            self._reinforce(
                self._play(self.network.actor.export("", 0, 0), seed, lessons), shuffler
            )

    def _play(self, weights: Any, seed: int, lessons: float) -> list[Decisions]:
        first = seed % 1000  # So that small updates, too, go through all the courses.
        numbers = range(first, first + math.ceil(lessons))
        tasks = [
            numbers[at : at + _LESSONS_PER_TASK] for at in range(0, len(numbers), _LESSONS_PER_TASK)
        ]
        if self._pool is None and self._jobs != 1 and len(tasks) > 1:
            self._pool = local_pool(self._jobs)
        work = partial(rollouts.play, weights, self._scenario, seed)
        played = [
            one for some in (self._pool.map if self._pool else map)(work, tasks) for one in some
        ]
        self.steps += sum(one.steps for one in played)
        return [one for one in played if len(one.sizes)]

    def _descend(self, loss: Tensor, rate: float) -> None:
        optimizer = self.network.optimizer
        optimizer.param_groups[0]["lr"] = rate
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()

    def _imitate(self, played: list[Decisions], shuffler: torch.Generator) -> None:
        if not played:
            return
        features = torch.from_numpy(np.vstack([one.features for one in played]))
        rows = (np.split(one.features, one.sizes.cumsum()[:-1]) for one in played)
        targets = torch.from_numpy(
            np.hstack([rollouts.teacher_logits(r) for some in rows for r in some])
        )
        n_steps = int(np.clip(len(features) / 40, 300, 12_000))
        for step in range(n_steps):
            picked = torch.randint(len(features), (512,), generator=shuffler)
            logits = self.network.actor.logits(features[picked])
            # Far below 0 a logit only has to stay there.
            wanted = targets[picked].float().clamp(min=-16)
            errors = torch.where((wanted == -16) & (logits < -16), 0, logits - wanted)
            loss = nn.functional.huber_loss(errors, torch.zeros_like(errors))
            self._descend(loss, _IMITATION_RATE * (1 - step / n_steps))
        self.network.optimizer.state.clear()

    def _reinforce(self, played: list[Decisions], shuffler: torch.Generator) -> None:
        if not played:
            return
        for one in played:
            self._spreads[one.course] = [
                *self._spreads[one.course][-50:],
                float(one.advantages.std()),
            ]
        # Each course counts alike, however much its returns vary.
        spreads = {course: np.mean(recent) + 1e-3 for course, recent in self._spreads.items()}
        batch = _Batch(
            [one._replace(advantages=one.advantages / spreads[one.course]) for one in played]
        )
        actor, n = self.network.actor, len(batch.sizes)
        with torch.no_grad():
            before = batch.log_chances(actor, torch.arange(n))
        rate = self._rate * max(1 - self.steps / self._total, 0.02)
        for _ in range(_EPOCHS):
            for some in torch.randperm(n, generator=shuffler).chunk(_MINIBATCHES):
                ratio = (batch.log_chances(actor, some) - before[some]).exp()
                advantages = batch.advantages[some].float().clamp(-5, 5)
                clipped = ratio.clamp(1 - _CLIP, 1 + _CLIP)
                gain = torch.minimum(ratio * advantages, clipped * advantages).sum()
                self._descend(-gain / (len(played) * TWINS), rate)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None
