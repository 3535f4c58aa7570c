"""What holds for every policy on every instance."""

import gc
import types

import numpy as np
import pytest

import baselines
from gap_env import Arrivals, Episode, Instance, OnlineGAPEnv, lp_bound, offline_optimum
from gap_env import synthetic_instance as synthetic
from tests.support import playable, random_instance, unit_instance, varied

MATCHING = unit_instance(np.random.default_rng(0).random((4, 5)), places=2)
PACKING = synthetic(1, n_bins=3, n_types=4, dim=2)


def changed(instance, **changes):
    tables = {key: getattr(instance, key) for key in ("rewards", "demands", "capacities", "rates")}
    return Instance(**tables | {key: change(tables[key]) for key, change in changes.items()})


CORNERS = {
    "one bin": synthetic(n_bins=1),
    "one type": synthetic(n_bins=3, n_types=1),
    "no edges": changed(PACKING, rewards=np.zeros_like),
    "zero capacity": changed(PACKING, capacities=np.zeros_like),
    "zero demand": changed(PACKING, demands=np.zeros_like),
    "zero both": changed(PACKING, demands=np.zeros_like, capacities=np.zeros_like),
    "zero rates": changed(PACKING, rates=np.zeros_like),
    "eight dimensions": synthetic(n_bins=3, n_types=4, dim=8, capacity=2),
    "matching": MATCHING,
    "rewards far apart": changed(PACKING, rewards=lambda r: r * [1e-12, 1, 1e6, 1e15]),
    "demands far apart": changed(PACKING, demands=lambda d: d * [[1e-14], [1e-6], [1], [1e20]]),
}


def check_every_policy(instance, horizon, history, seed):
    env = OnlineGAPEnv(instance=instance, horizon=horizon, history=history, observe_graph=True)
    env.reset(seed=seed)
    items, counts = env.episode.online.types, env.episode.online.counts(instance.n_types)
    optimum = offline_optimum(instance, counts)
    assert optimum.proven
    assert optimum.value <= lp_bound(instance, counts) * (1 + 1e-12)
    for name, policy in playable(instance, oracles=True).items():
        result = baselines.run_episode(env, policy, seed)
        assert result.reward <= optimum.value, name
        observation, _ = env.reset(seed=seed)
        load, earned = np.zeros_like(instance.capacities), 0.0
        for item, action in zip(items, result.actions, strict=False):
            assert observation["action_mask"][action], name
            observation, reward, _, _, info = env.step(action)
            assert not info["invalid"]
            if action < instance.n_bins:
                load[action] += instance.demands[action, item]
                earned += reward
        assert observation in env.observation_space
        assert (load <= instance.capacities * (1 + 1e-9)).all(), name
        assert earned == pytest.approx(result.reward)


@pytest.mark.parametrize("seed", range(30))
def test_every_policy_on_random_instances(seed):
    check_every_policy(random_instance(seed), 12, (0, 0.5, 2.5)[seed % 3], seed)


@pytest.mark.parametrize("seed", range(12))
def test_every_policy_in_random_seasons(seed):
    instance, rng = random_instance(seed), np.random.default_rng(seed)
    profile = rng.random((rng.integers(1, 30), instance.n_types)) ** 4
    slotted = seed % 2 == 1
    instance = varied(instance, profile=profile, slotted=slotted, bursts=1 + (seed % 4 == 0))
    longest = 0.99 * len(profile) / max((instance.profile @ instance.rates).max(), 0.1)
    check_every_policy(instance, longest if slotted else 12, (0, 1, 2.5)[seed % 3], seed)


@pytest.mark.parametrize("seed", range(16))
def test_every_policy_with_random_departures(seed):
    instance, rng = random_instance(seed), np.random.default_rng(seed)
    durations = rng.choice([0, 0.5, 2, 9, np.inf], instance.n_types)
    instance = varied(instance, durations=durations, billing=("item", "time")[seed % 2])
    env = OnlineGAPEnv(instance=instance, horizon=15, history=seed % 3)
    env.reset(seed=seed)
    online = env.episode.online
    optimum = offline_optimum(instance, online, horizon=15)
    assert optimum.proven
    assert optimum.value <= lp_bound(instance, online, horizon=15) * (1 + 1e-9)
    for name, policy in playable(instance, oracles=True).items():
        result = baselines.run_episode(env, policy, seed)
        assert result.reward <= optimum.value * (1 + 1e-12), name
        assert env.placement.tolist() == result.actions[: len(online)], name  # None was invalid.


