import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines import SamParameters, UnsupportedInstanceError
from gap_env import InputError, Instance, OnlineGAPEnv, synthetic_instance
from tests.support import DATA, episode, needs_data, unit_instance
from tests.support.literal import LiteralSam


def sam(parameters):
    return baselines.make("sam", **vars(parameters))


def chances(policy, env, options=None, seed=0):
    """The policy's probabilities at every arrival of an episode in which nothing is packed."""
    observation, _ = env.reset(seed=seed, options=options)
    policy.reset(env.context, np.random.default_rng(0))
    found, over = [], False
    while not over:
        found.append(policy.probabilities(observation))
        observation, _, over, _, _ = env.step(env.instance.n_bins)
    return np.array(found)


def compare_with_literal(instance, parameters, history, matching, seed):
    """Plays the literal version's choices, and returns the phases that offered an item."""
    env = OnlineGAPEnv(instance=instance, horizon=24, history=history)
    observation, _ = env.reset(seed=seed)
    ours, literal, rng = sam(parameters), LiteralSam(parameters, matching), np.random.default_rng(1)
    ours.reset(env.context, rng)
    literal.reset(env.context, rng)
    active, over = set(), False
    while not over:
        phase = int(np.searchsorted(list(parameters)[:4], observation["time"].item(), "right"))
        equals = (literal.before(1 - literal.h) == observation["item_type"]).sum() + 1
        places = range(equals if phase in (2, 4) else 1)
        expected = np.mean([literal.probabilities(observation, at) for at in places], axis=0)
        np.testing.assert_allclose(ours.probabilities(observation), expected, atol=1e-5)
        literal.record(observation)
        active |= {phase} if expected.any() else set()
        observation, _, over, _, _ = env.step(expected.cumsum().searchsorted(rng.random()))
    return active


@pytest.mark.parametrize("history", [0, 0.3, 0.7, 1.5])
@pytest.mark.parametrize("dim", [1, 2])
def test_algorithm_2_has_the_literal_probabilities(dim, history):
    parameters, active = SamParameters(0.15, 0.35, 0.55, 0.8, 0.7, 0.9), set()
    for seed in range(3):
        instance = synthetic_instance(seed, n_bins=4, n_types=4, dim=dim, capacity=1.2)
        active |= compare_with_literal(instance, parameters, history, False, seed)
    assert active == {1, 2, 3, 4}


@pytest.mark.parametrize("history", [0, 0.4, 2])
@pytest.mark.parametrize("places", [1, 3])
def test_algorithm_1_has_the_literal_probabilities(places, history):
    active = set()
    for seed in range(4):
        rng = np.random.default_rng(seed)
        instance = unit_instance(rng.random((5, 4)) * (rng.random((5, 4)) < 0.7), places=places)
        parameters = SamParameters(0.15, 0.45, gamma=0.8)
        active |= compare_with_literal(instance, parameters, history, True, seed)
    assert active == {1, 2}


def test_the_arrival_is_any_one_of_its_equals():
    env = OnlineGAPEnv(instance=unit_instance([[1.0]]), horizon=10, history=0)
    options = {"episode": episode([(1, 0), (2, 0), (3, 0), (4, 0)])}
    found = chances(sam(SamParameters(0, 0)), env, options)
    np.testing.assert_allclose(found[:, 0], [1, 1 / 2, 1 / 3, 1 / 4])


def test_the_sample_freezes():
    env = OnlineGAPEnv(instance=unit_instance([[1.0]]), horizon=10, history=0.5)
    options = {"episode": episode([(1, 0), (6, 0), (7, 0), (8, 0)], [(-1, 0)])}
    found = chances(sam(SamParameters(0, 0)), env, options)
    np.testing.assert_allclose(found[:, 0], [1 / 2, 1 / 3, 1 / 3, 1 / 3])


def test_an_lp_phase_rejects_what_it_has_not_seen():
    env = OnlineGAPEnv(instance=unit_instance([[1.0, 2.0]], places=9), horizon=10, history=0.5)
    options = {"episode": episode([(1, 0), (2, 1), (3, 1)], [(-1, 0)])}
    assert chances(sam(SamParameters(0, 1)), env, options)[:, 0].tolist() == [1, 0, 0]
    assert not chances(sam(SamParameters(0, 1)), OnlineGAPEnv(history=0)).any()


