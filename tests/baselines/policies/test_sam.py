"""The paper's algorithms: their probabilities, their presets, and the ratios that they reach."""

import math

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines import SamParameters, UnsupportedInstanceError
from gap_env import InputError, Instance, OnlineGAPEnv, synthetic_instance
from tests.support import DATA, episode, needs_data, unit_instance
from tests.support.literal import LiteralSam

# Algorithm 2's phases in order. Algorithm 1 has the first three.
SAMPLING, HEAVY_LP, HEAVY_MAX, LIGHT_LP, LIGHT_MAX = range(5)

MAX_PHASE_ONLY = SamParameters(alpha=0, beta=0)
LP_PHASE_ONLY = SamParameters(alpha=0, beta=1)


def sam(parameters):
    return baselines.make("sam", **vars(parameters))


def offer_probabilities(parameters, env, arrivals=None):
    """(arrivals, U): Sam's probabilities throughout an episode in which nothing is packed."""
    options = None if arrivals is None else {"episode": arrivals}
    observation, _ = env.reset(seed=0, options=options)
    policy = sam(parameters)
    policy.reset(env.context, np.random.default_rng(0))
    probabilities = []
    terminated = False
    while not terminated:
        probabilities.append(policy.probabilities(observation))
        observation, _, terminated, _, _ = env.step(env.instance.n_bins)
    return np.array(probabilities)


def phase_at(time, parameters):
    phase_ends = [parameters.alpha, parameters.beta, parameters.eta, parameters.theta]
    return int(np.searchsorted(phase_ends, time, side="right"))


def literal_probabilities(literal, observation, phase):
    """(U,): the probabilities of the algorithm as printed.

    In a max phase it tells single items apart. So this is the mean over the positions that the
    arrival could have among the sample's items of its type.
    """
    n_positions = 1
    if phase in (HEAVY_MAX, LIGHT_MAX):
        sample = literal.before(1 - literal.h)
        n_positions += (sample == observation["item_type"]).sum()
    by_position = [literal.probabilities(observation, position) for position in range(n_positions)]
    return np.mean(by_position, axis=0)


def check_against_literal(instance, parameters, history, seed, *, matching):
    """Compare the probabilities over an episode, and return the phases that offered an item."""
    env = OnlineGAPEnv(instance=instance, horizon=24, history=history)
    observation, _ = env.reset(seed=seed)
    rng = np.random.default_rng(1)
    ours = sam(parameters)
    ours.reset(env.context, rng)
    literal = LiteralSam(parameters, matching)
    literal.reset(env.context, rng)

    active_phases = set()
    terminated = False
    while not terminated:
        phase = phase_at(observation["time"].item(), parameters)
        expected = literal_probabilities(literal, observation, phase)
        np.testing.assert_allclose(ours.probabilities(observation), expected, atol=1e-5)
        literal.record(observation)
        if expected.any():
            active_phases.add(phase)
        drawn_action = expected.cumsum().searchsorted(rng.random())
        observation, _, terminated, _, _ = env.step(drawn_action)
    return active_phases


@pytest.mark.quick_every(5)
@pytest.mark.parametrize("history", [0, 0.3, 0.7, 1.5])
@pytest.mark.parametrize("dim", [1, 2])
def test_algorithm_2_has_the_probabilities_of_the_printed_algorithm(dim, history):
    parameters = SamParameters(
        alpha=0.15, beta=0.35, eta=0.55, theta=0.8, gamma=0.7, gamma_light=0.9
    )
    active_phases = set()
    for seed in range(3):
        instance = synthetic_instance(seed, n_bins=4, n_types=4, dim=dim, capacity=1.2)
        active_phases |= check_against_literal(instance, parameters, history, seed, matching=False)
    assert active_phases == {HEAVY_LP, HEAVY_MAX, LIGHT_LP, LIGHT_MAX}


@pytest.mark.parametrize("history", [0, 0.4, 2])
@pytest.mark.parametrize("places", [1, 3])
def test_algorithm_1_has_the_probabilities_of_the_printed_algorithm(places, history):
    parameters = SamParameters(alpha=0.15, beta=0.45, gamma=0.8)
    active_phases = set()
    for seed in range(4):
        rng = np.random.default_rng(seed)
        rewards = rng.random((5, 4))
        is_edge = rng.random((5, 4)) < 0.7
        instance = unit_instance(np.where(is_edge, rewards, 0), places=places)
        active_phases |= check_against_literal(instance, parameters, history, seed, matching=True)
    assert active_phases == {HEAVY_LP, HEAVY_MAX}


def test_a_max_phase_gives_the_arrival_the_same_chance_as_each_earlier_item_of_its_type():
    env = OnlineGAPEnv(instance=unit_instance([[1.0]]), horizon=10, history=0)
    arrivals = episode([(1, 0), (2, 0), (3, 0), (4, 0)])
    probabilities = offer_probabilities(MAX_PHASE_ONLY, env, arrivals)
    np.testing.assert_allclose(probabilities[:, 0], [1, 1 / 2, 1 / 3, 1 / 4])


