"""``as_policy``: a plain function, with the wrappers that it trained under, as a policy."""

import contextlib
import queue
import threading
import weakref
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from baselines.policies.base import Policy
from gap_env import Context, InputError
from gap_env.toolkit import Bools, Observation, checks, observation_space, quoted

Wrapper = Callable[[gymnasium.Env[Any, Any]], gymnasium.Env[Any, Any]]


def as_policy(
    act: Callable[[Any], Any], wrapper: Wrapper | None = None, *, observe_graph: bool = False
) -> Policy:
    """A policy that decides as your own loop would on ``wrapper(env)``.

    Args:
        act: from an observation to an action, as the wrapped env gives and takes them.
        wrapper: from an env to the wrapped env that the agent trained on. It is called for each
            episode, so a wrapper that learned statistics must be given them there.
        observe_graph: add the reward and demand tables, where the env that is played leaves them
            out. An agent that trained on fresh graphs has seen them.
    """
    if not callable(act):
        raise InputError(
            f"act must be a function from an observation to an action, not {quoted(act)}."
        )
    if wrapper is not None and (isinstance(wrapper, gymnasium.Env) or not callable(wrapper)):
        raise InputError(
            "wrapper must be a function from an env to the wrapped env, such as "
            f"gymnasium.wrappers.FlattenObservation, not {quoted(wrapper)}."
        )
    return FunctionPolicy(act, wrapper, checks.flag("observe_graph", observe_graph))


class FunctionPolicy:
    """What ``as_policy`` returns."""

    def __init__(
        self, act: Callable[[Any], Any], wrapper: Wrapper | None, observe_graph: bool
    ) -> None:
        self.function, self.wrapper, self.observe_graph = act, wrapper, observe_graph

    def __getstate__(self) -> dict[str, Any]:
        return {key: vars(self)[key] for key in ("function", "wrapper", "observe_graph")}

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self._context, self._rng = context, rng
        self._tables = graph_tables(context) if self.observe_graph else {}
        self._loop: _Loop | None = None
        self._reward = 0.0

    def note_reward(self, reward: float) -> None:
        """The last step's reward, which a wrapper may show to the agent."""
        self._reward = reward

    def act(self, observation: Observation) -> int:
        observation = dict(sorted((observation | self._tables).items()))  # As a space lists them.
        if self.wrapper is None:
            return _plain(self.function(observation))
        if self._loop is None:
            self._loop = _Loop(self.wrapper, _Relay(self._context, observation), self._rng)
        else:
            self._loop.reply((observation, self._reward))
        return _plain(self._loop.next_action(self.function))


def graph_tables(context: Context) -> Observation:
    """What ``observe_graph`` adds to an observation."""
    graph = context.graph
    return {key: getattr(graph, key).astype(np.float32).ravel() for key in ("rewards", "demands")}


def _plain(action: Any) -> Any:
    """The number in an array or a tensor of one element, as networks return it."""
    return action.item() if hasattr(action, "item") and np.prod(action.shape) == 1 else action


class _Stopped(BaseException):
    """Ends a loop whose episode is over."""


class _Relay(gymnasium.Env[Observation, Any]):
    """Stands in for the env under the wrappers, and so keeps the episode's truth from them."""

    def __init__(self, context: Context, first: Observation) -> None:
        self.context, self._current = context, first
        observed = ("rewards" in first, "history_ahead" in first)
        self.observation_space = observation_space(context.graph, *observed)
        self.action_space = gymnasium.spaces.Discrete(context.graph.n_bins + 1)
        self.asked: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self.answers: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def ask(self, question: str, content: Any) -> Any:
        self.asked.put((question, content))
        if (answer := self.answers.get()) is _Stopped:
            raise _Stopped
        return answer

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Observation, Any]:
        super().reset(seed=seed)
        return self._current, {"invalid": False}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        mask = self._current["action_mask"]
        self._current, reward = self.ask("step", action)
        return self._current, reward, False, False, {"invalid": not mask[_plain(action)]}

    def action_masks(self) -> Bools:
        return self._current["action_mask"].astype(np.bool_)


class _Loop:
    """The loop that a user would write, in a thread that waits whenever the real env has the turn.

    A wrapper may change actions, or step several times for one of the agent's, and it expects each
    step to return at once. Only a stack of its own can wait in the middle of that.
    """

    def __init__(self, wrapper: Wrapper, relay: _Relay, rng: np.random.Generator) -> None:
        self._relay, self.reply = relay, relay.answers.put
        seed = int(rng.integers(2**63))
        threading.Thread(target=_run, args=(wrapper, relay, seed), daemon=True).start()
        weakref.finalize(self, relay.answers.put, _Stopped)

    def next_action(self, act: Callable[[Any], Any]) -> Any:
        """Let the agent decide, in the caller's thread, until an action reaches the env."""
        while True:
            question, content = self._relay.asked.get()
            if question == "step":
                return content
            try:
                if question == "raise":
                    raise content
                self.reply(act(content))
            except BaseException as error:
                self._relay.asked.put(("raise", error))  # The wrappers cannot go on from here.
                raise


def _run(wrapper: Wrapper, relay: _Relay, seed: int) -> None:
    with contextlib.suppress(_Stopped):
        try:
            env = wrapper(relay)
            if getattr(env, "unwrapped", None) is not relay:
                raise InputError(
                    f"wrapper must return the env that it is given, wrapped, not {quoted(env)}."
                )
            observation, _ = env.reset(seed=seed)
            over = False
            while not over:
                observation, _, terminated, truncated, _ = env.step(relay.ask("act", observation))
                over = terminated or truncated
            while True:  # A wrapper has ended the episode early, as TimeLimit does.
                relay.ask("step", relay.context.graph.n_bins)
        except (Exception, SystemExit) as error:
            relay.asked.put(("raise", error))
