"""The theorems, their corollaries and the optimiser, against the paper and against simulation."""

from math import e, exp, inf, log, sqrt

import numpy as np
import pytest

import baselines
from baselines import SamParameters, theory
from gap_env import InputError, Instance, OnlineGAPEnv
from tests.support import unit_instance

HISTORIES = [0, 0.1, 0.25, 0.3, 0.5, 0.7, 0.9, 1]


def printed_theorem_1(p, h, n, delta):
    error = sqrt(8 * log(1 / delta) / ((h + p.alpha) * n))
    q = exp(-p.gamma * (1 + error) * (p.beta - p.alpha) / (1 - p.alpha))
    lp = (1 - 3 * error) * (1 - p.alpha) * (1 - q)
    if p.beta <= 1 - h:
        return lp + q * (h + p.beta) * (log(1 / (h + p.beta)) + 1 - exp(-h))
    return lp + q * (1 - exp(p.beta - 1))


def printed_theorem_2(p, h, d, n, delta):
    """Case by case, as the paper prints it."""
    alpha, beta, eta, theta, gamma, light = p
    error, light_error = (sqrt(8 * log(1 / delta) / ((h + t) * n)) for t in (alpha, eta))
    q = exp(-gamma * (1 + error) * (beta - alpha) / (1 - alpha) * d)
    filled = light * (1 + light_error) * (theta - eta) / (1 - eta)
    light_lp = (1 - 2 * light_error) * light * (theta - eta) * (1 - d * filled)
    if theta <= 1 - h:
        f = (1 + 2 * d) * (1 - h - theta) + 2 * d * log(h + theta)
        f += h * (1 + 2 * d * log(h + theta) - d * h)
    else:
        f = (1 - theta) * (1 - d * (1 - theta))
    if eta <= 1 - h:
        heavy = (h + beta) * log((h + eta) / (h + beta))
        free = (h + beta) / (h + eta)
    elif beta <= 1 - h:
        heavy = (h + beta) * (log(1 / (h + beta)) + 1 - exp(1 - h - eta))
        free = (h + beta) * exp(1 - h - eta)
    else:
        heavy = 1 - exp(beta - eta)
        free = exp(beta - eta)
    heavy = ((1 - 3 * error) * (1 - alpha) * (1 - q) + q * heavy) / d
    return min(heavy, q * free * (light_lp + f - 2 * d * (1 - theta) * filled))


def test_the_theorems_equal_their_printed_cases():
    rng = np.random.default_rng(0)
    setting = {"n": 1e5, "delta": 0.01}
    positive = 0
    for _ in range(2000):
        p = SamParameters(*np.sort(rng.uniform(0.02, 0.99, 4)), *rng.random(2))
        h = rng.random()
        dim = int(rng.integers(1, 4))
        printed = printed_theorem_2(p, h, dim, **setting)
        positive += printed > 0
        assert theory.gap_ratio(p, history=h, dim=dim, **setting) == pytest.approx(max(printed, 0))
        assert theory.matching_ratio(p, history=h, **setting) == pytest.approx(
            printed_theorem_1(p, h, **setting)
        )
    assert positive > 500


@pytest.mark.parametrize(
    ("dim", "history", "alpha", "eta", "ratio"),
    [
        (1, 0, 0.5020, 0.6667, 0.1424),
        (1, 0.3, 0.3586, 0.5667, 0.1808),
        (1, 0.7, 0.2769, 0.5000, 0.1999),
        (1, 0.9, 0.1000, 0.3820, 0.1781),
        (2, 0, 0.6116, 0.8000, 0.0821),
        (2, 0.3, 0.5278, 0.7500, 0.0984),
        (2, 0.7, 0.3000, 0.7192, 0.0809),
    ],
)
def test_sam_max_has_the_known_values(dim, history, alpha, eta, ratio):
    p = baselines.sam_parameters("sam-max", history=history, dim=dim)
    guarantee = theory.gap_ratio(p, history=history, dim=dim, n=100, delta=0.05)
    found = [p.alpha, p.beta, p.eta, p.theta, guarantee]
    assert found == pytest.approx([alpha, alpha, eta, eta, ratio], abs=5e-5)


@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize("dim", [1, 2, 5])
def test_closed_forms_equal_the_general_theorem(dim, history):
    exact = [theory.max_phases_only(history, dim)]
    exact += [theory.max_phases_given_eta(eta, history, dim) for eta in (0.3, 0.6, 0.8, 0.95)]
    for p, ratio in exact:
        assert theory.gap_ratio(p, history=history, dim=dim, n=50) == pytest.approx(ratio, abs=1e-9)
    p, ratio = theory.lp_phases_only(dim, 1e18)
    assert theory.gap_ratio(p, history=history, dim=dim, n=1e18) == pytest.approx(ratio, rel=1e-3)
    p, ratio = theory.matching_without_lp(history)
    assert theory.matching_ratio(p, history=history, n=50) == pytest.approx(ratio)


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_corollary_2_holds_and_beats_naori_and_raz(dim):
    p, ratio = theory.gap_without_history(dim, 1e18)
    assert theory.gap_ratio(p, history=0, dim=dim, n=1e18) >= ratio > exp(-0.25) / (4 * dim + 2)
    theirs = baselines.sam_parameters("naori-raz", 0, dim)
    assert theory.gap_ratio(theirs, history=0, dim=dim, n=1) > 0.85 * exp(-0.25) / (4 * dim + 2)


