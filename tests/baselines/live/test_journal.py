"""The allocator as a service uses it: ids, releases, datetimes, no end, and a journal."""

import math
import os
import random
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import baselines
from baselines import Allocator
from gap_env import InputError, Instance, OnlineGAPEnv, load_instance, synthetic_instance
from tests.baselines.live.support import in_another_process
from tests.support import EXAMPLE, unit_instance, varied

LEAVING = varied(
    synthetic_instance(2, n_bins=3, n_types=4), durations=[3, 9, 20, 5], billing="time"
)
TWO_PLACES = varied(unit_instance([[1, 5]], places=2), durations=[2, 2])


def events(online):
    """The time, whether it is an offer, and the item of each event. At a tie a release is first."""
    ends = online.times + online.durations
    offers = [(moment, True, item) for item, moment in enumerate(online.times.tolist())]
    releases = [(moment, False, item) for item, moment in enumerate(ends.tolist())]
    return sorted(offers + releases)


@pytest.mark.quick_every(5)
@pytest.mark.parametrize("name", ["best-fit", "sam-mix", "reserve", "ppo-2"])
@pytest.mark.parametrize("restart", ["journal", "save"])
def test_with_releases_it_decides_as_run_episode_does(tmp_path, name, restart):
    env = OnlineGAPEnv(instance=LEAVING, horizon=70)
    path = tmp_path / "state"
    result = baselines.run_episode(env, name, seed=5)
    journal = path if restart == "journal" else None
    allocator = Allocator(LEAVING, name, 70, 0.5, past=env.episode.history, seed=5, journal=journal)
    decided = []
    for step, (moment, is_offer, item) in enumerate(events(env.episode.online)):
        if step == 60:
            if restart == "save":
                allocator.save(path)
            allocator = Allocator.load(path)
        if is_offer:
            decided.append(allocator.offer(int(env.episode.online.types[item]), moment, id=item))
        else:
            assert allocator.release(item, moment) == (decided[item] is not None)
    assert decided == [None if action == 3 else action for action in result.actions]
    assert allocator.reward == pytest.approx(result.reward)
    assert allocator.remaining.tolist() == LEAVING.capacities.tolist()


def test_repeating_an_offer_or_a_release_changes_nothing():
    allocator = Allocator(TWO_PLACES, "greedy", 9)
    assert [allocator.offer(0, 1, id=key) for key in "aabcc"] == [0, 0, 0, None, None]
    assert [allocator.release(key, 2) for key in "aac"] == [True, False, False]
    assert [allocator.offer(0, 1, id=key) for key in "ac"] == [0, None]  # With their first times.
    assert (allocator.reward, allocator.remaining.item()) == (2, 1)
    with pytest.warns(UserWarning, match="another type"):
        assert allocator.offer(1, 3, id="b") == 0
    with pytest.raises(InputError, match="No item with the id 'z'"):
        allocator.release("z")
    with pytest.raises(InputError, match="backwards"):
        allocator.release("b", 1)


def test_a_restart_does_not_play_a_long_past_again(tmp_path):
    class Counting:
        acts = 0

        def reset(self, context, rng):
            pass

        def act(self, observation):
            self.acts += 1
            self.seen = observation
            return 0

    with Allocator(
        unit_instance([[1, 2]], places=400), Counting(), 9, journal=tmp_path / "j"
    ) as first:
        for number in range(500):
            first.offer(number % 2, 1, id=number)
    policy = Counting()
    again = Allocator.load(tmp_path / "j", policy)
    assert policy.acts == 0
    assert again.reward == 600
    assert again.release(7) is True
    assert again.offer(0, 2) == 0
    assert policy.seen["online_counts"].tolist() == [251, 250]


