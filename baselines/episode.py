"""The one episode loop, for every policy."""

import operator
import sys
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import gymnasium
import numpy as np

from baselines.policies.adapter import FunctionPolicy
from baselines.policies.base import Policy
from baselines.policies.loading import promises
from baselines.policies.registry import make, require_policy
from gap_env import Context, InputError, OnlineGAPEnv
from gap_env.toolkit import Observation, SkimmingEnv, derive_seed, printable, quoted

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
        self.note_reward = policy.note_reward if isinstance(policy, FunctionPolicy) else None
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


def resolve_policy(policy: Policy | str) -> tuple[Policy, str]:
    """A policy and its name, from either."""
    if isinstance(policy, str):
        return make(policy), policy
    if isinstance(policy, FunctionPolicy):
        return policy, getattr(policy.function, "__name__", type(policy.function).__name__)
    return require_policy(policy), type(policy).__name__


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
        seed: fixes the arrivals and, separately, the policy's coin flips.
        options: go to ``env.reset``.
        name: what errors call the policy.
    """
    return play_episode(env, policy, seed, options, name)


def play_episode(
    env: gymnasium.Env[Any, Any],
    policy: Policy | str,
    seed: int | None,
    options: dict[str, Any] | None,
    name: str | None,
    progress: bool = False,
) -> EpisodeResult:
    """``run_episode``. With ``progress``, a slow episode says now and then how far it is."""
    policy, own_name = resolve_policy(policy)
    core = getattr(env, "unwrapped", None)
    if not isinstance(core, OnlineGAPEnv):
        raise InputError(f"run_episode needs gym.make('OnlineGAP-v0'), not {quoted(env)}.")
    observation, _ = env.reset(seed=seed, options=options)
    if hasattr(policy, "reveal_rates"):
        policy.reveal_rates(core.instance.rates)
        if hasattr(policy, "reveal_season"):
            policy.reveal_season(core.instance.profile, core.instance.slotted)
    player = Player(policy, name or own_name, core.context, seed)
    if len(core.episode.online) == 0:  # There is no item to ask the policy about.
        env.step(core.instance.n_bins)
        return EpisodeResult(0.0, [core.instance.n_bins], player.seconds)
    if isinstance(env, SkimmingEnv) and (glance := promises(policy, "glance")):
        env.skim(glance)
    actions: list[int] = []
    over, next_word = False, _PATIENCE
    while not over:
        actions.append(player.act(observation, len(actions)))
        observation, reward, terminated, truncated, _ = env.step(actions[-1])
        over = terminated or truncated
        if player.note_reward is not None:
            player.note_reward(float(reward))
        if progress and player.seconds + getattr(env, "glancing_seconds", 0.0) > next_word:
            next_word += _PATIENCE
            decided = int(observation["online_counts"].sum(dtype=float)) - (not over)
            position = f"decision {decided:,} of {len(core.episode.online):,}"
            print(printable(f"{name or own_name} is at {position} in an episode."), file=sys.stderr)
    return EpisodeResult(core.total_reward, actions, player.seconds)
