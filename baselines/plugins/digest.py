"""A hash of all that decides how a user's object behaves, which is the same in every process.

It follows the object's state, the code of the user's own classes and functions, the globals that
this code names, and the files that any of their strings name. A pickle would not do: it holds the
addresses of tensors, the order of sets, and the line numbers of code.
"""

import contextlib
import functools
import hashlib
import json
import logging
import os
import re
import types
from collections.abc import Iterable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import numpy as np

from baselines.plugins import bytecode
from baselines.plugins.loading import is_loose, is_loose_file

_MOST_FILES_OF_A_FOLDER = 100
_UNMEANT = ("__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__")
_READS = re.compile(r"open|load|read|fromfile|from_pretrained|Path|Session|connect|restore")
_CODE_AND_CONSTANTS = (
    *(type, types.ModuleType, types.FunctionType, types.CodeType, staticmethod, classmethod),
    *(
        property,
        functools.cached_property,
        functools.partial,
        list,
        dict,
        set,
        frozenset,
        np.ndarray,
    ),
)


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
    """Version 0.2 stored this walk's hashes, so what it writes must not change."""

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
                self._text(value)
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

    def _text(self, text: str | os.PathLike[str]) -> None:
        self._write(os.fsdecode(text).encode("utf-8", "backslashreplace"))
        if content := _file_digest(os.fsdecode(text)):
            self._write(content)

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
                if not members.get("__annotations__"):  # Merely looking adds an empty one.
                    members.pop("__annotations__", None)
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
        codes = bytecode.nested_codes(function.__code__)
        names = dict.fromkeys(name for code in codes for name in code.co_names)
        reached = [
            function.__globals__[name]
            for name in bytecode.global_names(codes)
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


class ThoroughWalk(_Walk):
    """Also follows imports inside functions, and keeps the hashes of files apart, by their names.

    A bare word names a file only to code that ``reads_files``. Otherwise a stray file that is
    called "fast" would change the hash of a policy whose mode is "fast".
    """

    def __init__(self, own_classes: tuple[type, ...], reads_files: bool = False) -> None:
        super().__init__(own_classes)
        self.reads_files, self.files = reads_files, dict[str, str]()
        self._texts: list[str | os.PathLike[str]] = []
        self._imported: set[str] = set()

    def digest(self, value: Any) -> str:
        self.add((value, self.own_classes))
        for text in self._texts:
            name = os.fsdecode(text)
            is_path = isinstance(text, os.PathLike) or os.sep in name or Path(name).suffix
            if (is_path or self.reads_files) and (content := _file_digest(name)):
                self.files[name] = content.hex()
        return self.hash.hexdigest()

    def _text(self, text: str | os.PathLike[str]) -> None:
        self._write(os.fsdecode(text).encode("utf-8", "backslashreplace"))
        self._texts.append(text)

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, dict) and type(value) is dict:
            for key, one in value.items():  # A key is a name, and not a path.
                yield key.encode("utf-8", "backslashreplace") if isinstance(key, str) else key, one
        elif not isinstance(value, type) and _is_keras(value):  # Its pickle holds the time.
            yield type(value).__qualname__.encode(), value.get_weights(), _keras_layout(value)
        else:
            yield from super()._parts(value)

    def _function(self, function: types.FunctionType) -> Iterator[Any]:
        yield from super()._function(function)
        codes = bytecode.nested_codes(function.__code__)
        self.reads_files |= any(_READS.search(name) for code in codes for name in code.co_names)
        yield from self._imported_files(codes, function.__globals__.get("__package__"))

    def _imported_files(self, codes: list[types.CodeType], package: str | None) -> Iterator[bytes]:
        """The user's files that some code imports, and those that these import."""
        for name in bytecode.imports(codes, package):
            if name not in self._imported and (file := _source_file(name)):
                self._imported.add(name)
                yield (source := file.read_bytes())
                with contextlib.suppress(SyntaxError, ValueError):
                    inner = bytecode.nested_codes(compile(source, file, "exec"))
                    home = name if file.name == "__init__.py" else name.rpartition(".")[0]
                    yield from self._imported_files(inner, home)


class CodeWalk(ThoroughWalk):
    """The code of an object, with the plain constants that it names, and no other state."""

    def _text(self, text: str | os.PathLike[str]) -> None:
        self._write(os.fsdecode(text).encode("utf-8", "backslashreplace"))

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, _CODE_AND_CONSTANTS):
            yield from super()._parts(value)
            return
        yield type(value)
        members = getattr(value, "__dict__", {})
        yield from (one for one in members.values() if isinstance(one, types.FunctionType))


def _source_file(name: str) -> Path | None:
    """The file of a user's module, found without running any of it."""
    places, spec = None, None
    for depth in range(1, name.count(".") + 2):
        spec = PathFinder.find_spec(".".join(name.split(".")[:depth]), places)
        if spec is None:
            return None
        places = list(spec.submodule_search_locations or ())
    file = (
        Path(spec.origin).resolve()
        if spec and str(spec.origin).endswith(".py") and spec.origin
        else None
    )
    return file if is_loose_file(name, file) else None


def _file_digest(name: str) -> bytes | None:
    if len(name) < 1000 and os.path.isfile(name) and os.access(name, os.R_OK):  # noqa: PTH113
        with open(name, "rb") as file:  # noqa: PTH123
            return hashlib.file_digest(file, "sha256").digest()
    return None


def _is_keras(value: Any) -> bool:
    return any(base.__module__.startswith("keras.") for base in type(value).__mro__) and hasattr(
        value, "get_weights"
    )


def _keras_layout(model: Any) -> bytes:
    """The layers and their settings, with the names that Keras counts up replaced by numbers."""
    text = json.dumps(model.get_config(), default=lambda one: type(one).__name__, sort_keys=True)
    text = re.sub(r'"shared_object_id": \d+', "", text)
    for number, name in enumerate(dict.fromkeys(re.findall(r'"name": ("[^"]*")', text))):
        text = text.replace(name, str(number))
    return text.encode()
