"""Bills are for the time that has passed, whatever the zone, the season or the machine's clock."""

import random
import shutil
import time
import warnings
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from baselines import Allocator
from baselines.live import clock
from gap_env import InputError, Instance
from tests.support import SAMPLES

pytestmark = pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be set")

METER = Instance([[1]], [[[1]]], [[99]], [1], durations=[3600], billing="time")
"""An item pays 1 a second, so the reward is the billed time."""

HOUR = 3600
ZONES = ["UTC", "America/New_York", "Europe/Berlin", "Asia/Kathmandu", "Australia/Lord_Howe"]
BERLIN_SPRINGS_FORWARD = datetime(2025, 3, 30, 1, tzinfo=UTC)
BERLIN_FALLS_BACK = datetime(2025, 10, 26, 1, tzinfo=UTC)


class Machine:
    """A machine whose zone and clock a test can set."""

    def __init__(self, set_zone):
        self._set_zone = set_zone
        self.true_time = datetime(2025, 1, 15, 12, tzinfo=UTC)
        self.clock_error = 0
        self.move_to("UTC")

    def move_to(self, zone):
        self.zone = ZoneInfo(zone)
        self._set_zone(zone)

    def wait(self, seconds):
        self.true_time += timedelta(seconds=seconds)

    def read(self):
        now = self.true_time + timedelta(seconds=self.clock_error)
        return clock.MachineTime(now, boot=self.clock_error)

    def now(self):
        """What ``datetime.now()`` gives."""
        return self.read().now.astimezone(self.zone).replace(tzinfo=None)


@pytest.fixture
def set_zone():
    def set_to(zone):
        patch.setenv("TZ", zone)
        time.tzset()

    with pytest.MonkeyPatch.context() as patch:
        yield set_to
    time.tzset()


@pytest.fixture
def machine(set_zone, monkeypatch):
    machine = Machine(set_zone)
    monkeypatch.setattr(clock, "machine_time", machine.read)
    return machine


@pytest.fixture
def restart(tmp_path):
    def restarted(allocator):
        allocator.save(tmp_path / "saved")
        return Allocator.load(tmp_path / "saved")

    return restarted


def without_zone(moment, zone):
    return moment.astimezone(ZoneInfo(zone)).replace(tzinfo=None)


LOCAL_CLOCKS = {
    "no time": lambda machine: None,
    "now()": lambda machine: machine.now(),
    "now(UTC)": lambda machine: machine.read().now,
    "now() as text": lambda machine: datetime.fromisoformat(machine.now().isoformat()),
    "now() in NumPy": lambda machine: np.datetime64(machine.now()),
    "now() in pandas": lambda machine: pd.Timestamp(machine.now()),
    "now() ten seconds ago": lambda machine: machine.now() - timedelta(seconds=10),
}
OTHER_CLOCKS = {
    "another machine's, with a zone": lambda machine: machine.true_time,
    "another machine's, in UTC": lambda machine: without_zone(machine.true_time, "UTC"),
    "another machine's, in Tokyo": lambda machine: without_zone(machine.true_time, "Asia/Tokyo"),
}
CLOCKS = LOCAL_CLOCKS | OTHER_CLOCKS


def test_a_restart_in_another_zone_by_the_real_clock(tmp_path, set_zone):
    set_zone("UTC")
    began = datetime.now()
    with Allocator(METER, "greedy", None, journal=tmp_path / "j") as allocator:
        allocator.offer(0, began, id="a")
    set_zone("Asia/Tokyo")
    with Allocator.load(tmp_path / "j") as allocator:
        ended = datetime.now()
        allocator.release("a", ended)
        assert allocator.reward == (ended - began - timedelta(hours=9)).total_seconds()


