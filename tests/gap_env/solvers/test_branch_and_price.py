import math

import gymnasium as gym
import numpy as np
import pytest

from gap_env import Instance, offline_optimum, synthetic_instance
from gap_env.families import hard
from gap_env.families.packing import rare_prizes
from gap_env.simulation import normalizers
from gap_env.solvers.offline import branch_and_price
from tests.support import brute_force, fleet, random_instance


def solve(instance, counts, work=math.inf):
    solver = branch_and_price.BranchAndPrice(*instance.demands.shape)
    packing = solver.solve(instance.rewards, instance.demands, instance.capacities, counts, work)
    assert packing is None or (packing.sum(axis=0) <= counts).all()
    return None if packing is None else (packing * instance.rewards).sum()


def test_it_agrees_with_brute_force():
    for seed in range(300):
        instance, rng = random_instance(seed), np.random.default_rng(seed)
        counts = rng.multinomial(seed % 6, np.ones(instance.n_types) / instance.n_types)
        assert solve(instance, counts) == pytest.approx(brute_force(instance, counts), rel=1e-12)


def whole_numbers(seed):
    rng = np.random.default_rng(seed)
    tables = rng.integers(1, 6, (4, 7)), rng.integers(0, 7, (4, 7, 2)), rng.integers(5, 14, (4, 2))
    return Instance(*tables, np.ones(7) / 7)


@pytest.mark.parametrize(
    "graph",
    [
        synthetic_instance,
        lambda seed: synthetic_instance(seed, dim=1),
        rare_prizes,
        hard.hard,
        whole_numbers,
        lambda seed: fleet(3, seed),
    ],
)
@pytest.mark.slow
def test_it_agrees_with_cp_sat(graph, monkeypatch):
    monkeypatch.setattr(branch_and_price, "suits", lambda graph: False)
    solved = 0
    for seed in range(30):
        instance, rng = graph(seed), np.random.default_rng(seed)
        counts = rng.poisson(instance.rates / instance.rates.sum() * rng.choice([10, 30, 200]))
        if (value := solve(instance, counts)) is not None:
            assert value == pytest.approx(offline_optimum(instance, counts).value, rel=1e-11)
            solved += 1
    assert solved >= 24


def test_without_work_nothing_is_proven():
    instance, counts = synthetic_instance(1), np.full(10, 3)
    assert solve(instance, counts, work=0) is None
    assert not offline_optimum(instance, counts, work_limit=0).proven


def test_the_vector_env_divides_by_the_same_optimum():
    options = {"normalize": "optimal", "resample": "instance", "horizon": 60}
    _, info = gym.make_vec("OnlineGAP-v0", 20, **options).reset(seed=0)
    env = gym.make("OnlineGAP-v0", **options)
    assert info["normalizer"].tolist() == [env.reset(seed=s)[1]["normalizer"] for s in range(20)]


def test_a_slow_optimum_names_the_quicker_normalizers(monkeypatch):
    monkeypatch.setattr(normalizers, "_SLOW_SECONDS", -1.0)
    with pytest.warns(UserWarning, match="'fluid', 'lp' and 'greedy'"):
        gym.make("OnlineGAP-v0", normalize="optimal").reset(seed=0)
