"""The agent's network without PyTorch, and the versioned JSON file that holds it."""

import hashlib
import os
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.features.rows import ADVICE, BASIC
from gap_env.toolkit import checks, existing, read_document, write_document

FILE_NAME = "weights.json"
SHIPPED = {
    "ppo": Path(__file__).with_name(FILE_NAME),
    "ppo-2": Path(__file__).with_name("weights-2.json"),
}
N_FEATURES = {"ppo": len(BASIC), "ppo-2": len(BASIC + ADVICE)}
AGENTS = tuple(SHIPPED)
"""A file's format version, counted from 1, says which of these it holds."""

_FORMAT, _MAX_BYTES = "online-gap-agent", 2**25

Array = NDArray[np.float32]


@dataclass(frozen=True)
class Weights:
    """Dense layers with ReLU between them, from a bin's features to its logit.

    Attributes:
        layers: a matrix (inputs, outputs) and a bias each.
        command, seed, steps: the training that made them.
    """

    layers: tuple[tuple[Array, Array], ...]
    command: str
    seed: int
    steps: int

    @property
    def agent(self) -> str:
        """The agent whose features these weights take."""
        return next(name for name in AGENTS if N_FEATURES[name] == len(self.layers[0][0]))

    def logits(self, features: Array) -> Array:
        """One logit per row. Rejection's is 0."""
        for matrix, bias in self.layers[:-1]:
            features = np.maximum(features @ matrix + bias, 0)
        matrix, bias = self.layers[-1]
        return (features @ matrix + bias)[..., 0]

    @property
    def fingerprint(self) -> str:
        content = b"".join(part.astype("<f4").tobytes() for layer in self.layers for part in layer)
        return hashlib.sha256(content).hexdigest()[:16]

    def save(self, path: str | os.PathLike[str]) -> None:
        layers = [
            {"matrix": _listed(matrix), "bias": _listed(bias)} for matrix, bias in self.layers
        ]
        record = {"command": self.command, "seed": self.seed, "steps": self.steps}
        write_document(path, _FORMAT, AGENTS.index(self.agent) + 1, **record, layers=layers)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Weights":
        """The weights in a file, or in the folder of a training run."""
        path = existing(path)
        path = path / FILE_NAME if path.is_dir() else path
        with read_document(path, _FORMAT, len(AGENTS), _MAX_BYTES) as saved:
            layers = tuple(
                (
                    checks.table("matrix", layer["matrix"], "in, out", signed=True).astype("f"),
                    checks.table("bias", layer["bias"], "out", signed=True).astype("f"),
                )
                for layer in saved["layers"]
            )
            widths = [N_FEATURES[AGENTS[saved["version"] - 1]], *(len(bias) for _, bias in layers)]
            if [matrix.shape for matrix, _ in layers] != list(pairwise(widths)) or widths[-1] != 1:
                raise ValueError(f"its layers do not lead from {widths[0]} features to one logit")
            seed, steps = (checks.whole(name, saved[name]) for name in ("seed", "steps"))
            return cls(layers, str(saved["command"]), seed, steps)


def _listed(array: Array) -> Any:
    # Through text, each float32 gets its shortest spelling that reads back exactly.
    return array.astype(str).astype(np.float64).tolist()
