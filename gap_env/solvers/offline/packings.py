"""Checking, valuing and filling up a packing: (U, V), the items of each type in each bin."""

import math

import numpy as np

from gap_env.checks import Bools, Ints
from gap_env.problem.graph import TOLERANCE, Graph, edge_shares, fits


def overfull(graph: Graph, packing: Ints) -> Bools:
    """(U,): the bins that hold more than fits."""
    return ~fits(np.einsum("uv,uvd->ud", packing, graph.demands), graph.capacities).all(axis=1)


def value_of(graph: Graph, packing: Ints) -> float:
    """An exact sum, like the env's: a policy that finds this packing scores this very number."""
    return math.fsum(np.repeat(graph.rewards.ravel(), packing.ravel()))


def filled(graph: Graph, counts: Ints, packing: Ints) -> Ints:
    """The packing with the items that still fit, taken by reward per share of the bin."""
    packing = packing.copy()
    left = counts - packing.sum(axis=0)
    free = graph.capacities * (1 + TOLERANCE / 2) - np.einsum("uv,uvd->ud", packing, graph.demands)
    candidates = graph.edges & (left > 0) & (graph.demands <= free[:, None]).all(axis=2)
    bins, types = np.nonzero(candidates)
    with np.errstate(all="ignore"):
        order = np.argsort((edge_shares(graph).max(axis=2) / graph.rewards)[bins, types])
        for bin_, item_type in zip(bins[order].tolist(), types[order].tolist(), strict=True):
            if left[item_type] > 0:
                need = graph.demands[bin_, item_type]
                room = (free[bin_] / need).min(where=need > 0, initial=left[item_type])
                extra = max(int(room), 0)
                packing[bin_, item_type] += extra
                left[item_type] -= extra
                free[bin_] -= extra * need
    return packing
