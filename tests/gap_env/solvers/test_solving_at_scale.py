"""Cached LP bounds, fleets, outliers, Ctrl-C, and the compiler's cache."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from gap_env import InputError, Instance, lp_bound, offline_optimum, solvers, synthetic_instance
from gap_env.solvers import cached
from gap_env.solvers.packing_lp import counts_bound
from tests.support import fleet, python, random_instance


@pytest.mark.parametrize("seed", range(12))
def test_the_cache_of_lp_solutions_changes_no_bound(seed, monkeypatch):
    monkeypatch.setattr(cached, "_CACHE_SIZE", 5)
    instance = synthetic_instance(seed, n_bins=4, n_types=5) if seed % 2 else random_instance(seed)
    graph = instance.graph
    rng = np.random.default_rng(seed)
    bounds = cached.CachedBounds(graph)
    mean_counts = rng.choice([0.5, 4, 30], graph.n_types)
    for counts in rng.poisson(mean_counts, (20, graph.n_types)):
        assert bounds.bound(counts) == cached.CachedBounds(graph).bound(counts)
        assert bounds.bound(counts) == pytest.approx(lp_bound(graph, counts), rel=1e-6)
    assert bounds._solve_cached.cache_info().currsize <= 5


@pytest.mark.slow
@pytest.mark.parametrize("n_bins", [30, 600])
def test_a_fleet_gets_a_feasible_packing_near_its_bound(n_bins):
    instance = fleet(n_bins)
    counts = np.full(15, n_bins // 2)
    best = offline_optimum(instance, counts, work_limit=0.1)
    assert (np.einsum("uv,uvd->ud", best.assignment, instance.demands) <= instance.capacities).all()
    assert (best.assignment.sum(axis=0) <= counts).all()
    assert best.value == pytest.approx((best.assignment * instance.rewards).sum())
    assert 0.97 * best.bound < best.value <= best.bound
    assert lp_bound(instance, counts) == pytest.approx(counts_bound(instance.graph, counts * 1.0))


def test_a_fleet_with_room_for_everything_is_proven():
    assert offline_optimum(fleet(600), np.ones(15)).proven


def test_a_huge_reward_that_never_comes_does_not_change_the_lp_bound():
    instance = synthetic_instance(0)
    counts = np.append(0, np.full(9, 20))
    outlier = Instance(
        instance.rewards * np.append(1e9, np.ones(9)),
        instance.demands,
        instance.capacities,
        instance.rates,
    )
    assert lp_bound(outlier, counts) == pytest.approx(lp_bound(instance, counts), rel=1e-5)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.slow
def test_ctrl_c_stops_the_search():
    code = (
        "import gap_env, signal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "instance = gap_env.synthetic_instance(n_bins=30, n_types=60, dim=4, capacity=4)\n"
        "gap_env.offline_optimum(instance, [8] * 60, work_limit=0.01)\n"
        "print(flush=True)\n"
        "gap_env.offline_optimum(instance, [8] * 60)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes, text=True) as process:
        try:
            process.stdout.readline()
            time.sleep(3)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()


def test_a_clash_with_highspy_says_what_to_install(monkeypatch):
    def clash(name):
        raise ImportError("libortools.so.9: undefined symbol: _Z19setLocalOptionValueRK15HighsLog")

    solvers.ortools.cache_clear()
    monkeypatch.setattr(solvers.importlib, "import_module", clash)
    with pytest.raises(InputError, match="a newer highspy mends it"):
        lp_bound(synthetic_instance(), np.ones(10))


KERNEL_WITH_IMPORTS = """
import inner
from gap_env.compiled import inlined, kernel
from inner import SHIFT

scale = inlined(inner.scale)

@kernel
def f(x):
    return scale(x) + SHIFT
"""

FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""


@pytest.mark.slow
def test_a_cached_kernel_follows_its_imports_and_survives_a_damaged_cache(tmp_path):
    (tmp_path / "outer.py").write_text(KERNEL_WITH_IMPORTS)
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    environment.pop("NUMBA_CACHE_DIR", None)

    def run(factor, shift, prelude=""):
        """What a new process gets for factor · 1 + shift, and how often it used the cache."""
        (tmp_path / "inner.py").write_text(f"SHIFT = {shift}\ndef scale(x): return {factor} * x\n")
        code = f"{prelude}\nimport outer; print(outer.f(1), sum(outer.f.stats.cache_hits.values()))"
        value, hits = python(code, cwd=tmp_path, env=environment).split()
        return {"value": int(value), "hits": int(hits)}

    assert run(factor=2, shift=0) == {"value": 2, "hits": 0}
    assert run(factor=2, shift=0) == {"value": 2, "hits": 1}
    assert run(factor=3, shift=0) == {"value": 3, "hits": 0}

    for pattern in ("*.nbc", "*.nbi"):  # Cut short the machine code, and then its index.
        for file in (tmp_path / "__pycache__").glob(pattern):
            file.write_bytes(file.read_bytes()[:60])
        assert run(factor=3, shift=0) == {"value": 3, "hits": 0}
    assert run(factor=3, shift=0) == {"value": 3, "hits": 1}

    if os.name == "posix":
        assert run(factor=3, shift=5, prelude=FULL_DISK) == {"value": 8, "hits": 0}
