"""Items that leave, against queueing formulas, brute force and a published window."""

import itertools
import math

import gymnasium as gym
import numpy as np
import pytest

import baselines
from gap_env import (
    Arrivals,
    Episode,
    InputError,
    Instance,
    OnlineGAPEnv,
    load_instance,
    lp_bound,
    offline_optimum,
    synthetic_instance,
)
from gap_env.simulation.occupancy import Occupancy
from tests.support import DATA, needs_data, playable, random_instance, staying, varied


def one_bin(capacity, sizes, rates, means, **options):
    return Instance(
        [[1] * len(sizes)],
        [[[size] for size in sizes]],
        [[capacity]],
        rates,
        durations=means,
        **options,
    )


def refusals(instance, steps=2500):
    """Per type, the share that first fit refuses, in the vector env after a warm-up."""
    envs = gym.make_vec("OnlineGAP-v0", 200, instance=instance, horizon=1e6, history=0)
    observations, _ = envs.reset(seed=0)
    offered, refused = np.zeros((2, instance.n_types))
    for step in range(steps):
        if step > 200:
            np.add.at(offered, observations["item_type"], 1)
            np.add.at(refused, observations["item_type"], 1 - observations["action_mask"][:, 0])
        observations, *_ = envs.step(np.zeros(200, int))
    return refused / offered


def kaufman_roberts(capacity, sizes, loads):
    weights = [1.0]
    for busy in range(1, capacity + 1):
        inflow = (a * b * weights[busy - b] for a, b in zip(loads, sizes, strict=True) if b <= busy)
        weights.append(sum(inflow) / busy)
    return [sum(weights[capacity - size + 1 :]) / sum(weights) for size in sizes]


@pytest.mark.parametrize("stays", ["exponential", "fixed"])
def test_refusals_follow_erlangs_loss_formula(stays):
    erlang = 6**5 / math.factorial(5) / sum(6**k / math.factorial(k) for k in range(6))
    instance = one_bin(5, [1], [2], [3], stays=stays)
    assert refusals(instance)[0] == pytest.approx(erlang, abs=0.004)
    env = OnlineGAPEnv(instance=instance, horizon=10_000, history=0)
    refused = 1 - baselines.run_episode(env, "greedy").reward / len(env.episode.online)
    assert refused == pytest.approx(erlang, abs=0.015)


def test_mixed_sizes_follow_kaufman_and_roberts():
    instance = one_bin(12, [1, 2, 5], [1.5, 0.5, 0.4], [2, 5, 3])
    assert refusals(instance) == pytest.approx(
        kaufman_roberts(12, [1, 2, 5], [3, 2.5, 1.2]), abs=0.007
    )


def test_a_worked_episode_with_billing_by_time():
    instance = Instance([[2, 10]], [[[1], [1]]], [[2]], [1, 1], durations=[1, 1], billing="time")
    env = OnlineGAPEnv(instance=instance, horizon=10, render_mode="ansi")
    items = [(1, 0, 2), (2, 1, 0.5), (2.25, 1, 1), (3, 1, math.inf), (4, 0, 99)]
    observation, _ = env.reset(options={"episode": staying(items)})
    seen = []
    for _ in items:
        seen.append((observation["held_counts"].tolist(), observation["action_mask"][0]))
        observation, reward, *_ = env.step(0)
        seen[-1] += (reward,)
    # The third item finds the bin full. The first leaves at 3, just in time for the fourth.
    assert seen == [
        ([0, 0], 1, 2),
        ([1, 0], 1, 3),
        ([1, 1], 0, 4),
        ([0, 0], 1, 10),
        ([0, 1], 1, 72),
    ]
    assert env.total_reward == 2 * 2 + 10 * 0.5 + 10 * 7 + 2 * 6
    assert "in place: 2" in env.render()


def test_a_tie_stays_a_tie_after_rounding():
    env = OnlineGAPEnv(instance=one_bin(1, [1], [1], [1]), horizon=1)
    options = {"episode": staying([(0.1, 0, 0.2), (0.3, 0, 1)])}
    assert baselines.run_episode(env, "greedy", 0, options).reward == 2
    assert offline_optimum(env.instance, env.episode.online).value == 2


