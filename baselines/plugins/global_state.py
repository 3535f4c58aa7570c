"""The libraries' global state that a user's agent may depend on: generators and number types."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np


@contextmanager
def seeded_generators(seed: int) -> Iterator[None]:
    """Seed ``random``, NumPy and a loaded PyTorch inside the block, and restore them after it."""
    torch = sys.modules.get("torch")
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(divmod(seed, 2**32))  # noqa: NPY002
    generators: list[Any] = []
    if torch is not None:
        on_gpus = torch.cuda.default_generators if torch.cuda.is_initialized() else ()
        generators = [torch.default_generator, *on_gpus]
    states = [generator.get_state() for generator in generators]
    for generator in generators:
        generator.manual_seed(seed)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        for generator, state in zip(generators, states, strict=True):
            generator.set_state(state)


def number_types() -> dict[str, Any]:
    """The loaded libraries' settings of precision, where they are not the defaults."""
    settings: dict[str, Any] = {}
    if (torch := sys.modules.get("torch")) and torch.get_default_dtype() != torch.float32:
        settings["torch"] = str(torch.get_default_dtype()).removeprefix("torch.")
    if (jax := sys.modules.get("jax")) and jax.config.jax_enable_x64:
        settings["jax"] = True
    return settings


def adopt_number_types(settings: dict[str, Any]) -> None:
    """Make them this process's, also where an earlier run on a cluster's worker set others."""
    for library in (present := number_types()).keys() | settings.keys():
        if present.get(library) == settings.get(library):
            continue
        module = import_module(library)
        if library == "torch":
            module.set_default_dtype(getattr(module, settings.get("torch", "float32")))
        else:
            module.config.update("jax_enable_x64", settings.get("jax", False))