@pytest.mark.filterwarnings("ignore:Type . pays")
@pytest.mark.parametrize(("horizon", "history"), [(25, 0), (25, 3), (1e-9, 0.5)])
@pytest.mark.parametrize("corner", CORNERS)
def test_every_policy_in_the_corners(corner, horizon, history):
    check_every_policy(CORNERS[corner], horizon, history, 0)


@pytest.mark.parametrize("seed", range(40))
def test_the_mask_agrees_with_step_and_observations_lie_in_their_space(seed):
    env, rng = OnlineGAPEnv(instance=random_instance(seed), horizon=30), np.random.default_rng(seed)
    (observation, _), over = env.reset(seed=seed), False
    while not over:
        assert observation in env.observation_space
        assert (env.action_masks() == observation["action_mask"]).all()
        action = rng.integers(env.action_space.n)
        allowed = observation["action_mask"][action]
        observation, reward, over, _, info = env.step(action)
        assert info["invalid"] == (not allowed)
        assert (reward > 0) == (allowed and action < env.instance.n_bins)


@pytest.mark.parametrize("factor", [1e-6, 1e9])
@pytest.mark.parametrize("what", ["rewards", "resource"])
@pytest.mark.parametrize("seed", range(3))
def test_units_change_no_ratio(seed, what, factor):
    instance = synthetic(seed, n_bins=4, n_types=5)
    if what == "rewards":
        scaled = changed(instance, rewards=lambda table: table * factor)
    else:
        rescale = np.array([1, factor]).__mul__
        scaled = changed(instance, demands=rescale, capacities=rescale)
    ours, theirs = (
        baselines.compare(playable(instance), instance=one, horizon=30, episodes=3, jobs=1)
        for one in (instance, scaled)
    )
    assert not theirs.unproven.any()
    assert theirs.ratio.tolist() == pytest.approx(ours.ratio.tolist(), rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_renumbering_changes_neither_the_optimum_nor_a_deterministic_policy(seed):
    instance, rng = synthetic(seed, n_bins=5, n_types=6), np.random.default_rng(seed)
    bins, kinds = rng.permutation(5), rng.permutation(6)
    shuffled = Instance(
        instance.rewards[bins][:, kinds],
        instance.demands[bins][:, kinds],
        instance.capacities[bins],
        instance.rates[kinds],
    )
    env, other = (OnlineGAPEnv(instance=one, horizon=40) for one in (instance, shuffled))
    env.reset(seed=seed)
    parts = (env.episode.history, env.episode.online)
    same = Episode(*(Arrivals(part.times, kinds.argsort()[part.types]) for part in parts))
    assert offline_optimum(shuffled, same.online.counts(6)).value == pytest.approx(
        offline_optimum(instance, env.episode.online.counts(6)).value
    )
    for name in ("greedy", "balance", "resolve", "dual-descent"):
        assert baselines.run_episode(other, name, 0, {"episode": same}).reward == pytest.approx(
            baselines.run_episode(env, name, seed).reward
        )


@pytest.mark.parametrize("instance", [PACKING, MATCHING])
def test_no_action_depends_on_later_arrivals_or_the_true_rates(instance):
    env = OnlineGAPEnv(instance=instance, horizon=40)
    other = OnlineGAPEnv(instance=changed(instance, rates=lambda r: 9 * r[::-1] ** 2), horizon=40)
    for name, policy in playable(instance).items():
        actions = baselines.run_episode(env, policy, 1).actions
        history, online = env.episode.history, env.episode.online
        for cut in (len(online) // 4, len(online) * 3 // 4):
            times = np.append(online.times[:cut], np.linspace(online.times[cut], 39, 50))
            future = Arrivals(times, np.append(online.types[:cut], np.zeros(50)))
            options = {"episode": Episode(history, future)}
            assert (
                baselines.run_episode(other, policy, 1, options).actions[:cut] == actions[:cut]
            ), name


def test_nothing_that_a_policy_gets_leads_to_the_truth():
    class Spy:
        def reset(self, context, rng):
            self.given = [context, rng]

        def act(self, observation):
            self.given.append(observation)
            return 10

    env, spy = OnlineGAPEnv(horizon=20), Spy()
    baselines.run_episode(env, spy)
    secrets = (env.instance.rates, env.episode.online.times, env.episode.online.types)
    seen, waiting = set(), list(spy.given)
    while waiting:
        found = waiting.pop()
        if id(found) in seen or isinstance(found, type | types.ModuleType | types.FunctionType):
            continue
        seen.add(id(found))
        assert not isinstance(found, Instance | Episode | OnlineGAPEnv)
        if isinstance(found, np.ndarray):
            assert not any(np.shares_memory(found, secret) for secret in secrets)
            waiting.append(found.base)
        waiting += gc.get_referents(found)
    assert len(seen) > 100
