"""Pickling a user's policy so that each copy is whole, and shares nothing with the original."""

import contextlib
import enum
import io
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from baselines.plugins import bytecode
from baselines.plugins.loading import file_of, is_loose, is_ours

_ALWAYS_PICKLED = (
    *(type, types.FunctionType, types.ModuleType, pickle.PickleBuffer, np.ndarray, np.ufunc),
    *(str, bytes, int, float, tuple, list, dict, set, frozenset, types.NoneType),
)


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


class _SharingPickler(_Pickler):
    """Leaves some objects out of the pickle, so that every copy shares them with the original."""

    def __init__(self, stream: io.BytesIO, shares: Callable[[Any], bool]) -> None:
        super().__init__(stream)
        self._shares, self.shared = shares, list[Any]()

    def persistent_id(self, value: Any) -> int | None:
        if not self._shares(value):
            return None
        self.shared.append(value)
        return len(self.shared) - 1


class Snapshot(NamedTuple):
    """An object as it was, from which to make copies."""

    pickled: bytes
    shared: tuple[Any, ...] = ()

    @property
    def portable(self) -> bool:
        """Whether another process can make the copies."""
        return not self.shared

    def copy(self) -> Any:
        if self.portable:
            return pickle.loads(self.pickled)
        unpickler = _SharingUnpickler(io.BytesIO(self.pickled))
        unpickler.shared = self.shared
        return unpickler.load()

    @classmethod
    def of_policy(cls, policy: Any) -> "Snapshot":
        """With the loose files that it uses, since a worker may not have them."""
        homes = _homes(policy)
        own = [name for name in homes if is_loose(name) and name != "__main__"]
        # A sibling may hold what cannot be pickled. Workers must then import it.
        for by_value in (own + _siblings(homes), own):
            with contextlib.suppress(Exception), _registered(by_value), io.BytesIO() as stream:
                _Pickler(stream).dump(policy)
                return cls(stream.getvalue())
        return cls._sharing(policy, own, _cannot_be_pickled)

    @classmethod
    def _sharing(cls, value: Any, by_value: list[str], shares: Callable[[Any], bool]) -> "Snapshot":
        with _registered(by_value), io.BytesIO() as stream:
            (pickler := _SharingPickler(stream, shares)).dump(value)
            return cls(stream.getvalue(), tuple(pickler.shared))


class _SharingUnpickler(pickle.Unpickler):
    shared: tuple[Any, ...]

    def persistent_load(self, number: int) -> Any:
        return self.shared[number]


def working_copy(*functions: Any) -> tuple[Any, ...]:
    """Copies of functions and of all that they remember, for one episode in this process.

    A list or a dict that they only record in is no memory, and stays the user's own.
    """
    recorded_in, read, unpicklable = set[int](), set[int](), set[int]()

    def survey(value: Any) -> bool:
        if isinstance(value, types.FunctionType) and not _is_installed(value):
            for used, only_recorded in bytecode.variable_uses(value):
                (recorded_in if only_recorded else read).add(id(used))
        if found := _cannot_be_pickled(value):
            unpicklable.add(id(value))
        return found

    homes = [name for one in functions for name in _homes(one) if name != "__main__"]
    own = list(filter(is_loose, homes))
    snapshot = Snapshot._sharing(functions, own, survey)
    if logs := recorded_in - read:
        shared = logs | unpicklable
        snapshot = Snapshot._sharing(functions, own, lambda value: id(value) in shared)
    return snapshot.copy()


def _is_installed(function: types.FunctionType) -> bool:
    return "-packages" in function.__code__.co_filename


def _cannot_be_pickled(value: Any) -> bool:
    """Whether the object itself refuses, as a lock does, and not something that it holds."""
    if isinstance(value, _ALWAYS_PICKLED) or type(value) in cloudpickle.Pickler.dispatch_table:
        return False
    try:
        value.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
    except Exception:
        return True
    return False


def _homes(value: Any) -> list[str]:
    """The modules of an object, and of the functions and policies that one of ours wraps."""
    module = str(getattr(getattr(value, "func", value), "__module__", ""))
    if not is_ours(module):
        return [] if value is None else [module]
    wrapped = (getattr(value, name, None) for name in ("function", "wrapper", "policy"))
    return [name for part in wrapped for name in _homes(part)]


def _root(module: ModuleType | None) -> Path | None:
    """The folder from which a module was imported."""
    if module is None or (file := file_of(module)) is None:
        return None
    depth = module.__name__.count(".") + (file.name == "__init__.py")
    return file.parents[min(depth, len(file.parents) - 1)]


def _siblings(modules: list[str]) -> list[str]:
    """The loose modules that lie beside the policy's own, the script or the notebook."""
    homes = [name for name in modules if name == "__main__" or is_loose(name)]
    if not homes:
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
