"""Reading a long log, and playing through it."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import baselines
from benchmarks.timing import Measurement, seconds, side_by_side
from gap_env import from_tables, load_instance

_OPTIONS = {"capacity": "cores=64", "departures": True}


def _log(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2026-01-01") + pd.to_timedelta(rng.integers(60 * n, size=n), "s")
    ends, cores = (
        times + pd.to_timedelta(rng.exponential(1800, n).round(), "s"),
        2 ** rng.integers(4, size=n),
    )
    prices = cores * rng.choice([1, 3], n)
    return pd.DataFrame({"time": times, "end": ends, "cores": cores, "reward": prices})


def parquet() -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as folder:
        files, log = (Path(folder, "log.parquet"), Path(folder, "log.csv")), _log(200_000)
        log.to_parquet(files[0]), log.to_csv(files[1], index=False)
        ours, theirs = side_by_side(*(partial(load_instance, f, **_OPTIONS) for f in files), 3)
    detail = f"{ours:.2f} against {theirs:.2f} s for 200,000 rows"
    yield Measurement("CSV / Parquet, time to load", detail, theirs / ours, 1)


def backtest() -> Iterator[Measurement]:
    plays = (
        partial(baselines.backtest, from_tables(arrivals=_log(n), **_OPTIONS))
        for n in (100, 10_000, 50_000)
    )
    _, short, long = map(seconds, plays)
    yield Measurement("a backtest of 50,000 rows, seconds", "three policies", long, 20, False)
    yield Measurement("the same / 10,000 rows, time", f"{short:.1f} s", long / short, 6, False)
