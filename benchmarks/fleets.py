"""Real fleets, and a service's journal."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import baselines
from benchmarks.timing import Measurement, seconds, side_by_side
from gap_env import Instance, OnlineGAPEnv, from_tables, offline_optimum

_PLANNERS = ("resolve", "bid-price", "reserve", "ppo-2")


def gpu_cluster(data: Path) -> Instance:
    """Alibaba's cluster with one arrival per unit of time, at a job's GPUs plus 0.03 a core."""
    nodes = pd.read_csv(data / "gpu-cluster" / "openb_node_list_all_node.csv")
    jobs = pd.read_csv(data / "gpu-cluster" / "openb_pod_list_default.csv")
    jobs = jobs.assign(time=jobs.index, gpu=jobs.num_gpu * jobs.gpu_milli / 1000)
    jobs = jobs.assign(reward=jobs.gpu + 0.03 * jobs.cpu_milli / 1000)
    sizes = ["cpu_milli", "memory_mib", "gpu"]
    return from_tables(nodes[sizes], arrivals=jobs[["time", "reward", *sizes]])


def three_models(n_bins: int) -> Instance:
    rng = np.random.default_rng(0)
    sizes = 2.0 ** rng.integers(0, 5, (20, 1)) * [1, 1] * rng.choice([1, 2, 4], (20, 2)) ** [0, 1]
    prices = sizes @ [1, 0.25] * rng.uniform(0.6, 1.6, 20)
    capacities = np.array([[32, 64], [32, 128], [64, 128]])[np.arange(n_bins) * 3 // n_bins]
    tables = (np.tile(prices, (n_bins, 1)), np.tile(sizes, (n_bins, 1, 1)), capacities)
    return Instance(*tables, np.full(20, 1 / 20))


def _serve(env: OnlineGAPEnv, policy: str, offers: int | None = None) -> float:
    """Seconds per decision through an allocator, its set-up included."""
    context, online = env.context, env.episode.online
    items = list(zip(online.types[:offers].tolist(), online.times[:offers].tolist(), strict=True))
    start = time.perf_counter()
    allocator = baselines.Allocator(
        context.graph, policy, context.horizon, context.history, past=context.past
    )
    for item in items:
        allocator.offer(*item)
    return (time.perf_counter() - start) / len(items)


def cluster(data: Path) -> Iterator[Measurement]:
    env = OnlineGAPEnv(instance=gpu_cluster(data), horizon=12_000)
    env.reset(seed=0)
    for name in _PLANNERS:
        _serve(env, name, 10)
        before, ours, after = (_serve(env, policy) for policy in ("greedy", name, "greedy"))
        greedy = (before + after) / 2
        detail = f"{ours * 1e6:.0f} against {greedy * 1e6:.0f} µs"
        yield Measurement(
            f"GPU cluster: `{name}` / greedy, time per decision", detail, ours / greedy, 100, False
        )
    found = []
    ours, greedy = side_by_side(
        lambda: found.append(offline_optimum(env.instance, env.episode.online, work_limit=10)),
        partial(baselines.run_episode, env, "greedy"),
        3,
    )
    detail = f"{ours:.2f} against {greedy:.2f} s"
    yield Measurement(
        "GPU cluster: the optimum / a greedy episode, time", detail, ours / greedy, 30, False
    )
    gap = found[0].bound / found[0].value - 1
    yield Measurement("GPU cluster: the bound over the best packing", "less 1", gap, 0.02, False)


def fleet_growth() -> Iterator[Measurement]:
    envs = [OnlineGAPEnv(instance=three_models(n), horizon=10 * n) for n in (10_000, 1000)]
    for env in envs:
        env.reset(seed=0)
    for name in _PLANNERS:
        large, small = side_by_side(*(partial(_serve, env, name, 2000) for env in envs), 3)
        detail = f"{large / 2000 * 1e6:.0f} against {small / 2000 * 1e6:.0f} µs"
        yield Measurement(f"10,000 / 1,000 bins: `{name}`, time", detail, large / small, 10, False)
        peaks = []
        for env in envs:
            tracemalloc.start()
            _serve(env, name, 100)
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        detail = f"{peaks[0]:.1f} against {peaks[1]:.1f} MB"
        yield Measurement(
            f"10,000 / 1,000 bins: `{name}`, memory", detail, peaks[0] / peaks[1], 10, False
        )
    env = OnlineGAPEnv(instance=three_models(100), horizon=1000)
    env.reset(seed=0)
    taken = seconds(partial(offline_optimum, env.instance, env.episode.online, work_limit=10))
    yield Measurement(
        "100 servers: an optimum, seconds", "at the usual work limit", taken, 5, False
    )


def journal() -> Iterator[Measurement]:
    """Two journals take turns, one with 1,000 offers behind it and one with 100,000."""
    instance, ids = three_models(30), iter(np.random.default_rng(0).permutation(10**6).tolist())
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("long", "short")]
        allocators = [baselines.Allocator(instance, "greedy", 1, journal=path) for path in paths]

        def serve(allocator: baselines.Allocator, offers: int) -> None:
            for _ in range(offers):
                allocator.offer(0, 0, id=f"vm-{next(ids)}")

        for allocator, offers in zip(allocators, (100_000, 1000), strict=True):
            serve(allocator, offers)
        long, short = side_by_side(*(partial(serve, one, 50) for one in allocators), 9)
        detail = f"{long / 50 * 1e6:.0f} against {short / 50 * 1e6:.0f} µs"
        yield Measurement(
            "journal: an offer after 100,000 / after 1,000, time", detail, long / short, 1.5, False
        )

        def restart(path: Path) -> None:
            baselines.Allocator.load(path).close()

        long, short = side_by_side(*(partial(restart, path) for path in paths), 9)
        detail = f"{long * 1e3:.1f} against {short * 1e3:.1f} ms"
        yield Measurement(
            "journal: a restart after 100,000 / after 1,000, time", detail, long / short, 1.5, False
        )
