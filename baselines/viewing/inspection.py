"""What an instance is like, and how far its log is from steady Poisson arrivals."""

import math
from typing import Any

import numpy as np

from gap_env import Arrivals, Instance
from gap_env.checks import Floats
from gap_env.problem.graph import labels, shares

_MOST_SLICES, _LEAST_PER_SLICE = 24, 10
_SHOWN_PARTS, _PADDING = 8, 32


def describe(instance: Instance, horizon: float) -> dict[str, Any]:
    """Sizes, edges, demand against capacity over one horizon, the paper's N, and the log."""
    graph = instance.graph
    _, types, resources = labels(graph)
    expected = instance.rates * horizon
    in_place = expected
    if graph.durations is not None:  # Items that leave ask for room only while they stay.
        in_place = instance.rates * np.minimum(graph.durations, horizon)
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
        "time_unit": instance.time_unit,
        "billing": graph.billing,
        "departures": graph.durations is not None,
        "season_parts": None if instance.profile is None else len(instance.profile),
        "slotted": instance.slotted,
        "season": _season(instance),
        "expected_arrivals": float(expected.sum()),
        "n": float(expected.min()),
        "rarest_type": types[int(expected.argmin())],
        "resources": [
            {"name": name, "demand": float(wanted), "capacity": float(held)}
            for name, wanted, held in zip(
                resources, in_place @ demand, graph.capacities.sum(axis=0), strict=True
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
    mix = np.bincount(log.types) / len(log)
    return facts | {
        "slices": slices,
        "dispersion": dispersion,
        "p_steady": float(chdtrc(slices - 1, dispersion * (slices - 1))),
        "busiest_over_mean": float(counts.max() / counts.mean()),
        "same_type_as_previous": float((log.types[1:] == log.types[:-1]).mean()),
        "same_type_if_independent": float(mix @ mix),
        "cycle": _cycle(log),
    }


def _season(instance: Instance) -> dict[str, list[float]] | None:
    """The arrivals and their mean reward in each eighth of the season, relative to the whole."""
    if instance.profile is None or not instance.rates.any():
        return None
    arrivals = instance.profile * instance.rates
    amounts = np.column_stack([arrivals.sum(axis=1), arrivals @ instance.rewards.max(axis=0)])
    eighths = amounts.repeat(_SHOWN_PARTS, axis=0).reshape(_SHOWN_PARTS, -1, 2).mean(axis=1)
    items, worth = shares(eighths, eighths.mean(axis=0)).T
    return {"arrivals": items.tolist(), "reward": shares(worth, items).tolist()}


def _cycle(log: Arrivals) -> dict[str, Any] | None:
    """The period with which the log's rate rises and falls, if one stands out of the spectrum."""
    times = log.times - log.times[0]
    slices = int(min(512, len(np.unique(times)) // 2))
    if slices < 32:
        return None
    counts = np.histogram(times, slices)[0].astype(np.float64)
    position = np.arange(slices)
    counts -= np.polyval(np.polyfit(position, counts, 1), position)
    power = abs(np.fft.rfft(counts, _PADDING * slices)) ** 2
    # A cycle must come at least twice, and span several slices.
    low, high = int(1.9 * _PADDING), len(power) // 2
    peak = low + int(power[low:high].argmax())
    # Bursts and drifts lift whole stretches of the spectrum, so a peak is held against its own.
    around = np.median(power[peak // 2 : 2 * peak + 12 * _PADDING]) / math.log(2)
    if peak == low or power[peak] < (math.log(slices) + 4) * around:
        return None
    period = float(times[-1]) * _PADDING / peak

    def by_phase(moments: Floats) -> Floats:
        return np.histogram(moments % period, _SHOWN_PARTS, (0, period))[0].astype(np.float64)

    shape = shares(by_phase(times), by_phase(np.linspace(0, times[-1], 20_000)))
    return {"period": period, "arrivals": (shape / shape.mean()).tolist()}
