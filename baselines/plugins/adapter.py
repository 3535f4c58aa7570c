"""``as_policy``: a plain function, with the wrappers that it trained under, as a policy."""

import contextlib
import queue
import threading
import warnings
import weakref
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from baselines.plugins.serialization import working_copy
from baselines.policies.base import Policy, PolicyWarning, WrapsEnv
from gap_env import Context, InputError, checks
from gap_env.checks import Bools
from gap_env.errors import quoted
from gap_env.simulation.observation import Observation, Observed, graph_tables, observation_space

Wrapper = Callable[[gymnasium.Env[Any, Any]], gymnasium.Env[Any, Any]]


def as_policy(
    act: Callable[[Any], Any],
    wrapper: Wrapper | None = None,
    reset: Callable[[], Any] | None = None,
    *,
    observe_graph: bool = False,
) -> Policy:
    """A policy that decides as your own loop would on ``wrapper(env)``.

    Args:
        act: from an observation to an action, as the wrapped env gives and takes them.
        wrapper: from an env to the wrapped env that the agent trained on. It is called for each
            episode, so a wrapper that learned statistics must be given them there.
        reset: called at the start of each episode, to clear the agent's memory. Without it, each
            episode plays a copy of the agent, so that no memory runs on into the next.
        observe_graph: add the reward and demand tables, where the env that is played leaves them
            out. An agent that trained on fresh graphs has seen them.
    """
    if reset is not None and not callable(reset):
        raise InputError(f"reset must be a function without arguments, not {quoted(reset)}.")
    if not callable(act):
        raise InputError(
            f"act must be a function from an observation to an action, not {quoted(act)}."
        )
    if wrapper is not None and (isinstance(wrapper, gymnasium.Env) or not callable(wrapper)):
        raise InputError(
            "wrapper must be a function from an env to the wrapped env, such as "
            f"gymnasium.wrappers.FlattenObservation, not {quoted(wrapper)}."
        )
    return FunctionPolicy(act, wrapper, checks.flag("observe_graph", observe_graph), reset)


class FunctionPolicy(WrapsEnv):
    """What ``as_policy`` returns."""

    on_reset: Callable[[], Any] | None = None
    _space: spaces.Dict | None = None

    def __init__(
        self,
        act: Callable[[Any], Any],
        wrapper: Wrapper | None,
        observe_graph: bool,
        reset: Callable[[], Any] | None,
    ) -> None:
        self.function, self.wrapper, self.observe_graph = act, wrapper, observe_graph
        if reset is not None:
            self.on_reset = reset

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def note_space(self, space: spaces.Dict) -> None:
        self._space = space

    def note_reward(self, reward: float) -> None:
        self._reward = reward

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self._context, self._rng = context, rng
        self._tables = graph_tables(context.graph) if self.observe_graph else {}
        self._loop: _Loop | None = None
        self._reward = 0.0
        if self.on_reset is None:
            self._act, self._wrap = working_copy(self.function, self.wrapper)
        else:
            self._act, self._wrap = self.function, self.wrapper
            self.on_reset()

    def act(self, observation: Observation) -> int:
        observation = dict(sorted((observation | self._tables).items()))  # As a space lists them.
        if self._wrap is None:
            return _plain(self._act(observation))
        if self._loop is None:
            relay = _Relay(self._context, observation, self._space_of(observation))
            self._loop = _Loop(self._wrap, relay, self._rng)
        else:
            self._loop.reply((observation, self._reward))
        return _plain(self._loop.next_action(self._act))

    def _space_of(self, observation: Observation) -> spaces.Dict:
        """The env's own space, with any tables that were added under the same bounds."""
        observed = Observed(
            *(key in observation for key in ("rewards", "history_ahead", "horizon"))
        )
        open_ended = self._space is not None and self._space["item_reward"].high.max() >= 1e29  # type: ignore[attr-defined]
        space = observation_space(self._context.graph, observed, open_ended)
        return spaces.Dict(dict(space.spaces) | dict(self._space.spaces if self._space else {}))


def _plain(action: Any) -> Any:
    """The number in an array or a tensor of one element, as networks return it."""
    return action.item() if hasattr(action, "item") and np.prod(action.shape) == 1 else action


class _Stopped(BaseException):
    """Ends a loop whose episode is over."""


class _Relay(gymnasium.Env[Observation, Any]):
    """Stands in for the env under the wrappers, and so keeps the episode's truth from them."""

    def __init__(self, context: Context, first: Observation, space: spaces.Dict) -> None:
        self.context, self._current, self.observation_space = context, first, space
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
            _warn_of_fresh_statistics(env)
            observation, _ = env.reset(seed=seed)
            over = False
            while not over:
                observation, _, terminated, truncated, _ = env.step(relay.ask("act", observation))
                over = terminated or truncated
            while True:  # A wrapper has ended the episode early, as TimeLimit does.
                relay.ask("step", relay.context.graph.n_bins)
        except (Exception, SystemExit) as error:
            relay.asked.put(("raise", error))


def _warn_of_fresh_statistics(env: Any) -> None:
    while isinstance(env, gymnasium.Wrapper):
        for name, value in vars(env).items():
            running = {"mean", "var", "count"} <= getattr(value, "__dict__", {}).keys()
            if running and "return" not in name and np.all(np.less(value.count, 1)):
                warnings.warn(
                    f"The statistics of {type(env).__name__} start afresh in each episode, so the "
                    "agent does not see what it saw in training, and its score is too low. In "
                    f"wrapper, hand them over: wrapped.{name} = trained_env.{name}, and "
                    "wrapped.update_running_mean = False.",
                    PolicyWarning,
                    stacklevel=1,
                )
        env = env.env
