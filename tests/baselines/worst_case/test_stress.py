import importlib
import re

import numpy as np
import pytest

import baselines
from baselines import cli
from baselines.worst_case.search import Candidate, SearchBudget
from gap_env import load_instance
from gap_env.families import hard
from tests.support import in_process

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def a_short_search(monkeypatch):
    module = importlib.import_module("baselines.worst_case.stress")
    monkeypatch.setattr(module, "_BUDGET", SearchBudget(48, 10, 2, 3, 2, 20))
    monkeypatch.setattr(module, "_MATCHING_BUDGET", SearchBudget(48, 10, 2, 3, 2, 20))
    monkeypatch.setattr(module, "_FINAL_EPISODES", 50)
    monkeypatch.setattr(module, "_FRESH_EPISODES", 400)


def test_what_it_finds_for_greedy_holds_on_other_episodes():
    found = baselines.stress("greedy", jobs=1)
    assert found.ratio < 0.1
    again = baselines.compare("greedy", instance=found.instance, episodes=600, jobs=1).iloc[0]
    assert again.ci_low - 0.03 <= found.ratio <= again.ci_high + 0.03  # The precision it aims for.


def test_it_does_not_break_a_proven_guarantee():
    found = baselines.stress("zhang", matching=True, jobs=1)
    assert found.guarantee == pytest.approx(1.5 / np.e, abs=0.01)
    assert found.ci_high >= found.guarantee


def test_the_command_saves_a_folder_and_jobs_change_nothing(tmp_path, capfd):
    code, out, said = in_process(
        cli.main, capfd, "stress", "greedy", "--out", tmp_path / "worst", "--jobs=2"
    )
    assert code == 0, said
    found = baselines.stress("greedy", jobs=1)
    assert load_instance(tmp_path / "worst") == found.instance
    assert found.description in " ".join(out.split())


def test_it_says_that_a_policy_refused_some_instances():
    with pytest.warns(UserWarning, match=r"zhang refused \d+ of the instances"):
        baselines.stress("zhang", jobs=1)


def test_another_seed_finds_the_known_weakness_of_the_shipped_agent():
    """From random starts alone, this seed ends at 0.59."""
    assert baselines.stress("ppo-3", seed=7000, jobs=1).ratio < 0.52


@pytest.mark.parametrize("pattern", hard.PATTERNS)
@pytest.mark.parametrize("position", [0.0, 0.5, 0.999])
def test_an_instance_is_described_without_a_wrong_plural(pattern, position):
    words = Candidate(pattern, (position,) * (2 + hard.MOST_NUMBERS), matching=False).words()
    assert words.startswith("It has ")
    assert not re.search(r"\(s\)|\b1 (bins|types|resources|items|arrivals)", words)
