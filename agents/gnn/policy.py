"""The policy ``ppo-gnn``. It imports PyTorch only when it is about to play."""

import os
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.extra import require_extra
from agents.gnn.weights import Parameters, fingerprint_of, read_weights
from baselines.policies.base import Shipped
from gap_env import Context, Graph, InputError, checks
from gap_env.checks import Ints
from gap_env.simulation.observation import OBSERVE_ALL, Observation, batch_of_one, episode_constants

if TYPE_CHECKING:
    from agents.networks.message_passing import MessagePassingNetwork

N_SHIPPED_SEEDS = 3


@cache
def _shipped_weights(seed: int) -> Parameters:
    return read_weights(Path(__file__).with_name("shipped") / f"seed-{seed}.json")


class GNNPolicy(Shipped, shipped_as="ppo-gnn"):
    """A message-passing network that PPO trained from random weights. Needs PyTorch.

    It uses no solver, planner or other policy, and takes the likeliest action.

    Args:
        path: a folder or a file of weights that ``examples/ppo.py`` wrote, in place of the shipped.
        seed: which of the three shipped training runs to play: 0, 1 or 2.
    """

    observe_all = True
    trained_on = "all"

    def __init__(self, path: str | os.PathLike[str] | None = None, seed: int = 0) -> None:
        seed = checks.whole("seed", seed, 0, N_SHIPPED_SEEDS - 1)
        if path is None:
            self.parameters = _shipped_weights(seed)
        elif seed:
            raise InputError("seed chooses among the shipped weights. Drop it, or drop path.")
        else:
            self.parameters = read_weights(path)
            self.trained_on = ""  # That is not known of other weights.
            self._network = self._build_network()  # Weights that do not fit are refused at once.

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_network"}

    @property
    def fingerprint(self) -> str:
        return fingerprint_of(self.parameters)

    def options(self) -> dict[str, Any]:
        return {}  # The fingerprint identifies the weights, wherever they came from.

    @cached_property
    def _network(self) -> "MessagePassingNetwork":
        return self._build_network()

    def _build_network(self) -> "MessagePassingNetwork":
        require_extra("The policy ppo-gnn", library="torch")
        import torch

        from agents.networks.message_passing import MessagePassingNetwork

        with torch.random.fork_rng(devices=[]):  # Its first weights are drawn at random.
            network = MessagePassingNetwork()
        shapes = {name: tuple(tensor.shape) for name, tensor in network.state_dict().items()}
        if shapes != {name: array.shape for name, array in self.parameters.items()}:
            raise InputError(
                "These weights are of other layers than those of ppo-gnn. To play a network that "
                "you have changed, give it to baselines.as_policy, as examples/ppo.py does."
            )
        network.load_state_dict({name: torch.tensor(one) for name, one in self.parameters.items()})
        return network

    def prepare(self, graph: Graph) -> None:
        """Load PyTorch before the benchmark's clock starts."""
        _ = self._network

    def act_batch(self, observations: Observation) -> Ints:
        network = self._network
        import torch

        tensors = {key: torch.tensor(part) for key, part in observations.items()}
        with torch.inference_mode():
            logits, _ = network(tensors)
        return logits.argmax(1).numpy()

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        self.prepare(context.graph)
        self._reject = context.graph.n_bins
        self._constants = episode_constants(context, OBSERVE_ALL)

    def act(self, observation: Observation) -> int:
        if not observation["action_mask"][:-1].any():
            return self._reject
        return self.act_batch(batch_of_one(observation | self._constants)).item()