@pytest.mark.slow
def test_an_empty_bin_is_empty_after_a_million_items():
    instance = one_bin(1, [0.1, 0.3], [1, 0.2], [4, 2])
    envs = gym.make_vec("OnlineGAP-v0", 1, instance=instance, horizon=2e6, history=0)
    envs.reset(seed=0)
    batch, actions, moving = envs.unwrapped._batch, np.zeros(1, np.int64), np.ones(1, bool)
    packed = 0
    while packed < 1_000_000:
        packed += batch.advance(actions, ~moving, moving)[0].item()
    for _ in range(200):
        observation, *_ = envs.step(np.ones(1, int))
    assert (batch.occupancies.used.item(), observation["held_counts"].sum()) == (0, 0)

    occupancy = Occupancy(instance.graph)
    for step in range(20_000):
        assert occupancy.pack(0, step % 2)
        if step > 2:
            occupancy.release(0, (step - 3) % 2)
    for item_type in (1, 0, 1):
        occupancy.release(0, item_type)
    assert (occupancy.used.item(), sum(occupancy.pack(0, 0) for _ in range(11))) == (0, 10)


def test_stays_change_no_arrival_and_infinite_ones_no_result():
    plain = synthetic_instance(3, n_bins=3, n_types=4)
    for durations in ([1, 2, 3, 4], [math.inf] * 4):
        envs = [
            OnlineGAPEnv(instance=one, horizon=40, normalize="optimal")
            for one in (plain, varied(plain, durations=durations))
        ]
        infos = [env.reset(seed=1)[1] for env in envs]
        assert np.array_equal(*(env.episode.online.types for env in envs))
        assert envs[0].episode.online.times == pytest.approx(
            envs[1].episode.online.times, rel=1e-12
        )
    assert infos[0] == infos[1]
    for name, policy in playable(plain, oracles=True).items():
        assert len({baselines.run_episode(env, policy, 1).reward for env in envs}) == 1, name


@pytest.mark.parametrize("billing", ["item", "time"])
def test_no_action_depends_on_a_stay_that_is_not_over(billing):
    instance = varied(
        synthetic_instance(2, n_bins=2, n_types=4), durations=[3, 9, 20, 5], billing=billing
    )
    env = OnlineGAPEnv(instance=instance, horizon=60, history=1)
    env.reset(seed=0)
    episode, now = env.episode, 30

    def longer(items, after):
        running = items.times + items.durations > after
        return Arrivals(items.times, items.types, items.durations + 500 * running)

    other = Episode(longer(episode.history, 0), longer(episode.online, now))
    assert other.history != episode.history
    n, changed = episode.online.times.searchsorted(now), False
    for name, policy in playable(instance).items():
        ours, theirs = (
            baselines.run_episode(env, policy, 1, {"episode": one}).actions
            for one in (episode, other)
        )
        assert ours[:n] == theirs[:n], name
        changed |= ours != theirs
    assert changed
    past = env.context.past
    assert ((past.times + past.durations <= 0) | np.isinf(past.durations)).all()


def best_of_all_placements(instance, online, horizon):
    ends = online.times + online.durations
    paid = np.minimum(ends, horizon) - online.times if instance.billing == "time" else 1
    best, order = 0.0, np.arange(len(online))
    # An item is in place at its own arrival, and at later ones until it has left.
    present = (order[:, None] == order) | (
        (order[:, None] > order) & (ends > online.times[:, None])
    )
    for bins in map(np.array, itertools.product(range(instance.n_bins + 1), repeat=len(online))):
        kept = bins < instance.n_bins
        value = (instance.rewards[bins * kept, online.types] * kept * paid).sum()
        if value > best and all(
            (
                (present * (bins == u)) @ instance.demands[u, online.types]
                <= instance.capacities[u] * (1 + 1e-9)
            ).all()
            for u in range(instance.n_bins)
        ):
            best = value
    return best


