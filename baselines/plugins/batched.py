"""A function that decides for a batch of observations, as a policy."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from baselines.policies.base import Fingerprinted, PlaysForAnother, declared_keys, prepare
from gap_env import Context, Graph, InputError
from gap_env.checks import Ints
from gap_env.errors import quoted
from gap_env.simulation.observation import (
    Observation,
    Observed,
    batch_of_one,
    episode_constants,
)


class BatchedFunctionPolicy(PlaysForAnother):
    """What ``as_policy(act, batched=True)`` returns.

    It also stands for a user's object that has ``act_batch`` but no ``act``. Where decisions come
    one at a time, as in an allocator, the function gets batches of one.
    """

    def __init__(self, function: Callable[[Any], Any], observed: Observed) -> None:
        self.function = function
        self.observed = observed

    @property
    def needed_keys(self) -> Observed:
        return self.observed

    @classmethod
    def of_object(cls, owner: Any) -> "BatchedFunctionPolicy":
        """Adapt a user's object that has ``act_batch``, and keep it in the attribute ``policy``."""
        policy = cls(owner.act_batch, declared_keys(owner))
        vars(policy)["policy"] = owner
        if isinstance(owner, Fingerprinted):
            vars(policy)["fingerprint"] = owner.fingerprint
        return policy

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def prepare(self, graph: Graph) -> None:
        prepare(vars(self).get("policy"), graph)

    def act_batch(self, observations: Observation) -> Any:
        return self.function(dict(sorted(observations.items())))  # A Dict space sorts its keys.

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self._reject = context.graph.n_bins
        self._constants = episode_constants(context, declared_keys(self))

    def act(self, observation: Observation) -> int:
        if not isinstance(observation, Mapping):
            raise InputError("A batched policy takes a dict of arrays. Play it without wrappers.")
        batch = batch_of_one(self._constants | observation)
        return batch_of_actions(self.act_batch(batch), 1, self._reject).item()


def batch_of_actions(answer: Any, n: int, reject: int) -> Ints:
    """The n actions in what a batched policy returned: an array, a tensor or a list."""
    if hasattr(answer, "detach"):  # A PyTorch tensor, on any device.
        answer = answer.detach().cpu()
    try:
        actions = np.asarray(answer)
    except ValueError:  # Its parts have different shapes, as a tuple of actions and states has.
        actions = np.asarray(None)
    if actions.dtype.kind not in "iu" or actions.shape not in ((n,), (n, 1)):
        found = f"{actions.dtype} of shape {actions.shape}" if actions.ndim else quoted(answer)
        raise InputError(
            f"It returned {found} for a batch of {n}. It must return an array of whole numbers, "
            "with one action for each observation."
        )
    outside = actions[(actions < 0) | (actions > reject)]
    if len(outside):
        raise InputError(f"It returned {outside[0]}. An action is a number from 0 to {reject}.")
    return actions.ravel().astype(np.int64)
