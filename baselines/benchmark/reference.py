"""The suites' reference results: each optimum, and each shipped policy's reward per episode.

A file holds columns with an entry per episode, in the order in which the suite lists them. What
follows from the suite itself, such as the seeds, is left out.
"""

import json
from collections.abc import Iterator
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gap_env
from baselines.benchmark.plan import Plan, Setting
from baselines.benchmark.store import Ceiling, Detail, Row, Solved, Store
from gap_env.io.files import atomic, require_version

_FORMAT, _VERSION = "online-gap-reference", 1
_FOLDER = Path(__file__).parents[1] / "reference"
_OF_THE_EPISODE = ("optimum", "bound", "proven", "arrivals", "capacity_binds", "ceiling")
_OF_THE_POLICY = {"reward": np.float64, "accepted": np.int32, "utilisation": np.float16}


class Reference(NamedTuple):
    """One suite's results.

    Attributes:
        policies: by name, each one's fingerprint and its seconds per decision in each setting.
        starts: where each setting's episodes begin in the columns. They go graph by graph.
    """

    release: str
    episodes: int
    policies: dict[str, dict[str, Any]]
    starts: dict[Setting, int]
    columns: dict[str, Any]

    def position(self, setting: Setting, graph: int, episode: int) -> int:
        return self.starts[setting] + graph * self.episodes + episode

    def optimum(self, setting: Setting, graph: int, episode: int) -> Solved:
        at = self.position(setting, graph, episode)
        value, bound, proven = (
            self.columns[name].item(at) for name in ("optimum", "bound", "proven")
        )
        return Solved(value, bound, bool(proven))


def path_of(suite: str) -> Path:
    return _FOLDER / f"{suite}.npz"


@cache
def load(suite: str) -> Reference | None:
    if not (path := path_of(suite)).exists():
        return None
    with np.load(path) as file:
        columns = dict(file)
    head = json.loads(columns.pop("head").item())
    require_version(path, _FORMAT, head["version"], _VERSION)
    starts = {Setting(*setting): start for setting, start in head["starts"]}
    return Reference(head["release"], head["episodes"], head["policies"], starts, columns)


def stored_names(plan: Plan) -> dict[str, str]:
    """For each of a plan's policies that the reference has, its name there."""
    if plan.fresh or plan.suite is None or (reference := load(plan.suite)) is None:
        return {}
    names = {facts["fingerprint"]: name for name, facts in reference.policies.items()}
    return {
        label: names[fingerprint]
        for label, spec in plan.specs.items()
        for fingerprint in (spec.fingerprint.value, *spec.fingerprint.equal)
        if fingerprint in names
    }


def fill(store: Store, plan: Plan) -> None:
    """Add what the reference has of a plan."""
    if plan.fresh or plan.suite is None or (reference := load(plan.suite)) is None:
        return
    columns, names = (
        {key: one.tolist() for key, one in reference.columns.items()},
        stored_names(plan),
    )
    rows, ceilings = list[tuple[Row, Detail]](), list[Ceiling]()
    for family, graph, setting, episode, fingerprint in _episodes(plan):
        at, seed = reference.position(setting, graph, episode), plan.episode_seed(graph, episode)
        optimum, bound, proven, arrivals, binds, ceiling = (
            columns[key][at] for key in _OF_THE_EPISODE
        )
        if plan.ceiling and ceiling == ceiling:
            ceilings.append(Ceiling(*setting, graph, episode, ceiling))
        instance_seed = plan.instance_seed(graph) if family.scenario.instance is None else None
        for label in names.keys() & family.policies:
            reward, accepted, utilisation = (
                columns[f"{key} {names[label]}"][at] for key in _OF_THE_POLICY
            )
            decisions = max(arrivals, 1)
            seconds = (
                decisions
                * reference.policies[names[label]]["seconds"][str(reference.starts[setting])]
            )
            row = Row(
                *setting,
                graph,
                episode,
                label,
                reward,
                optimum,
                bound,
                proven,
                decisions,
                seconds,
                seed,
                instance_seed,
                None,
                fingerprint,
                plan.specs[label].fingerprint.value,
                reference.release,
            )
            rows.append((row, Detail(arrivals, accepted, utilisation, binds)))
    store.add(rows, {}, ceilings)


def _episodes(plan: Plan) -> Iterator[tuple[Any, int, Setting, int, str]]:
    for family in plan.families:
        for graph in range(family.graphs):
            fingerprint = plan.instance(family, graph).fingerprint
            for setting, episode in product(family.settings(), range(family.episodes)):
                yield family, graph, setting, episode, fingerprint


def save(store: Store, plan: Plan) -> Path:
    """Make the results of a whole suite its reference."""
    assert plan.suite is not None
    blocks: dict[str, list[Any]] = {}
    policies: dict[str, Any] = {
        label: {"fingerprint": spec.fingerprint.value, "seconds": {}}
        for label, spec in plan.specs.items()
    }
    starts, start = [], 0
    for family in plan.families:
        size = family.graphs * family.episodes

        for setting in family.settings():

            def column(name: str, label: str) -> Any:
                found = store.select(name, setting, label, family.graphs, family.episodes)  # noqa: B023
                return np.array(found.fetchall() or np.zeros(size), np.float64).ravel()  # noqa: B023

            for name in _OF_THE_EPISODE:
                kind = np.float64 if name in ("optimum", "bound", "ceiling") else np.int32
                blocks.setdefault(name, []).append(column(name, family.policies[0]).astype(kind))
            for label, (name, dtype) in product(plan.specs, _OF_THE_POLICY.items()):
                blocks.setdefault(f"{name} {label}", []).append(column(name, label).astype(dtype))
            for label in family.policies:
                each = column("seconds", label).sum() / column("decisions", label).sum()
                policies[label]["seconds"][start] = float(f"{each:.3g}")
            starts.append((setting, start))
            start += size
    head = {"format": _FORMAT, "version": _VERSION, "release": gap_env.__version__}
    head |= {"episodes": plan.families[0].episodes, "policies": policies, "starts": starts}
    columns: dict[str, Any] = {name: np.concatenate(parts) for name, parts in blocks.items()}
    with atomic(path := path_of(plan.suite)) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, head=json.dumps(head), **columns)
    load.cache_clear()
    return path