def test_a_journal_resumes_with_the_same_arguments_and_refuses_others(tmp_path):
    first = Allocator(TWO_PLACES, "greedy", 9, journal=tmp_path / "j")
    first.offer(1, 1)
    assert Allocator(TWO_PLACES, "greedy", 9, journal=tmp_path / "j").reward == 5
    with pytest.raises(InputError, match="a newer one has its journal"):
        first.offer(0, 2)
    with pytest.raises(InputError, match="another graph or horizon"):
        Allocator(TWO_PLACES, "greedy", 10, journal=tmp_path / "j")
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="sound online-gap-journal"):
        Allocator(TWO_PLACES, "greedy", 9, journal=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.slow
def test_a_second_process_is_refused(tmp_path):
    reward = "Allocator.load('j').reward"
    with Allocator(TWO_PLACES, "greedy", 9, journal=tmp_path / "j") as allocator:
        allocator.offer(1, 1)
        assert "Another process" in in_another_process(reward, cwd=tmp_path)[0]
    assert in_another_process(reward, cwd=tmp_path) == ["5.0"]


def test_a_write_that_fails_changes_nothing(tmp_path):
    allocator = Allocator(TWO_PLACES, "greedy", 9, journal=tmp_path / "j")
    allocator._journal._db.execute("PRAGMA query_only = ON")
    with pytest.raises(InputError, match="disk with room"):
        allocator.offer(1, 1, id="a")
    allocator._journal._db.execute("PRAGMA query_only = OFF")
    assert allocator.remaining.item() == 2
    assert allocator.offer(0, 1, id="a") == 0
    assert allocator.reward == 1


SERVICE = """
import itertools, sys, baselines, gap_env
instance = gap_env.Instance([[1, 2]] * 3, [[[0.1], [0.3]]] * 3, [[1]] * 3, [1, 1], durations=[5, 5])
allocator = baselines.Allocator(instance, "best-fit", None, journal="state.sqlite")
for n in itertools.count(int(sys.argv[1])):
    if n >= 20:
        allocator.release(n - 20)
    sys.stdout.write(f"{n} {allocator.offer(n % 2, n, id=n)}\\n")
    sys.stdout.flush()
    if n % 3 == 0:
        allocator.save("copy.json")
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.slow
def test_kill_9_loses_no_acknowledged_decision(tmp_path):
    rng = random.Random(0)
    told = {}  # The bin that the service has answered for each item.
    for _ in range(8):
        command = [sys.executable, "-c", SERVICE, str(len(told))]
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as service:
            lines = [service.stdout.readline()]
            time.sleep(rng.uniform(0, 0.25))
            service.kill()
            lines += service.stdout.readlines()
        for item, bin_ in map(str.split, lines):
            told[int(item)] = None if bin_ == "None" else int(bin_)
        with Allocator.load(tmp_path / "state.sqlite") as allocator:
            assert {n: allocator.offer(n % 2, n, id=n) for n in told} == told
            load = np.zeros(4)
            for event in allocator._journal.events():
                load[event.bin] += event.change * (0.1, 0.3)[event.type]
                assert load[:3].max() <= 1 + 1e-9
            assert allocator.remaining[:, 0] == pytest.approx(1 - load[:3])
        assert len(list(tmp_path.iterdir())) <= 4  # With a copy, and a scratch file for each.
    assert None in told.values()


@pytest.mark.slow
def test_without_an_end_it_keeps_its_reserve_in_bounded_memory(monkeypatch, tmp_path):
    monkeypatch.setattr("baselines.live.allocator._REMEMBERED_EVENTS", 500)
    instance = Instance([[1, 4]], [[[1], [1]]], [[10]], [12, 5], durations=[1, 1])
    env = OnlineGAPEnv(instance=instance, horizon=500, history=0)
    finite = baselines.run_episode(env, "reserve").reward
    allocator = Allocator(instance, "reserve", math.inf)
    online = env.episode.online
    for step, (moment, is_offer, item) in enumerate(events(online)):
        if step == 7000:
            allocator.save(tmp_path / "state.json")
            allocator = Allocator.load(tmp_path / "state.json")
        if is_offer:
            allocator.offer(int(online.types[item]), moment, id=item)
        else:
            allocator.release(item, moment)
    assert allocator.reward > 0.98 * finite > 1.1 * baselines.run_episode(env, "greedy").reward
    assert len(allocator._journal.events()) < 7000 < allocator._state.events
    with pytest.raises(InputError, match="whose items leave"):
        Allocator(unit_instance([[1]]), "greedy", None)


def test_it_starts_from_bins_that_are_partly_full():
    instance = varied(unit_instance([[1, 5]], places=3), durations=[2, 2])
    allocator = Allocator(instance, "greedy", 9, held={"old": (1, 0)}, used=[[0.5]])
    assert [allocator.offer(0, 1) for _ in range(2)] == [0, None]
    assert allocator.release("old") is True
    assert allocator.remaining.item() == 1.5
    assert allocator.reward == 1
    with pytest.raises(InputError, match="'b' does not fit"):
        Allocator(instance, "greedy", 9, held={"a": (0, 0), "b": (0, 0)}, used=[[1.5]])


def test_datetimes_count_elapsed_seconds_across_a_change_to_summer_time():
    start = datetime(2025, 3, 30, 1, tzinfo=ZoneInfo("Europe/Berlin"))
    allocator = Allocator(varied(unit_instance([[1]]), billing="time"), "greedy", "1 day")
    assert allocator.offer(0, start, id="a") == 0
    allocator.release("a", start + timedelta(hours=3))  # 4:00 on the wall, two hours later.
    assert allocator.reward == 7200
    with pytest.raises(InputError, match="time zone"):
        allocator.offer(0, datetime(2025, 3, 30, 9))
    with pytest.raises(InputError, match="horizon"):
        allocator.offer(0, datetime(2025, 3, 31, 0, tzinfo=UTC))


def test_a_log_is_the_past_and_a_request_finds_its_type():
    instance = load_instance(EXAMPLE)
    spy = baselines.as_policy(lambda observation: 0)
    allocator = Allocator(instance, spy, "2h", history=2, past=instance.log)
    times = instance.log.times
    past = spy._context.past
    assert len(past) == pytest.approx((times > times[-1] - 14_400).sum(), abs=2)
    assert past.types.tolist() == instance.log.types[-len(past) :].tolist()
    sizes = instance.demands[0, 1]
    request = dict(zip(instance.graph.resource_names, (0.99 * sizes).tolist(), strict=True))
    assert allocator.offer(request, 1) == "rack-a"
    assert (instance.capacities - allocator.remaining)[0].tolist() == sizes.tolist()
    with pytest.raises(InputError, match="No type is as large"):
        allocator.offer(dict.fromkeys(request, 1e6), 1)


def test_an_index_among_names_that_are_digits_is_warned_of():
    allocator = Allocator(
        varied(unit_instance([[1, 2, 3]]), type_names=["1", "2", "3"]), "greedy", 9
    )
    with pytest.warns(UserWarning, match="named '3'"):
        allocator.offer(2, 0)
