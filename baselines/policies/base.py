"""What a policy is."""

import warnings
from typing import Any, Protocol

import numpy as np

from gap_env import Context, Graph, InputError
from gap_env.toolkit import expected_in_parts

_WIDEST_SPREAD = 1e6


class Policy(Protocol):
    """Any object with these two methods. It need not inherit from this class.

    Four more members are optional:

    - ``prepare(graph)`` runs before a benchmark's clock starts. It may load what is slow to load,
      or raise ``UnsupportedInstanceError``.
    - ``fingerprint`` is a string that changes with anything outside the policy's options that
      changes its play, such as weights in a file.
    - ``reveal_rates(rates)`` receives the true rates before each reset. It makes the policy an
      oracle, and every table marks it as one.
    - ``reveal_season(profile, slotted)`` receives the instance's season too, in an oracle.
    """

    def reset(self, context: Context, rng: np.random.Generator) -> None:
        """Begin an episode. All coin flips must come from ``rng``."""

    def act(self, observation: dict[str, Any]) -> int:
        """A bin for the arrival, or the number of bins to reject it."""


class UnsupportedInstanceError(InputError):
    """A policy cannot play this kind of instance."""


class Oracle:
    """The base of references that are told the true rates."""

    _rates: np.ndarray | None = None

    profile: np.ndarray | None = None
    slotted = False

    def reveal_rates(self, rates: np.ndarray) -> None:
        self._rates = rates

    def reveal_season(self, profile: np.ndarray | None, slotted: bool) -> None:
        self.profile, self.slotted = profile, slotted

    def expected_by_part(self, horizon: float) -> np.ndarray:
        """(K, V): the arrivals expected in each part of the season. Without a season K is 1."""
        return expected_in_parts(self.rates, self.profile, self.slotted, horizon)

    @property
    def rates(self) -> np.ndarray:
        if self._rates is None:
            raise InputError(
                f"{type(self).__name__} is an oracle. Call reveal_rates(instance.rates) before "
                "reset, or play it with baselines.run_episode."
            )
        return self._rates


def is_oracle(policy: object) -> bool:
    """Whether a policy, or its class, asks for the true rates."""
    return hasattr(policy, "reveal_rates")


def warn_of_outliers(graph: Graph) -> None:
    """For policies that expect a little of every type, and weigh rewards against each other."""
    rewards = (graph.rewards * graph.edges).max(axis=0)
    if rewards.any() and rewards.max() > _WIDEST_SPREAD * np.quantile(rewards[rewards > 0], 0.25):
        warnings.warn(
            f"Type {rewards.argmax()} pays over a million times what a quarter of the types do. A "
            "planning policy keeps room for it even if it never comes, and may earn little. If it "
            "cannot come, remove it; otherwise check its reward, or give resolve smoothing=0.",
            stacklevel=1,
        )
