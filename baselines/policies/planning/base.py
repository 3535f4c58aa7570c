"""The base class of the policies that plan on a forecast."""

from baselines.forecasting.unseen import NO_LIMIT, UnseenLimit, warn_of_outliers
from baselines.policies.base import Shipped, is_oracle
from gap_env import Graph, checks


class PlanningPolicy(Shipped):
    """A policy that plans on a forecast, and so may keep room for types that never come.

    Attributes:
        unseen: the largest share of the expected reward that may come from types never seen. See
            ``UnseenLimit``.
    """

    unseen = NO_LIMIT
    uses_planner = True
    assumes_items_stay = True

    def _set_unseen(self, unseen: float) -> None:
        """Check the option ``unseen``, and store it unless it is the default.

        A policy's fingerprint hashes the attributes of the object. Stored results were made without
        this one, so the default must remain an attribute of the class.
        """
        share = checks.number("unseen", unseen, 0, 1)
        if share != NO_LIMIT:
            self.unseen = share

    def _warn_of_outliers(self, graph: Graph) -> None:
        """Warn of a type with an extreme reward, unless ``unseen`` already limits its harm.

        An oracle knows whether the type comes, and so needs no warning.
        """
        if self.unseen == NO_LIMIT and not is_oracle(self):
            option = ":unseen=0.2 or :smoothing=0" if hasattr(self, "smoothing") else ":unseen=0.2"
            warn_of_outliers(graph, self._name_in_warnings(), f"add {option} to its name")

    def _new_unseen_limit(self, graph: Graph) -> UnseenLimit:
        return UnseenLimit(graph, self.unseen, policy=self._name_in_warnings())

    def _name_in_warnings(self) -> str:
        return self.shipped_as or type(self).__name__
