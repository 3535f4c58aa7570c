"""What a source of arrivals is."""

from typing import NamedTuple, Protocol

from gap_env.checks import Floats
from gap_env.problem.arrivals import Episode
from gap_env.problem.instance import Instance


class Rates(NamedTuple):
    """The instance's rates as a kernel has them, to the last bit: weights, and their true total."""

    weights: Floats
    total: float


class Source(Protocol):
    """Draws episodes. The single env plays them as they are, and the vector env from a tape."""

    def episode(self, keys: list[int], instance: Instance, rates: Rates) -> Episode:
        """The episode with these stream keys. It must depend on nothing but the arguments."""
