"""Running a plan: play what the store lacks, and store each task as it ends."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import takewhile
from typing import Any

from baselines.benchmark.plan import Plan
from baselines.benchmark.store import Store, open_store
from baselines.benchmark.tasks import pending_tasks
from baselines.benchmark.workers import WorkerError, play_locally, play_on_cluster
from baselines.reporting.statistics import Summary, selections_of, summarise
from gap_env.toolkit import checks

_ATTEMPTS = 3


def run(
    plan: Plan,
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[Summary]:
    """One summary per policy and setting of the plan."""
    if jobs is not None:
        checks.whole("jobs", jobs, 1, 1024)
    with open_store(out, create=True) as store:
        store.adopt(plan)
        selections = selections_of(plan)
        stored = sum(
            store.select("count(*)", one.setting, policy, one.graphs, one.episodes).fetchone()[0]
            for one in selections
            for policy in one.policies
        )
        with _progress_bar(plan.size(), stored, progress) as advance:
            for attempt in range(1, _ATTEMPTS + 1):
                try:
                    _play(plan, store, jobs, scheduler, advance)
                    break
                except WorkerError as error:
                    if attempt == _ATTEMPTS:
                        kept = (
                            "Finished rows are kept" if out else "Use --out to keep finished rows"
                        )
                        raise WorkerError(
                            f"{error}, {attempt} times. A policy may be crashing or running out "
                            f"of memory: try --jobs 1. {kept}."
                        ) from error
        return summarise(store, selections)


def _play(
    plan: Plan, store: Store, jobs: int | None, scheduler: str | None, advance: Callable[[int], Any]
) -> None:
    errors: list[Exception] = []
    # After a policy fails no task starts, but those under way finish and are stored.
    tasks = takewhile(lambda _: not errors, pending_tasks(plan, store))
    outcomes = play_on_cluster(tasks, scheduler) if scheduler else play_locally(tasks, jobs)
    with closing(outcomes):
        for rows, optima, error in outcomes:
            store.add(rows, optima)
            advance(len(rows))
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
