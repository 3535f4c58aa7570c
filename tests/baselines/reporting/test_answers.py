"""The closing sentences name the right winner, with the right figures and the right confidence."""

import pytest

from baselines.benchmark.plan import LONG_STAYS, Setting
from baselines.reporting.answers import answers, verdict
from baselines.reporting.intervals import Estimate
from tests.baselines.reporting.handmade import (
    findings,
    on_graphs,
    on_hard_suite,
    on_standard_suite,
    played,
)

CLEAR = Estimate(value=0.1, stderr=0.01, low=0.08, high=0.12)
NOISY = Estimate(value=0.1, stderr=0.1, low=-0.1, high=0.3)
ONE_UNIT = Estimate(value=0.1, stderr=None, low=None, high=None)
EXACT_TIE = Estimate(value=0.0, stderr=0.0, low=0.0, high=0.0)


@pytest.mark.parametrize(
    ("leads", "sentence"),
    [
        ({"a": CLEAR}, "Its lead over a is beyond noise."),
        ({"a": CLEAR, "b": CLEAR}, "Its lead over every rival is beyond noise."),
        ({"a": CLEAR, "greedy": NOISY}, "Its lead over greedy is within noise."),
        ({"a": NOISY, "b": EXACT_TIE, "c": NOISY}, "Its lead over a, b and c is within noise."),
        (
            {"a": NOISY, "greedy": CLEAR},
            "Its lead over a is within noise. Its gain over greedy is more than noise.",
        ),
        ({"a": ONE_UNIT}, "There is too little data to tell whether its lead over a is noise."),
    ],
)
def test_the_verdict_on_each_mix_of_leads(leads, sentence):
    assert verdict(leads) == sentence


def test_the_winner_of_a_setting_earns_most_and_is_no_oracle(tmp_path):
    rows = on_graphs("greedy", [3, 4, 5]) + on_graphs("mine", [4.9, 6, 7.1])
    rows += on_graphs("close", [6, 5, 6]) + on_graphs("told", [9, 9, 9])
    assert answers(findings(tmp_path, rows, oracles=["told"])) == [
        "mine earns most: 6 per episode, 2 (50.0%) more than greedy. Its lead over close is within "
        "noise. Its gain over greedy is more than noise."
    ]


def test_each_of_several_settings_is_named_in_its_answer(tmp_path):
    rows = played("mine", [4, 6]) + played("mine", [1, 2], setting=Setting("toy", 2, 30.0, 1.0))
    assert answers(findings(tmp_path, rows)) == [
        "toy, D = 1, T = 10, h = 0.5: mine earns 5 per episode.",
        "toy, D = 2, T = 30, h = 1: mine earns 1.5 per episode.",
    ]


def test_with_room_for_every_item_the_answer_is_the_optimum(tmp_path):
    (answer,) = answers(findings(tmp_path, played("mine", [4, 6], capacity_binds=0)))
    assert answer.startswith("Capacity never binds")
    assert "earns the most, 10 per episode" in answer


def test_one_episode_in_which_capacity_binds_is_enough_to_name_a_winner(tmp_path):
    rows = played("few", [1, 2], capacity_binds=0)
    rows += played("mine", [4, 6, 8], capacity_binds=[0, 0, 1])
    assert answers(findings(tmp_path, rows))[0].startswith("mine earns most")


def test_windows_that_never_fill_the_bins_point_to_the_backtest(tmp_path):
    rows = played("mine", [4, 6], capacity_binds=0)
    (answer,) = answers(findings(tmp_path, rows, captions={"toy": ("log", LONG_STAYS, None)}))
    assert answer.endswith("use gap-bench backtest.")


def test_the_winner_of_a_suite_has_the_best_overall_score_and_is_no_oracle(tmp_path):
    rows = on_standard_suite("greedy", [3, 4, 5]) + on_standard_suite("mine", [4.9, 6, 7.1])
    rows += on_standard_suite("told", [9, 9, 9])
    assert answers(findings(tmp_path, rows, suite="standard-1", oracles=["told"])) == [
        "mine earns most: 0.600 of the optimum overall, 50.0% more than greedy. Its lead over "
        "greedy is beyond noise."
    ]


def test_the_best_worst_case_is_named_with_the_rivals_whose_intervals_overlap(tmp_path):
    # At h = 0 on all instances, the winner's interval starts at 0.475, and the others end at
    # 0.315 and 0.485.
    usual = [8.9, 9.0, 9.1]
    rows = on_hard_suite("far", usual, {"ladder": [1.9, 2.0, 2.1]})
    rows += on_hard_suite("near", usual, {"ladder": [3.6, 3.7, 3.8]})
    rows += on_hard_suite("mine", [6.9, 7.0, 7.1], {"triangle": [4.9, 5.0, 5.1]})
    rows += on_hard_suite("told", usual)
    sentences = answers(findings(tmp_path, rows, suite="hard-1", oracles=["told"]))
    assert len(sentences) == 4
    assert sentences[0] == (
        "At h = 0 on all instances, mine has the best worst case: 0.500, on triangle. Its interval "
        "overlaps that of near."
    )


def test_the_winner_is_the_one_with_the_highest_ratio_and_not_the_highest_reward(tmp_path):
    bounds = [[1000]] + [[10]] * 19
    rows = on_graphs("a", [900] + [5] * 19, bound=bounds) + on_graphs(
        "b", [800] + [8] * 19, bound=bounds
    )
    assert answers(findings(tmp_path, rows)) == [
        "b earns the highest share of the optimum on the same episodes, though a has the highest "
        "mean reward. Its lead over a is beyond noise."
    ]


def test_policies_that_played_other_episodes_are_ranked_on_those_that_both_played(tmp_path):
    rows = played("a", [9, 8]) + played("b", [10, 10, 1, 1])
    assert answers(findings(tmp_path, rows))[0].startswith("b earns the highest share")


def test_a_graph_that_was_not_played_does_not_count_in_the_overall_score(tmp_path):
    rows = [row for row in on_standard_suite("mine", [5, 5, 5]) if row["graph"] != 1]
    (score,) = findings(tmp_path, rows, suite="standard-1").overall
    assert score.ratio == pytest.approx(0.5)