@pytest.mark.parametrize("n", [1e4, 1e6, 1e9])
def test_corollary_1_has_the_printed_ratio_and_theorem_1_confirms_it(n):
    p, ratio = theory.matching_without_history(n, 0.01)
    assert ratio == pytest.approx((1 - 4 * (9 * log(100) / n) ** (1 / 3)) * (1 - 1 / e))
    assert theory.matching_ratio(p, history=0, n=n, delta=0.01) >= ratio


@pytest.mark.parametrize(("n", "limit"), [(1, 1 / e), (inf, 1 - 1 / e)])
def test_without_history_the_best_ratio_has_the_classical_limits(n, limit):
    p = theory.best_parameters(history=0, n=n, matching=True)
    assert theory.matching_ratio(p, history=0, n=n) == pytest.approx(limit, abs=1e-4)


def test_negative_factors_make_no_ratio_at_small_n():
    p = SamParameters(0.3, 0.3, 0.3, 1)
    setting = {"history": 0, "dim": 2, "n": 5, "delta": 0.05}
    assert theory.gap_ratio(p, **setting) == 0
    assert 0.08 < theory.gap_ratio(theory.best_parameters(**setting), **setting) < 0.1


@pytest.mark.quick_every(5)
@pytest.mark.parametrize("history", [0, 0.3, 0.6, 1])
@pytest.mark.parametrize("n", [5, 2000, 1e6])
@pytest.mark.parametrize("dim", [1, 3, "matching"])
def test_the_optimiser_is_below_no_named_or_random_choice(dim, n, history):
    matching = dim == "matching"
    setting = {"history": history, "dim": 1 if matching else dim, "n": n, "delta": 0.05}
    ratio = theory.matching_ratio if matching else theory.gap_ratio
    names = ["sam1", "sam2", "zhang", "kesselheim", "sam-max", "sam-lp", "sam-mix", "naori-raz"]
    others = [baselines.sam_parameters(name, history, setting["dim"]) for name in names]
    rng = np.random.default_rng(0)
    others += [SamParameters(*np.sort(rng.random(4)), *rng.random(2)) for _ in range(200)]
    best = ratio(theory.best_parameters(**setting, matching=matching), **setting)
    assert max(ratio(p, **setting) for p in others) - 1e-9 <= best <= 1 - 1 / e + 1e-9


def test_the_probabilities_are_the_printed_ones():
    p = SamParameters(0.1, 0.2, 0.3, 0.4)
    setting = {"history": 0.1, "n": 200, "delta": 0.01}
    assert theory.matching_probability(p, n_types=3, **setting) == pytest.approx(0.97 - 3 * exp(-5))
    assert theory.gap_probability(p, n_types=3, **setting) == pytest.approx(
        0.94 - 3 * exp(-5) - 3 * exp(-10)
    )
    assert theory.gap_probability(p, n_types=100, **setting) == 0


@pytest.mark.parametrize("expected", [30, 500])
def test_the_lemmas_hold_on_poisson_counts(expected):
    counts = np.random.default_rng(0).poisson(expected, 2000).tolist()
    low, high = np.array([theory.rate_interval(count, 4.0, 0.2) for count in counts]).T
    assert ((low <= expected / 4) & (expected / 4 <= high)).mean() >= 0.8
    assert np.mean(high - low) == pytest.approx(sqrt(log(5) * expected), rel=0.05)
    least, probability = theory.sample_size_bound(expected)
    assert np.mean(np.array(counts) >= least) >= probability


SECRETARY = unit_instance([2.0 ** np.arange(8)], 0.6 ** np.arange(8))
TRIANGLE = unit_instance(np.triu(np.ones((5, 5))), np.ones(5) / 4)
# Common heavy items of little worth would take the room of a rare and valuable one.
RARE_PRIZE = Instance(
    [[1, 30, 2]] * 2, [[[0.51, 0.1], [0.1, 0.95], [0.1, 0.1]]] * 2, np.ones((2, 2)), [3, 0.1, 1]
)


@pytest.mark.quick_every(8)
@pytest.mark.parametrize("history", [0, 0.5])
@pytest.mark.parametrize(
    ("instance", "name"),
    [(SECRETARY, "zhang"), (TRIANGLE, "zhang"), (TRIANGLE, "sam1"), (RARE_PRIZE, "sam-max")],
)
def test_simulated_ratios_stay_above_the_guarantee(instance, name, history):
    ratio = theory.gap_ratio if name == "sam-max" else theory.matching_ratio
    p = baselines.sam_parameters(name, history, instance.dim)
    guarantee = ratio(p, history=history, dim=instance.dim, n=instance.rates.min() * 12)
    table = baselines.compare(
        [name], instance=instance, horizon=12, history=history, episodes=300, jobs=1
    )
    assert table.ci_high[0] >= guarantee


def test_sam_optimal_estimates_n_from_the_history():
    env = OnlineGAPEnv(instance=unit_instance([[1, 2]], [3000, 1000]), horizon=10, history=0.5)
    env.reset(seed=0)
    known = theory.best_parameters(history=0.5, n=10_000, matching=True)
    assert list(baselines.make("sam-optimal").choose(env.context)) == pytest.approx(
        list(known), abs=0.02
    )
    assert known.beta > known.alpha + 0.1


@pytest.mark.parametrize(
    "wrong",
    [{"delta": 0}, {"delta": 1}, {"n": -1}, {"history": -1}, {"dim": 0}, {"matching": True}],
)
def test_bad_settings_are_refused(wrong):
    with pytest.raises(InputError):
        theory.best_parameters(**{"history": 0.5, "dim": 2, "n": 100} | wrong)
