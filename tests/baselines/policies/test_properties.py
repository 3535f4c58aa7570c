"""What holds for every policy on every instance."""

import gc
import types

import numpy as np
import pytest

import baselines
from gap_env import (
    Arrivals,
    Episode,
    Instance,
    OnlineGAPEnv,
    lp_bound,
    offline_optimum,
    synthetic_instance,
)
from tests.support import playable, random_instance, unit_instance, varied

MATCHING = unit_instance(np.random.default_rng(0).random((4, 5)), places=2)
PACKING = synthetic_instance(1, n_bins=3, n_types=4, dim=2)

CORNER_CASES = {
    "one bin": synthetic_instance(n_bins=1),
    "one type": synthetic_instance(n_bins=3, n_types=1),
    "no edges": varied(PACKING, rewards=0 * PACKING.rewards),
    "zero capacity": varied(PACKING, capacities=0 * PACKING.capacities),
    "zero demand": varied(PACKING, demands=0 * PACKING.demands),
    "zero both": varied(PACKING, demands=0 * PACKING.demands, capacities=0 * PACKING.capacities),
    "zero rates": varied(PACKING, rates=0 * PACKING.rates),
    "eight dimensions": synthetic_instance(n_bins=3, n_types=4, dim=8, capacity=2),
    "matching": MATCHING,
    "rewards far apart": varied(PACKING, rewards=PACKING.rewards * [1e-12, 1, 1e6, 1e15]),
    "demands far apart": varied(PACKING, demands=PACKING.demands * [[1e-14], [1e-6], [1], [1e20]]),
}


def check_every_policy(instance, horizon, history, seed):
    """On one episode, every policy plays validly and earns at most the optimum."""
    env = OnlineGAPEnv(instance=instance, horizon=horizon, history=history, observe_graph=True)
    env.reset(seed=seed)
    counts = env.episode.online.counts(instance.n_types)
    optimum = offline_optimum(instance, counts)
    assert optimum.proven
    assert optimum.value <= lp_bound(instance, counts) * (1 + 1e-12)
    for name, policy in playable(instance, oracles=True).items():
        result = baselines.run_episode(env, policy, seed)
        assert result.reward <= optimum.value, name
        check_by_replaying(env, seed, result, name)


def check_by_replaying(env, seed, result, name):
    """A result's actions were all allowed, overfill no bin, and earn the reward that it states."""
    instance = env.instance
    observation, _ = env.reset(seed=seed)
    load = np.zeros_like(instance.capacities)
    earned = 0.0
    for item_type, action in zip(env.episode.online.types, result.actions, strict=False):
        assert observation["action_mask"][action], name
        observation, reward, _, _, info = env.step(action)
        assert not info["invalid"]
        if action < instance.n_bins:
            load[action] += instance.demands[action, item_type]
            earned += reward
    assert observation in env.observation_space
    assert (load <= instance.capacities * (1 + 1e-9)).all(), name
    assert earned == pytest.approx(result.reward)


@pytest.mark.quick_every(7)
@pytest.mark.parametrize("seed", range(30))
def test_every_policy_plays_validly_on_random_instances(seed):
    history = (0, 0.5, 2.5)[seed % 3]
    check_every_policy(random_instance(seed), horizon=12, history=history, seed=seed)


@pytest.mark.quick_every(5)
@pytest.mark.parametrize("seed", range(12))
def test_every_policy_plays_validly_in_random_seasons(seed):
    steady = random_instance(seed)
    rng = np.random.default_rng(seed)
    n_parts = rng.integers(1, 30)
    instance = varied(
        steady,
        profile=rng.random((n_parts, steady.n_types)) ** 4,
        slotted=seed % 2 == 1,
        bursts=2 if seed % 4 == 0 else 1,
    )
    horizon = 12
    if instance.slotted:  # The busiest slot must expect less than one arrival.
        peak_rate = max((instance.profile @ instance.rates).max(), 0.1)
        horizon = 0.99 * n_parts / peak_rate
    history = (0, 1, 2.5)[seed % 3]
    check_every_policy(instance, horizon, history, seed)


@pytest.mark.quick_every(5)
@pytest.mark.parametrize("seed", range(16))
def test_every_policy_plays_validly_with_random_departures(seed):
    without_departures = random_instance(seed)
    rng = np.random.default_rng(seed)
    instance = varied(
        without_departures,
        durations=rng.choice([0, 0.5, 2, 9, np.inf], without_departures.n_types),
        billing=("item", "time")[seed % 2],
    )
    env = OnlineGAPEnv(instance=instance, horizon=15, history=seed % 3)
    env.reset(seed=seed)
    online = env.episode.online
    optimum = offline_optimum(instance, online, horizon=15)
    assert optimum.proven
    assert optimum.value <= lp_bound(instance, online, horizon=15) * (1 + 1e-9)
    for name, policy in playable(instance, oracles=True).items():
        result = baselines.run_episode(env, policy, seed)
        assert result.reward <= optimum.value * (1 + 1e-12), name
        # An invalid action would show in the placement as a rejection.
        assert env.placement.tolist() == result.actions[: len(online)], name


@pytest.mark.quick_every(7)
@pytest.mark.filterwarnings("ignore:Type . pays")
@pytest.mark.parametrize(("horizon", "history"), [(25, 0), (25, 3), (1e-9, 0.5)])
@pytest.mark.parametrize("case", CORNER_CASES)
def test_every_policy_plays_validly_in_corner_cases(case, horizon, history):
    check_every_policy(CORNER_CASES[case], horizon, history, seed=0)


