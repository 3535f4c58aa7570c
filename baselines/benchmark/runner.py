"""Running a plan: play what the store lacks, and store each task as it ends."""

import multiprocessing
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import takewhile
from typing import Any

from baselines.benchmark import reference
from baselines.benchmark.plan import Plan
from baselines.benchmark.specs import PolicySpec
from baselines.benchmark.store import Store
from baselines.benchmark.tasks import Task, pending_tasks
from baselines.benchmark.workers import WorkerError, play_locally, play_on_cluster
from baselines.policies.base import PolicyWarning
from gap_env import InputError, checks

_ATTEMPTS = 3


def require_jobs(jobs: int | None) -> None:
    if jobs is not None:
        checks.whole("jobs", jobs, 1, 1024)


def run(
    plan: Plan,
    store: Store,
    *,
    kept: bool,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> None:
    """Add the plan's missing rows to the store, which the user has ``kept`` or not."""
    jobs = usable_jobs(plan.specs.values(), jobs, scheduler)
    store.adopt(plan, reference.stored_names(plan))
    reference.fill(store, plan)
    stored = sum(
        store.select("count(*)", setting, policy, family.graphs, family.episodes).fetchone()[0]
        for family in plan.families
        for setting in family.settings()
        for policy in family.policies
    )
    if stored == plan.size() and not plan.ceiling:
        return
    with _progress_bar(plan.size(), stored, progress) as advance:
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                return _play(pending_tasks(plan, store, progress), store, jobs, scheduler, advance)
            except WorkerError as error:
                if attempt == _ATTEMPTS:
                    rows = "Finished rows are kept" if kept else "Use --out to keep finished rows"
                    raise WorkerError(
                        f"{error}, {attempt} times. A policy may be crashing or running out "
                        f"of memory: try --jobs 1. {rows}."
                    ) from error


def usable_jobs(
    specs: Iterable[PolicySpec], jobs: int | None, scheduler: str | None = None
) -> int | None:
    for spec in specs:
        if not spec.snapshot.portable:
            if scheduler is None and jobs in (None, 1):
                return 1
            raise InputError(
                f"The policy {spec.label} holds a {type(spec.snapshot.shared[0]).__name__}, which "
                "cannot be copied to a worker. Play it with jobs=1, or open that in its reset."
            )
    # A pool's worker may have no workers of its own.
    return 1 if multiprocessing.current_process().daemon else jobs


def _play(
    pending: Iterator[Task],
    store: Store,
    jobs: int | None,
    scheduler: str | None,
    advance: Callable[[int], Any],
) -> None:
    errors, told = list[Exception](), set[str]()
    # After a policy fails no task starts, but those under way finish and are stored.
    tasks = takewhile(lambda _: not errors, pending)
    outcomes = play_on_cluster(tasks, scheduler) if scheduler else play_locally(tasks, jobs)
    with closing(outcomes):
        for rows, optima, ceilings, warned, error in outcomes:
            store.add(rows, optima, ceilings)
            advance(len(rows))
            for message in sorted(warned - told):
                warnings.warn(message, PolicyWarning, stacklevel=1)
            told |= warned
            if error is not None:
                errors.append(error)
    if errors:
        raise errors[0]


@contextmanager
def _progress_bar(total: int, done: int, shown: bool) -> Iterator[Callable[[int], Any]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not shown) as bar:
        task = bar.add_task("Playing episodes", total=total, completed=done)
        yield lambda rows: bar.advance(task, rows)
