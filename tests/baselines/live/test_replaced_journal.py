"""A journal that is replaced, moved, deleted or overwritten while an allocator has it open."""

import os
import random
import shutil
import sys

import pytest

from baselines import Allocator
from gap_env import InputError
from tests.baselines.live.support import in_another_process, places
from tests.support import python, varied

pytestmark = pytest.mark.skipif(os.name != "posix", reason="an open file cannot be replaced")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="the locks need Linux")

LOSING_THE_NAME = {
    "renamed over": lambda journal, backup: backup.replace(journal),
    "deleted": lambda journal, backup: journal.unlink(),
    "moved away": lambda journal, backup: journal.rename(journal.with_name("moved")),
}


def copy_keeping_the_times(journal, backup):
    """As on a file system whose times are too coarse to show the change."""
    before = journal.stat()
    shutil.copyfile(backup, journal)
    os.utime(journal, ns=(before.st_atime_ns, before.st_mtime_ns))


OVERWRITING = {
    "copied over": lambda journal, backup: shutil.copyfile(backup, journal),
    "copied over within a tick": copy_keeping_the_times,
    "emptied": lambda journal, backup: journal.write_bytes(b""),
    "cut short": lambda journal, backup: os.truncate(journal, journal.stat().st_size - 1),
    "filled with text": lambda journal, backup: journal.write_text("notes\n" * 10_000),
}
ACCIDENTS = LOSING_THE_NAME | OVERWRITING


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "state[1].sqlite"


@pytest.fixture
def backup(tmp_path):
    return tmp_path / "backup.sqlite"


@pytest.fixture
def running(journal, backup):
    """An allocator that has sold three of four places, and whose backup has only the first sale."""
    with Allocator(places(4), "greedy", None, journal=journal) as allocator:
        allocator.offer(0, 1, id="a")
        allocator.backup(backup)
        allocator.offer(0, 1, id="b")
        allocator.offer(0, 1, id="c")
        yield allocator


def free_places(path):
    with Allocator.load(path) as allocator:
        return allocator.remaining.item()


@pytest.mark.parametrize("accident", ACCIDENTS)
def test_the_allocator_stops_and_leaves_the_new_file_alone(running, journal, backup, accident):
    ACCIDENTS[accident](journal, backup)
    content = journal.read_bytes() if journal.exists() else None
    calls = [
        lambda: running.offer(0, 2, id="b"),
        lambda: running.offer(0, 2, id="d"),
        lambda: running.release("a", 2),
    ]
    for call in calls:
        with pytest.raises(InputError, match="while it was open") as refusal:
            call()
        assert isinstance(refusal.value, OSError)
    assert running.remaining.item() == 1
    running.close()
    assert (journal.read_bytes() if journal.exists() else None) == content


@pytest.mark.parametrize("accident", ACCIDENTS)
def test_an_accident_while_the_policy_decides_gives_no_answer(journal, backup, accident):
    class Unlucky:
        def reset(self, context, rng):
            pass

        def act(self, observation):
            if observation["online_counts"][0] == 2:
                ACCIDENTS[accident](journal, backup)
            return 0

    with Allocator(places(), Unlucky(), 9, journal=journal) as allocator:
        allocator.backup(backup)
        allocator.offer(0, 1)
        with pytest.raises(InputError, match="while it was open"):
            allocator.offer(0, 1)


@pytest.mark.parametrize("accident", ["renamed over", "deleted", "copied over"])
def test_an_accident_just_before_the_commit_gives_no_answer(journal, backup, accident):
    def before_each_statement(statement):
        if statement == "COMMIT":
            ACCIDENTS[accident](journal, backup)

    with Allocator(places(), "greedy", 9, journal=journal) as allocator:
        allocator.backup(backup)
        for number in range(20):  # With such long ids, the file grows by several pages.
            allocator.offer(0, 1, id=f"{number:0900}")
        allocator._journal._db.set_trace_callback(before_each_statement)
        with pytest.raises(InputError, match="while it was open"):
            allocator.offer(0, 1, id="last")


