"""The portfolio: its shadows against plain loops, and its play against known answers."""

import math
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import baselines
from baselines import Allocator
from baselines.backtesting.knowledge import unfolding_log
from baselines.backtesting.playback import Playback, Stop
from baselines.benchmark.specs import policy_specs
from baselines.policies.portfolio.rules import (
    FIRST_RULE,
    GREEDY,
    N_CANDIDATES,
    RESERVE,
    RULES,
    Ranking,
    Threshold,
)
from baselines.policies.portfolio.scores import Scores
from baselines.policies.portfolio.shadows import Shadows
from baselines.policies.portfolio.stays import Stay, StayBook
from baselines.policies.portfolio.words import Followed, PricePeriod, followed_in_words
from baselines.streaming.setup import StreamSetup
from gap_env import Arrivals, Instance, OnlineGAPEnv, from_tables, synthetic_instance
from gap_env.families import FAMILIES
from gap_env.simulation.simulator import Simulator
from tests.support import varied

NO_TYPES = np.zeros(0, np.int64)

# Ten places, asked for by 12 cheap and 5 dear items at a time.
LINK = Instance([[1, 4]], [[[1], [1]]], [[10]], [12, 5], durations=[1, 1], billing="time")


def drawn(instance, horizon, seed=0):
    env = OnlineGAPEnv(instance=instance, horizon=horizon, history=0)
    env.reset(seed=seed)
    return env.episode.online


def with_log(instance, log, **changes):
    stated = {"durations": instance.durations, "billing": instance.billing}
    return varied(instance, log=log, **stated | changes)


def events(log):
    """The time, whether it is an offer, and the row of each event."""
    offers = [(time, True, row) for row, time in enumerate(log.times.tolist())]
    ends = [(time, False, row) for row, time in enumerate((log.times + log.durations).tolist())]
    return sorted(offers + ends)


def feed(allocator, log, some_events):
    bins = []
    for time, is_offer, row in some_events:
        if is_offer:
            bins.append(allocator.offer(log.types.item(row), time, id=row))
        else:
            allocator.release(row, time)
    return bins


# The shadows


def earned_within_limits(graph, log, limits):
    """What greedy earns under booking limits until the last arrival, on the real simulator."""
    simulator = Simulator(graph)
    for time, item_type, stay in zip(log.times, log.types, log.durations, strict=True):
        simulator.advance(time)
        bins = [u for u in range(graph.n_bins) if simulator.fits(u, item_type)]
        if bins:
            bin_ = max(bins, key=lambda u: graph.rewards[u, item_type])
            load = simulator.occupancy.used.sum(axis=0) + graph.demands[bin_, item_type]
            if (load / graph.capacities.sum(axis=0)).max() <= limits[item_type]:
                simulator.pack(bin_, item_type, stay)
    return simulator.reward


@pytest.mark.parametrize("billing", ["item", "time"])
@pytest.mark.parametrize("seed", range(2))
def test_each_shadow_earns_what_its_candidate_would(seed, billing):
    rng = np.random.default_rng(seed)
    instance = Instance(
        rewards=np.repeat(rng.uniform(1, 9, (2, 5)), 2, axis=0),  # Two pools of two bins.
        demands=np.tile(rng.integers(1, 5, (5, 2)), (4, 1, 1)),
        capacities=rng.integers(5, 12, (4, 2)),
        rates=rng.uniform(1, 3, 5),
        durations=rng.uniform(1, 4, 5),
        billing=billing,
    )
    graph = instance.graph
    env = OnlineGAPEnv(instance=instance, horizon=400, history=1)
    observation, _ = env.reset(seed=seed)
    online = env.episode.online
    log = Arrivals(online.times[:200], online.types[:200], online.durations[:200])
    reserve = baselines.make("reserve")
    reserve.reset(env.context, rng)
    planner = reserve.planner_at(observation)

    ranking = Ranking(graph, graph.durations)
    limits = ranking.booking_limits(instance.rates)
    shadows = Shadows(graph)
    shadows.set_types(graph, ranking.demand_shares, NO_TYPES)
    stays = [Stay(row, time) for row, time in enumerate(log.times)]
    earned = np.zeros(N_CANDIDATES)
    for first in range(0, 200, 40):  # A stay becomes known in the block in which it ends.
        is_over = log.times + log.durations <= log.times[first + 39]
        ended = [stay for stay in stays if is_over[stay.number] and stay.length == math.inf]
        for stay in ended:
            stay.length = log.durations[stay.number]
        shadows.note_ends(ended)
        block = [(log.times[row], log.types[row], stays[row]) for row in range(first, first + 40)]
        earned += shadows.play(block, limits, planner)

    expected = [earned_within_limits(graph, log, limits[:, one] + 1e-6) for one in range(RESERVE)]
    assert earned[:RESERVE] == pytest.approx(expected)
    assert len(set(expected)) > 8

    # The first plan lasts for these 200 arrivals.
    for _ in range(199):
        observation, *_ = env.step(reserve.act(observation))
    by_reserve = env.total_reward
    action = reserve.act(observation)
    if billing == "item" and action < graph.n_bins:
        by_reserve += graph.rewards[action, log.types[-1]]
    assert earned[RESERVE] == pytest.approx(by_reserve)
    assert earned[RESERVE] != pytest.approx(earned[GREEDY])