@pytest.mark.parametrize("zone", ["UTC", "America/New_York"])
def test_an_earlier_journal_gets_the_zone_in_which_it_is_first_written(tmp_path, set_zone, zone):
    """The sample's start is 2026-01-01 without a zone."""
    shutil.copy(SAMPLES / "journal-1.sqlite", tmp_path / "j")
    set_zone(zone)
    with Allocator.load(tmp_path / "j") as allocator:
        allocator.offer(0, datetime(2026, 1, 1, 0, 0, 4))
    set_zone("Asia/Tokyo")
    with Allocator.load(tmp_path / "j") as allocator:
        allocator.release("old", datetime(2026, 1, 1, 0, 0, 5, tzinfo=ZoneInfo(zone)))
        assert allocator.reward == 18


@pytest.mark.parametrize("source", CLOCKS)
@pytest.mark.parametrize(
    "zones", [("UTC", "America/New_York"), ("America/New_York", "UTC"), ("UTC", "Asia/Kathmandu")]
)
def test_a_restart_in_another_zone_bills_the_stay(machine, restart, source, zones):
    machine.move_to(zones[0])
    allocator = Allocator(METER, "greedy", None)
    allocator.offer(0, CLOCKS[source](machine), id="a")
    machine.wait(0.2)
    machine.move_to(zones[1])
    allocator = restart(allocator)
    allocator.release("a", CLOCKS[source](machine))
    assert allocator.reward == pytest.approx(0.2)


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
def test_a_start_without_a_zone_stays_the_same_moment(machine, restart, zone):
    allocator = Allocator(METER, "greedy", "2h", start=machine.now())
    machine.move_to(zone)
    allocator = restart(allocator)
    machine.wait(2 * HOUR - 1)
    assert allocator.offer(0) == 0
    machine.wait(1)
    with pytest.raises(InputError, match="horizon"):
        allocator.offer(0)


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
def test_a_replayed_log_keeps_its_zone(machine, restart, zone):
    allocator = Allocator(METER, "greedy", None)
    allocator.offer(0, datetime(2020, 5, 1, 9), id="a")
    machine.move_to(zone)
    allocator = restart(allocator)
    allocator.offer(0, datetime(2020, 5, 1, 10))
    allocator.release("a", datetime(2020, 5, 1, 11))
    assert allocator.reward == 3 * HOUR


def test_a_time_that_may_be_in_either_zone_is_refused_until_it_has_one(machine, restart):
    allocator = Allocator(METER, "greedy", None)
    allocator.offer(0, machine.now(), id="a")
    machine.move_to("America/New_York")
    allocator = restart(allocator)
    checkout = machine.now() + timedelta(hours=8)
    with pytest.raises(InputError, match=r"may mean .*-05:00.* or .*\+00:00"):
        allocator.release("a", checkout)
    allocator.release("a", checkout.astimezone())
    assert allocator.reward == 8 * HOUR


@pytest.mark.quick_every(7)
@pytest.mark.parametrize("source", [name for name in CLOCKS if "ago" not in name])
@pytest.mark.parametrize("change", [BERLIN_SPRINGS_FORWARD, BERLIN_FALLS_BACK])
@pytest.mark.parametrize("first_minute", [-100, 10])
def test_daylight_saving_time_is_not_billed(machine, restart, source, change, first_minute):
    machine.move_to("Europe/Berlin")
    machine.true_time = change + timedelta(minutes=first_minute)
    allocator = Allocator(METER, "greedy", None)
    allocator.offer(0, CLOCKS[source](machine))
    for n_in_place in range(1, 12):
        before = allocator.reward
        machine.wait(1200)
        allocator = restart(allocator)
        allocator.offer(0, CLOCKS[source](machine))
        assert allocator.reward - before == 1200 * n_in_place


def test_a_log_without_zones_is_in_local_time_with_its_daylight_saving(machine):
    machine.move_to("Europe/Berlin")
    allocator = Allocator(METER, "greedy", None)
    allocator.offer(0, datetime(2020, 10, 25, 1, 30), id="a")
    allocator.offer(0, datetime(2020, 10, 25, 2, 30))
    with pytest.raises(InputError, match="daylight saving"):
        allocator.release("a", datetime(2020, 10, 25, 2, 0))
    allocator.release("a", datetime(2020, 10, 25, 3, 0))
    assert allocator.reward == (2.5 + 1.5) * HOUR


