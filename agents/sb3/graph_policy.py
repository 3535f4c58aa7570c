"""``GraphPolicy``: the price network, or any other, as a policy class for ``MaskablePPO``."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.distributions import MaskableDistribution
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from agents.networks.message_passing import MessagePassingNetwork
from agents.networks.price_network import PriceNetwork
from agents.sb3 import call_stack, plugged_network
from agents.sb3.keys import (
    OPTIONAL_KEYS,
    ArchivedSpace,
    require_same_keys,
    require_trained_keys,
    require_unnormalized,
)
from agents.sb3.plugged_network import NetworkClass
from agents.sb3.training import (
    ModelOverrides,
    decaying_learning_rate,
    refuse_observation_normalizer,
)
from gap_env import InputError, checks
from gap_env.errors import quoted, suggestion

_learning_rate = decaying_learning_rate
"""The name by which archives of version 0.3 know the schedule."""

_BASE_SIGNATURE = inspect.signature(MaskableMultiInputActorCriticPolicy)

OPTIONS = ("network", "width", "normalized", "threads", "optimizer_class", "optimizer_kwargs")
"""What ``policy_kwargs`` may set."""

_FIXED_ARCHITECTURE: dict[str, tuple[Any, ...]] = {
    "net_arch": (None,),
    "activation_fn": (nn.ReLU,),
    "ortho_init": (False,),
    "features_extractor_class": (CombinedExtractor,),
    "features_extractor_kwargs": (None, {}),
    "share_features_extractor": (True,),
}
"""SB3's options that the price network has no use for, with the values that ask for no change."""

_DEFAULT_WIDTH = 48

_NORMALIZED_VALUE_AT_START = 1.01
"""With ``normalize=``, the value's scale is this less the time, and so stays above 0."""

_SMALLEST_VALUE_SCALE = 1e-15
"""The floor of the scale where it divides a gradient, which keeps that finite in float32."""


