"""A hash of all that decides how a user's object behaves, which is the same in every process.

It follows the object's state, the code of the user's own classes and functions, the globals that
this code names, and the files that any of their strings name. A pickle would not do: it holds the
addresses of tensors, the order of sets, and the line numbers of code.
"""

import dis
import functools
import hashlib
import logging
import os
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from baselines.policies.loading import is_loose

_MOST_FILES_OF_A_FOLDER = 100
_UNMEANT = ("__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__")


def digest(value: Any, also_code_of: Iterable[type] = ()) -> str:
    """The hash of a value, and of the code of some classes even if they are installed."""
    walk = _Walk(tuple(also_code_of))
    walk.add((value, walk.own_classes))
    return walk.hash.hexdigest()


def folder_files(path: Any) -> list[Path]:
    """The files in a folder that a policy's option names."""
    if not isinstance(path, str | os.PathLike) or not os.path.isdir(path):  # noqa: PTH112
        return []
    return sorted(file for file in Path(path).iterdir() if file.is_file())[:_MOST_FILES_OF_A_FOLDER]


class _Walk:
    def __init__(self, own_classes: tuple[type, ...]) -> None:
        self.hash, self.own_classes = hashlib.sha256(), own_classes
        self._own_modules = {"__main__", *(cls.__module__ for cls in own_classes)}
        self._seen: dict[int, tuple[int, Any]] = {}  # It keeps the objects, so no id is reused.

    def add(self, root: Any) -> None:
        waiting = [root]
        while waiting:
            value = waiting.pop()
            if value is None or type(value) in (bool, int, float, complex):
                self._write(repr(value).encode())
            elif isinstance(value, bytes | bytearray):
                self._write(value)
            elif isinstance(value, str | os.PathLike):
                self._text(os.fsdecode(value))
            elif type(value) is tuple:
                self._write(b"tuple %d" % len(value))
                waiting += value[::-1]
            elif id(value) in self._seen:
                self._write(b"again %d" % self._seen[id(value)][0])
            else:
                self._seen[id(value)] = (len(self._seen), value)
                waiting.append(tuple(self._parts(value)))

    def _write(self, content: bytes | bytearray) -> None:
        self.hash.update(b"%d:" % len(content))
        self.hash.update(content)

    def _text(self, text: str) -> None:
        self._write(text.encode("utf-8", "backslashreplace"))
        if len(text) < 1000 and os.path.isfile(text) and os.access(text, os.R_OK):  # noqa: PTH113
            with open(text, "rb") as file:  # noqa: PTH123
                self._write(hashlib.file_digest(file, "sha256").digest())

    def _is_the_users(self, value: Any) -> bool:
        module = str(getattr(value, "__module__", None))
        local = "<" in getattr(value, "__qualname__", "")  # A lambda, or made inside a function.
        return module in self._own_modules or module == "None" or is_loose(module) or local

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, types.ModuleType | logging.Logger):
            yield (
                getattr(value, "name", None)
                if isinstance(value, logging.Logger)
                else value.__name__
            )
        elif isinstance(value, type):
            yield value.__qualname__
            if self._is_the_users(value):
                members = {k: v for k, v in vars(value).items() if k not in _UNMEANT}
                yield from (value.__bases__, members)
        elif isinstance(value, types.FunctionType):
            yield from self._function(value) if self._is_the_users(value) else [value.__qualname__]
        elif isinstance(value, types.CodeType):
            yield from (value.co_code, value.co_consts, " ".join(value.co_names).encode())
        elif isinstance(value, staticmethod | classmethod):
            yield value.__func__
        elif isinstance(value, property | functools.cached_property):
            yield value.fget if isinstance(value, property) else value.func
        elif hasattr(type(value), "__torch_function__") and hasattr(value, "detach"):
            tensor = value.detach().cpu()
            exact = tensor.double() if tensor.is_floating_point() else tensor
            yield from (str(tensor.dtype), exact.to_dense().numpy())
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (str(value.dtype), value.shape, value.tobytes())
        elif isinstance(value, set | frozenset):
            yield from sorted(map(digest, value))
        elif type(value) in (list, dict):
            yield from value.items() if isinstance(value, dict) else value
        elif "__wrapped__" in getattr(value, "__dict__", ()):  # Cached or compiled.
            yield value.__wrapped__
        else:
            yield from self._reduced(value)

    def _function(self, function: types.FunctionType) -> Iterator[Any]:
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        codes, names = [function.__code__], dict[str, None]()
        for code in codes:
            codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
            names |= dict.fromkeys(code.co_names)
        reached = [
            function.__globals__[name]
            for name in _globals_of(codes)
            if name in function.__globals__
        ]
        for cell in function.__closure__ or ():
            try:
                reached.append(cell.cell_contents)
            except ValueError:  # The variable has no value yet.
                reached.append(None)
        for value in reached:  # Of a sibling module, what the code names. The list grows.
            if isinstance(value, types.ModuleType) and is_loose(value.__name__):
                members = [vars(value)[name] for name in names if name in vars(value)]
                reached += [one for one in members if not any(one is other for other in reached)]
        yield from reached

    def _reduced(self, value: Any) -> Iterator[Any]:
        """What pickle would store, or just the class of what it could not."""
        yield type(value)
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            return
        if isinstance(reduced, str):
            yield reduced
        else:
            yield from (tuple(part) if isinstance(part, Iterator) else part for part in reduced[1:])


def _globals_of(codes: list[types.CodeType]) -> list[str]:
    steps = (step for code in codes for step in dis.get_instructions(code))
    return list(
        dict.fromkeys(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    )
