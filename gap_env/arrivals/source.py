"""What a source of arrivals is."""

from typing import NamedTuple, Protocol

from gap_env.checks import Floats
from gap_env.problem.arrivals import Episode
from gap_env.problem.instance import Instance


class Rates(NamedTuple):
    """An episode's mean rates: types arrive in proportion to ``weights``, at ``total`` in all."""

    weights: Floats
    total: float


class Source(Protocol):
    """Draws episodes. The single env plays them as they are, and the vector env from a tape."""

    def episode(self, keys: list[int], instance: Instance, rates: Rates) -> Episode:
        """The episode with these stream keys. It must depend on nothing but the arguments."""