class GraphPolicy(MaskableMultiInputActorCriticPolicy):
    """A policy class for ``MaskablePPO`` that treats all bins alike, and all types.

    The env must have ``observe_graph=True``, and should have ``observe_context=True``. It works in
    any units without ``VecNormalize``, and plays graphs of any size through the policy ``sb3``.

    It refuses an env that lacks a key of its training, normalized observations, and SB3's options
    for the layers, such as ``net_arch``. A subclass with its own ``_build`` may use those options.

    Args:
        network: the class of a network to use in place of the price network, as ``make_model``
            describes. Like the next three, it goes in ``policy_kwargs``.
        width: of the price network's hidden layers.
        normalized: whether the env has ``normalize=``, so that an episode earns about 1.
        threads: PyTorch's threads during ``learn``, or None to leave them as they are. More than
            one gain little on so small a network, and wait for each other on a busy machine.
    """

    threads: int | None = 1
    _network_class: NetworkClass | None = None

    def __init__(
        self,
        observation_space: spaces.Dict,
        *arguments: Any,
        width: int = _DEFAULT_WIDTH,
        normalized: bool = False,
        threads: int | None = 1,
        network: NetworkClass | None = None,
        **options: Any,
    ) -> None:
        if network is None:
            _require_graph(observation_space)
        elif width != _DEFAULT_WIDTH:
            raise InputError("width sizes only the price network. Drop it, or drop network.")
        if isinstance(observation_space, ArchivedSpace):
            observation_space = spaces.Dict(list(observation_space.items()))
        _refuse_unknown_options(options)
        # Version 0.3 ignored the options for the layers, and its archives may still hold them.
        loading = call_stack.is_loading()
        if not loading and type(self)._build is GraphPolicy._build:
            given = _BASE_SIGNATURE.bind(observation_space, *arguments, **options).arguments
            _refuse_other_architecture(given)

        self.width = checks.whole("width", width, 1)
        self.normalized = normalized
        self._network_class = None if network is None else plugged_network.checked_class(network)
        self.threads = None if threads is None else checks.whole("threads", threads, 1)
        super().__init__(observation_space, *arguments, **options)

        model = call_stack.model_under_construction()
        if model is not None:
            self._adapt_model(model, loading)

    def _adapt_model(self, model: MaskablePPO, loading: bool) -> None:
        if self._uses_env_units:
            refuse_observation_normalizer(model.env)
        if isinstance(model.observation_space, ArchivedSpace):
            model.observation_space = self.observation_space
        if not loading:
            # The archive keeps this, for the policy sb3. See ``inputs.keys_needed_by``.
            shown: Any = self.observation_space
            vars(model)["observe_all"] = OPTIONAL_KEYS.issubset(shown.keys())
        ModelOverrides(model).install()

    @property
    def _uses_env_units(self) -> bool:
        """What the network says of itself. A subclass's own may well want normalized numbers."""
        return getattr(getattr(self, "network", None), "uses_env_units", False)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network: nn.Module
        if self._network_class is None:
            self.network = PriceNetwork(self.width)
        else:
            self.network = plugged_network.build(self._network_class)
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        parameters = super()._get_constructor_parameters()
        if type(self)._build is GraphPolicy._build:
            for name in ("net_arch", "activation_fn", "ortho_init"):
                del parameters[name]
        own = {"width": self.width, "normalized": self.normalized, "threads": self.threads}
        if self._network_class is not None:
            parameters["network"] = self._network_class
        return parameters | own

    def _copy_for(self, observation_space: spaces.Dict) -> "GraphPolicy":
        """A policy with the same weights whose ``predict`` takes graphs of another size."""
        n_actions = observation_space["action_mask"].shape[0]  # type: ignore[index]
        resized = copy.copy(self)
        resized.observation_space = observation_space
        resized.action_space = spaces.Discrete(n_actions)
        resized.action_dist = copy.copy(self.action_dist)
        resized.action_dist.action_dim = n_actions  # type: ignore[attr-defined]
        return resized

    def obs_to_tensor(self, observation: Any) -> tuple[Any, bool]:
        """As in SB3, after the checks that ``predict`` and every evaluation must pass."""
        if isinstance(observation, Mapping):
            trained: Any = self.observation_space
            require_same_keys(trained.keys(), observation.keys())
            if self._uses_env_units:
                require_unnormalized(observation)
        return super().obs_to_tensor(observation)

    def _run_network(self, obs: Mapping[str, Tensor]) -> tuple[Tensor, Tensor, Tensor | None]:
        """The logits, the values, and the unit of those if the network states one."""
        if self._network_class is None:
            return self.network({key: part.float() for key, part in obs.items()})
        observations = plugged_network.inputs(obs)
        if isinstance(self.network, MessagePassingNetwork) and _keeps_forward(self.network):
            return self.network.forward_with_scale(observations)
        outputs = self.network(observations)
        return *plugged_network.checked_outputs(outputs, obs["action_mask"]), None

    def _judge(self, obs: Any, masks: Any) -> tuple[MaskableDistribution, Tensor]:
        """The masked distribution of the actions, and the values (batch, 1).

        The methods below all go through this one, so subclasses override it by this name.
        """
        trained: Any = self.observation_space
        require_trained_keys(trained.keys(), obs.keys())
        logits, relative_value, scale = self._run_network(obs)
        distribution = self.action_dist.proba_distribution(logits)
        distribution.apply_masking(obs["action_mask"].bool() if masks is None else masks)

        if scale is None:
            return distribution, relative_value[:, None]
        if self.normalized and self._network_class is not None:
            scale = torch.ones_like(scale)  # Its relative value is a share of the whole episode.
        elif self.normalized:
            scale = _NORMALIZED_VALUE_AT_START - obs["time"][:, 0]
        # The value is relative_value * scale, but its gradient is divided by the scale instead.
        # PPO's squared error then trains as if each return were divided by its scale, so neither
        # the env's unit nor the start of an episode outweighs the actor's loss.
        zero_with_gradient = relative_value - relative_value.detach()
        value = (relative_value * scale).detach()
        value = value + zero_with_gradient / scale.clamp(min=_SMALLEST_VALUE_SCALE)
        return distribution, value[:, None]

    def forward(
        self, obs: Any, deterministic: bool = False, action_masks: np.ndarray | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The actions, the values, and the actions' log probabilities."""
        distribution, values = self._judge(obs, action_masks)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        """The values, the given actions' log probabilities, and the entropies."""
        distribution, values = self._judge(obs, action_masks)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any, action_masks: Any = None) -> MaskableDistribution:
        """Without ``action_masks``, the observation's own mask applies."""
        distribution, _ = self._judge(obs, action_masks)
        return distribution

    def predict_values(self, obs: Any) -> Tensor:
        """(batch, 1), in the env's own unit, however a wrapper scales the rewards."""
        _, values = self._judge(obs, None)
        return values


def _keeps_forward(network: MessagePassingNetwork) -> bool:
    """A subclass's own ``forward`` must be called, and not the method that ours is built on."""
    return type(network).forward is MessagePassingNetwork.forward


def _require_graph(observation_space: spaces.Space[Any]) -> None:
    shown = getattr(observation_space, "spaces", {})
    items_leave = "held_counts" in shown
    if "rewards" not in shown or (items_leave and "mean_stays" not in shown):
        raise InputError(
            "GraphPolicy reads the whole graph from a dict of observations. Make the env with "
            "observe_graph=True and observe_context=True, and without wrappers that change it."
        )


def _refuse_unknown_options(options: Mapping[str, Any]) -> None:
    if "use_sde" in options:  # SB3's own PPO and A2C pass this to every policy.
        raise InputError(
            "GraphPolicy needs MaskablePPO from sb3_contrib, since it picks only among the allowed "
            "actions. Use that in place of PPO or A2C, or call agents.make_model."
        )
    for name in options:
        if name not in _BASE_SIGNATURE.parameters:
            raise InputError(
                f"GraphPolicy has no option {quoted(name)}.{suggestion(name, OPTIONS)} "
                f"policy_kwargs may set {', '.join(OPTIONS)}."
            )


def _refuse_other_architecture(options: Mapping[str, Any]) -> None:
    for name, unchanged in _FIXED_ARCHITECTURE.items():
        if name in options and options[name] not in unchanged:
            raise InputError(
                f"GraphPolicy cannot use {name}={quoted(options[name])}: it computes its own "
                "features, and has two hidden layers with ReLU. Drop it. To size those layers, "
                "give policy_kwargs={'width': 64}. For others, give make_model a network of your "
                "own, as network=MyNetwork."
            )