def test_a_max_phases_sample_stops_growing_at_1_minus_h():
    env = OnlineGAPEnv(instance=unit_instance([[1.0]]), horizon=10, history=0.5)
    arrivals = episode([(1, 0), (6, 0), (7, 0), (8, 0)], history=[(-1, 0)])
    probabilities = offer_probabilities(MAX_PHASE_ONLY, env, arrivals)
    np.testing.assert_allclose(probabilities[:, 0], [1 / 2, 1 / 3, 1 / 3, 1 / 3])


def test_an_lp_phase_rejects_the_types_that_it_had_not_seen_at_its_start():
    env = OnlineGAPEnv(instance=unit_instance([[1.0, 2.0]], places=9), horizon=10, history=0.5)
    arrivals = episode([(1, 0), (2, 1), (3, 1)], history=[(-1, 0)])
    assert offer_probabilities(LP_PHASE_ONLY, env, arrivals)[:, 0].tolist() == [1, 0, 0]
    assert not offer_probabilities(LP_PHASE_ONLY, OnlineGAPEnv(history=0)).any()


def test_actions_follow_the_probabilities_and_a_full_bin_rejects():
    # The sample is the history's three items. With the arrival, four items share two places.
    env = OnlineGAPEnv(instance=unit_instance([[2.0], [1.0]]), horizon=10, history=1)
    options = {"episode": episode([(1, 0), (2, 0)], history=[(-3, 0), (-2, 0), (-1, 0)])}
    policy = sam(MAX_PHASE_ONLY)
    results = [baselines.run_episode(env, policy, seed, options) for seed in range(800)]
    first_actions, second_actions = np.array([result.actions for result in results]).T

    def frequencies(actions):
        return np.bincount(actions) / len(actions)

    np.testing.assert_allclose(frequencies(first_actions), [0.25, 0.25, 0.5], atol=0.05)
    with_bin_0_full = second_actions[first_actions == 0]
    np.testing.assert_allclose(frequencies(with_bin_0_full), [0, 0.25, 0.75], atol=0.1)


@pytest.mark.parametrize(
    ("history", "alpha"), [(0, 0.3679), (0.3, 0.1767), (0.5, 0.0452), (0.6, 0)]
)
def test_sam1_and_sam2_sample_for_the_time_that_maximises_theorem_1(history, alpha):
    # The paper misprints this α. It is max(exp(-e^-h) - h, 0).
    for name, beta in (("sam1", 1 - history), ("sam2", 1)):
        parameters = baselines.sam_parameters(name, history=history, dim=1)
        assert list(parameters) == pytest.approx([alpha, beta, 1, 1, 1, 1], abs=5e-5)


@pytest.mark.parametrize(
    ("dim", "eta"), [(1, 0.18537), (2, 0.10133), (3, 0.0697), (4, 0.05312), (5, 0.04291)]
)
def test_sam_lp_and_sam_mix_have_the_papers_parameters(dim, eta):
    alpha = min(0.05, eta)
    sam_lp = baselines.sam_parameters("sam-lp", history=0.5, dim=dim)
    assert list(sam_lp) == pytest.approx([alpha, eta, eta, 1, 1, 1], abs=1e-5)

    beta = (alpha + eta) / 2
    theta = (1 + eta) / 2
    sam_mix = baselines.sam_parameters("sam-mix", history=0.5, dim=dim)
    assert list(sam_mix) == pytest.approx([alpha, beta, eta, theta, 1, 1], abs=1e-5)


@pytest.mark.parametrize("name", ["kesselheim", "naori-raz"])
def test_the_random_order_algorithms_ignore_the_history(name):
    instance = unit_instance(np.random.default_rng(0).random((6, 5)))

    def play(history):
        env = OnlineGAPEnv(instance=instance, horizon=30, history=history)
        return baselines.run_episode(env, name, seed=3)

    without_history = play(history=0)
    assert without_history.actions == play(history=0.8).actions
    assert without_history.reward > 0


@pytest.mark.parametrize("name", ["sam1", "sam2", "kesselheim", "zhang", "suggested-matching"])
def test_matching_policies_refuse_packing_and_name_sam_mix(name):
    fractional_demands = synthetic_instance(dim=1)
    fractional_capacity = Instance(rewards=[[1]], demands=[[[1]]], capacities=[[1.5]], rates=[1])
    for instance in (fractional_demands, fractional_capacity):
        with pytest.raises(UnsupportedInstanceError, match="Sam-Mix"):
            baselines.run_episode(gym.make("OnlineGAP-v0", instance=instance), name)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"alpha": 0.5, "beta": 0.2}, "in order"),
        ({"alpha": 0, "beta": 0, "eta": 0.9, "theta": 0.8}, "in order"),
        ({"alpha": 0, "beta": np.nan}, "beta"),
        ({"alpha": 0, "beta": 2}, "beta"),
    ],
)
def test_bad_parameters_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        SamParameters(**values)


def test_suggested_matching_with_true_rates_gets_its_known_ratio():
    # Each bin has a type of its own, of which one item is expected.
    n_bins = 30
    instance = unit_instance(np.eye(n_bins), rates=np.ones(n_bins))
    env = OnlineGAPEnv(instance=instance, horizon=1, history=0)
    results = [baselines.run_episode(env, "oracle-suggested-matching", seed) for seed in range(80)]
    share_filled = np.mean([result.reward for result in results]) / n_bins
    assert share_filled == pytest.approx(1 - 1 / math.e, abs=0.03)


@needs_data
def test_everysender_ratios_agree_with_an_independent_implementation():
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