def test_a_rejected_item_borrows_the_stay_of_a_real_one_of_its_type():
    book = StayBook()
    book.set_types(np.array([1.0, 1.0, 500.0]), NO_TYPES)
    for offer in range(20):
        book.begin(offer % 2, time=offer, offer=offer)
    borrowed = [book.borrow(1) for _ in range(50)]
    assert {stay.length for stay in borrowed} == {math.inf}
    for offer in reversed(range(20)):
        book.end(offer % 2, time=20, offer=offer)
    assert {stay.length for stay in borrowed} == set(range(1, 20, 2))
    # No item like this one was packed, so its stays are drawn.
    assert np.mean([book.borrow(2).length for _ in range(500)]) == pytest.approx(500, rel=0.05)


def test_a_lead_that_one_long_stay_could_explain_is_not_followed():
    earned = np.full(N_CANDIDATES, 100.0)
    earned[FIRST_RULE] += 5
    for persistence, leader in [(0.0, FIRST_RULE), (0.99, GREEDY)]:
        scores = Scores()
        for _ in range(20):
            scores.add(earned, decay=0.97, persistence=persistence)
        assert scores.leader() == leader


# Its play


def test_it_comes_close_to_the_best_trunk_reservation():
    def revenue_rate(cheap_below):
        """Of the birth-and-death chain that takes cheap items below this many in place."""
        arrival_rates = np.where(np.arange(10) < cheap_below, 17, 5)
        chances = np.append(1, np.cumprod(arrival_rates / np.arange(1, 11)))
        chances /= chances.sum()
        return 12 * chances[:cheap_below].sum() + 4 * 5 * chances[:10].sum()

    cheap_below = max(range(11), key=revenue_rate)
    best = baselines.as_policy(
        lambda seen: int(seen["item_type"] == 0 and seen["held_counts"].sum() >= cheap_below)
    )
    policies = {"portfolio": "portfolio", "best": best}
    table = baselines.backtest(with_log(LINK, drawn(LINK, 300)), policies, jobs=1)
    assert table.gain[0] > 0.9 * table.gain[1] > 0.2


def test_it_plays_greedy_where_a_plan_keeps_room_in_vain():
    """Cheap items come four at a time, and are always gone before the dear ones come."""
    times = np.repeat(np.arange(500), 4)
    log = Arrivals(times, times % 2, np.full(2000, 0.99))
    instance = with_log(LINK, log, capacities=[[4]])
    table = baselines.backtest(instance, "portfolio,reserve", jobs=1)
    assert table.gain[1] < -0.05
    assert table.gain[0] > -0.005
    assert "portfolio mostly followed greedy" in " ".join(table.attrs["answers"])


