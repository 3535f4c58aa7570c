"""The ceiling: what no online policy exceeds in expectation, even with the true rates."""

import math

from gap_env import checks
from gap_env.arrivals import source_of
from gap_env.arrivals.seasonal import expected_in_parts
from gap_env.checks import Floats
from gap_env.errors import InputError, quoted
from gap_env.problem.graph import kinds_of
from gap_env.problem.instance import Instance
from gap_env.problem.stays import only_counts_matter
from gap_env.solvers.lp import PackingLP, counts_bound, surplus

_FEWEST_PARTS = 16


def online_bound(instance: Instance, horizon: float | None = None) -> float:
    """An upper bound on the expected reward of every online policy, for an instance's own rates.

    It is the lower of the LP on the expected arrivals and a Lagrangian bound, in which capacity
    and time are only ever rounded in the policy's favour. ``horizon`` defaults to the instance's
    own. Instances whose items leave have no such bound.
    """
    from gap_env.solvers.decomposition import lagrangian_bound

    if not isinstance(instance, Instance):
        raise InputError(f"online_bound needs a gap_env.Instance, not {quoted(instance)}.")
    if not only_counts_matter(instance.graph):
        raise InputError(
            "There is no online bound for items that leave or are billed by time. Compare with "
            "offline_optimum instead."
        )
    horizon = checks.positive("horizon", instance.horizon if horizon is None else horizon)
    source_of(instance, horizon, 0.0)
    graph = kinds_of(instance.graph).pooled
    arrivals = expected_in_parts(instance.rates, instance.profile, instance.slotted, horizon)
    fluid = counts_bound(graph, arrivals.sum(axis=0))
    if instance.bursts > 1:  # The programmes would count on single arrivals.
        return fluid
    if not instance.slotted:
        pieces = math.ceil(_FEWEST_PARTS / len(arrivals))
        arrivals = arrivals.repeat(pieces, axis=0) / pieces
    return min(fluid, lagrangian_bound(graph, arrivals, instance.slotted))


def worth_of_arrivals(instance: Instance, horizon: float) -> Floats:
    """(V,): what one more arrival of each type adds to the LP on the expected arrivals."""
    graph = kinds_of(instance.graph).pooled
    lp = PackingLP.of(graph)
    lp.solve(instance.rates * horizon)
    return surplus(graph, lp.prices())
