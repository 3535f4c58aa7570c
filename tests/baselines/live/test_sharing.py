"""No place is sold twice, and no answered decision is lost: threads, forks, copies and clocks."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from baselines import Allocator
from gap_env import InputError, from_tables, load_instance, save_instance
from tests.baselines.live.support import in_another_process, places
from tests.support import python

PLACES = "Instance([[1]], [[[1]]], [[4]], [1], durations=[10])"


@pytest.mark.slow
def test_threads_that_give_no_time_sell_each_place_once(tmp_path):
    allocator = Allocator(places(500), "greedy", None, journal=tmp_path / "j")
    with allocator, ThreadPoolExecutor(8) as pool:
        bins = list(pool.map(lambda n: allocator.offer(0, id=n), range(800)))
    assert (bins.count(0), bins.count(None)) == (500, 300)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
def test_a_forked_child_is_refused_and_harms_nothing(tmp_path):
    said = python(
        f"""import os, sys
from baselines import Allocator
from gap_env import InputError, Instance
allocator = Allocator({PLACES}, "greedy", None, journal="j")
allocator.offer(0, id="before")
if os.fork() == 0:
    try: allocator.offer(0)
    except InputError as error: print(error)
    allocator.close()
    sys.exit()
os.wait()
allocator.offer(0, id="after")
os._exit(0)""",
        cwd=tmp_path,
    )
    assert "forked" in said
    with Allocator.load(tmp_path / "j") as allocator:
        assert allocator.remaining.tolist() == [[2]]


def test_a_copy_and_a_backup_have_every_sale_and_let_no_one_in(tmp_path):
    with Allocator(places(), "greedy", None, journal=tmp_path / "j") as allocator:
        assert [allocator.offer(0) for _ in range(3)] == [0] * 3
        shutil.copy(tmp_path / "j", tmp_path / "copy")
        allocator.backup(tmp_path / "backup")
        assert "Another process" in in_another_process("Allocator.load('j')", cwd=tmp_path)[0]
    for name in ("copy", "backup"):
        with Allocator.load(tmp_path / name) as allocator:
            assert allocator.remaining.tolist() == [[1]]


def test_one_time_far_in_the_future_does_not_block_the_journal(tmp_path):
    with Allocator(places(), "greedy", None, journal=tmp_path / "j") as allocator:
        for time in (1, 2, 1e12):
            allocator.offer(0, time)
        with pytest.warns(UserWarning, match="counts as a mistake"):
            assert allocator.offer(0, 3) == 0
        assert allocator.offer(0, 4) is None


@pytest.mark.parametrize("change", [{"used": [[1]]}, {"held": {"x": (0, 0)}}])
def test_a_refused_constructor_leaves_the_running_allocator_open(tmp_path, change):
    with Allocator(places(), "greedy", None, journal=tmp_path / "j") as running:
        with pytest.raises(InputError, match="Nothing was changed"):
            Allocator(places(), "greedy", None, journal=tmp_path / "j", **change)
        assert running.offer(0) == 0


def test_reopening_takes_the_new_policy(tmp_path):
    Allocator(places(), "greedy", None, journal=tmp_path / "j").close()

    class Never:
        def reset(self, context, rng):
            pass

        def act(self, observation):
            return 1

    with Allocator(places(), Never(), None, journal=tmp_path / "j") as allocator:
        assert allocator.offer(0) is None


def test_a_request_is_priced_in_the_tables_unit_of_time(tmp_path):
    log = "time,duration,reward,rooms\n2025-03-01,1,50,1\n2025-03-02,1,300,1\n"
    (tmp_path / "log.csv").write_text(log)
    options = {"departures": True, "billing": "time", "time_unit": "days", "capacity": "rooms=1"}
    instance = from_tables(arrivals=tmp_path / "log.csv", **options)
    save_instance(instance, tmp_path / "t")
    for one in (instance, load_instance(tmp_path / "t")):
        allocator = Allocator(one, "greedy", None)
        allocator.offer({"rooms": 1, "reward": 50}, 0, id="guest")
        allocator.release("guest", 86400)
        assert allocator.reward == pytest.approx(50)
