"""A graph with its true arrival rates."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gap_env import checks
from gap_env.checks import Floats
from gap_env.errors import InputError, quoted
from gap_env.problem.arrivals import Arrivals, require_arrivals
from gap_env.problem.from_log import FromLog
from gap_env.problem.graph import Graph, changed_graph
from gap_env.problem.mean_stays import mean_stays
from gap_env.problem.value import Value

_LARGEST_MEAN_BURST = 1e4
"""The limit on ``bursts``. A whole burst is drawn at once, so this bounds the memory it takes."""

_SCALED_TOLERANCE = 1e-12
"""A column of a profile whose mean is this close to 1 counts as scaled already."""

_PRIVATE_ATTRIBUTES = ("_price_period", "_from_log")
"""These are pickled, but are no arguments of ``Instance`` and do not count in equality."""


class Instance(Value):
    """An online generalized assignment problem with U bins, V item types and D dimensions.

    Args:
        rewards: (U, V), what packing one item of a type into a bin earns.
        demands: (U, V, D), the capacity that it takes.
        capacities: (U, D), what each bin holds of each resource.
        rates: (V,), expected arrivals per unit of time.
        profile: (K, V), a season. The horizon is cut into K equal parts, and in part k type v
            arrives at ``rates[v] * profile[k, v]``. Each column is scaled to a mean of 1.
        slotted: whether a part of the season has at most one arrival.
        durations: (V,), each type's mean stay, with ``inf`` for never. It defaults to an estimate
            from the log's stays, if the log has any. Otherwise no item leaves.
        billing: "item" pays a reward once. With "time" it is a price per unit of time.
        stays: whether drawn stays are "exponential" or "fixed".
        bursts: the mean number of equal items that come at one moment. The rates stay the same.
        horizon: the T that an env plays unless it is given another.
        bin_names, type_names, resource_names: distinct labels, for tables and pictures.
        log: real arrivals, which ``replay=True`` plays.
        name: what tables call the instance.
        time_unit: "seconds" if times are known to be seconds, so that a horizon may be "2h".

    ``graph`` is the part that a policy may know: the tables, the mean stays and the billing.
    Neither ``name`` nor ``time_unit`` counts in equality or in the fingerprint.
    """

    graph: Graph
    rates: Floats
    log: Arrivals | None = None
    profile: Floats | None = None
    slotted: bool = False
    stays: str = "exponential"
    bursts: float = 1.0
    horizon: float | None = None
    name: str | None = None
    time_unit: str | None = None
    _price_period = 1.0  # See ``priced_per``.
    _from_log: FromLog | None = None  # See ``derived_from_log``.

    def __init__(
        self,
        rewards: ArrayLike,
        demands: ArrayLike,
        capacities: ArrayLike,
        rates: ArrayLike,
        profile: ArrayLike | None = None,
        slotted: bool = False,
        *,
        durations: ArrayLike | None = None,
        billing: str = "item",
        stays: str = "exponential",
        bursts: float = 1.0,
        horizon: float | None = None,
        bin_names: Iterable[str] | None = None,
        type_names: Iterable[str] | None = None,
        resource_names: Iterable[str] | None = None,
        log: Arrivals | None = None,
        name: str | None = None,
        time_unit: str | None = None,
    ) -> None:
        rewards = checks.table("rewards", rewards, "bins, types")
        if log is not None:
            require_arrivals("log", log, rewards.shape[1])
        graph = Graph(
            rewards,
            demands,
            capacities,
            bin_names=bin_names,
            type_names=type_names,
            resource_names=resource_names,
            durations=durations,
            billing=billing,
        )
        if durations is None and log is not None and log.durations is not None:
            graph = changed_graph(graph, durations=mean_stays(log, graph))
            self._set(_from_log=FromLog(stays=np.ones(graph.n_types, np.bool_)))
        rates = checks.per_type("rates", rates, graph.n_types)
        checks.choice("stays", stays, ("exponential", "fixed"))
        checks.choice("time_unit", time_unit, (None, "seconds"))
        if stays == "fixed" and graph.durations is None:
            raise InputError("stays='fixed' needs durations, the stay of each type. Add them.")
        slotted = checks.flag("slotted", slotted)
        bursts = checks.number("bursts", bursts, low=1, high=_LARGEST_MEAN_BURST)
        if slotted and (profile is None or bursts > 1):
            raise InputError(
                "slotted=True gives each row of a profile at most one arrival. Give a profile of "
                "shape (parts, types) and no bursts, or drop slotted."
            )
        self._set(
            graph=graph,
            rates=rates,
            log=log,
            profile=None if profile is None else _scaled_profile(profile, rates),
            slotted=slotted,
            stays=stays,
            bursts=bursts,
            horizon=None if horizon is None else checks.positive("horizon", horizon),
            name=None if name is None else str(name),
            time_unit=time_unit,
        )

    def _arguments(self) -> dict[str, Any]:
        optional = self._used("profile", "slotted", "stays", "bursts", "horizon")
        return {**self.graph._arguments(), "rates": self.rates, "log": self.log, **optional}

    def _hashed(self) -> Iterable[Any]:
        values = list(super()._hashed())
        # Values are hashed without their names, and defaults are left out. So without this marker
        # horizon=3 and bursts=3 would give the same fingerprint.
        if self.horizon is not None and self.bursts == 1 and not self.slotted:
            values.append("horizon")
        return values

    def __getstate__(self) -> dict[str, Any]:
        return self._arguments() | self._used("name", "time_unit", *_PRIVATE_ATTRIBUTES)

    def __setstate__(self, state: dict[str, Any]) -> None:
        arguments = dict(state)
        private = {name: arguments.pop(name) for name in _PRIVATE_ATTRIBUTES if name in state}
        super().__setstate__(arguments)
        self._set(**private)

    def with_rates(self, rates: ArrayLike) -> "Instance":
        """An instance that shares this graph and season, has other rates, and has no log."""
        attributes = dict(vars(self), rates=checks.per_type("rates", rates, self.n_types), log=None)
        attributes.pop("fingerprint", None)  # A cached one would be that of the old rates.
        attributes.pop("_from_log", None)
        return Instance._of(**attributes)

    @property
    def durations(self) -> Floats | None:
        return self.graph.durations

    @property
    def billing(self) -> str:
        return self.graph.billing

    @property
    def rewards(self) -> Floats:
        return self.graph.rewards

    @property
    def demands(self) -> Floats:
        return self.graph.demands

    @property
    def capacities(self) -> Floats:
        return self.graph.capacities

    @property
    def n_bins(self) -> int:
        return self.graph.n_bins

    @property
    def n_types(self) -> int:
        return self.graph.n_types

    @property
    def dim(self) -> int:
        return self.graph.dim

    def __repr__(self) -> str:
        return f"Instance(n_bins={self.n_bins}, n_types={self.n_types}, dim={self.dim})"


def _scaled_profile(profile: ArrayLike, rates: Floats) -> Floats:
    """(K, V): the validated profile, with each column scaled to a mean of 1."""
    table = checks.table("profile", profile, "parts, types")
    if len(table) == 0 or table.shape[1] != len(rates):
        raise InputError(
            f"profile has shape {table.shape}. Give a row per part of the season, and a column for "
            f"each of {len(rates)} types."
        )
    means = table.mean(axis=0)
    all_zero = means == 0
    contradicts_rate = all_zero & (rates > 0)
    if contradicts_rate.any():
        item_type = contradicts_rate.argmax()
        raise InputError(
            f"The profile of type {item_type} is 0 throughout, but its rate is not. Give it a part "
            "in which it arrives, or a rate of 0."
        )
    # A column that is scaled already keeps its bits, so that a saved instance reads back equal.
    already_scaled = abs(means - 1) < _SCALED_TOLERANCE
    divisors = np.where(all_zero | already_scaled, 1.0, means)
    return checks.frozen(np.where(all_zero, 1.0, table / divisors))


def named(instance: Instance, name: str) -> Instance:
    """An equal instance with this name."""
    return Instance._of(**dict(vars(instance), name=name))


def priced_per(instance: Instance, seconds: float) -> Instance:
    """An equal instance that remembers that its source quoted prices per this many seconds.

    The rewards are not rescaled. The period lets prices be shown and read in the user's own unit.
    """
    return Instance._of(**dict(vars(instance), _price_period=seconds))


def price_period(problem: Instance | Graph) -> float:
    """The seconds that ``priced_per`` recorded, or 1 if it was not used."""
    return problem._price_period if isinstance(problem, Instance) else 1.0


def derived_from_log(instance: Instance, parts: FromLog) -> Instance:
    """An equal instance that remembers which of its parts the user did not state."""
    return Instance._of(**dict(vars(instance), _from_log=parts))


def with_mean_stays(instance: Instance, durations: Floats) -> Instance:
    """An instance that shares all with this one but its (V,) mean stays, which must be valid."""
    graph = Graph._of(**dict(vars(instance.graph), durations=checks.frozen(durations)))
    changed = Instance._of(**dict(vars(instance), graph=graph))
    for value in (graph, changed):
        vars(value).pop("fingerprint", None)  # A cached one would be that of the old stays.
    return changed


def from_log(instance: Instance) -> FromLog:
    """The parts of an instance that were derived from its log."""
    return instance._from_log or FromLog()


def generated_instance(
    rewards: Floats, demands: Floats, capacities: Floats, rates: Floats
) -> Instance:
    """An instance without validation or copying, for arrays that a generator has just drawn.

    The arrays become read-only.
    """
    n_bins, n_types, dim = demands.shape
    graph = Graph._of(
        rewards=checks.frozen(rewards),
        demands=checks.frozen(demands),
        capacities=checks.frozen(capacities),
        bin_names=None,
        type_names=None,
        resource_names=None,
        n_bins=n_bins,
        n_types=n_types,
        dim=dim,
    )
    return Instance._of(graph=graph, rates=checks.frozen(rates))


def graph_of(problem: Instance | Graph) -> Graph:
    """The graph of an instance, or the graph itself."""
    if isinstance(problem, Instance):
        return problem.graph
    if not isinstance(problem, Graph):
        raise InputError(
            f"Expected a gap_env.Instance or its .graph, not {quoted(problem)}. "
            "gap_env.load_instance(path) reads one from a file."
        )
    return problem
