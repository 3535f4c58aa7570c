"""Numba's compiler, set up the same way for every kernel."""

import contextlib
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the machine code on disk wherever that works."""
    compiled = numba.njit(error_model="numpy", nogil=True)(function)
    if hasattr(compiled, "py_func"):  # NUMBA_DISABLE_JIT leaves the function as it is.
        with contextlib.suppress(RuntimeError, OSError):  # There is no folder to write to.
            compiled._cache = _Cache(function)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """Compile into the kernels that call it, which spares them the cost of passing arrays."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


def subroutine(function: _Function) -> _Function:
    """For kernels alone to call. A long function compiles faster so than ``inlined``."""
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(_Function, numba.njit(error_model="numpy", **options)(function))


class _Cache(FunctionCache):
    """Numba's cache, keyed on all that a kernel is made of, and never the cause of a failure.

    Numba's own key is the kernel's file alone, and pip leaves the cache in place on an upgrade.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CodeBeforeIndex

    def _index_key(self, *arguments: Any) -> Any:
        made_of = b"".join(_ingredients(self._py_func, set()))
        return super()._index_key(*arguments), hashlib.sha256(made_of).hexdigest()

    def load_overload(self, *arguments: Any) -> Any:
        try:
            found = super().load_overload(*arguments)
        except Exception:  # A damaged file can raise anything while it is unpickled.
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            _announce()
        return found

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):  # A full disk, or an index that is still damaged.
            super().save_overload(*arguments)


class _CodeBeforeIndex(IndexDataCacheFile):
    """Writes the machine code before the index that names it, and under a name of its own.

    Numba writes the index first, and uses a name again after a change. A write that failed, or two
    processes that compiled at once, would leave the index pointing at other code.
    """

    def save(self, key: Any, data: Any) -> None:
        name = self._data_name(int.from_bytes(os.urandom(6)))
        self._save_data(name, data)
        index = self._load_index() | {key: name}
        self._save_index(index)
        for file in Path(self._cache_path).glob(self._data_name_pattern.replace("{number:d}", "*")):
            if file.name not in index.values():
                file.unlink(missing_ok=True)


@cache
def _announce() -> None:
    with contextlib.suppress(OSError, ValueError):
        print(
            "online-gap is compiling its kernels with Numba. This takes some seconds, and later "
            "runs reuse the result.",
            file=sys.stderr,
            flush=True,
        )


def _ingredients(function: Any, seen: set[Any]) -> Iterator[bytes]:
    """The source files of a function and of all that it calls, and the constants that they use."""
    seen.add(function)
    yield Path(function.__code__.co_filename).read_bytes()
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if hasattr(inner, "co_names")]
        for name in code.co_names:
            value = function.__globals__.get(name)
            if hasattr(value, "py_func"):
                yield from () if value.py_func in seen else _ingredients(value.py_func, seen)
            elif isinstance(value, int | float | tuple | np.dtype) or hasattr(value, "dtype"):
                yield repr(value).encode()
            elif isinstance(value, type) and hasattr(value, "_fields"):
                yield repr(value._fields).encode()