def test_actions_follow_the_probabilities_and_a_full_bin_rejects():
    env = OnlineGAPEnv(instance=unit_instance([[2.0], [1.0]]), horizon=10, history=1)
    options = {"episode": episode([(1, 0), (2, 0)], [(-3, 0), (-2, 0), (-1, 0)])}
    policy = sam(SamParameters(0, 0))
    played = np.array([baselines.run_episode(env, policy, s, options).actions for s in range(800)])
    np.testing.assert_allclose(np.bincount(played[:, 0]) / 800, [0.25, 0.25, 0.5], atol=0.05)
    after_first = played[played[:, 0] == 0, 1]
    np.testing.assert_allclose(
        np.bincount(after_first) / len(after_first), [0, 0.25, 0.75], atol=0.1
    )


@pytest.mark.parametrize(
    ("history", "alpha"), [(0, 0.3679), (0.3, 0.1767), (0.5, 0.0452), (0.6, 0)]
)
def test_sam1_and_sam2_sample_for_the_corrected_time(history, alpha):
    for name, beta in (("sam1", 1 - history), ("sam2", 1)):
        parameters = baselines.sam_parameters(name, history=history, dim=1)
        assert list(parameters) == pytest.approx([alpha, beta, 1, 1, 1, 1], abs=5e-5)


@pytest.mark.parametrize(
    ("dim", "eta"), [(1, 0.18537), (2, 0.10133), (3, 0.0697), (4, 0.05312), (5, 0.04291)]
)
def test_sam_lp_and_sam_mix(dim, eta):
    alpha = min(0.05, eta)
    lp, mix = (list(baselines.sam_parameters(name, 0.5, dim)) for name in ("sam-lp", "sam-mix"))
    assert lp == pytest.approx([alpha, eta, eta, 1, 1, 1], abs=1e-5)
    assert mix == pytest.approx([alpha, (alpha + eta) / 2, eta, (1 + eta) / 2, 1, 1], abs=1e-5)


@pytest.mark.parametrize("name", ["kesselheim", "naori-raz"])
def test_the_random_order_algorithms_ignore_the_history(name):
    instance = unit_instance(np.random.default_rng(0).random((6, 5)))
    without, with_history = (
        baselines.run_episode(OnlineGAPEnv(instance=instance, horizon=30, history=h), name, 3)
        for h in (0, 0.8)
    )
    assert without.actions == with_history.actions
    assert without.reward > 0


@pytest.mark.parametrize("name", ["sam1", "sam2", "kesselheim", "zhang", "suggested-matching"])
def test_matching_policies_refuse_packing_and_name_sam_mix(name):
    for instance in (synthetic_instance(dim=1), Instance([[1]], [[[1]]], [[1.5]], [1])):
        with pytest.raises(UnsupportedInstanceError, match="Sam-Mix"):
            baselines.run_episode(gym.make("OnlineGAP-v0", instance=instance), name)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ((0.5, 0.2), "in order"),
        ((0, 0, 0.9, 0.8), "in order"),
        ((0, np.nan), "beta"),
        ((0, 2), "beta"),
    ],
)
def test_bad_parameters_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        SamParameters(*values)


@needs_data
def test_everysender_agrees_with_an_independent_implementation():
    known = {"greedy": 0.823, "sam1": 0.625, "sam2": 0.634}
    path = DATA / "everysender" / "data_00.txt"
    table = baselines.compare(list(known), instance=path, horizon=1000, episodes=30, jobs=1)
    assert dict(zip(table.policy, table.ratio, strict=True)) == pytest.approx(known, abs=0.03)


@pytest.mark.parametrize(
    ("dim", "known"), [(1, [0.411, 0.470, 0.756, 0.743]), (2, [0.564, 0.283, 0.713, 0.712])]
)
@pytest.mark.slow
def test_synthetic_ratios_agree_with_an_independent_implementation(dim, known):
    names = "greedy,sam-max,sam-lp,sam-mix"
    table = baselines.compare(names, dim=dim, graphs=200, episodes=1, jobs=1)
    assert table.ratio.tolist() == pytest.approx(known, abs=0.03)
