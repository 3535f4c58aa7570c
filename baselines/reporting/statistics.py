"""Ratios, their intervals, and paired differences.

Every estimate is Σa / Σb over independent units. With several graphs a unit is a graph, a is its
ratio and b is 1. With one graph a unit is an episode, a its reward and b its optimum. Replayed
windows overlap, so there a unit is all the windows that start in one block of the log.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.benchmark.plan import Setting
from baselines.reporting.intervals import LEVEL, Estimate, estimate
from gap_env.checks import Floats

Rows = NDArray[Any]
"""A policy's rows in one setting, with the fields of ``COLUMNS``. What was not stored is NaN."""

Runs = list[Rows]
"""The same for each of a policy's training seeds, on the same episodes."""

COLUMNS = np.dtype(
    [(name, np.int64) for name in ("graph", "episode", "proven", "decisions")]
    + [(name, np.float64) for name in ("reward", "bound", "seconds", "window_start", "ceiling")]
    + [(name, np.float64) for name in ("arrivals", "accepted", "utilisation", "capacity_binds")]
)


class Summary(NamedTuple):
    """One policy in one setting. What cannot be estimated, or was not stored, is None."""

    policy: str
    instance: str
    dim: int
    horizon: float
    history: float
    ratio: float | None
    stderr: float | None
    ci_low: float | None
    ci_high: float | None
    episodes: int
    graphs: int
    units: int
    unproven: int
    oracle: bool
    seconds_per_decision: float
    reward: float
    optimum: float
    accepted: float | None
    utilisation: float | None
    ceiling: float | None
    time_unit: str | None = None
    seeds: int = 1
    stored: bool = False

    @property
    def setting(self) -> Setting:
        return Setting(self.instance, self.dim, self.horizon, self.history)


class Difference(NamedTuple):
    """A policy's ratio less a rival's, on the episodes that both played."""

    instance: str
    dim: int
    horizon: float
    history: float
    policy: str
    rival: str
    difference: float
    ci_low: float | None
    ci_high: float | None
    episodes: int


class Overall(NamedTuple):
    """A policy's mean ratio over a suite's families, each of which weighs the same."""

    policy: str
    ratio: float
    ci_low: float | None
    ci_high: float | None
    oracle: bool


class Scores(NamedTuple):
    """A policy's score on a whole suite, on each independent unit and for each training seed."""

    by_unit: Floats
    by_seed: Floats


def on_shared_episodes(runs: Runs) -> Runs:
    keys = [rows["graph"] << 32 | rows["episode"] for rows in runs]
    shared = reduce(np.intersect1d, keys)
    return [rows[np.isin(own, shared)] for rows, own in zip(runs, keys, strict=True)]


def mean_rows(runs: Runs) -> Rows:
    """The mean over the training seeds."""
    rows = runs[0].copy()
    for name in ("reward", "seconds", "accepted", "utilisation"):
        rows[name] = np.mean([run[name] for run in runs], axis=0)
    return rows


def _by_seed(setting: Setting, runs: Runs) -> Floats:
    sums = (units(setting, rows, rows["reward"]) for rows in (runs if len(runs) > 1 else ()))
    return np.array([a.sum() / (b.sum() or 1.0) for a, b in sums])


def ratio_of(setting: Setting, runs: Runs, level: float = LEVEL) -> Estimate:
    """An unproven optimum counts by its bound, so no ratio is too high."""
    rows = mean_rows(runs)
    return estimate(
        *units(setting, rows, rows["reward"]), by_seed=[_by_seed(setting, runs)], level=level
    )


