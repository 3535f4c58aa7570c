"""The offline optimum: the best packing of an episode's items, all known in advance."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from gap_env import checks
from gap_env.checks import Ints
from gap_env.errors import InputError
from gap_env.problem.arrivals import NO_ARRIVALS, Arrivals, Episode, require_episode
from gap_env.problem.graph import Graph
from gap_env.problem.groups import FLEET_FOR_THE_OPTIMUM, identical_bins, is_fleet
from gap_env.problem.instance import Instance, graph_of
from gap_env.problem.stays import only_counts_matter
from gap_env.solvers.offline import integer_program, matching
from gap_env.solvers.offline.cp_sat import COARSE_BITS, FINE_BITS, QUICK_WORK, Search
from gap_env.solvers.offline.packings import filled, overfull, value_of
from gap_env.solvers.offline.timeline import Timeline
from gap_env.solvers.packing_lp import LPModel, LPSolver, counts_bound

DEFAULT_WORK_LIMIT = 10.0
"""The work that the benchmark and the "optimal" normalizer spend on an optimum at most."""

_NEGLIGIBLE_GAP = 0.005
_MOST_FLEET_VARIABLES, _MOST_TIMELINE_VARIABLES = 5000, 600


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best packing found.

    Attributes:
        value: its reward.
        bound: a reward that no packing exceeds; the same as ``value`` when proven.
        proven: whether the packing is known to be optimal.
        assignment: (U, V), the number of items of each type in each bin.
        bins: where items leave, each item's bin, or U if it is rejected. Otherwise None.
    """

    value: float
    bound: float
    proven: bool
    assignment: Ints
    bins: Ints | None = None


def offline_optimum(
    instance: Instance | Graph,
    counts: ArrayLike | Arrivals,
    time_limit: float | None = None,
    *,
    work_limit: float | None = None,
    horizon: float | None = None,
) -> Optimum:
    """The most rewarding packing of ``counts[v]`` items of each type v.

    Args:
        counts: the counts, or the ``Arrivals`` themselves. Where items leave, it must be arrivals
            with their durations.
        time_limit: seconds after which to stop searching and return what was found.
        work_limit: the same in CP-SAT's deterministic time, a count of operations whose unit is
            of the order of a second. Unlike ``time_limit`` it gives the same result on a slow
            or busy machine.
        horizon: when billing by time ends.

    A large fleet, or an episode of many items that leave, is not searched to the end even without
    a limit. It gets a good packing and the LP's bound.
    """
    graph = graph_of(instance)
    seconds = math.inf if time_limit is None else checks.number("time_limit", time_limit)
    work = math.inf if work_limit is None else checks.number("work_limit", work_limit)
    if (timeline := _timeline(graph, counts, horizon)) is not None:
        return _over_time(timeline, seconds, work)
    counts = checks.integers("counts", _counts(graph, counts))
    room = matching.places(graph)
    if room is not None:
        return _optimum(graph, matching.best_matching(graph, room, counts))
    if seconds > 0 and (packing := _of_small_bins(graph, counts, work)) is not None:
        return _optimum(graph, packing)
    upper = integer_program.useful_copies(graph, counts)
    if not upper.any():
        return _optimum(graph, upper)

    def sound(packing: Ints) -> Ints:
        return packing * ~overfull(graph, packing)[:, None]

    search = partial(integer_program.search, graph, counts, upper)
    if is_fleet(graph, FLEET_FOR_THE_OPTIMUM):
        return _of_a_fleet(graph, counts, partial(_searches, search, sound, seconds), work, upper)
    packings, bound, proven = _searches(search, sound, seconds, work)
    if proven:
        return _optimum(graph, packings[-1])
    lp = LPSolver(LPModel.of(graph))
    lp.solve(counts.astype(np.float64))
    packings.append(sound(np.floor(lp.solution() + 1e-7).astype(np.int64)))
    return _best_effort(graph, counts, packings, min(bound, lp_bound(graph, counts)))


def lp_bound(
    instance: Instance | Graph, counts: ArrayLike | Arrivals, *, horizon: float | None = None
) -> float:
    """The value of the packing LP, which no packing exceeds. See ``offline_optimum``."""
    graph = graph_of(instance)
    if (timeline := _timeline(graph, counts, horizon)) is not None:
        return timeline.relaxation().bound
    pooled = identical_bins(graph).pooled if is_fleet(graph, FLEET_FOR_THE_OPTIMUM) else graph
    return counts_bound(pooled, _counts(graph, counts))


def prepare_optimum(graph: Graph) -> None:
    """Compile now what a graph's first optimum would."""
    if only_counts_matter(graph) and matching.places(graph) is None:
        _of_small_bins(graph, np.zeros(graph.n_types, np.int64), 0)


