"""Playing one episode with one policy: through a Gymnasium env, or straight on the simulator."""

import operator
import sys
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from baselines.plugins.global_state import seeded_generators
from baselines.policies.base import (
    HasFastPath,
    KnowsRates,
    KnowsSeason,
    Policy,
    WrapsEnv,
    is_shipped,
)
from baselines.registry import resolve_policy
from gap_env import Context, InputError, Instance, OnlineGAPEnv
from gap_env.errors import printable, quoted
from gap_env.problem.streams import derive_seed
from gap_env.simulation.observation import Observation
from gap_env.simulation.rollout import Rollout

_PATIENCE = 15.0
"""The seconds between two words on a slow episode."""


class PolicyError(RuntimeError):
    """A policy raised, or returned something that is not an action."""


@dataclass(frozen=True)
class EpisodeResult:
    """One played episode.

    Attributes:
        reward: the total reward, never normalized.
        actions: the policy's action at each step.
        seconds: the time spent inside the policy, its reset included.
    """

    reward: float
    actions: list[int]
    seconds: float


class Player:
    """A policy in one episode: gives it its coin flips, times it, and checks what it returns."""

    def __init__(self, policy: Policy, name: str, context: Context, seed: int | None) -> None:
        self._policy, self._name, self._seed = policy, name, seed
        self._reject = context.graph.n_bins
        self.note_reward = policy.note_reward if isinstance(policy, WrapsEnv) else None
        # A hash, so that the generator does not lead back to the seed of the arrivals.
        rng = np.random.default_rng(None if seed is None else derive_seed("policy", int(seed)))
        start = perf_counter()
        try:
            policy.reset(context, rng)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise self._failure(f"raised {error!r}", "in its reset before step 0") from error
        self.seconds = perf_counter() - start

    def act(self, observation: Observation, step: int) -> int:
        start = perf_counter()
        try:
            answer = self._policy.act(observation)
        except (Exception, SystemExit) as error:
            raise self._failure(f"raised {error!r}", f"at step {step}") from error
        self.seconds += perf_counter() - start
        try:
            action = operator.index(answer)
        except TypeError:
            action = -1
        if not 0 <= action <= self._reject or type(answer) is bool:
            mend = f" It must return a whole number from 0 to {self._reject}."
            raise self._failure(f"returned {quoted(answer)}", f"at step {step}", mend)
        return action

    def _failure(self, what: str, when: str, mend: str = "") -> PolicyError:
        return PolicyError(
            f"The policy {self._name} {what} {when} of the episode with seed {self._seed}.{mend}"
        )


def _brief(policy: Policy, instance: Instance, space: spaces.Dict | None) -> None:
    """Tell a policy what it has asked for, beyond its context."""
    if isinstance(policy, WrapsEnv) and space is not None:
        policy.note_space(space)
    if isinstance(policy, KnowsRates):
        policy.reveal_rates(instance.rates)
        if isinstance(policy, KnowsSeason):
            policy.reveal_season(instance.profile, instance.slotted)


def reproducible(policy: Policy, seed: int | None) -> AbstractContextManager[None]:
    """Users' agents often sample from the global generators, and ours never do."""
    if seed is None or (is_shipped(policy) and not isinstance(policy, WrapsEnv)):
        return nullcontext()
    return seeded_generators(derive_seed("global generators", int(seed)))


def run_episode(
    env: gymnasium.Env[Any, Any],
    policy: Policy | str,
    seed: int | None = 0,
    options: dict[str, Any] | None = None,
    *,
    name: str | None = None,
) -> EpisodeResult:
    """Play one episode of ``OnlineGAP-v0`` or of another family.

    Args:
        seed: fixes the arrivals and, separately, the policy's coin flips. Those include the global
            generators of ``random``, NumPy and PyTorch, which are restored afterwards.
        options: go to ``env.reset``.
        name: what errors call the policy.
    """
    policy, own_name = resolve_policy(policy)
    core = getattr(env, "unwrapped", None)
    if not isinstance(core, OnlineGAPEnv):
        raise InputError(f"run_episode needs gym.make('OnlineGAP-v0'), not {quoted(env)}.")
    observation, _ = env.reset(seed=seed, options=options)
    _brief(policy, core.instance, core.observation_space)  # type: ignore[arg-type]
    with reproducible(policy, seed):
        player = Player(policy, name or own_name, core.context, seed)
        if len(core.episode.online) == 0:  # There is no item to ask the policy about.
            env.step(core.instance.n_bins)
            return EpisodeResult(0.0, [core.instance.n_bins], player.seconds)
        actions, over = list[int](), False
        while not over:
            actions.append(player.act(observation, len(actions)))
            observation, reward, terminated, truncated, _ = env.step(actions[-1])
            over = terminated or truncated
            if player.note_reward is not None:
                player.note_reward(float(reward))
    return EpisodeResult(core.total_reward, actions, player.seconds)


def play_rollout(
    rollout: Rollout,
    policy: Policy,
    name: str,
    seed: int,
    space: spaces.Dict | None = None,
    progress: bool = False,
) -> float:
    """Decide as ``run_episode`` does, by any fast path, and return the policy's seconds.

    Args:
        space: that of the env which the episode is from.
        progress: whether a slow episode says now and then how far it is.
    """
    _brief(policy, rollout.instance, space)
    fast = policy if isinstance(policy, HasFastPath) and is_shipped(policy) else None
    with reproducible(policy, seed):
        player, next_word = Player(policy, name, rollout.context, seed), _PATIENCE
        while rollout.item >= 0:
            reward, _ = rollout.decide(player.act(rollout.observe(), rollout.index))
            if player.note_reward is not None:
                player.note_reward(reward)
            if fast is not None and rollout.item >= 0:
                player.seconds += rollout.fast_forward(fast.act_unobserved)
            if progress and player.seconds > next_word:
                next_word += _PATIENCE
                position = f"decision {rollout.index:,} of {len(rollout.episode.online):,}"
                print(printable(f"{name} is at {position} in an episode."), file=sys.stderr)
    return player.seconds
