"""``python -m benchmarks.real_logs DATA [POLICIES]``: backtests on public logs whose items leave.

This prints the table of "Real logs" in ``docs/results.md``. DATA is the folder of the public data
sets, and POLICIES a list of names with commas between them.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import baselines
from baselines.backtesting.results import bound_in_percent
from gap_env import Instance, from_tables, load_instance

_DEFAULT_POLICIES = "portfolio,reserve,ppo-3"

_FIRST_GPU_SECOND = 9_900_000
"""The trace has few jobs before this time."""


def taxi_log(data: Path, cabs: int) -> Instance:
    """New York's taxi rides, for a made-up fleet."""
    return load_instance(
        data / "taxi" / "taxis.csv",
        capacity=cabs,
        unit_demand=True,
        departures=True,
        columns="pickup=time,dropoff=end,fare=reward",
    )


def nasa_log(data: Path, nodes: int) -> Instance:
    """The jobs of NASA Ames's iPSC/860, at a made-up price of 1 per node and second."""
    file = next((data / "nasa").glob("*.swf.gz"))
    jobs = pd.read_csv(file, sep=r"\s+", comment=";", header=None)
    # The columns of the Standard Workload Format have positions, but no names.
    jobs = jobs.rename(columns={1: "time", 3: "duration", 4: "nodes"})
    log = jobs[["time", "duration", "nodes"]].assign(reward=jobs["nodes"])
    return from_tables(arrivals=log, capacity={"nodes": nodes}, departures=True, billing="time")


def gpu_log(data: Path, machines: int) -> Instance:
    """Alibaba's GPU jobs, on made-up machines and at a made-up price per second."""
    jobs = pd.read_csv(data / "gpu-cluster" / "openb_pod_list_default.csv")
    jobs = jobs[jobs["creation_time"] > _FIRST_GPU_SECOND]
    log = pd.DataFrame(
        {
            "time": jobs["creation_time"],
            "end": jobs["deletion_time"],
            "cores": jobs["cpu_milli"] / 1000,
            "gpus": jobs["num_gpu"] * jobs["gpu_milli"] / 1000,
        }
    )
    log["reward"] = log["gpus"] + 0.03 * log["cores"]
    bins = pd.DataFrame({"cores": [96] * machines, "gpus": 8})
    return from_tables(bins, arrivals=log, departures=True, billing="time")


def azure_log(data: Path) -> Instance:
    """Azure's virtual machines with their lifetimes, on made-up servers at made-up prices."""
    return load_instance(data / "azure-stays", departures=True, billing="time", time_unit="s")


def settings(data: Path) -> Iterator[tuple[str, Instance]]:
    for cabs in (1, 2, 3, 5):
        yield f"taxi rides, {cabs} {'cab' if cabs == 1 else 'cabs'}", taxi_log(data, cabs)
    for nodes in (32, 64, 128):
        yield f"NASA's jobs, {nodes} nodes", nasa_log(data, nodes)
    for machines in (1, 2, 4):
        noun = "machine" if machines == 1 else "machines"
        yield f"GPU jobs, {machines} {noun}", gpu_log(data, machines)
    yield "Azure's machines", azure_log(data)


def main(data: Path, policies: str = _DEFAULT_POLICIES) -> None:
    warnings.simplefilter("ignore")
    names = policies.split(",")
    print(f"| log | {' | '.join(f'`{name}`' for name in names)} | bound |")
    print(f"| --- |{' ---: |' * (len(names) + 1)}")
    for label, instance in settings(data):
        table = baselines.backtest(instance, policies, jobs=1)
        cells = [
            f"{100 * row.gain:+z.1f} ± {100 * (row.gain_high - row.gain):.1f}"
            for row in table.itertuples()
        ]
        bound = table.attrs["gain_bound"]
        cells.append("" if bound is None else f"{bound_in_percent(bound):+.1f}")
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