@pytest.mark.parametrize("seed", range(40))
def test_the_mask_agrees_with_step_and_observations_lie_in_their_space(seed):
    env = OnlineGAPEnv(instance=random_instance(seed), horizon=30)
    rng = np.random.default_rng(seed)
    observation, _ = env.reset(seed=seed)
    terminated = False
    while not terminated:
        assert observation in env.observation_space
        assert (env.action_masks() == observation["action_mask"]).all()
        action = rng.integers(env.action_space.n)
        allowed = observation["action_mask"][action]
        observation, reward, terminated, _, info = env.step(action)
        assert info["invalid"] == (not allowed)
        assert (reward > 0) == (allowed and action < env.instance.n_bins)


@pytest.mark.quick_every(12)
@pytest.mark.parametrize("factor", [1e-6, 1e9])
@pytest.mark.parametrize("rescaled", ["rewards", "resource"])
@pytest.mark.parametrize("seed", range(3))
def test_a_change_of_units_changes_no_ratio(seed, rescaled, factor):
    instance = synthetic_instance(seed, n_bins=4, n_types=5)
    if rescaled == "rewards":
        in_other_units = varied(instance, rewards=instance.rewards * factor)
    else:
        by_resource = np.array([1, factor])
        in_other_units = varied(
            instance,
            demands=instance.demands * by_resource,
            capacities=instance.capacities * by_resource,
        )
    settings = {"horizon": 30, "episodes": 3, "jobs": 1}
    before = baselines.compare(playable(instance), instance=instance, **settings)
    after = baselines.compare(playable(instance), instance=in_other_units, **settings)
    assert not after.unproven.any()
    assert after.ratio.tolist() == pytest.approx(before.ratio.tolist(), rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_renumbering_changes_neither_the_optimum_nor_a_deterministic_policy(seed):
    n_bins = 5
    n_types = 6
    instance = synthetic_instance(seed, n_bins=n_bins, n_types=n_types)
    env = OnlineGAPEnv(instance=instance, horizon=40)
    env.reset(seed=seed)

    rng = np.random.default_rng(seed)
    bin_order = rng.permutation(n_bins)
    type_order = rng.permutation(n_types)
    shuffled = Instance(
        instance.rewards[bin_order][:, type_order],
        instance.demands[bin_order][:, type_order],
        instance.capacities[bin_order],
        instance.rates[type_order],
    )
    shuffled_env = OnlineGAPEnv(instance=shuffled, horizon=40)

    def renumbered(arrivals):
        new_number_of_type = type_order.argsort()
        return Arrivals(arrivals.times, new_number_of_type[arrivals.types])

    shuffled_episode = Episode(renumbered(env.episode.history), renumbered(env.episode.online))

    optimum = offline_optimum(instance, env.episode.online.counts(n_types))
    shuffled_optimum = offline_optimum(shuffled, shuffled_episode.online.counts(n_types))
    assert shuffled_optimum.value == pytest.approx(optimum.value)
    for name in ("greedy", "balance", "resolve", "dual-descent"):
        result = baselines.run_episode(env, name, seed)
        shuffled_result = baselines.run_episode(
            shuffled_env, name, 0, {"episode": shuffled_episode}
        )
        assert shuffled_result.reward == pytest.approx(result.reward)


def with_another_future(episode, n_kept):
    """The episode's first arrivals, and then 50 items of type 0 until time 39."""
    online = episode.online
    times = np.append(online.times[:n_kept], np.linspace(online.times[n_kept], 39, 50))
    item_types = np.append(online.types[:n_kept], np.zeros(50))
    return Episode(episode.history, Arrivals(times, item_types))


@pytest.mark.parametrize("instance", [PACKING, MATCHING], ids=["packing", "matching"])
def test_no_action_depends_on_later_arrivals_or_the_true_rates(instance):
    env = OnlineGAPEnv(instance=instance, horizon=40)
    other_rates = 9 * instance.rates[::-1] ** 2
    other_env = OnlineGAPEnv(instance=varied(instance, rates=other_rates), horizon=40)
    for name, policy in playable(instance).items():
        actions = baselines.run_episode(env, policy, 1).actions
        n_arrivals = len(env.episode.online)
        for n_kept in (n_arrivals // 4, n_arrivals * 3 // 4):
            options = {"episode": with_another_future(env.episode, n_kept)}
            other_actions = baselines.run_episode(other_env, policy, 1, options).actions
            assert other_actions[:n_kept] == actions[:n_kept], name


def reachable_from(roots):
    """All objects that the roots refer to, directly or not, apart from code and what it holds."""
    found = {}
    waiting = list(roots)
    while waiting:
        value = waiting.pop()
        if id(value) in found or isinstance(value, type | types.ModuleType | types.FunctionType):
            continue
        found[id(value)] = value
        waiting += gc.get_referents(value)
        if isinstance(value, np.ndarray):  # The garbage collector does not know a view's base.
            waiting.append(value.base)
    return list(found.values())


def test_nothing_that_a_policy_is_given_leads_to_the_true_rates_or_later_arrivals():
    class KeepsItsArguments:
        def reset(self, context, rng):
            self.reject = context.graph.n_bins
            self.arguments = [context, rng]

        def act(self, observation):
            self.arguments.append(observation)
            return self.reject

    env = OnlineGAPEnv(horizon=20)
    policy = KeepsItsArguments()
    baselines.run_episode(env, policy)

    hidden_arrays = (env.instance.rates, env.episode.online.times, env.episode.online.types)
    reachable = reachable_from(policy.arguments)
    assert len(reachable) > 100
    for value in reachable:
        assert not isinstance(value, Instance | Episode | OnlineGAPEnv)
        if isinstance(value, np.ndarray):
            assert not any(np.shares_memory(value, hidden) for hidden in hidden_arrays)
