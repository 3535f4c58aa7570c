"""What a plan may expect from types that it has never seen.

The forecasts expect a little of every type. That is harmless until a type that never comes pays far
more than the rest: a plan then keeps room for it, and earns little. This module has a limit on such
expectations, and the warnings that tell a user to set it.
"""

import warnings

import numpy as np

from baselines.errors import PolicyWarning
from gap_env import Graph
from gap_env.checks import Floats

NO_LIMIT = 1.0
"""The share at which unseen types may hold all of the expected reward."""

# The warning waits for this many arrivals and this share of a horizon, history included. Before
# that every type is unseen for a while, and that is no sign of anything.
_MIN_ARRIVALS_TO_WARN = 5
_MIN_TIME_TO_WARN = 0.4

_REWARD_RATIO_TO_WARN = 3.0
"""The warning needs the unseen types to pay this many times as much per item as the seen ones.
Keeping room for unseen types that pay about the same costs little."""

# A type is an outlier if it pays this many times this quantile of the types' rewards. The text of
# the warning states both numbers.
_OUTLIER_RATIO = 1e6
_OUTLIER_QUANTILE = 0.25


class UnseenTypesWarning(PolicyWarning):
    """A policy may keep room for valuable types that never come.

    Suites and stress tests pose such problems on purpose, and so they hide this warning.
    """


class UnseenLimit:
    """Limits the share of a forecast's reward that may come from types that were never seen.

    With ``NO_LIMIT`` it changes no forecast. Instead it checks once whether a limit seems to be
    needed, and warns if so.

    Args:
        graph: its rewards value the forecast. Each type counts with the reward of its best edge.
        share: the largest share, from 0 to 1.
        policy: the name of the policy that plans, for the warning.
    """

    _policy = "a planning policy"  # For one that an earlier release pickled.

    def __init__(self, graph: Graph, share: float, policy: str) -> None:
        self._policy = policy
        self._rewards = _best_rewards(graph)
        self._max_share = share
        self._check_pending = share == NO_LIMIT

    def apply(self, expected: Floats, counts: Floats, observed_time: float) -> Floats:
        """The forecast, with the most valuable unseen types scaled down to meet the limit.

        Args:
            expected: (V,) or (parts, V), the arrivals expected. The result has the same shape.
            counts: (V,), the arrivals seen so far.
            observed_time: how long it took to see them, as a share of the horizon.
        """
        if self._max_share == NO_LIMIT:
            if self._check_pending and observed_time >= _MIN_TIME_TO_WARN:
                self._warn_if_unseen_types_dominate(expected, counts)
            return expected

        unseen = counts == 0
        values = np.atleast_2d(expected).sum(axis=0) * self._rewards
        allowed_value = values[~unseen].sum() * self._max_share / (1 - self._max_share)
        if values[unseen].sum() <= allowed_value:
            return expected

        # Water filling: find the cap at which the unseen types' values, each cut off at that cap,
        # sum to the allowed value. Each candidate leaves the values below one of them whole, and
        # shares the rest equally among the others. The largest candidate is the cap.
        ascending = np.sort(values[unseen])
        left_for_the_others = allowed_value - ascending.cumsum() + ascending
        n_others = np.arange(len(ascending), 0, -1)
        cap = (left_for_the_others / n_others).max()
        above_cap = unseen & (values > cap)
        return expected * np.divide(cap, values, out=np.ones(len(values)), where=above_cap)

    def _warn_if_unseen_types_dominate(self, expected: Floats, counts: Floats) -> None:
        """Warn if unseen types hold most of the forecast's value, and pay far more per item."""
        if counts.sum() < _MIN_ARRIVALS_TO_WARN:
            return
        self._check_pending = False

        unseen = counts == 0
        items = np.atleast_2d(expected).sum(axis=0)
        values = items * self._rewards
        unseen_value = values[unseen].sum()
        seen_value = values[~unseen].sum()
        unseen_items = items[unseen].sum()
        seen_items = items[~unseen].sum()
        # The two rewards per item are compared without dividing, since a count may be 0.
        pay_far_more = unseen_value * seen_items > _REWARD_RATIO_TO_WARN * seen_value * unseen_items
        if pay_far_more and unseen_value > seen_value:
            warnings.warn(
                f"Most of the reward that {self._policy} expects is from item types that have not "
                "arrived so far. It keeps room for them, and earns little if they never come. To "
                "let them count for at most 20% of its plan, add :unseen=0.2 to its name.",
                UnseenTypesWarning,
                stacklevel=1,
            )


def warn_of_outliers(graph: Graph, policy: str, mend: str) -> None:
    """Warn if one type pays so much that a policy will keep room for it, however rare it is.

    Args:
        graph: the graph that the policy is about to play.
        policy: its name.
        mend: what the user can change about the policy. It ends the warning's last sentence.
    """
    rewards = _best_rewards(graph)
    if not rewards.any():
        return
    ordinary_reward = np.quantile(rewards[rewards > 0], _OUTLIER_QUANTILE)
    if rewards.max() > _OUTLIER_RATIO * ordinary_reward:
        warnings.warn(
            f"Type {rewards.argmax()} pays over a million times what the cheapest quarter of the "
            f"types do. {policy} keeps room for it even if it never comes, and may earn little. If "
            f"it cannot come, remove it. Otherwise check its reward, or {mend}.",
            UnseenTypesWarning,
            stacklevel=1,
        )


def _best_rewards(graph: Graph) -> Floats:
    """(V,): the reward of each type's best edge, or 0 if it has none."""
    return (graph.rewards * graph.edges).max(axis=0)
