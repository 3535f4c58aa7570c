"""Playing a task, in whichever process it has reached."""

import math
import traceback
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import gap_env
from baselines.benchmark.plan import prepare
from baselines.benchmark.store import Ceiling, Detail, Row, Solved
from baselines.benchmark.tasks import Case, Task
from baselines.episode import PolicyError, play_episode
from baselines.policies.loading import promises
from gap_env import Graph, InputError, Instance, OnlineGAPEnv, offline_optimum, online_bound
from gap_env.toolkit import (
    Floats,
    RememberedOptima,
    SkimmingEnv,
    only_counts_matter,
    ortools,
    shares,
    worth_of_arrivals,
)


class Outcome(NamedTuple):
    """All that a task finished, and the error that stopped it, if one did."""

    rows: list[tuple[Row, Detail]]
    optima: dict[str, Solved]
    ceilings: list[Ceiling]
    error: Exception | None = None


class _Played(NamedTuple):
    reward: float
    seconds: float
    detail: Detail


def play(task: Task) -> Outcome:
    """Play a task. A failing policy stops it, but the finished rows come back."""
    outcome = Outcome([], dict(task.optima), [])
    try:
        _play(task, outcome)
    except (PolicyError, InputError) as error:
        if error.__cause__ is not None:  # A note survives the trip from a worker; a cause does not.
            error.add_note("".join(traceback.format_exception(error.__cause__)))
        return outcome._replace(error=error)
    return outcome


def _play(task: Task, outcome: Outcome) -> None:
    if task.version != gap_env.__version__:
        raise InputError(
            f"A worker has online-gap {gap_env.__version__}, but this machine has {task.version}. "
            "Install the same version everywhere."
        )
    ortools("linear_solver.pywraplp")  # Before any policy's clock runs.
    for contender in task.contenders.values():
        prepare(contender, task.cases[0].scenario.base.graph)
    envs: dict[int, SkimmingEnv] = {}
    without_history: dict[tuple[str, int, float, str], _Played] = {}
    for case in task.cases:
        if case.optimum_key not in outcome.optima:
            outcome.optima[case.optimum_key] = _solve(task, case)
        if case.needs_ceiling:
            outcome.ceilings.append(Ceiling(*case.setting, task.graph, case.number, _ceiling(case)))
        if id(case.scenario) not in envs:
            envs[id(case.scenario)] = SkimmingEnv(**case.scenario.arguments())
        env, best = envs[id(case.scenario)], outcome.optima[case.optimum_key]
        for label in case.policies:
            contender, options = task.contenders[label], {"episode": case.episode}
            key = (label, case.seed, case.setting.horizon, case.episode.online.fingerprint)
            if (played := without_history.get(key)) is None:
                policy = contender.new()
                result = play_episode(env, policy, case.seed, options, label, task.progress)
                seconds = result.seconds + env.glancing_seconds
                played = _Played(result.reward, seconds, _detail(env, case, best))
                if not promises(policy, "uses_history", True):
                    without_history[key] = played
            row = Row(
                *case.setting,
                task.graph,
                case.number,
                label,
                played.reward,
                *best,
                max(len(case.episode.online), 1),
                played.seconds,
                case.seed,
                task.instance_seed,
                case.window_start,
                task.fingerprint,
                contender.fingerprint,
                task.version,
            )
            outcome.rows.append((row, played.detail))


@lru_cache(maxsize=2)
def _memory(graph: Graph, work_limit: float) -> RememberedOptima:
    return RememberedOptima(graph, work_limit)


def _solve(task: Task, case: Case) -> Solved:
    graph, online = case.scenario.base.graph, case.episode.online
    if task.many_episodes and only_counts_matter(graph, online):
        best = _memory(graph, task.work_limit).optimum(online.counts(graph.n_types))
    else:
        best = offline_optimum(
            graph, online, work_limit=task.work_limit, horizon=case.setting.horizon
        )
    return Solved(best.value, best.bound, best.proven)


@lru_cache(maxsize=8)
def _bound(instance: Instance, horizon: float) -> tuple[float, Floats]:
    return online_bound(instance, horizon), worth_of_arrivals(instance, horizon)


def _ceiling(case: Case) -> float:
    """The bound, plus the worth of this episode's luck, which is 0 on average.

    The optimum has that luck in it too, so their quotient is far less noisy than the plain bound's.
    """
    instance, horizon = case.scenario.base, case.setting.horizon
    bound, worth = _bound(instance, horizon)
    luck = case.episode.online.counts(instance.n_types) - instance.rates * horizon
    return bound + math.fsum(worth * luck)


def _detail(env: OnlineGAPEnv, case: Case, best: Solved) -> Detail:
    graph, online, horizon = env.instance.graph, case.episode.online, case.setting.horizon
    bins = env.placement
    packed, in_place = bins < graph.n_bins, np.ones(len(online))
    if online.durations is not None:
        in_place = np.minimum(online.durations, horizon - online.times) / horizon
    load = in_place[packed] @ graph.demands[bins[packed], online.types[packed]]
    paid = in_place * horizon if graph.billing == "time" else np.ones(len(online))
    everything = float(paid @ _best_rewards(graph)[online.types])
    return Detail(
        arrivals=len(online),
        accepted=int(packed.sum()),
        utilisation=min(float(shares(load, graph.capacities.sum(axis=0)).max()), 1.0),
        capacity_binds=best.value < everything * (1 - 1e-9),
    )


@lru_cache(maxsize=2)
def _best_rewards(graph: Graph) -> Floats:
    return (graph.rewards * graph.edges).max(axis=0)
