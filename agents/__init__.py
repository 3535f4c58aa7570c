"""Learned policies. The shipped agents play without PyTorch; training needs the extra ``agents``.

The names below are the public interface, beside ``gap-train`` and the policies ``ppo``, ``ppo-2``,
``ppo-3`` and ``sb3`` of ``baselines.make``.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agents.sb3.graph_policy import GraphPolicy, make_model
    from agents.sb3.vec_env import NativeVecEnv

__all__ = ["GraphPolicy", "NativeVecEnv", "make_model"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from agents.extra import require_extra

    require_extra(name, ImportError)
    module = "vec_env" if name == "NativeVecEnv" else "graph_policy"
    return getattr(importlib.import_module(f"agents.sb3.{module}"), name)
