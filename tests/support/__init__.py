"""What several test modules need: data, random instances, and a way to run the commands."""

import contextlib
import itertools
import json
import os
import sqlite3
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import baselines
from baselines import registry
from gap_env import Arrivals, Episode, Instance

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "servers"
SAMPLES = ROOT / "tests" / "samples"
DATA = Path(os.environ.get("GAP_DATA", ROOT.parent / "shared" / "data"))

needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="the public data is absent: set GAP_DATA, see docs/data.md"
)


def random_instance(seed, n_bins=None, n_types=None, dim=None):
    """Small, with exact fits, zero demands, missing edges, empty bins and zero rates."""
    rng = np.random.default_rng(seed)
    shape = (n_bins or rng.integers(1, 4), n_types or rng.integers(1, 4), dim or rng.integers(1, 4))
    demands = rng.random(shape)
    if rng.random() < 0.6:
        demands = rng.choice([0, 0.1, 0.2, 0.3, 1 / 3, 0.5, 0.7, 1, 1.2], shape)
    rewards = rng.random(shape[:2]) * (rng.random(shape[:2]) < 0.85)
    capacities = rng.choice([0, 0.6, 1, 1, 1, 1, 1.5], (shape[0], shape[2]))
    return Instance(
        rewards, demands, capacities, rng.random(shape[1]) * (rng.random(shape[1]) < 0.9)
    )


def unit_instance(rewards, rates=None, places=1):
    rewards = np.array(rewards, dtype=float)
    n_bins, n_types = rewards.shape
    rates = np.ones(n_types) / n_types if rates is None else rates
    return Instance(rewards, np.ones((n_bins, n_types, 1)), np.ones((n_bins, 1)) * places, rates)


def episode(online, history=()):
    """An episode from lists of (time, type)."""
    return Episode(
        *(Arrivals([t for t, _ in part], [v for _, v in part]) for part in (history, online))
    )


def staying(online, history=()):
    """An episode from lists of (time, type, stay)."""
    return Episode(
        *(
            Arrivals(*zip(*part, strict=True)) if part else Arrivals([], [], [])
            for part in (history, online)
        )
    )


def varied(instance, **changes):
    """The instance's tables with other arguments."""
    tables = {key: getattr(instance, key) for key in ("rewards", "demands", "capacities", "rates")}
    return Instance(**tables | changes)


def brute_force(instance, counts):
    """The best reward over every way to place single items."""
    items = np.repeat(np.arange(len(counts)), counts)
    best = 0.0
    for bins in itertools.product(range(instance.n_bins + 1), repeat=len(items)):
        load, value = np.zeros_like(instance.capacities), 0.0
        for bin_, item in zip(bins, items, strict=True):
            if bin_ < instance.n_bins:
                load[bin_] += instance.demands[bin_, item]
                value += instance.rewards[bin_, item]
        if value > best and (load <= instance.capacities * (1 + 1e-9)).all():
            best = value
    return best


def playable(instance, oracles=False):
    """Every shipped policy that takes this instance, by name."""
    found = {}
    for name in sorted(set(registry.names()) - {"sb3"}, key=registry.names().index):
        policy = baselines.make(
            "sam:alpha=0.1:beta=0.3:eta=0.5:theta=0.7" if name == "sam" else name
        )
        with contextlib.suppress(baselines.UnsupportedInstanceError):
            getattr(policy, "prepare", id)(instance.graph)
            if oracles or not name.startswith("oracle"):
                found[name] = policy
    return found


def command(*arguments, module="baselines"):
    return [sys.executable, "-m", module, *map(str, arguments)]


def run(*arguments, module="baselines", cwd=None):
    return subprocess.run(
        command(*arguments, module=module), capture_output=True, text=True, cwd=cwd, timeout=300
    )


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def json_rows(*arguments, cwd=None):
    """The rows of a run, without the timings, which vary."""
    done = run(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    rows = json.loads(done.stdout)["rows"]
    return [{k: v for k, v in row.items() if k != "seconds_per_decision"} for row in rows]


def numbers(frame):
    """A table of results without the timings, which vary."""
    kept = frame.drop(columns=["seconds", "seconds_per_decision"], errors="ignore")
    return kept.astype(object).where(kept.notna(), None).to_dict("list")


def stored_rows(folder):
    """How many rows a run that is still going has stored."""
    if not (folder / "results.sqlite").exists():
        return 0
    with contextlib.closing(sqlite3.connect(folder / "results.sqlite", timeout=30)) as connection:
        return connection.execute("SELECT count(*) FROM results").fetchone()[0]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def in_process(main, capfd, *arguments):
    """A command's exit code, standard output and standard error, without a new interpreter."""
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        patch.setattr(sys, "argv", ["program", *map(str, arguments)])
        patch.setattr(sys, "path", list(sys.path))
        with pytest.raises(SystemExit) as stopped:
            main()
    return (stopped.value.code, *capfd.readouterr())


def fleet(n_bins, seed=0):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([1, 2, 3, 5, 8, 13], (15, 2))
    prices = sizes.sum(axis=1) * rng.uniform(0.7, 1.3, 15)
    capacities = np.array([[16, 32], [32, 24], [24, 24]])[np.arange(n_bins) % 3]
    return Instance(
        np.tile(prices, (n_bins, 1)), np.tile(sizes, (n_bins, 1, 1)), capacities, np.ones(15)
    )
