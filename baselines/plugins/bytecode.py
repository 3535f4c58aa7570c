"""What a user's function does with its variables, read from its bytecode.

A notebook's functions have no source file, so their code is all that there is to read.
"""

import dis
import types
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_RECORDING_METHODS = ("append", "extend", "add", "update", "put", "write")


def nested_codes(code: types.CodeType) -> list[types.CodeType]:
    """A function's code, and that of the functions inside it."""
    codes = [code]
    for outer in codes:
        codes += [inner for inner in outer.co_consts if isinstance(inner, types.CodeType)]
    return codes


@lru_cache(maxsize=256)
def _steps(code: types.CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]


def global_names(codes: list[types.CodeType]) -> list[str]:
    steps = (step for code in codes for step in _steps(code))
    return list(dict.fromkeys(step.argval for step in steps if step.opname in _GLOBAL_LOADS))


def imports(codes: list[types.CodeType], package: str | None) -> Iterator[str]:
    """The modules that the code imports, and each name that it takes from one as if it were one."""
    for steps in map(_steps, codes):
        for at, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                level, taken = steps[at - 2].argval, steps[at - 1].argval
                parents = (package or "").split(".")
                above = parents[: len(parents) - level + 1] if level else []
                name = ".".join(filter(None, [*above, step.argval]))
                yield from (name, *(f"{name}.{one}" for one in taken or ()))


def variable_uses(function: types.FunctionType) -> Iterator[tuple[Any, bool]]:
    """The value at each use of a global or closed-over variable, and if that only records in it."""
    code, values = function.__code__, dict[str, Any]()
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # The variable has no value yet.
            continue
    for steps in map(_steps, nested_codes(code)):
        for at, (step, following) in enumerate(pairwise(steps)):
            scope = function.__globals__ if step.opname in _GLOBAL_LOADS else values
            if step.opname in (*_GLOBAL_LOADS, "LOAD_DEREF") and step.argval in scope:
                calls = following.opname in _ATTRIBUTE_LOADS
                stores = [one.opname for one in steps[at + 2 : at + 3]] == ["STORE_SUBSCR"]
                yield (
                    scope[step.argval],
                    following.argval in _RECORDING_METHODS if calls else stores,
                )


def _methods(cls: type) -> dict[str, types.CodeType]:
    members = {name: one for base in cls.__mro__[::-1] for name, one in vars(base).items()}
    functions = {name: getattr(one, "fget", one) for name, one in members.items()}
    return {name: f.__code__ for name, f in functions.items() if isinstance(f, types.FunctionType)}


def _loads_self(step: dis.Instruction, code: types.CodeType) -> bool:
    loaded = step.argval[-1] if isinstance(step.argval, tuple) and step.argval else step.argval
    return ("LOAD_FAST" in step.opname or step.opname == "LOAD_DEREF") and (
        loaded == code.co_varnames[0]
    )


def _attributes_read(code: types.CodeType, methods: dict[str, types.CodeType]) -> set[str]:
    """By this code, and by the methods that it may call. Any object's attribute counts."""
    read, codes = set[str](), nested_codes(code)
    for one in codes:
        names = {step.argval for step in _steps(one) if step.opname in _ATTRIBUTE_LOADS}
        names |= {constant for constant in one.co_consts if isinstance(constant, str)}  # getattr
        for name in (names - read) & methods.keys():
            codes += nested_codes(methods[name])
        read |= names
    return read


def episode_attributes(cls: type) -> set[str]:
    """The attributes in which no earlier episode can show in a later one.

    They are those that ``reset`` always sets before it reads them, and those that the methods set
    and nothing reads. Where the code leaves a doubt, an attribute is not among them.
    """
    methods = _methods(cls)
    if "reset" not in methods or "act" not in methods or not methods["reset"].co_varnames:
        return set()
    return _overwritten(methods["reset"], methods) | _only_written(methods)


def _overwritten(reset: types.CodeType, methods: dict[str, types.CodeType]) -> set[str]:
    written, read, skippable_until = set[str](), set[str](), -1
    for step, following in pairwise(_steps(reset)):
        if step.opname.startswith("RETURN"):
            break
        if step.opcode in dis.hasjrel:
            skippable_until = max(skippable_until, step.argval)
        if step.opname == "MAKE_FUNCTION":
            inner = (_attributes_read(code, methods) for code in nested_codes(reset)[1:])
            read = read.union(*inner)
        if step.opname in _GLOBAL_LOADS and step.argval == "super":
            break
        if not _loads_self(step, reset):
            continue
        if following.opname in _ATTRIBUTE_LOADS:
            read.add(name := following.argval)
            read |= _attributes_read(methods[name], methods) if name in methods else set()
        elif following.opname != "STORE_ATTR":
            break  # The object itself is handed to other code.
        elif following.argval not in read and following.offset >= skippable_until:
            written.add(following.argval)
    return written


def _only_written(methods: dict[str, types.CodeType]) -> set[str]:
    written, read = set[str](), set[str]()
    for name, code in methods.items():
        read |= _attributes_read(code, {})
        for step, following in pairwise(_steps(code)) if code.co_argcount else ():
            if _loads_self(step, code) and following.opname not in _ATTRIBUTE_LOADS:
                if following.opname != "STORE_ATTR":
                    return set()  # Other code has the object, and may read anything.
                written |= {following.argval} if name != "__init__" else set()
    return written - read
