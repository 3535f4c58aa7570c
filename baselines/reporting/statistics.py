"""Ratios, their intervals, and paired differences.

Every estimate is Σa / Σb over independent units. With several graphs a unit is a graph, a is its
ratio and b is 1. With one graph a unit is an episode, a its reward and b its optimum. Replayed
windows overlap, so there a unit is all the windows that start in one block of the log.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.benchmark.plan import Plan, Setting
from baselines.benchmark.store import Store
from gap_env.toolkit import Floats

LEVEL = 0.95
_RESAMPLES = 2000
_FEWEST_TO_RESAMPLE = 8
_ALL = 2**62

_COLUMNS = np.dtype(
    [(name, np.int64) for name in ("graph", "episode", "proven", "decisions")]
    + [(name, np.float64) for name in ("reward", "bound", "seconds", "window_start")]
)


class Selection(NamedTuple):
    """The rows of one setting that a table is about."""

    setting: Setting
    policies: tuple[str, ...]
    graphs: int = _ALL
    episodes: int = _ALL


class Summary(NamedTuple):
    """One policy in one setting. What cannot be estimated is None."""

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


def selections_of(plan: Plan) -> list[Selection]:
    """The rows of a plan. The store may hold more."""
    return [
        Selection(setting, family.policies, family.graphs, family.episodes)
        for family in plan.families
        for setting in family.settings()
    ]


def everything_in(store: Store) -> list[Selection]:
    """All rows of a store."""
    return [Selection(setting, tuple(store.policies())) for setting in store.settings()]


def summarise(store: Store, selections: list[Selection]) -> list[Summary]:
    """Each policy's ratio. An unproven optimum counts by its bound, so no ratio is too high."""
    oracles, summaries = store.policies(), []
    for selection in selections:
        for policy, rows in _rows(store, selection):
            a, b = units(selection.setting, rows, rows["reward"])
            summaries.append(
                Summary(
                    policy,
                    *selection.setting,
                    *estimate(a, b),
                    episodes=len(rows),
                    graphs=len(np.unique(rows["graph"])),
                    units=len(a),
                    unproven=int((rows["proven"] == 0).sum()),
                    oracle=oracles[policy],
                    seconds_per_decision=float(
                        rows["seconds"].sum() / rows["decisions"].sum(dtype=float)
                    ),
                )
            )
    return summaries


def differences(store: Store, selections: list[Selection]) -> list[Difference]:
    """Every pair of policies in every setting, the better one first."""
    found = []
    for selection in selections:
        for (first, ours), (second, theirs) in combinations(_rows(store, selection), 2):
            keys = [rows["graph"] << 32 | rows["episode"] for rows in (ours, theirs)]
            _, here, there = np.intersect1d(*keys, return_indices=True)
            gaps = ours["reward"][here] - theirs["reward"][there]
            a, b = units(selection.setting, ours[here], gaps)
            if b.sum() > 0:
                names = (first, second) if a.sum() >= 0 else (second, first)
                a = a if a.sum() >= 0 else -a
                gap = float(a.sum() / b.sum())
                found.append(
                    Difference(*selection.setting, *names, gap, *bootstrap(a, b), len(here))
                )
    return found


def _rows(store: Store, selection: Selection) -> Iterator[tuple[str, NDArray[Any]]]:
    setting, policies, graphs, episodes = selection
    for policy in policies:
        found = store.select(", ".join(_COLUMNS.names or ()), setting, policy, graphs, episodes)
        if len(rows := np.fromiter(found, dtype=_COLUMNS)):
            yield policy, rows


def units(setting: Setting, rows: NDArray[Any], rewards: Floats) -> tuple[Floats, Floats]:
    """a and b of each independent unit."""
    several_graphs = len(np.unique(rows["graph"])) > 1
    if several_graphs:
        labels = rows["graph"]
    elif np.isnan(rows["window_start"]).any():
        labels = rows["episode"]
    else:
        # Blocks much longer than a window with its history, so few windows cross a border.
        block = setting.horizon * max(4.0, 2 * (1 + setting.history))
        labels = (rows["window_start"] - rows["window_start"].min(initial=np.inf)) // block
    _, unit = np.unique(labels, return_inverse=True)
    a, b = (np.bincount(unit, one).astype(np.float64) for one in (rewards, rows["bound"]))
    if several_graphs:  # A graph on which nothing could be earned has no ratio.
        return a[b > 0] / b[b > 0], np.ones(np.count_nonzero(b))
    return a, b


def estimate(a: Floats, b: Floats) -> tuple[float | None, float | None, float | None, float | None]:
    """Σa / Σb, its standard error by the delta method, and Student's interval."""
    from scipy.special import stdtrit

    n = len(a)
    if not b.sum() > 0:
        return None, None, None, None
    ratio = float(a.sum() / b.sum())
    if n < 2:
        return ratio, None, None, None
    stderr = math.sqrt((((a - ratio * b) / b.mean()) ** 2).sum() / (n * (n - 1)))
    reach = float(stdtrit(n - 1, (1 + LEVEL) / 2)) * stderr
    return ratio, stderr, ratio - reach, ratio + reach


def bootstrap(a: Floats, b: Floats) -> tuple[float | None, float | None]:
    """A percentile bootstrap interval for Σa / Σb, widened for small samples.

    Plain percentiles cover about 90% with ten units. Taking them as far out as Student's t would
    reach mends that. With very few units there is too little to resample, and t itself is used.
    """
    from scipy.special import ndtr, stdtrit

    n = len(a)
    if n < _FEWEST_TO_RESAMPLE:
        return estimate(a, b)[2:]
    rng, ratios = np.random.default_rng(0), []
    batch = min(max(1_000_000 // n, 1), _RESAMPLES)
    for _ in range(0, _RESAMPLES, batch):
        picks = rng.integers(n, size=(batch, n))
        totals = b[picks].sum(axis=1)
        ratios.append(a[picks].sum(axis=1)[totals > 0] / totals[totals > 0])
    tail = ndtr(math.sqrt(n / (n - 1)) * stdtrit(n - 1, (1 - LEVEL) / 2))
    low, high = np.quantile(np.concatenate(ratios), [tail, 1 - tail])
    return float(low), float(high)
