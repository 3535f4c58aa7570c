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
    """One bin with one resource, in which every item earns 1."""
    return Instance(
        rewards=[[1] * len(sizes)],
        demands=[[[size] for size in sizes]],
        capacities=[[capacity]],
        rates=rates,
        durations=means,
        **options,
    )


def blocking_rates(instance, steps=2500, warm_up=200, n_envs=200):
    """Per type, the share of items that find no room in a vector env that packs all it can."""
    envs = gym.make_vec("OnlineGAP-v0", n_envs, instance=instance, horizon=1e6, history=0)
    observations, _ = envs.reset(seed=0)
    offered = np.zeros(instance.n_types)
    blocked = np.zeros(instance.n_types)
    for step in range(steps):
        if step > warm_up:
            np.add.at(offered, observations["item_type"], 1)
            np.add.at(blocked, observations["item_type"], 1 - observations["action_mask"][:, 0])
        observations, *_ = envs.step(np.zeros(n_envs, int))
    return blocked / offered


def erlang_b(servers, load):
    """The chance that all servers are busy, at an offered load of rate × mean stay."""
    weights = [load**busy / math.factorial(busy) for busy in range(servers + 1)]
    return weights[-1] / sum(weights)


def kaufman_roberts(capacity, sizes, loads):
    """Each type's chance of finding no room, by the recursion of Kaufman and Roberts."""
    weights = [1.0]  # In proportion to the chances that 0, 1, 2, ... units are busy.
    for busy in range(1, capacity + 1):
        inflow = 0.0
        for load, size in zip(loads, sizes, strict=True):
            if size <= busy:
                inflow += load * size * weights[busy - size]
        weights.append(inflow / busy)
    return [sum(weights[capacity - size + 1 :]) / sum(weights) for size in sizes]


@pytest.mark.slow
@pytest.mark.parametrize("stays", ["exponential", "fixed"])
def test_blocking_follows_erlangs_loss_formula(stays):
    instance = one_bin(capacity=5, sizes=[1], rates=[2], means=[3], stays=stays)
    expected = erlang_b(servers=5, load=2 * 3)
    assert blocking_rates(instance)[0] == pytest.approx(expected, abs=0.004)
    env = OnlineGAPEnv(instance=instance, horizon=10_000, history=0)
    blocked = 1 - baselines.run_episode(env, "greedy").reward / len(env.episode.online)
    assert blocked == pytest.approx(expected, abs=0.015)


def test_blocking_of_mixed_sizes_follows_kaufman_and_roberts():
    instance = one_bin(capacity=12, sizes=[1, 2, 5], rates=[1.5, 0.5, 0.4], means=[2, 5, 3])
    expected = kaufman_roberts(capacity=12, sizes=[1, 2, 5], loads=[3, 2.5, 1.2])
    assert blocking_rates(instance) == pytest.approx(expected, abs=0.007)


def test_billing_by_time_pays_each_step_what_accrued_during_it():
    instance = Instance([[2, 10]], [[[1], [1]]], [[2]], [1, 1], durations=[1, 1], billing="time")
    env = OnlineGAPEnv(instance=instance, horizon=10, render_mode="ansi")
    # Each item is (time, type, stay).
    items = [(1, 0, 2), (2, 1, 0.5), (2.25, 1, 1), (3, 1, math.inf), (4, 0, 99)]
    observation, _ = env.reset(options={"episode": staying(items)})
    seen = []
    for _ in items:
        held = observation["held_counts"].tolist()
        fits = observation["action_mask"][0]
        observation, reward, *_ = env.step(0)
        seen.append((held, fits, reward))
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


def test_an_item_leaves_in_time_for_an_arrival_that_ties_up_to_rounding():
    env = OnlineGAPEnv(instance=one_bin(1, [1], [1], [1]), horizon=1)
    options = {"episode": staying([(0.1, 0, 0.2), (0.3, 0, 1)])}
    assert baselines.run_episode(env, "greedy", 0, options).reward == 2
    assert offline_optimum(env.instance, env.episode.online).value == 2