@pytest.mark.parametrize("sales_since_backup", [1, 2, 3])
def test_a_mix_of_the_journal_and_a_backup_is_refused(journal, backup, sales_since_backup):
    """A rejection writes no loads, so the mix has the latest events but the backup's empty bin."""

    def before_each_statement(statement):
        if statement == "COMMIT":
            shutil.copyfile(backup, journal)

    with Allocator(places(sales_since_backup), "greedy", 9, journal=journal) as allocator:
        allocator.backup(backup)
        for _ in range(sales_since_backup):
            allocator.offer(0, 1)
        allocator._journal._db.set_trace_callback(before_each_statement)
        with pytest.raises(InputError, match="overwritten"):
            allocator.offer(0, 1)
    with pytest.raises(InputError, match="a mix of two versions"):
        Allocator.load(journal)


@pytest.mark.parametrize("accident", LOSING_THE_NAME)
@pytest.mark.parametrize("is_noticed", [True, False], ids=["by an offer", "on closing"])
def test_the_decisions_of_a_lost_file_are_rescued(running, journal, backup, accident, is_noticed):
    rescued = journal.with_name(journal.name + ".rescued-1")
    LOSING_THE_NAME[accident](journal, backup)
    if is_noticed:
        with pytest.raises(InputError, match=r"decisions are in .*\.rescued-1"):
            running.offer(0, 2)
    running.close()
    with pytest.warns(UserWarning, match=r"rescued-1\. Any that the journal lacks"):
        Allocator(places(4), "greedy", None, journal=journal).close()

    rescued.replace(journal)
    with Allocator.load(journal) as restarted:
        assert [restarted.offer(0, 2, id=key) for key in "cde"] == [0, 0, None]
    assert not list(journal.parent.glob("*rescued*"))


@pytest.mark.slow
def test_a_process_that_exits_without_closing_rescues_its_decisions(tmp_path):
    code = """import os, baselines, gap_env
graph = gap_env.Graph([[1]], [[[1]]], [[3]])
allocator = baselines.Allocator(graph, "greedy", 9, journal="j")
allocator.offer(0, 1)
os.remove("j")"""
    (tmp_path / "j.rescued-1").write_text("an earlier one")
    python(code, cwd=tmp_path)
    assert (tmp_path / "j.rescued-1").read_text() == "an earlier one"
    assert free_places(tmp_path / "j.rescued-2") == 2


def test_without_its_folder_it_can_still_be_saved_elsewhere(tmp_path):
    folder = tmp_path / "folder"
    with Allocator(places(4), "greedy", None, journal=folder / "j") as allocator:
        allocator.offer(0, 1)
        shutil.rmtree(folder)
        with pytest.raises(InputError, match=r"call backup\(path\)"):
            allocator.offer(0, 2)
        allocator.backup(tmp_path / "backup")
        allocator.save(tmp_path / "saved")
    assert free_places(tmp_path / "backup") == free_places(tmp_path / "saved") == 3
    assert not folder.exists()


def test_an_overwritten_journal_does_not_spoil_a_good_backup(running, journal, backup, tmp_path):
    running.backup(tmp_path / "newest")
    shutil.copyfile(backup, journal)
    for write in (running.backup, running.save):
        with pytest.raises(InputError, match="overwritten"):
            write(tmp_path / "newest")
    assert free_places(tmp_path / "newest") == 1


def test_an_empty_journal_of_another_graph_is_noticed(journal, backup):
    Allocator(places(5), "greedy", None).backup(backup)
    with Allocator(places(4), "greedy", None, journal=journal) as allocator:
        shutil.copyfile(backup, journal)
        with pytest.raises(InputError, match="overwritten"):
            allocator.offer(0, 1)


@pytest.mark.slow
@needs_linux
def test_no_other_process_gets_the_name_until_the_allocator_closes(running, journal, backup):
    neighbour = journal.with_name("deleted")
    with Allocator(places(), "greedy", None, journal=neighbour):
        neighbour.unlink()
        backup.replace(journal)
        said = in_another_process(
            f"Allocator.load({journal.name!r})",
            "Allocator(Graph([[1]], [[[1]]], [[4]]), 'greedy', 9, journal='deleted')",
            "Allocator(Graph([[1]], [[[1]]], [[4]]), 'greedy', 9, journal='other').offer(0)",
            cwd=journal.parent,
        )
    assert [line.startswith("Another process") for line in said] == [True, True, False]
    assert not neighbour.exists()