@pytest.mark.slow
def test_it_finds_a_rule_that_reserve_lacks_and_names_it():
    """A small job comes just before each job that needs the whole machine.

    The stated mean stays are far too short, so ``reserve`` expects no conflict.
    """
    rng = np.random.default_rng(0)
    times = np.arange(2000) // 2 * 10 + np.arange(2000) % 2
    log = Arrivals(times, np.arange(2000) % 2, rng.uniform(1.5, 2.5, 2000))
    machine = Instance([[1, 8]], [[[1], [8]]], [[8]], [1, 1], durations=[0.01] * 2, billing="time")
    instance = with_log(machine, log, resource_names=["nodes"])
    table = baselines.backtest(instance, "portfolio,reserve", jobs=1, replay_range=(0.5, 1))
    assert table.gain.tolist() == pytest.approx([8 - 1, 0], abs=0.3)
    (words,) = [one for one in table.attrs["answers"] if "followed" in one]
    assert words.startswith("portfolio mostly followed simple rules (100% of the requests).")
    assert 1 < float(re.search(r"its demand for nodes is below (\d+)\.", words)[1]) <= 8


def test_the_stay_of_a_rejected_item_changes_no_decision():
    def decisions(log):
        (spec,) = policy_specs("portfolio").values()
        unfolding = unfolding_log(with_log(LINK, log), log)
        playback = Playback(spec, StreamSetup(LINK.graph, math.inf), unfolding)
        playback.play([Stop(len(log), log.times[-1])], report=lambda rows: None)
        return playback.bins

    log = drawn(LINK, 60)
    bins = decisions(log)
    is_rejected = np.array(bins) == 1
    assert is_rejected.mean() > 0.3
    other_stays = np.where(is_rejected, 1e-3, log.durations)
    assert decisions(Arrivals(log.times, log.types, other_stays)) == bins


def test_while_it_opens_it_decides_as_reserve_does():
    env = OnlineGAPEnv(family="OnlineGAP-Servers-v0", horizon=100, history=0.2, capacity=0.5)
    instance = env.instance
    long_stays = with_log(instance, None, durations=9 * instance.durations)
    env = OnlineGAPEnv(instance=long_stays, horizon=100, history=0.2)
    for seed in range(3):
        expected = baselines.run_episode(env, "reserve:unseen=0.2", seed).actions
        assert baselines.run_episode(env, "portfolio", seed).actions == expected
        assert len(set(expected)) == instance.n_bins + 1


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_it_earns_about_as_much_as_reserve_in_every_family(family):
    env = OnlineGAPEnv(family=family)
    portfolio, reserve = (
        sum(baselines.run_episode(env, name, seed).reward for seed in range(3))
        for name in ("portfolio", "reserve:unseen=0.2")
    )
    assert portfolio >= 0.97 * reserve > 0


@pytest.mark.parametrize(
    "changes",
    [
        {"durations": [0, 0, 0, 0]},
        {"durations": [0, 1e-12, 1e20, np.inf]},
        {"durations": [np.inf] * 4},
        {"demands": np.zeros((3, 4, 2))},
        {"capacities": [[0, 1]] * 3},
        {"rewards": np.zeros((3, 4))},
        {"bursts": 30},
    ],
    ids=str,
)
@pytest.mark.parametrize("billing", ["item", "time"])
def test_it_plays_validly_in_corner_cases(changes, billing):
    plain = synthetic_instance(1, n_bins=3, n_types=4, dim=2)
    instance = varied(plain, **{"durations": [3, 9, 20, 5], "billing": billing} | changes)
    env = OnlineGAPEnv(instance=instance, horizon=200)
    actions = baselines.run_episode(env, "portfolio").actions
    assert env.placement.tolist() == actions  # An invalid action would show as a rejection.


# In an allocator


@pytest.mark.parametrize("restart", [None, "save"])
def test_with_a_horizon_it_decides_as_in_an_env(tmp_path, restart):
    env = OnlineGAPEnv(family="OnlineGAP-Servers-v0", n_bins=2, horizon=600, history=0.2)
    actions = baselines.run_episode(env, "portfolio", seed=1).actions
    log = env.episode.online
    allocator = Allocator(env.instance, "portfolio", 600, 0.2, past=env.episode.history)
    bins = feed(allocator, log, events(log)[:500])
    if restart:
        allocator.save(tmp_path / "state")
        allocator = Allocator.load(tmp_path / "state")
    bins += feed(allocator, log, events(log)[500:])
    assert [2 if bin_ is None else bin_ for bin_ in bins] == actions