@pytest.mark.slow
def test_an_emptied_bin_has_a_load_of_exactly_zero_after_a_million_items():
    instance = one_bin(capacity=1, sizes=[0.1, 0.3], rates=[1, 0.2], means=[4, 2])
    envs = gym.make_vec("OnlineGAP-v0", 1, instance=instance, horizon=2e6, history=0)
    envs.reset(seed=0)
    batch = envs.unwrapped._batch  # Stepping this directly skips the observations.
    actions = np.zeros(1, np.int64)
    starting = np.array([False])
    stepping = np.array([True])
    packed = 0
    while packed < 1_000_000:
        rewards, _ = batch.advance(actions, starting, stepping)
        packed += rewards.item()
    for _ in range(200):  # Reject until all have left.
        observation, *_ = envs.step(np.ones(1, int))
    assert batch.occupancies.used.item() == 0
    assert observation["held_counts"].sum() == 0

    # The same for the single env's bins, where each item leaves three steps after it came.
    occupancy = Occupancy(instance.graph)
    for step in range(20_000):
        assert occupancy.pack(0, step % 2)
        if step > 2:
            occupancy.release(0, (step - 3) % 2)
    for item_type in (1, 0, 1):
        occupancy.release(0, item_type)
    assert occupancy.used.item() == 0
    assert sum(occupancy.pack(0, 0) for _ in range(11)) == 10


def envs_without_and_with_stays(durations):
    plain = synthetic_instance(3, n_bins=3, n_types=4)
    return [
        OnlineGAPEnv(instance=instance, horizon=40, normalize="optimal")
        for instance in (plain, varied(plain, durations=durations))
    ]


@pytest.mark.parametrize("durations", [[1, 2, 3, 4], [math.inf] * 4])
def test_stays_change_no_arrival(durations):
    plain, with_stays = envs_without_and_with_stays(durations)
    plain.reset(seed=1)
    with_stays.reset(seed=1)
    assert np.array_equal(plain.episode.online.types, with_stays.episode.online.types)
    assert plain.episode.online.times == pytest.approx(with_stays.episode.online.times, rel=1e-12)


def test_infinite_stays_change_no_result():
    plain, with_stays = envs_without_and_with_stays([math.inf] * 4)
    _, plain_info = plain.reset(seed=1)
    _, info_with_stays = with_stays.reset(seed=1)
    assert plain_info == info_with_stays
    for name, policy in playable(plain.instance, oracles=True).items():
        expected = baselines.run_episode(plain, policy, 1).reward
        assert baselines.run_episode(with_stays, policy, 1).reward == expected, name


@pytest.mark.parametrize("billing", ["item", "time"])
def test_no_action_depends_on_a_stay_that_is_not_over(billing):
    instance = varied(
        synthetic_instance(2, n_bins=2, n_types=4), durations=[3, 9, 20, 5], billing=billing
    )
    env = OnlineGAPEnv(instance=instance, horizon=60, history=1)
    env.reset(seed=0)
    episode = env.episode
    now = 30

    def prolonged(items, after):
        """The same items, with every stay that is not over by that time made far longer."""
        running = items.times + items.durations > after
        stays = np.where(running, items.durations + 500, items.durations)
        return Arrivals(items.times, items.types, stays)

    other = Episode(prolonged(episode.history, after=0), prolonged(episode.online, after=now))
    assert other.history != episode.history
    n_before_now = episode.online.times.searchsorted(now)
    some_later_action_changed = False
    for name, policy in playable(instance).items():
        actions = baselines.run_episode(env, policy, 1, {"episode": episode}).actions
        other_actions = baselines.run_episode(env, policy, 1, {"episode": other}).actions
        assert actions[:n_before_now] == other_actions[:n_before_now], name
        some_later_action_changed |= actions != other_actions
    assert some_later_action_changed
    past = env.context.past
    assert ((past.times + past.durations <= 0) | np.isinf(past.durations)).all()


