"""Pickling a user's policy so that each copy is whole, and shares nothing with the original."""

import contextlib
import enum
import io
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from baselines.policies.adapter import FunctionPolicy
from baselines.policies.loading import file_of, is_loose


class _Pickler(cloudpickle.Pickler):
    """Makes a class that travels by value load as a new class.

    cloudpickle tags such a class, and where it finds the tag in use it overwrites that class's
    methods with copies whose globals are frozen. In the user's own process, that is their class.
    """

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented:
            build, arguments, *rest = reduced
            if build.__name__.startswith("_make_skeleton") and not issubclass(value, enum.Enum):
                return (build, (*arguments[:-2], None, arguments[-1]), *rest)
        return reduced


def pickled(policy: Any) -> bytes:
    """The policy with the loose files that it uses, since a worker may not have them."""
    own = [name for name in _modules_of(policy) if is_loose(name) and name != "__main__"]
    try:
        return _dumps(policy, own + _siblings(policy))
    except Exception:  # A sibling holds what cannot be pickled. Workers must then import it.
        return _dumps(policy, own)


def _dumps(policy: Any, by_value: list[str]) -> bytes:
    with _registered(by_value), io.BytesIO() as stream:
        _Pickler(stream).dump(policy)
        return stream.getvalue()


def _modules_of(policy: Any) -> list[str]:
    parts = [policy.function, policy.wrapper] if isinstance(policy, FunctionPolicy) else [policy]
    return [str(getattr(part, "__module__", "")) for part in parts if part is not None]


def _root(module: ModuleType | None) -> Path | None:
    """The folder from which a module was imported."""
    if module is None or (file := file_of(module)) is None:
        return None
    depth = module.__name__.count(".") + (file.name == "__init__.py")
    return file.parents[min(depth, len(file.parents) - 1)]


def _siblings(policy: Any) -> list[str]:
    """The loose modules that lie beside the policy's own, the script or the notebook."""
    homes = [name for name in _modules_of(policy) if name == "__main__" or is_loose(name)]
    if not homes and not isinstance(policy, FunctionPolicy):
        return []
    roots = {_root(sys.modules.get(name)) or Path.cwd() for name in homes}
    names = [name for name in list(sys.modules) if not name.startswith("__") and is_loose(name)]
    return [name for name in names if _root(sys.modules[name]) in roots]


@contextlib.contextmanager
def _registered(names: list[str]) -> Iterator[None]:
    new = set(names) - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in new if sys.modules[name].__name__ == name]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
