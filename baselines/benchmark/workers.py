"""Where tasks are played: in this process, in local worker processes, or on a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

from baselines.benchmark.play import Outcome, play
from baselines.benchmark.tasks import Task
from gap_env import InputError
from gap_env.errors import quoted

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerError(RuntimeError):
    """A worker process died, or the cluster was lost."""


def local_pool(jobs: int | None) -> Any:
    """Worker processes with one thread each, by default one per core."""
    import loky

    # Loky spawns new interpreters like multiprocessing's "spawn", but does not run the user's
    # script again in them, so scripts need no main guard and notebooks work.
    start = {"initializer": _start_worker, "initargs": (os.getpid(),), "env": _ONE_THREAD}
    return loky.ProcessPoolExecutor(jobs or loky.cpu_count(), **start)


Map = Callable[..., Iterable[Any]]


@contextmanager
def mapper(jobs: int | None) -> Iterator[Map]:
    """A ``map`` over this many processes."""
    if jobs == 1:
        yield map
        return
    pool = local_pool(jobs)
    try:
        yield pool.map
    except BrokenExecutor as error:
        raise WorkerError("A worker process died. To see why, try --jobs 1.") from error
    finally:
        pool.shutdown(kill_workers=True)


def play_locally(tasks: Iterator[Task], jobs: int | None) -> Generator[Outcome, None, None]:
    """Outcomes as they finish, from ``jobs`` processes, by default one per core."""
    import loky

    first = list(islice(tasks, jobs or loky.cpu_count()))
    if jobs == 1 or not first:
        yield from map(play, chain(first, tasks))
        return
    pool = local_pool(len(first))
    try:
        yield from _stream(pool, chain(first, tasks), lambda: 2 * len(first))
    except BrokenExecutor as error:
        raise WorkerError("A worker process died") from error
    finally:
        pool.shutdown(kill_workers=True)


def play_on_cluster(tasks: Iterator[Task], address: str) -> Generator[Outcome, None, None]:
    """Outcomes as they finish, from a Dask cluster, which itself retries a dead worker's tasks."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. In the online-gap folder, run: pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {quoted(address)}. Start one with "
            "'dask scheduler', and give the address that it prints."
        ) from error
    with client:
        try:
            executor = client.get_executor(pure=False)
            yield from _stream(executor, tasks, lambda: 2 * sum(client.nthreads().values()) + 2)
        except (KilledWorker, CancelledError, OSError) as error:
            raise WorkerError("The cluster lost its scheduler or its workers") from error


def _stream(
    executor: Executor, tasks: Iterator[Task], room: Callable[[], int]
) -> Iterator[Outcome]:
    """Keep a few tasks in flight per worker, so that memory does not grow with the plan."""
    running: set[Future[Outcome]] = set()
    while True:
        for task in islice(tasks, max(room() - len(running), 0)):
            running.add(executor.submit(play, task))
        if not running:
            return
        done, running = wait(running, timeout=5, return_when=FIRST_COMPLETED)
        # Those that succeeded go first, so that a failure loses none of them.
        for future in sorted(done, key=lambda one: one.cancelled() or one.exception() is not None):
            yield future.result()


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    warnings.filterwarnings("ignore", module=r"(gap_env|baselines|agents)\.")  # It has given them.
    os.dup2(2, 1)  # What a policy prints must not end up in --json.

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=leave_with_parent, daemon=True).start()
