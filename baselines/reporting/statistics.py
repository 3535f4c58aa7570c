"""Ratios, their intervals, and paired differences.

Every estimate is Σa / Σb over independent units. With several graphs a unit is a graph, a is its
ratio and b is 1. With one graph a unit is an episode, a its reward and b its optimum. Replayed
windows overlap, so there a unit is all the windows that start in one block of the log.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.benchmark.plan import Setting
from gap_env.checks import Floats

LEVEL = 0.95
Rows = NDArray[Any]
"""A policy's rows in one setting, with the fields of ``COLUMNS``. What was not stored is NaN."""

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


def summary_of(policy: str, oracle: bool, setting: Setting, rows: Rows) -> Summary:
    """An unproven optimum counts by its bound, so no ratio is too high."""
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
        *estimate(a, b),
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
    )


def difference_of(
    setting: Setting, one: tuple[str, Rows], other: tuple[str, Rows]
) -> Difference | None:
    """The paired difference of two policies, the better one first."""
    (first, ours), (second, theirs) = one, other
    keys = [rows["graph"] << 32 | rows["episode"] for rows in (ours, theirs)]
    _, here, there = np.intersect1d(*keys, return_indices=True)
    a, b = units(setting, ours[here], ours["reward"][here] - theirs["reward"][there])
    names = (first, second) if a.sum() >= 0 else (second, first)
    gap, _, low, high = estimate(a if a.sum() >= 0 else -a, b, least=-1.0)
    return None if gap is None else Difference(*setting, *names, gap, low, high, len(here))


def scores_by_graph(families: list[list[Rows]]) -> Floats:
    """Per graph, the mean over families of the mean ratio over a family's settings.

    The n-th graphs of all families share their seeds, so together they are one independent unit.
    """
    n_graphs = min(int(rows["graph"].max()) + 1 for family in families for rows in family)

    def ratios(rows: Rows) -> Floats:
        a, b = (np.bincount(rows["graph"], rows[key])[:n_graphs] for key in ("reward", "bound"))
        return np.divide(a, b, out=np.ones(n_graphs), where=b > 0)

    return np.mean([np.mean(list(map(ratios, family)), axis=0) for family in families], axis=0)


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


def estimate(
    a: Floats, b: Floats, least: float = 0.0
) -> tuple[float | None, float | None, float | None, float | None]:
    """Σa / Σb, its standard error by the delta method, and Student's interval within [least, 1]."""
    from scipy.special import stdtrit

    n = len(a)
    if not b.sum() > 0:
        return None, None, None, None
    ratio = float(a.sum() / b.sum())
    if n < 2:
        return ratio, None, None, None
    stderr = math.sqrt((((a - ratio * b) / b.mean()) ** 2).sum() / (n * (n - 1)))
    reach = float(stdtrit(n - 1, (1 + LEVEL) / 2)) * stderr
    return ratio, stderr, max(ratio - reach, least), min(ratio + reach, max(ratio, 1.0))
