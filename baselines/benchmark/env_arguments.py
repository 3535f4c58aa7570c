"""Which problem an env poses, so that the benchmark can pose the same one on its own seeds."""

import warnings
from typing import Any

import gymnasium

from baselines.plugins.loading import is_ours
from gap_env import InputError
from gap_env.errors import quoted

_HARMLESS_WRAPPERS = ("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "Monitor")
"""These change nothing that an agent sees or does."""


def arguments_of(env: Any) -> dict[str, Any]:
    """The scenario's keywords for an env id, or for an env of ours, single or vector."""
    if isinstance(env, str):
        return _arguments_of_id(env.removeprefix("gap_env:"))
    *wrappers, core = _layers(env)
    if hasattr(core, "envs") and not hasattr(core, "arguments"):  # A vector of single envs.
        return arguments_of(core.envs[0])
    if not hasattr(core, "arguments"):
        raise InputError(
            f"env must be an id such as 'OnlineGAP-v0', or an env made from one, not {quoted(env)}."
        )
    _warn_of_wrappers(wrappers)
    _warn_of_overridden_methods(core)
    return dict(core.arguments)


def _arguments_of_id(env_id: str) -> dict[str, Any]:
    spec = gymnasium.registry.get(env_id)  # Users may register ours with their own arguments.
    if spec is None:
        return {"family": env_id}  # The scenario refuses it, and lists the ids.
    if not str(spec.entry_point).startswith("gap_env"):
        env = gymnasium.make(spec)
        if not hasattr(_layers(env)[-1], "arguments"):  # Another package's env.
            return {"family": env_id}
        return arguments_of(env)
    return {key: value for key, value in spec.kwargs.items() if key != "render_mode"}


def _layers(env: Any) -> list[Any]:
    """The wrappers from the outside in, and last the env. SB3 calls a wrapped env ``venv``."""
    layers = [env]
    if not hasattr(env, "step"):  # It is no env, which the caller reports.
        return layers
    while True:
        attributes = vars(layers[-1])
        inner = attributes.get("env", attributes.get("venv"))
        if inner is None:
            break
        layers.append(inner)
    return layers


def _warn_of_wrappers(wrappers: list[Any]) -> None:
    names = [type(wrapper).__name__ for wrapper in wrappers]
    left_out = [name for name in names if name not in _HARMLESS_WRAPPERS]
    if left_out:
        warnings.warn(
            f"The benchmark plays the env without its wrapper {left_out[0]}. If your agent needs "
            "it, give it with baselines.as_policy(act, wrapper).",
            stacklevel=1,
        )


def _warn_of_overridden_methods(env: Any) -> None:
    overridden = [
        f"{cls.__name__}.{name}"
        for cls in type(env).__mro__
        if not is_ours(cls.__module__) and hasattr(cls, "arguments")
        for name in ("step", "step_wait", "reset")
        if name in vars(cls)
    ]
    if overridden:
        warnings.warn(
            f"The benchmark plays the problem that the env poses, without your {overridden[0]}. "
            "If that changes what your agent sees or does, make it a wrapper and give it with "
            "baselines.as_policy(act, wrapper). baselines.run_episode plays your env itself.",
            stacklevel=1,
        )
