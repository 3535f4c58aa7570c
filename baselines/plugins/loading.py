"""Finding a user's policy class by its module or its file, and telling their code from ours."""

import hashlib
import importlib
import importlib.util
import os
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from gap_env.io.files import existing

_HOME = Path(__file__).resolve().parents[2]
"""The folder that holds our three packages."""

_STANDARD_LIBRARY = str(Path(os.__file__).resolve().parent)
_OUR_PACKAGES = ("gap_env", "baselines", "agents")


@cache
def _resolved(file: str) -> Path:
    """Every loaded module is asked for in turn, so a cache with fewer places would never hit."""
    return Path(file).resolve()


def file_of(module: object) -> Path | None:
    """A module's source file, if it has one."""
    file = getattr(module, "__dict__", {}).get("__file__")
    return _resolved(file) if isinstance(file, str) and file.endswith(".py") else None


def is_ours(module_name: str) -> bool:
    """Whether a module is online-gap's. A user's own ``agents.py`` is not."""
    return _is_our_file(module_name, file_of(sys.modules.get(module_name)))


def _is_our_file(module_name: str, file: Path | None) -> bool:
    package = module_name.partition(".")[0]
    return package in _OUR_PACKAGES and str(file).startswith(f"{_HOME}{os.sep}{package}{os.sep}")


def is_users_module(module_name: str) -> bool:
    """Whether a loaded module is a file of the user's own, which no installer put there."""
    return is_users_file(module_name, file_of(sys.modules.get(module_name)))


def is_users_file(module_name: str, file: Path | None) -> bool:
    """Whether a module's file is the user's own. To ask of a folder, give an empty name."""
    if file is None or _is_our_file(module_name, file):
        return False
    if str(file).startswith(_STANDARD_LIBRARY):
        return False
    return not any(part.endswith("-packages") for part in file.parts)  # As in site-packages.


def allow_imports_from(folder: Path) -> None:
    """Add a folder to the end of the import path, where it hides nothing. Workers inherit that."""
    # Our own folder goes before it, since an editable install is found only after the whole path.
    for place in map(str, (_HOME, folder)):
        if place not in sys.path:
            sys.path.append(place)


def load(name: str) -> Any:
    """What ``module.Class`` or ``file.py:Class`` names."""
    file, colon, attribute = name.rpartition(":")
    if colon:
        return getattr(_from_file(existing(file).resolve()), attribute)
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def _from_file(path: Path) -> ModuleType:
    """Import a file under a name made from its hash, so that an edited file is imported anew."""
    source = path.read_bytes()
    name = f"_policy_file_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        allow_imports_from(path.parent)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def explain_name_clash(module_name: str, attribute: str) -> str:
    """A sentence on a name that both online-gap and the user have, or nothing."""
    package = module_name.partition(".")[0]
    if package not in _OUR_PACKAGES:
        return ""
    if package in sys.modules and not is_ours(package):
        theirs = file_of(sys.modules[package]) or f"Another {package}"
        return (
            f" {theirs} hides online-gap's own package {package}. Rename it, or use the gap-bench "
            f"command and name your policy by its file, as in {package}.py:Class."
        )
    return (
        f" online-gap's own package {package} hides any {package}.py of yours. Name your policy by "
        f"its file: {module_name.replace('.', '/')}.py:{attribute}."
    )