def _of_small_bins(graph: Graph, counts: Ints, work: float) -> Ints | None:
    from gap_env.solvers.offline import branch_and_price  # Numba is slow to import.

    if not branch_and_price.suits(graph):
        return None
    solver = branch_and_price.BranchAndPrice(*graph.demands.shape)
    return solver.solve(graph.rewards, graph.demands, graph.capacities, counts, work)


def _counts(graph: Graph, items: ArrayLike | Arrivals) -> checks.Floats:
    counts = items.counts(graph.n_types) if isinstance(items, Arrivals) else items
    return checks.per_type("counts", counts, graph.n_types)


def _timeline(graph: Graph, items: ArrayLike | Arrivals, horizon: float | None) -> Timeline | None:
    """The items with their stays, unless their counts are all that matters."""
    online = items if isinstance(items, Arrivals) else None
    if only_counts_matter(graph, online):
        return None
    stays = None if online is None else online.durations
    if online is not None and stays is None and np.isinf(graph.durations).all():  # type: ignore[arg-type]
        stays = np.full(len(online), np.inf)
    if online is None or stays is None or (horizon is None and graph.billing == "time"):
        raise InputError(
            "Items leave this instance, so their times matter. Give the arrivals with their "
            "durations, and for billing by time the horizon, as in "
            "offline_optimum(instance, env.episode.online, horizon=T)."
        )
    horizon = math.inf if horizon is None else checks.positive("horizon", horizon)
    require_episode(Episode(NO_ARRIVALS, online), graph.n_types, horizon, 0.0)
    return Timeline(graph, Arrivals(online.times, online.types, stays), horizon)


_Searched = tuple[list[Ints], float, bool]


def _searches(
    search: Callable[..., Search], sound: Callable[[Ints], Ints], seconds: float, work: float
) -> _Searched:
    """The packings that CP-SAT finds, its bound, and whether the last packing is proven."""
    # Presolve costs more than most episodes' whole search, so a short search without it is first.
    deadline = time.monotonic() + seconds
    packings, bound = [], math.inf
    bits, presolve = COARSE_BITS, False
    while work > 0 and (seconds := deadline - time.monotonic()) > 0:
        allowed = work if presolve else min(work, QUICK_WORK)
        found = search(bits=bits, presolve=presolve, seconds=seconds, work=allowed)
        packings.append(sound(found.assignment))
        bound = min(bound, found.bound)
        work -= found.work
        if found.finished and np.array_equal(packings[-1], found.assignment):
            return packings, bound, True
        if found.finished and bits == COARSE_BITS:
            bits = FINE_BITS
        elif found.finished or presolve:
            break
        else:
            presolve = True
    return packings, bound, False


def _of_a_fleet(
    graph: Graph, counts: Ints, searches: Callable[[float], _Searched], work: float, upper: Ints
) -> Optimum:
    from gap_env.solvers.offline.fleet import pack_fleet

    packing = pack_fleet(graph, counts)
    best = _best_effort(graph, counts, [packing], lp_bound(graph, counts))
    if best.value >= math.fsum(np.repeat((graph.rewards * graph.edges).max(axis=0), counts)):
        return _optimum(graph, best.assignment)
    if np.count_nonzero(upper) > _MOST_FLEET_VARIABLES:
        return best
    negligible = best.value >= (1 - _NEGLIGIBLE_GAP) * best.bound
    packings, bound, proven = searches(min(work, QUICK_WORK) if negligible else work)
    if proven:
        return _optimum(graph, packings[-1])
    return _best_effort(graph, counts, [packing, *packings], min(bound, best.bound))


def _over_time(timeline: Timeline, seconds: float, work: float) -> Optimum:
    deadline = time.monotonic() + seconds
    relaxation = timeline.relaxation(seconds)
    placements, bound = [timeline.rounded(relaxation)], relaxation.bound
    proven = timeline.value_of(placements[0]) >= timeline.most()
    if not proven and timeline.n_variables <= _MOST_TIMELINE_VARIABLES:
        left = deadline - time.monotonic()
        found, searched, proven = _searches(timeline.search, timeline.sound, left, work)
        placements, bound = found[-1:] if proven else placements + found, min(bound, searched)
    bins = max(placements, key=timeline.value_of)
    value = timeline.value_of(bins)
    bound = value if proven else max(value, bound)
    return Optimum(value, bound, proven, checks.frozen(timeline.packing(bins)), checks.frozen(bins))


def _best_effort(graph: Graph, counts: Ints, packings: list[Ints], bound: float) -> Optimum:
    best = max((filled(graph, counts, one) for one in packings), key=partial(value_of, graph))
    value = value_of(graph, best)
    return Optimum(value, max(value, bound), False, checks.frozen(best))


def _optimum(graph: Graph, packing: Ints) -> Optimum:
    value = value_of(graph, packing)
    return Optimum(value, value, True, checks.frozen(packing))
