"""Plays one policy through a log, and records what it earned and used in each slice of time."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from baselines.backtesting.knowledge import UnfoldingLog
from baselines.backtesting.playback import Stop, play_log
from baselines.benchmark.specs import PolicySpec
from baselines.policies.portfolio.words import Followed
from baselines.streaming.setup import StreamSetup
from gap_env import Arrivals, Graph
from gap_env.checks import Floats, Ints
from gap_env.problem.graph import shares
from gap_env.problem.stays import last_event


class PolicyRun(NamedTuple):
    """What a policy did in the scored part of a log.

    Attributes:
        rewards: (slices,), the money earned in each slice of time.
        utilisation: (slices, D), the mean share of each resource in use, over all bins together.
        accepted: the share of the items that it packed, or NaN if none arrived.
        warnings: the messages of the warnings that the policy gave.
        followed: for a portfolio, whom it followed.
    """

    rewards: Floats
    utilisation: Floats
    accepted: float
    warnings: frozenset[str]
    followed: Followed | None


def scored_limits(log: Arrivals, borders: Floats) -> tuple[Ints, Floats]:
    """For each border, the number of arrivals before it, and the time until which it is billed.

    An arrival on a border belongs to the later slice. A last border at the log's last arrival takes
    in that arrival, and all the money that accrues until the log's last departure.
    """
    arrivals_before = log.times.searchsorted(borders)
    billed_until = borders.copy()
    if borders[-1] >= log.times[-1]:
        arrivals_before[-1] = len(log)
        billed_until[-1] = last_event(log)
    return arrivals_before, billed_until


def run_policy(
    spec: PolicySpec,
    setup: StreamSetup,
    unfolding: UnfoldingLog,
    borders: Floats,
    report: Callable[[int], None] = lambda rows: None,
) -> PolicyRun:
    """Play a log from its start, and score the slices of time between the borders.

    Args:
        unfolding: its log's first arrival is at time 0.
        borders: (slices + 1,), rising times.
        report: is called after each slice with the number of rows played so far.
    """
    arrivals_before, billed_until = scored_limits(unfolding.log, borders)
    stops = list(map(Stop, arrivals_before.tolist(), billed_until.tolist()))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", UserWarning)
        playback = play_log(spec, setup, unfolding, stops, report)

    bins = np.array(playback.bins, np.int64)
    is_packed = bins[arrivals_before[0] :] < setup.graph.n_bins
    return PolicyRun(
        rewards=np.array(playback.earnings[1:]),  # The first was earned before the first border.
        utilisation=_utilisation(setup.graph, unfolding.log, bins, borders),
        accepted=float(is_packed.mean()) if len(is_packed) else math.nan,
        warnings=frozenset(str(warning.message) for warning in caught),
        followed=playback.followed,
    )


def _utilisation(graph: Graph, log: Arrivals, bins: Ints, borders: Floats) -> Floats:
    """(slices, D): the sum of demand × time in place, over capacity × the slice's length."""
    packed = np.flatnonzero(bins < graph.n_bins)
    demands = graph.demands[bins[packed], log.types[packed]]
    starts = log.times[packed]
    ends = math.inf if log.durations is None else starts + log.durations[packed]
    used_until_border = [(np.clip(border, starts, ends) - starts) @ demands for border in borders]
    mean_load = np.diff(used_until_border, axis=0) / np.diff(borders)[:, None]
    return shares(mean_load, graph.capacities.sum(axis=0))
