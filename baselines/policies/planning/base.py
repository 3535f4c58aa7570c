"""What the policies that plan on a forecast share."""

from baselines.forecasting.unseen import NO_LIMIT, warn_of_outliers
from baselines.policies.base import Shipped
from gap_env import Graph, checks


class PlanningPolicy(Shipped):
    """A policy with the option ``unseen``: see ``UnseenLimit``."""

    unseen = NO_LIMIT
    uses_planner = assumes_items_stay = True

    def _limit_unseen(self, unseen: float) -> None:
        if (share := checks.number("unseen", unseen, 0, 1)) != NO_LIMIT:
            self.unseen = share  # A default stays off the object, which keeps its fingerprint.

    def _warn_of_outliers(self, graph: Graph) -> None:
        if self.unseen == NO_LIMIT:
            warn_of_outliers(graph, "give it unseen=0.2, or resolve smoothing=0")