@pytest.mark.parametrize("seed", range(40))
def test_the_optimum_is_that_of_brute_force_and_can_be_played(seed):
    rng, instance = np.random.default_rng(seed), random_instance(seed, n_bins=1 + seed % 2)
    instance = varied(
        instance, durations=np.ones(instance.n_types), billing=("item", "time")[seed // 2 % 2]
    )
    n = 9 - 2 * instance.n_bins
    online = Arrivals(
        np.sort(rng.integers(6, size=n)),
        rng.integers(instance.n_types, size=n),
        rng.choice([0, 1, 2, 3.5, np.inf], n),
    )
    best = offline_optimum(instance, online, horizon=7)
    assert best.proven
    assert best.value == pytest.approx(best_of_all_placements(instance, online, 7))
    assert best.value <= lp_bound(instance, online, horizon=7) * (1 + 1e-9)
    hurried = offline_optimum(instance, online, horizon=7, work_limit=0)
    assert hurried.value <= best.value * (1 + 1e-9) <= hurried.bound * (1 + 1e-8)
    env = OnlineGAPEnv(instance=instance, horizon=7)
    for found in (best, hurried):
        env.reset(options={"episode": Episode(Arrivals([], []), online)})
        assert not any(env.step(bin_)[4]["invalid"] for bin_ in found.bins)
        assert env.total_reward == pytest.approx(found.value)


@needs_data
@pytest.mark.parametrize(("billing", "greedy"), [("item", 78.8304), ("time", 258_219.675)])
def test_the_reference_window(billing, greedy):
    instance = load_instance(DATA / "azure-stays", departures=True, billing=billing)
    log = instance.log
    rows = (log.times >= 86_400) & (log.times < 108_000)
    online = Arrivals(log.times[rows] - 86_400, log.types[rows], log.durations[rows])
    assert (len(online), np.isinf(log.durations).sum()) == (1912, 1477)
    env, options = (
        OnlineGAPEnv(instance=instance, horizon=21_600),
        {"episode": Episode(Arrivals([], []), online)},
    )
    assert baselines.run_episode(env, "greedy", 0, options).reward == pytest.approx(
        greedy, abs=1e-4
    )
    if billing == "time":
        best = offline_optimum(instance, online, horizon=21_600)
        assert 0.95 * best.bound < best.value <= best.bound <= 351_747.45
        tables = (instance.rewards[:1], instance.demands[:1], [instance.capacities.sum(axis=0)])
        pooled = Instance(*tables, instance.rates, billing="time")
        assert lp_bound(pooled, online, horizon=21_600) == pytest.approx(351_747.4, abs=0.05)


def test_mean_stays_allow_for_items_that_had_not_left():
    rng = np.random.default_rng(0)
    times, stays = np.sort(rng.uniform(0, 100, 20_000)), rng.exponential(80, 20_000)
    log = Arrivals(times, np.zeros(20_000), np.where(times + stays <= 100, stays, np.inf))
    instance = Instance([[1, 1]], [[[1], [1]]], [[1]], [1, 1], log=log)
    assert instance.durations == pytest.approx([80, 80], rel=0.03)
    assert stays[np.isfinite(log.durations)].mean() < 40


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: one_bin(1, [1], [1], [-1]), r"durations\[0\] is -1.*inf"),
        (lambda: one_bin(1, [1], [1], [math.nan]), r"durations\[0\] is nan"),
        (lambda: one_bin(1, [1], [1], [1, 2]), "one for each"),
        (lambda: one_bin(1, [1], [1], [1], billing="hour"), "'item', 'time'"),
        (lambda: Arrivals([0], [0], [-2]), r"durations\[0\]"),
        (lambda: offline_optimum(one_bin(1, [1], [1], [1]), [3]), "times matter"),
        (lambda: OnlineGAPEnv().reset(options={"episode": staying([(1, 0, 1)])}), "never leave"),
    ],
)
def test_bad_stays_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_an_episode_in_which_nothing_leaves():
    instance = Instance([[1, 2]], np.ones((1, 2, 1)), [[2]], [0.02, 1], durations=[1, math.inf])
    env = OnlineGAPEnv(instance=instance, horizon=3, normalize="optimal")
    for seed in range(20):
        _, info = env.reset(seed=seed)
        if env.episode.online.types.all():
            assert info["normalizer"] == 2 * min(len(env.episode.online), 2)
