"""What a plan may expect from types that it has never seen.

The forecasts expect a little of every type. That is sound until a type that never comes pays far
more than the rest: a plan then keeps room for it, and earns little.
"""

import warnings

import numpy as np

from baselines.policies.base import PolicyWarning
from gap_env import Graph
from gap_env.checks import Floats

NO_LIMIT = 1.0

# The warning waits for this many arrivals and this share of a horizon, history included. Before
# that every type is unseen for a while, and that is no sign of anything.
_FEWEST_ARRIVALS, _SHORTEST_TIME = 5, 0.4
_DEARER = 3.0
"""The warning is for unseen items that pay this many times what the seen ones do."""
_WIDEST_SPREAD = 1e6


class UnseenTypesWarning(PolicyWarning):
    """A suite or a stress test poses such problems on purpose, and does not show it."""


class UnseenLimit:
    """Keeps the unseen types to a share of the reward that all expected arrivals would bring."""

    def __init__(self, graph: Graph, share: float) -> None:
        self._rewards, self._share = (graph.rewards * graph.edges).max(axis=0), share
        self._may_warn = share == NO_LIMIT

    def applied(self, expected: Floats, counts: Floats, observed: float) -> Floats:
        """The limited forecast, which is (V,) or (parts, V), after ``counts`` in some time."""
        if self._share == NO_LIMIT and not (self._may_warn and observed >= _SHORTEST_TIME):
            return expected
        items, unseen = np.atleast_2d(expected).sum(axis=0), counts == 0
        worth = items * self._rewards
        of_unseen, of_seen = worth[unseen].sum(), worth[~unseen].sum()
        if self._share == NO_LIMIT:
            self._may_warn = counts.sum() < _FEWEST_ARRIVALS
            dearer = of_unseen * items[~unseen].sum() > _DEARER * of_seen * items[unseen].sum()
            if not self._may_warn and dearer and of_unseen > of_seen:
                warnings.warn(
                    "Types that have never come hold most of the value of a policy's plan. It "
                    "keeps room for them, and earns little if they stay away. To limit that, give "
                    "it the option unseen, as in resolve:unseen=0.2.",
                    UnseenTypesWarning,
                    stacklevel=1,
                )
            return expected
        allowed = of_seen * self._share / (1 - self._share)
        if of_unseen <= allowed:
            return expected
        # The dearest are cut first: all that are worth more than one level come down to it.
        ordered = np.sort(worth[unseen])
        level = ((allowed - ordered.cumsum() + ordered) / np.arange(len(ordered), 0, -1)).max()
        cut = unseen & (worth > level)
        return expected * np.divide(level, worth, out=np.ones(len(worth)), where=cut)


def warn_of_outliers(graph: Graph, mend: str) -> None:
    """For policies that expect a little of every type, and weigh rewards against each other."""
    rewards = (graph.rewards * graph.edges).max(axis=0)
    if rewards.any() and rewards.max() > _WIDEST_SPREAD * np.quantile(rewards[rewards > 0], 0.25):
        warnings.warn(
            f"Type {rewards.argmax()} pays over a million times what a quarter of the types do. A "
            "planning policy keeps room for it even if it never comes, and may earn little. If it "
            f"cannot come, remove it; otherwise check its reward, or {mend}.",
            UnseenTypesWarning,
            stacklevel=1,
        )
