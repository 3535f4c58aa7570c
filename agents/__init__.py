"""Learned policies. The shipped agents play without PyTorch; training needs the extra ``agents``.

``NativeVecEnv`` is the public interface, beside ``gap-train`` and the policies ``ppo``, ``ppo-2``
and ``sb3`` of ``baselines.make``.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agents.sb3.vec_env import NativeVecEnv

__all__ = ["NativeVecEnv"]


def __getattr__(name: str) -> Any:
    if name != "NativeVecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from agents.extra import require_extra

    require_extra("NativeVecEnv", ImportError)
    from agents.sb3.vec_env import NativeVecEnv

    return NativeVecEnv
