"""Profiles, slots, bursts, the airline format, and the ceiling."""

import csv

import numpy as np
import pytest

import baselines
from gap_env import (
    InputError,
    Instance,
    OnlineGAPEnv,
    load_instance,
    lp_bound,
    online_bound,
    synthetic_instance,
)
from tests.support import DATA, episode, needs_data, random_instance, unit_instance, varied

PLAIN = unit_instance([[1, 5]], rates=[0.3, 0.1], places=9)
PROFILE = np.array([[3, 0], [0, 0], [2, 1], [1, 3]])
AIRLINE = """# periods
2
2
1 0 3
0 2 4
3
1 2 0 24.0
1 0 0 10.0
0 2 1 96.0
0\t[ 1 2 0 ]\t0.5\t[ 1 0 0 ]\t0.5\t[ 0 2 1 ]\t0.0
1\t[ 0 2 1 ]\t8.0E-1\t[ 1 0 0 ]\t0.0\t[ 1 2 0 ]\t0.1
"""


def counts_by_part(instance, horizon, episodes):
    """(episodes, 2 K, V): the arrivals in each part of the history's season and of the episode."""
    n_parts = len(PROFILE)
    env = OnlineGAPEnv(instance=instance, horizon=horizon, history=1)
    counts = np.zeros((episodes, 2 * n_parts, instance.n_types))
    for seed in range(episodes):
        env.reset(seed=seed)
        for items in (env.episode.history, env.episode.online):
            parts = (items.times // (horizon / n_parts)).astype(int)  # Negative in the history.
            np.add.at(counts[seed], (n_parts + parts, items.types), 1)
    return counts


# The dispersion is a count's variance over its mean: 2 m - 1 for geometric bursts of mean m.
@pytest.mark.slow
@pytest.mark.parametrize(("options", "dispersion"), [({}, 1), ({"bursts": 3}, 5)])
def test_arrivals_follow_the_profile(options, dispersion):
    counts = counts_by_part(varied(PLAIN, profile=PROFILE, **options), horizon=80, episodes=2500)
    part_length = 80 / len(PROFILE)
    expected = np.tile(PROFILE / PROFILE.mean(axis=0) * PLAIN.rates * part_length, (2, 1))
    assert counts.mean(axis=0) == pytest.approx(expected, rel=0.12)
    assert counts.var(axis=0).sum() / expected.sum() == pytest.approx(dispersion, rel=0.06)


def test_a_slot_has_at_most_one_arrival():
    counts = counts_by_part(varied(PLAIN, profile=PROFILE, slotted=True), horizon=4, episodes=3000)
    assert counts.sum(axis=2).max() == 1
    expected = np.tile(PROFILE / PROFILE.mean(axis=0) * PLAIN.rates, (2, 1))
    assert counts.mean(axis=0) == pytest.approx(expected, abs=0.03)


def test_history_ahead_counts_the_rest_of_every_past_season():
    env = OnlineGAPEnv(instance=varied(PLAIN, profile=PROFILE), horizon=10, history=2)
    past = [(-19, 0), (-13, 1), (-10, 0), (-7, 0), (-1, 1)]
    observation, _ = env.reset(options={"episode": episode([(0.5, 0), (3, 0), (8, 1)], past)})
    ahead = [observation["history_ahead"].tolist()]
    ahead += [env.step(1)[0]["history_ahead"].tolist() for _ in range(3)]
    assert ahead == [[2, 2], [0, 2], [0, 1], [0, 0]]
    assert "history_ahead" not in OnlineGAPEnv(instance=PLAIN).reset()[0]
    assert "history_ahead" in OnlineGAPEnv(observe_season=True).reset()[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"profile": [1, 2]}, r"shape \(parts, types\)"),
        ({"profile": [[1, 2, 3]]}, "each of 2 types"),
        ({"profile": [[1, -2]]}, "not negative"),
        ({"profile": [[1, 0], [2, 0]]}, "type 1 is 0 throughout"),
        ({"slotted": True}, "Give a profile"),
        ({"profile": PROFILE, "slotted": True}, "horizon of at most 6.66"),
    ],
)
def test_a_wrong_profile_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        OnlineGAPEnv(instance=varied(PLAIN, **options))