def test_times_with_and_without_a_zone_mix_only_near_now(machine):
    machine.move_to("Europe/Berlin")
    allocator = Allocator(METER, "greedy", None)
    allocator.offer(0, machine.now())
    machine.wait(5)
    allocator.offer(0, machine.true_time)
    assert allocator.reward == 5
    with pytest.raises(InputError, match="the earlier times had none"):
        allocator.offer(0, machine.true_time + timedelta(hours=1))


@pytest.mark.quick_every(7)
@pytest.mark.filterwarnings("ignore:This machine's clock was set")
@pytest.mark.parametrize("source", CLOCKS)
@pytest.mark.parametrize("step", [30, -30, HOUR, -HOUR, 1e8, -1e8])
def test_a_step_of_the_clock_is_not_billed(machine, restart, source, step):
    allocator = Allocator(METER, "greedy", None)
    allocator.offer(0, CLOCKS[source](machine), id="a")
    machine.wait(7)
    machine.clock_error = step
    allocator.offer(0, CLOCKS[source](machine), id="b")
    assert allocator.reward == 7
    machine.wait(2)
    allocator = restart(allocator)
    allocator.release("b", CLOCKS[source](machine))
    assert allocator.reward == 7 + 2 * 2


def test_after_a_restart_with_a_clock_that_is_behind_billing_goes_on(machine, restart):
    allocator = Allocator(METER, "greedy", None)
    allocator.offer(0, id="a")
    allocator.release("a")
    machine.clock_error = -HOUR
    allocator = restart(allocator)
    with pytest.warns(UserWarning, match="set back by 3,600 s"):
        allocator.offer(0, id="b")
    machine.wait(60)
    allocator.release("b")
    assert allocator.reward == 60


def test_a_restart_with_a_clock_far_ahead_is_undone_when_it_is_corrected(machine, restart):
    allocator = Allocator(METER, "greedy", None)
    allocator.offer(0, id="a")
    machine.clock_error = 1e7
    allocator = restart(allocator)
    allocator.offer(0, id="b")
    machine.wait(60)
    machine.clock_error = 0
    with pytest.warns(UserWarning, match="counts as a mistake"):
        allocator.release("a")
    assert allocator.reward == 2 * 60


def test_a_release_that_is_dated_ahead_is_not_taken_for_a_step(machine, restart):
    allocator = Allocator(METER, "greedy", None)
    allocator.offer(0, id="a")
    allocator.release("a", machine.true_time + timedelta(seconds=30))
    allocator = restart(allocator)
    allocator.offer(0, id="b")  # It counts as made at the time of the release.
    machine.wait(100)
    allocator.release("b")
    assert allocator.reward == 100


@pytest.mark.quick_every(5)
@pytest.mark.parametrize("seed", range(12))
def test_the_bill_is_the_true_time_through_moves_steps_and_restarts(machine, restart, seed):
    rng = random.Random(seed)
    read_clock = CLOCKS[rng.choice(["no time", "now()", "now(UTC)", "now() as text"])]
    machine.true_time = rng.choice([BERLIN_SPRINGS_FORWARD, BERLIN_FALLS_BACK])
    machine.wait(-5 * HOUR)
    allocator = Allocator(METER, "greedy", None)
    in_place = []
    true_bill = 0
    for item in range(40):
        seconds = rng.choice([0, 1, 50, 2000])
        machine.wait(seconds)
        true_bill += seconds * len(in_place)
        if rng.random() < 0.3:
            machine.move_to(rng.choice(ZONES))
            allocator = restart(allocator)
        elif rng.random() < 0.3:
            machine.clock_error += rng.choice([-HOUR, -5, 5, HOUR])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "This machine's clock was set")
            if in_place and rng.random() < 0.4:
                allocator.release(in_place.pop(), read_clock(machine))
            else:
                allocator.offer(0, read_clock(machine), id=item)
                in_place.append(item)
        assert allocator.reward == true_bill
