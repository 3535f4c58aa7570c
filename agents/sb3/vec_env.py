"""Stable-Baselines3's ``VecEnv`` over the native vector env."""

import time
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from gap_env import InputError, OnlineGAPEnv
from gap_env.checks import Bools
from gap_env.envs.vector import OnlineGAPVectorEnv

_INFO_KEYS = ("invalid", "normalizer", "proven")
"""What the single env may put in a step's info."""

_MENDS_FOR_KEYWORDS = {
    "seed": "Give the seed to the model, or call the env's seed(s) before a reset.",
    "n_envs": "Give the number of envs as the first argument, or as num_envs.",
    "autoreset_mode": "As SB3 expects, an env restarts in the step that ends its episode.",
}
"""Keywords of ``make_vec_env`` and of Gymnasium that people will try here."""


class BatchedVecEnv(VecEnv):
    """The base of a ``VecEnv`` that steps arrays, and so has no env objects for SB3 to ask.

    All envs share its attributes, and the only method that they have is ``action_masks``.
    """

    render_mode: str | None = None

    def __init__(
        self, num_envs: int, observation_space: spaces.Space[Any], action_space: spaces.Space[Any]
    ) -> None:
        super().__init__(num_envs, observation_space, action_space)
        self._actions = np.zeros(num_envs, dtype=np.int64)

    def action_masks(self) -> Bools:
        """(num_envs, actions): what each env allows now."""
        raise NotImplementedError

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def close(self) -> None:
        """Nothing is open."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(
            f"Cannot set {attr_name}: the envs' settings are fixed. Make a new VecEnv."
        )

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            raise AttributeError(f"These envs have only action_masks, not {method_name!r}.")
        masks = self.action_masks()
        return list(masks if indices is None else masks[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class NativeVecEnv(BatchedVecEnv):
    """A vector env for Stable-Baselines3, which steps all its envs at once in compiled code.

    It needs no wrappers. It gives ``MaskablePPO`` the masks, and reports each episode's reward and
    length as ``Monitor`` would. An env restarts in the step that ends its episode, and that step's
    info holds the ``terminal_observation``.

    To seed it, call ``seed(s)`` before a reset. As in SB3, the envs get the seeds s, s + 1, and so
    on. Its settings are fixed, so ``set_attr`` is refused.

    Args:
        num_envs: the number of envs.
        env_id: one of the registered ids, such as ``"OnlineGAP-Matching-v0"``, with or without the
            prefix ``gap_env:``. The default is ``"OnlineGAP-v0"``.
        **arguments: any of ``OnlineGAPEnv``, such as ``horizon``, ``instance`` or ``observe_all``.
            They apply to all the envs. ``max_episode_steps`` truncates each episode after that
            many steps. There is no ``seed`` and no ``autoreset_mode``.
    """

    def __init__(self, num_envs: int = 1, *, env_id: str | None = None, **arguments: Any) -> None:
        for name, mend in _MENDS_FOR_KEYWORDS.items():
            if name in arguments:
                raise InputError(f"NativeVecEnv takes no {name}. {mend}")
        if env_id is not None:
            arguments["family"] = str(env_id).removeprefix("gap_env:")
        env = OnlineGAPVectorEnv(num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
        self._env = env
        self.render_mode = env.render_mode
        super().__init__(num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = {**self.metadata, **OnlineGAPEnv.metadata}
        self._returns = np.zeros(num_envs)
        self._lengths = np.zeros(num_envs, dtype=np.int64)
        self._started = time.time()

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that build an env that poses the same problems."""
        return self._env.arguments

    def reset(self) -> dict[str, np.ndarray]:
        observation, _ = self._env.reset(seed=self._seeds)
        for env, options in enumerate(self._options):
            if options:
                for_this_env = {**options, "reset_mask": np.arange(self.num_envs) == env}
                observation, _ = self._env.reset(seed=self._seeds, options=for_this_env)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0.0
        self._lengths[:] = 0
        return observation

    def step_wait(self) -> VecEnvStepReturn:
        observation, rewards, terminated, truncated, info = self._env.step(self._actions)
        ended = terminated | truncated
        self._returns += rewards
        self._lengths += 1

        # Gymnasium gives one dict of arrays, and SB3 wants a dict for each env.
        keys = [key for key in _INFO_KEYS if key in info]
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        for key in keys:
            for env_info, value in zip(infos, info[key].tolist(), strict=True):
                env_info[key] = value

        # An env that ended has already started anew, and its last step is under "final_".
        for env in ended.nonzero()[0].tolist():
            infos[env].update({key: info["final_info"][key].item(env) for key in keys})
            infos[env]["TimeLimit.truncated"] = not terminated[env]
            infos[env]["terminal_observation"] = info["final_obs"][env]
            infos[env]["episode"] = {
                "r": self._returns.item(env),
                "l": self._lengths.item(env),
                "t": time.time() - self._started,
            }
            self._returns[env] = 0.0
            self._lengths[env] = 0
        return observation, rewards.astype(np.float32), ended, infos

    def action_masks(self) -> Bools:
        return self._env.action_masks()

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        # SB3's evaluation asks for Monitor to learn whether infos hold episode statistics.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def get_images(self) -> list[np.ndarray | None]:
        return list(self._env.render() or ())

    def render(self, mode: str | None = None) -> Any:
        """One image of all envs, or their texts joined. The mode "human" shows the first env."""
        if self.render_mode == "rgb_array" or mode not in (None, self.render_mode):
            return super().render(mode)
        frames = self._env.render()
        return "\n".join(frames) if frames and self.render_mode == "ansi" else None

    def close(self) -> None:
        self._env.close()