def read(tmp_path, text):
    (tmp_path / "file").write_text(text)
    return load_instance(tmp_path / "file")


def test_a_small_airline_file_gives_its_tables_profile_and_horizon(tmp_path):
    instance = read(tmp_path, AIRLINE)
    assert read(tmp_path, AIRLINE.removeprefix("# periods\n")) == instance
    assert instance.demands.tolist() == [[[1, 1], [1, 0], [0, 1]]]
    assert instance.rewards.tolist() == [[24, 10, 96]]
    assert instance.capacities.tolist() == [[3, 4]]
    assert instance.profile * instance.rates == pytest.approx(
        np.array([[0.5, 0.5, 0], [0.1, 0, 0.8]])
    )
    env = OnlineGAPEnv(instance=instance)
    env.reset(seed=0)
    assert env.context.horizon == 2
    assert baselines.compare("greedy", instance=instance, episodes=2, jobs=1).horizon[0] == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.1\n", "0.3\n", "line 11: the probabilities sum to 1.1"),
        ("\t[ 1 2 0 ]\t0.1", "", "line 11: expected period 1"),
        ("[ 1 2 0 ]\t0.1", "[ 1 0 0 ]\t0.1", "line 11.*unknown or repeated"),
        ("0 2 4", "0 3 4", "needs a flight from 0 to 2"),
        ("24.0", "cheap", "line 7: expected the fare"),
        ("periods\n2", "periods\n3", "the file ends"),
        ("periods\n2", "periods\n1", "line 11: expected the end"),
    ],
)
def test_a_damaged_airline_file_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, AIRLINE.replace(old, new))


@needs_data
@pytest.mark.parametrize("row", [1, 8, 12])
def test_the_airline_bounds_match_the_published_ones(row):
    with (DATA / "airline" / "published.csv").open() as file:
        published = list(csv.DictReader(file))[row]
    instance = load_instance(DATA / "airline" / f"{published['instance']}.txt")
    fluid = lp_bound(instance, instance.rates * instance.horizon)
    assert fluid == pytest.approx(float(published["bound_lp"]), abs=1)
    bound = online_bound(instance, instance.horizon)
    assert bound > float(published["revenue_lagrangian"])
    assert bound <= 1.002 * float(published["bound_lagrangian"])


@pytest.mark.quick_every(7)
@pytest.mark.parametrize("seed", range(45))
def test_the_bound_is_never_below_the_best_online_policy(seed):
    instance = random_instance(seed, n_bins=1 + seed % 2)
    rng = np.random.default_rng(seed)
    horizon = (1, 6, 25)[seed % 3]
    arrivals = ("steady", "steady", "seasonal", "seasonal", "slotted")[seed % 5]
    if arrivals != "steady":
        profile = rng.random((40, instance.n_types)) ** 3
        instance = varied(instance, profile=profile, slotted=arrivals == "slotted")
        # No part of the season may expect more than one arrival.
        horizon = min(horizon, 40 / max((instance.profile @ instance.rates).max(), 1e-9))
    best = baselines.make("oracle-dp").expected_reward(instance, horizon)
    fluid = lp_bound(instance, instance.rates * horizon)
    assert best * (1 - 1e-6) <= online_bound(instance, horizon) <= fluid * (1 + 1e-6)


@pytest.mark.parametrize("sizes", [[1, 2, 3], [0.1, 0.3, 1 / 3], [0.317, 0.4142, 0.58]])
def test_on_one_resource_the_bound_is_nearly_exact(sizes):
    instance = Instance(
        rewards=[[1, 2.5, 5]],
        demands=[[[size] for size in sizes]],
        capacities=[[3 * sizes[2]]],
        rates=[0.5, 0.3, 0.2],
    )
    best = baselines.make("oracle-dp").expected_reward(instance, 10)
    assert best <= online_bound(instance, 10) <= 1.005 * best
    assert 1.005 * best < 0.95 * lp_bound(instance, instance.rates * 10)


def test_there_is_no_bound_where_items_leave():
    with pytest.raises(InputError, match="no online bound"):
        online_bound(varied(synthetic_instance(), durations=np.ones(10)), 9)
