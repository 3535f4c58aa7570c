"""Kernels that estimate a season's shape and the types' shares from few arrivals."""

import math
from typing import Any

import numpy as np

from gap_env.checks import Floats, Ints
from gap_env.compiled import kernel

_BANDWIDTHS = (0.06, 0.12, 0.24)
"""Standard deviations of the Gaussian over time, as shares of the season."""

_GROUP_WEIGHTS = (3.0, 20.0, 1e6)
"""How many of a type's own arrivals its group's shape counts for."""

_FLAT_WEIGHT = 2.0
_CONCENTRATIONS = (0.5, 1.0, 2.0, 4.0, 8.0, 32.0, 128.0)


@kernel
def _smoother(exposure: Floats, seen: float, bandwidth: float) -> Floats:
    """(K, K): weights that turn counts per part into counts per ``seen``, by local lines."""
    n = len(exposure)
    weights, width = np.zeros((n, n)), bandwidth * n
    for k in range(n):
        total = first_moment = second_moment = 0.0
        for j in range(n):
            near = math.exp(-0.5 * min(((j - k) / width) ** 2, 200.0)) if exposure[j] > 0 else 0.0
            weights[k, j], total = near, total + near * exposure[j]
            first_moment += near * exposure[j] * j
            second_moment += near * exposure[j] * j * j
        middle = first_moment / total
        spread = second_moment - total * middle**2 + 0.05 * total * width**2
        reach = min(max(k - middle, -width), width)  # A line is not followed far into the unseen.
        for j in range(n):
            weights[k, j] *= seen * (1 / total + (j - middle) * reach / spread)
    return weights


@kernel
def fit_shapes(counts: Floats, exposure: Floats, groupings: Ints) -> tuple[float, Floats]:
    """Each type's rate over the K parts, relative to its mean, and the evidence for that shape.

    A type's smoothed counts are shrunk towards those of its group. The grouping, the bandwidth and
    the shrinkage are those that best predict each arrival's time from all the others. The evidence
    is that log-likelihood over a steady rate's.

    Args:
        counts: (K, V), the arrivals seen in each part.
        exposure: (K,), how often each part was seen.
        groupings: (choices, V), each type's group in several ways of grouping.
    """
    n_parts, n_types = counts.shape
    seen, totals = exposure.sum(), np.zeros(n_types)
    for k in range(n_parts):
        for v in range(n_types):
            totals[v] += counts[k, v]
    best_evidence, best = -np.inf, np.ones(counts.shape)
    shapes = np.empty(counts.shape)
    for bandwidth in _BANDWIDTHS:
        weights = _smoother(exposure, seen, bandwidth)
        own = np.zeros(counts.shape)
        for j in range(n_parts):
            for v in range(n_types):
                for k in range(n_parts if counts[j, v] > 0 else 0):
                    own[k, v] += weights[k, j] * counts[j, v]
        for groups in groupings:
            joint, sizes = np.zeros((n_parts, groups.max() + 1)), np.zeros(groups.max() + 1)
            for v in range(n_types):
                sizes[groups[v]] += totals[v]
                for k in range(n_parts):
                    joint[k, groups[v]] += own[k, v]
            for shrinkage in _GROUP_WEIGHTS:
                evidence = 0.0
                for v in range(n_types):
                    g, area = groups[v], 0.0
                    for k in range(n_parts):
                        shape = (max(joint[k, g], 0.0) + _FLAT_WEIGHT) / (sizes[g] + _FLAT_WEIGHT)
                        shapes[k, v] = (max(own[k, v], 0.0) + shrinkage * shape) / (
                            totals[v] + shrinkage
                        )
                        area += shapes[k, v] * exposure[k] / seen
                        if counts[k, v] > 0:  # The same, without one of these arrivals.
                            shape = max(joint[k, g] - weights[k, k], 0.0) + _FLAT_WEIGHT
                            shape /= sizes[g] - 1 + _FLAT_WEIGHT
                            shape = max(own[k, v] - weights[k, k], 0.0) + shrinkage * shape
                            evidence += counts[k, v] * math.log(shape / (totals[v] - 1 + shrinkage))
                    evidence -= totals[v] * math.log(area)
                if evidence > best_evidence:
                    best_evidence, best, shapes = evidence, shapes, best
    return best_evidence, best


@kernel
def _best_shrinkages(
    counts: Floats, usual: Floats, family: Ints, in_family: Any, usual_in_family: Any
) -> tuple[float, float]:
    """The concentrations of a negative binomial and a Dirichlet-multinomial that fit best."""
    best_of_levels = best_of_splits = -np.inf
    level_shrinkage = split_shrinkage = 1.0
    for shrinkage in _CONCENTRATIONS:
        of_levels = of_splits = 0.0
        for f, n in enumerate(in_family):
            of_levels += (
                math.lgamma(n + shrinkage)
                - math.lgamma(shrinkage)
                + shrinkage * math.log(shrinkage)
            )
            of_levels -= (n + shrinkage) * math.log(usual_in_family[f] + shrinkage)
            of_splits += math.lgamma(2 * shrinkage) - math.lgamma(n + 2 * shrinkage)
        for v, n in enumerate(counts):
            prior = 2 * shrinkage * usual[v] / usual_in_family[family[v]]
            of_splits += math.lgamma(n + prior) - math.lgamma(prior)
        if of_levels > best_of_levels:
            best_of_levels, level_shrinkage = of_levels, shrinkage
        if of_splits >= best_of_splits:
            best_of_splits, split_shrinkage = of_splits, 2 * shrinkage
    return level_shrinkage, split_shrinkage


def pooled_levels(counts: Floats, exposure: Floats, family: Ints, rank: Ints) -> Floats:
    """(V,): each type's arrivals per unit of ``exposure``, which is its shape over the time seen.

    Types of one family have the same demands, such as an itinerary's fare classes. A family's level
    is shrunk towards the mean, and its split between ranks towards that of all families, each as
    strongly as explains the counts best.
    """
    of_rank = ((np.bincount(rank, counts) + 0.5) / (np.bincount(rank, exposure) + 1e-12))[rank]
    usual = of_rank * exposure + 1e-12
    in_family, usual_in_family = np.bincount(family, counts), np.bincount(family, usual)
    level_shrinkage, split_shrinkage = _best_shrinkages(
        counts, usual, family, in_family, usual_in_family
    )
    level = ((in_family + level_shrinkage) / (usual_in_family + level_shrinkage))[family]
    prior = split_shrinkage * of_rank / np.bincount(family, of_rank)[family]
    expected = usual * (in_family / usual_in_family)[family]
    return of_rank * level * (counts + prior) / (expected + prior)
