"""What an instance is like, and how far its log is from steady Poisson arrivals."""

from typing import Any

import numpy as np

from gap_env import Arrivals, Instance
from gap_env.toolkit import labels

_MOST_SLICES, _LEAST_PER_SLICE = 24, 10


def describe(instance: Instance, horizon: float) -> dict[str, Any]:
    """Sizes, edges, demand against capacity over one horizon, the paper's N, and the log."""
    graph = instance.graph
    _, types, resources = labels(graph)
    expected = instance.rates * horizon
    degree = graph.edges.sum(axis=0)
    # An item's demand may differ by bin, so take its mean over its edges.
    demand = (graph.demands * graph.edges[..., None]).sum(axis=0) / np.maximum(degree, 1)[:, None]
    return {
        "bins": graph.n_bins,
        "types": graph.n_types,
        "dim": graph.dim,
        "edges": int(graph.edges.sum()),
        "heavy_edges": int(graph.heavy.sum()),
        "light_edges": int(graph.light.sum()),
        "types_without_edges": int((degree == 0).sum()),
        "horizon": horizon,
        "expected_arrivals": float(expected.sum()),
        "n": float(expected.min()),
        "rarest_type": types[int(expected.argmin())],
        "resources": [
            {"name": name, "demand": float(wanted), "capacity": float(held)}
            for name, wanted, held in zip(
                resources, expected @ demand, graph.capacities.sum(axis=0), strict=True
            )
        ],
        "log": _describe_log(instance.log)
        if instance.log is not None and len(instance.log)
        else None,
    }


def _describe_log(log: Arrivals) -> dict[str, Any]:
    """Steady Poisson arrivals have no ties, and counts whose variance equals their mean."""
    from scipy.special import chdtrc

    gaps, duration = np.diff(log.times), float(log.times[-1] - log.times[0])
    facts: dict[str, Any] = {
        "arrivals": len(log),
        "duration": duration,
        "tied_share": float((gaps == 0).sum() / max(len(gaps), 1)),
    }
    slices = min(_MOST_SLICES, len(log) // _LEAST_PER_SLICE, int((gaps > 0).sum()))
    if slices < 2:
        return facts
    slice_of = np.minimum((log.times - log.times[0]) / duration * slices, slices - 1).astype(int)
    counts = np.bincount(slice_of, minlength=slices)
    dispersion = float(counts.var(ddof=1) / counts.mean())
    shares = np.bincount(log.types) / len(log)
    return facts | {
        "slices": slices,
        "dispersion": dispersion,
        "p_steady": float(chdtrc(slices - 1, dispersion * (slices - 1))),
        "busiest_over_mean": float(counts.max() / counts.mean()),
        "same_type_as_previous": float((log.types[1:] == log.types[:-1]).mean()),
        "same_type_if_independent": float(shares @ shares),
    }