@pytest.mark.slow
@needs_linux
def test_another_process_cannot_save_over_it_by_any_name(running, journal, backup, tmp_path):
    (tmp_path / "symbolic").symlink_to(journal)
    (tmp_path / "hard").hardlink_to(journal)
    attempts = [
        f"Allocator.load({backup.name!r}).{method}({name!r})"
        for method in ("save", "backup")
        for name in (journal.name, "symbolic", "hard")
    ]
    said = in_another_process(*attempts, cwd=tmp_path)
    assert ["Nothing was written" in line for line in said] == [True] * 6
    assert [running.offer(0, 2) for _ in range(2)] == [0, None]


def test_this_process_cannot_save_over_it(running, journal):
    other = Allocator(places(), "greedy", None)
    for write in (running.save, running.backup, other.save, other.backup):
        with pytest.raises(InputError, match="in use"):
            write(journal)
    assert running.offer(0, 2) == 0


@pytest.mark.filterwarnings("ignore:.*was replaced or deleted")
@pytest.mark.parametrize("accident", ["renamed over", "copied over"])
def test_this_process_can_go_on_from_the_restored_file(running, journal, backup, accident):
    ACCIDENTS[accident](journal, backup)
    with Allocator.load(journal) as restored:
        with pytest.raises(InputError, match="closed"):
            running.offer(0, 2)
        assert restored.offer(0, 2, id="d") == 0
    assert free_places(journal) == 2


def test_what_leaves_the_content_alone_does_not_stop_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    journal = tmp_path / "j"
    harmless = [
        journal.touch,
        lambda: journal.chmod(0o600),
        lambda: shutil.copy(journal, tmp_path / "copy"),
        lambda: (tmp_path / "link").hardlink_to(journal),
        lambda: monkeypatch.chdir(tmp_path.parent),
    ]
    with Allocator(places(9), "greedy", None, journal="j") as allocator:
        for action in harmless:
            action()
            assert allocator.offer(0, 1) == 0
    assert free_places(journal) == 4


def test_a_link_that_is_pointed_at_another_journal_stops_it(tmp_path, backup):
    link = tmp_path / "current"
    link.symlink_to(tmp_path / "first")
    with Allocator(places(), "greedy", None, journal=link) as allocator:
        allocator.backup(backup)
        allocator.offer(0, 1)
        link.unlink()
        link.symlink_to(backup)
        with pytest.raises(InputError, match=r"decisions are in \S*first\. "):
            allocator.offer(0, 1)
    assert free_places(tmp_path / "first") == 3


@pytest.mark.slow
def test_a_full_disk_is_not_taken_for_an_overwritten_file(tmp_path):
    code = """import resource, signal, baselines, gap_env
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
graph = gap_env.Graph([[1]], [[[1]]], [[1000]])
allocator = baselines.Allocator(graph, "greedy", 9, journal="j")
no_limit = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, no_limit[1]))
sold = 0
for number in range(100):
    try:
        sold += allocator.offer(0, 1, id=f"{number:0500}") == 0
    except OSError as error:
        assert "disk with room" in str(error), error
resource.setrlimit(resource.RLIMIT_FSIZE, no_limit)
sold += allocator.offer(0, 1) == 0
print(sold)"""
    sold = int(python(code, cwd=tmp_path))
    assert 1 < sold < 100
    assert free_places(tmp_path / "j") == 1000 - sold


@pytest.mark.quick_every(5)
@pytest.mark.parametrize("seed", range(8))
def test_every_answer_is_in_the_file_that_a_restart_would_open(journal, backup, tmp_path, seed):
    rng = random.Random(seed)
    in_place = []
    with Allocator(varied(places(5), durations=[1]), "greedy", None, journal=journal) as allocator:
        allocator.backup(backup)
        for step in range(60):
            if rng.random() < 0.3:
                allocator.backup(backup)
            if rng.random() < 0.1:
                shutil.copyfile(backup, journal)
            try:
                if in_place and rng.random() < 0.4:
                    allocator.release(in_place.pop(), step)
                elif allocator.offer(0, step, id=step) is not None:
                    in_place.append(step)
            except InputError as error:
                assert "overwritten" in str(error)
                break
            shutil.copyfile(journal, tmp_path / "copy")
            assert free_places(tmp_path / "copy") == 5 - len(in_place)
