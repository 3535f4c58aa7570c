"""The comparison as one call, and stored results as a table."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from baselines.benchmark import plan as plans
from baselines.benchmark.contenders import Policies, contenders
from baselines.benchmark.plan import Family, Plan
from baselines.benchmark.runner import run
from baselines.benchmark.store import Row, open_store
from baselines.benchmark.suite import suite_plan
from baselines.reporting.statistics import Summary
from gap_env import InputError, Instance, load_instance
from gap_env.toolkit import DEFAULT_WORK_LIMIT, checks, quoted

if TYPE_CHECKING:
    import pandas


def compare(
    policies: Policies,
    *,
    instance: Instance | str | os.PathLike[str] | None = None,
    dim: int | Iterable[int] | None = None,
    horizon: float | Iterable[float] | None = None,
    history: float | Iterable[float] | None = None,
    graphs: int | None = None,
    episodes: int | None = None,
    seed: int | None = None,
    n_bins: int | None = None,
    n_types: int | None = None,
    capacity: float | None = None,
    replay: bool = False,
    replay_range: tuple[float, float] | None = None,
    work_limit: float | None = None,
    suite: str | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> "pandas.DataFrame":
    """What ``gap-bench run`` does, with a row per policy and setting.

    ``policies`` is a list of names and policy objects, or a dict from labels to them. The other
    arguments are the command's options. Left out, they are the env's defaults with 10 graphs (1
    for a given instance), 50 episodes on each, and seed 0.
    """
    import pandas

    settings: dict[str, Any] = {
        "instance": instance,
        "dim": dim,
        "horizon": horizon,
        "history": history,
        "graphs": graphs,
        "episodes": episodes,
        "seed": seed,
        "n_bins": n_bins,
        "n_types": n_types,
        "capacity": capacity,
        "replay": checks.flag("replay", replay) or None,
        "replay_range": replay_range,
        "work_limit": work_limit,
    }
    plan = make_plan(policies, settings, suite)
    summaries = run(plan, out=out, jobs=jobs, scheduler=scheduler, progress=progress)
    estimates = dict.fromkeys(("ratio", "stderr", "ci_low", "ci_high"), float)
    return pandas.DataFrame(summaries, columns=Summary._fields).astype(estimates)


def load_results(folder: str | os.PathLike[str]) -> "pandas.DataFrame":
    """What ``--out`` stored, with a row per episode and policy."""
    import pandas

    with open_store(folder) as store:
        frame = pandas.DataFrame(store.rows().fetchall(), columns=Row._fields)
        return frame.astype({"proven": bool}).assign(oracle=frame["policy"].map(store.policies()))


def make_plan(
    policies: Policies, settings: dict[str, Any], suite: str | None, command: str | None = None
) -> Plan:
    """The plan for ``compare``'s arguments, of which those that are None were not given."""
    given: dict[str, Any] = {
        name: list(value) if hasattr(value, "__next__") else value
        for name, value in settings.items()
        if value is not None
    }
    entered = contenders(policies)
    if command is None:
        shown = given | ({"suite": suite} if suite else {})
        written = "".join(f", {name}={value!r}" for name, value in shown.items())
        command = f"baselines.compare({list(entered)!r}{written})"
    if suite is not None:
        if given:
            raise InputError(f"A suite fixes its own settings. Drop {', '.join(given)}.")
        return suite_plan(suite, entered, command)

    if "replay_range" in given and "replay" not in given:
        raise InputError("replay_range has no effect without replay. Add it.")
    span = given.get("replay_range", (0.0, 1.0)) if "replay" in given else None
    name, sources, graphs, problem = (_given if "instance" in given else _generated)(given)
    grid = plans.grid(given.get("horizon", 250), given.get("history", 0.5))
    episodes = given.get("episodes", 50)
    families = tuple(
        Family(name, source, grid, graphs, episodes, tuple(entered), span) for source in sources
    )
    arrivals = "Poisson" if span is None else "replay {:.12g} to {:.12g}".format(*span)
    facts = {"problem": problem, "source of arrivals": arrivals}
    work_limit = given.get("work_limit", DEFAULT_WORK_LIMIT)
    return Plan(families, entered, given.get("seed", 0), work_limit, facts, command).checked()


def _generated(given: dict[str, Any]) -> tuple[str, list[Any], int, str]:
    shape = {
        "n_bins": given.get("n_bins", 10),
        "n_types": given.get("n_types", 10),
        "capacity": checks.number("capacity", given.get("capacity", 1.0)),
    }
    sources = [plans.synthetic(dim, **shape) for dim in plans.values("dim", given.get("dim", 2))]
    problem = "synthetic {n_bins} × {n_types}, capacity {capacity}".format(**shape)
    return "synthetic", sources, given.get("graphs", 10), problem


def _given(given: dict[str, Any]) -> tuple[str, list[Any], int, str]:
    instance = given["instance"]
    if not isinstance(instance, Instance):
        instance = load_instance(instance)
    own = {"graphs": 1, "dim": instance.dim, "n_bins": instance.n_bins, "n_types": instance.n_types}
    for name in ("graphs", "dim", "n_bins", "n_types", "capacity"):
        if name in given and plans.values(name, given[name]) != [own.get(name)]:
            raise InputError(
                f"{name}={quoted(given[name])} is for the synthetic generator, but the instance "
                "is one fixed graph. Drop it."
            )
    # Named by content, so that a moved or renamed file still finds its stored results.
    name = f"instance-{instance.fingerprint[:8]}"
    return name, [instance], 1, f"instance {instance.fingerprint}"