def test_without_an_end_it_earns_what_its_backtest_says():
    log = drawn(LINK, 100)
    log = Arrivals(log.times - log.times[0], log.types, log.durations)
    allocator = Allocator(LINK, "portfolio", None)
    feed(allocator, log, events(log))
    table = baselines.backtest(with_log(LINK, log), "portfolio")
    assert allocator.reward == pytest.approx(table.reward[0], rel=1e-9)


def test_after_a_restart_it_still_follows_the_rule_that_it_had_found(tmp_path):
    """By then it has been through many periods. Without its memory it would accept small jobs."""
    instance = Instance([[1, 8]], [[[1], [8]]], [[9]], [1, 1], durations=[0.3] * 2, billing="time")
    times = np.arange(620) // 2 * 10 + np.arange(620) % 2
    log = Arrivals(times, np.arange(620) % 2, np.full(620, 2))
    allocator = Allocator(instance, "portfolio", None, used=[[1]])
    assert feed(allocator, log, events(log)[:1200])[:2] == [0, None]
    allocator.backup(tmp_path / "journal")
    with Allocator.load(tmp_path / "journal") as restarted:
        assert feed(restarted, log, events(log)[1200:]) == [None, 0] * 10


@pytest.mark.slow
def test_its_memory_does_not_grow_with_the_stream():
    log = drawn(LINK, 360)
    allocator = Allocator(LINK, "portfolio", None)
    sizes = []
    for part in np.array_split(np.array(events(log), object), 6)[:-1]:
        feed(allocator, log, part)
        sizes.append(len(pickle.dumps(allocator._engine.memory)))
    assert max(sizes) < 1.5 * sizes[0]


# In words


def words_for(candidate, thresholds, graph, *period):
    requests = np.zeros(N_CANDIDATES, np.int64)
    requests[[GREEDY, candidate]] = [30, 70]
    return followed_in_words(
        Followed(requests, {candidate: thresholds}), graph, PricePeriod(*period)
    )


def test_a_price_rule_is_told_in_the_users_units():
    """For a core and an hour, the types pay 1.5, 3 and 18. Each has a third of the load."""
    graph = Instance(
        [[6, 6, 18]],
        [[[2], [2], [2]]],
        [[40]],
        [1] * 3,
        durations=[7200, 3600, 1800],
        resource_names=["cores"],
    ).graph
    ranking = Ranking(graph, graph.durations)
    counts = np.array([1.0, 2.0, 4.0])
    number = RULES.index(("price", ((0.35, 0.7),)))
    limits = ranking.booking_limits(counts)[:, FIRST_RULE + number]
    assert limits.tolist() == [0.7, np.inf, np.inf]
    thresholds = ranking.thresholds(RULES[number], limits, counts)
    assert words_for(FIRST_RULE + number, thresholds, graph, "hour", 3600) == (
        "mostly followed simple rules (70% of the requests), and otherwise greedy (30%). Its "
        "commonest rule (70%) was this: reject a request if it pays less than 2 and would bring "
        "the use above 70%. Place all others as greedy does. What a request pays counts per hour "
        "of its mean stay, and per unit of cores."
    )


def test_a_backtest_tells_a_price_for_the_period_that_the_user_gave_it_for():
    """Each day a guest who pays 50 comes just before one who pays 300, for the only room."""
    rows = np.arange(600)
    log = {"time": rows // 2 + rows % 2 / 10, "duration": 0.5, "type": ["cheap", "dear"] * 300}
    types = {"type": ["cheap", "dear"], "reward": [50, 300], "rooms": 1, "duration": 0.001}
    instance = from_tables(
        types=pd.DataFrame(types),
        arrivals=pd.DataFrame(log),
        capacity="rooms=1",
        departures=True,
        billing="time",
        time_unit="days",
    )
    answer = " ".join(baselines.backtest(instance, "portfolio").attrs["answers"])
    assert 50 < float(re.search(r"pays less than (\d+)", answer)[1]) < 300
    assert "counts per day, and per unit of rooms." in answer


def test_a_threshold_has_enough_digits_to_part_the_types():
    close_prices = [Threshold(below=10.41, above=10.49, limit=0.0)]
    assert "pays less than 1.045." in words_for(FIRST_RULE, close_prices, LINK.graph)
