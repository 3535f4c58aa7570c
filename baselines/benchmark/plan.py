"""What a benchmark plays: families of graphs, their settings, their seeds and the policies."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from baselines.benchmark.contenders import Contender
from baselines.policies.base import UnsupportedInstanceError
from gap_env import InputError, Instance, OnlineGAPEnv, synthetic_instance
from gap_env.toolkit import checks, derive_seed

_MAX_GRAPHS = 1_000_000
_MAX_EPISODES = 100_000_000


class Setting(NamedTuple):
    """What one row of a table is measured on."""

    instance: str
    dim: int
    horizon: float
    history: float


@dataclass(frozen=True)
class Family:
    """Graphs of one kind, each played for the same episodes at every (horizon, history)."""

    name: str
    source: Instance | Callable[[int], Instance]
    grid: tuple[tuple[float, float], ...]
    graphs: int
    episodes: int
    policies: tuple[str, ...]
    replay_range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        checks.whole("graphs", self.graphs, 1, _MAX_GRAPHS)
        checks.whole("episodes", self.episodes, 1, _MAX_EPISODES)
        instance = self.instance(0)
        for horizon, history in self.grid:  # The env refuses a bad setting, before any work.
            self.env(instance, horizon, history)

    def instance(self, instance_seed: int) -> Instance:
        return self.source if isinstance(self.source, Instance) else self.source(instance_seed)

    def env(self, instance: Instance, horizon: float, history: float) -> OnlineGAPEnv:
        return OnlineGAPEnv(
            instance=instance,
            horizon=horizon,
            history=history,
            replay=self.replay_range is not None,
            replay_range=self.replay_range,
        )

    def settings(self) -> list[Setting]:
        dim = self.instance(0).dim
        return [Setting(self.name, dim, horizon, history) for horizon, history in self.grid]


@dataclass(frozen=True)
class Plan:
    """A whole benchmark.

    Attributes:
        problem: facts that every other run in the same folder must share, by name.
        command: how to repeat the run.
    """

    families: tuple[Family, ...]
    contenders: dict[str, Contender]
    seed: int
    work_limit: float
    problem: dict[str, str]
    command: str = ""
    skipped: tuple[str, ...] = field(default=())

    def __post_init__(self) -> None:
        checks.whole("seed", self.seed, 0, 2**32 - 1)
        checks.number("work_limit", self.work_limit)

    def instance_seed(self, graph: int) -> int:
        """The generator's seed. With seed 0, the first graph is the default env's."""
        return int(self.seed) * _MAX_GRAPHS + graph

    def episode_seed(self, graph: int, episode: int) -> int:
        """The seed of an episode, the same for every policy, horizon and history."""
        return derive_seed("episode", int(self.seed), graph, episode)

    def identity(self) -> dict[str, str]:
        """All that must agree for stored results to be reused."""
        return {
            **self.problem,
            "seed": str(self.seed),
            "work limit": repr(float(self.work_limit)),
            **{f"policy {label}": one.fingerprint for label, one in self.contenders.items()},
        }

    def size(self) -> int:
        """The number of rows."""
        return sum(f.graphs * f.episodes * len(f.grid) * len(f.policies) for f in self.families)

    def checked(self, *, skip_unsupported: bool = False) -> "Plan":
        """The plan, once every policy has seen a graph of each family and not refused it."""
        families, skipped = [], []
        for family in self.families:
            graph, kept = family.instance(self.instance_seed(0)).graph, []
            for label in family.policies:
                try:
                    prepare(self.contenders[label], graph)
                    kept.append(label)
                except UnsupportedInstanceError:
                    if not skip_unsupported:
                        raise
            if refused := [label for label in family.policies if label not in kept]:
                skipped.append(f"{', '.join(refused)} cannot play {family.name}")
            if kept:
                families.append(replace(family, policies=tuple(kept)))
        if not families:
            raise InputError(f"Nothing is left to run: {'; '.join(skipped)}. Add another policy.")
        return replace(self, families=tuple(families), skipped=tuple(dict.fromkeys(skipped)))


def prepare(contender: Contender, graph: Any) -> None:
    """Call the policy's ``prepare``, if it has one."""
    getattr(contender.new(), "prepare", lambda graph: None)(graph)


def values(name: str, given: Any) -> list[Any]:
    """One value or many, as a list without repeats."""
    many = isinstance(given, Iterable) and not isinstance(given, str)
    listed = list(dict.fromkeys(given)) if many else [given]
    if not listed:
        raise InputError(f"{name} is empty. Give at least one value.")
    return listed


def grid(horizons: Any, histories: Any) -> tuple[tuple[float, float], ...]:
    """Every pair of a horizon and a history."""
    return tuple(
        product(
            [checks.positive("horizon", horizon) for horizon in values("horizon", horizons)],
            [checks.number("history", history) for history in values("history", histories)],
        )
    )


def synthetic(dim: int, **shape: Any) -> Callable[[int], Instance]:
    """The paper's generator for one shape."""
    return partial(synthetic_instance, dim=dim, **shape)