def summary_of(policy: str, oracle: bool, setting: Setting, runs: Runs) -> Summary:
    rows = mean_rows(runs)
    a, b = units(setting, rows, rows["reward"])
    ceiling = None
    if not np.isnan(rows["ceiling"]).any() and b.sum() > 0:
        # No online policy passes the offline optimum either, so the lower of the two bounds holds.
        ceiling = min(float(units(setting, rows, rows["ceiling"])[0].sum() / b.sum()), 1.0)
    known = rows[~np.isnan(rows["arrivals"])]
    arrivals = known["arrivals"].sum()
    return Summary(
        policy,
        *setting,
        *ratio_of(setting, runs),
        episodes=len(rows),
        graphs=len(np.unique(rows["graph"])),
        units=len(a),
        unproven=int((rows["proven"] == 0).sum()),
        oracle=oracle,
        seconds_per_decision=float(rows["seconds"].sum() / rows["decisions"].sum(dtype=float)),
        reward=float(rows["reward"].mean()),
        optimum=float(rows["bound"].mean()),
        accepted=float(known["accepted"].sum() / arrivals) if arrivals else None,
        utilisation=float(known["utilisation"].mean()) if len(known) else None,
        ceiling=ceiling,
        seeds=len(runs),
    )


def lead_of(setting: Setting, ours: Runs, theirs: Runs) -> tuple[Estimate, int]:
    """One policy's ratio less another's on the episodes that both played, and their number."""
    both = on_shared_episodes([*ours, *theirs])
    sides = both[: len(ours)], both[len(ours) :]
    rows, rival = map(mean_rows, sides)
    a, b = units(setting, rows, rows["reward"] - rival["reward"])
    return estimate(a, b, -1.0, by_seed=[_by_seed(setting, runs) for runs in sides]), len(rows)


def difference_of(
    setting: Setting, one: tuple[str, Runs], other: tuple[str, Runs]
) -> Difference | None:
    """The paired difference of two policies, the better one first."""
    lead, episodes = lead_of(setting, one[1], other[1])
    if lead.value is None:
        return None
    if lead.value >= 0:
        return Difference(*setting, one[0], other[0], lead.value, lead.low, lead.high, episodes)
    low, high = (None if end is None else -end for end in (lead.high, lead.low))
    return Difference(*setting, other[0], one[0], -lead.value, low, high, episodes)


def suite_scores(families: list[list[Runs]], unit: str) -> Scores:
    """The mean over families of the mean ratio over a family's settings.

    The n-th graphs of all families share their seeds, so together they are one independent
    ``unit``. On fixed instances the n-th episodes are, and each counts by the delta method.
    """
    n = min(int(runs[0][unit].max()) + 1 for family in families for runs in family)

    def ratios(rows: Rows) -> Floats:
        a, b = (np.bincount(rows[unit], rows[key])[:n] for key in ("reward", "bound"))
        if unit == "episode" and b.any():
            return a.sum() / b.sum() + (a - a.sum() / b.sum() * b) / b.mean()
        return np.divide(a, b, out=np.ones(n), where=b > 0)

    by_family = [
        np.mean([list(map(ratios, runs)) for runs in family], axis=0) for family in families
    ]
    table = np.mean(by_family, axis=0)  # (seeds, units)
    return Scores(table.mean(axis=0), table.mean(axis=1))


def units(setting: Setting, rows: Rows, rewards: Floats) -> tuple[Floats, Floats]:
    """a and b of each independent unit."""
    several_graphs = len(np.unique(rows["graph"])) > 1
    if several_graphs:
        labels = rows["graph"]
    elif len(rows) == 0 or np.isnan(rows["window_start"]).any():
        labels = rows["episode"]
    else:
        labels = _blocks(setting, rows["window_start"])
    _, unit = np.unique(labels, return_inverse=True)
    a, b = (np.bincount(unit, one).astype(np.float64) for one in (rewards, rows["bound"]))
    if several_graphs:  # A graph on which nothing could be earned has no ratio.
        return a[b > 0] / b[b > 0], np.ones(np.count_nonzero(b))
    return a, b


def _blocks(setting: Setting, starts: Floats) -> Floats:
    """Equal blocks, each much longer than a window with its history, so that few windows cross a
    border. A leftover sliver would count as a unit while it nearly repeats its neighbour."""
    shortest, span = setting.horizon * max(4.0, 2 * (1 + setting.history)), float(np.ptp(starts))
    n_blocks = max(span // shortest, 1.0)
    return np.minimum((starts - starts.min()) / (span or 1.0) * n_blocks // 1, n_blocks - 1)