def best_of_all_placements(instance, online, horizon):
    """The offline optimum, by trying every bin and rejection for every item."""
    ends = online.times + online.durations
    billed_units = np.minimum(ends, horizon) - online.times if instance.billing == "time" else 1
    # present[i, j] tells whether item j would be in place when item i arrives. An item is in place
    # at its own arrival, and at later ones until it has left.
    order = np.arange(len(online))
    came_earlier = order[:, None] > order
    has_not_left = ends > online.times[:, None]
    present = (order[:, None] == order) | (came_earlier & has_not_left)

    def is_feasible(bins):
        for bin_ in range(instance.n_bins):
            loads = (present * (bins == bin_)) @ instance.demands[bin_, online.types]
            if (loads > instance.capacities[bin_] * (1 + 1e-9)).any():
                return False
        return True

    rewards_with_rejection = np.vstack([instance.rewards, np.zeros(instance.n_types)])
    best = 0.0
    for placement in itertools.product(range(instance.n_bins + 1), repeat=len(online)):
        bins = np.array(placement)
        value = (rewards_with_rejection[bins, online.types] * billed_units).sum()
        if value > best and is_feasible(bins):
            best = value
    return best


@pytest.mark.parametrize("seed", range(40))
def test_the_optimum_is_that_of_brute_force_and_can_be_played(seed):
    rng = np.random.default_rng(seed)
    billing = ("item", "time")[seed // 2 % 2]
    instance = random_instance(seed, n_bins=1 + seed % 2)
    instance = varied(instance, durations=np.ones(instance.n_types), billing=billing)
    n_items = 9 - 2 * instance.n_bins
    online = Arrivals(
        times=np.sort(rng.integers(6, size=n_items)),
        types=rng.integers(instance.n_types, size=n_items),
        durations=rng.choice([0, 1, 2, 3.5, np.inf], n_items),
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
def test_six_hours_of_the_azure_log_give_the_reference_figures(billing, greedy):
    instance = load_instance(DATA / "azure-stays", departures=True, billing=billing)
    log = instance.log
    rows = (log.times >= 86_400) & (log.times < 108_000)
    online = Arrivals(log.times[rows] - 86_400, log.types[rows], log.durations[rows])
    assert (len(online), np.isinf(log.durations).sum()) == (1912, 1477)
    env = OnlineGAPEnv(instance=instance, horizon=21_600)
    options = {"episode": Episode(Arrivals([], []), online)}
    reward = baselines.run_episode(env, "greedy", 0, options).reward
    assert reward == pytest.approx(greedy, abs=1e-4)
    if billing == "time":
        best = offline_optimum(instance, online, horizon=21_600)
        assert 0.95 * best.bound < best.value <= best.bound <= 351_747.45
        pooled = Instance(
            rewards=instance.rewards[:1],
            demands=instance.demands[:1],
            capacities=[instance.capacities.sum(axis=0)],
            rates=instance.rates,
            billing="time",
        )
        assert lp_bound(pooled, online, horizon=21_600) == pytest.approx(351_747.4, abs=0.05)


def test_mean_stays_allow_for_items_that_had_not_left():
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 100, 20_000))
    stays = rng.exponential(80, 20_000)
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


def test_the_optimum_is_right_where_only_items_that_never_leave_arrive():
    instance = Instance([[1, 2]], np.ones((1, 2, 1)), [[2]], [0.02, 1], durations=[1, math.inf])
    env = OnlineGAPEnv(instance=instance, horizon=3, normalize="optimal")
    for seed in range(20):
        _, info = env.reset(seed=seed)
        if (env.episode.online.types == 1).all():
            assert info["normalizer"] == 2 * min(len(env.episode.online), 2)
