"""A backtest's numbers and sentences, against calculations by hand.

In the small log, one bin holds one item at a time. Times count from the first arrival.

    time  type   stay   greedy  only dear  only cheap
       0  cheap    30   takes              takes
      10  dear     30           takes
      60  dear     20   takes   takes
      70  cheap     5                      takes
     120  cheap    10   takes              takes

A cheap item pays 1 and a dear one 4. They take 60% and 80% of the second resource, the fuller one.
"""

import dataclasses
import math

import numpy as np
import pytest
from pytest import approx

import baselines
from baselines.backtesting.api import run_backtest
from gap_env import Arrivals, Instance

CHEAP = 0
DEAR = 1
SMALL_LOG = [(0, CHEAP, 30), (10, DEAR, 30), (60, DEAR, 20), (70, CHEAP, 5), (120, CHEAP, 10)]

STUDENT_QUANTILE = {1: 12.706205, 4: 2.776445}  # At 97.5%, by degrees of freedom.
ROUGH = "The log is short against its stays, so take the intervals as rough."


class Only:
    """Accepts the items of one type."""

    def __init__(self, item_type):
        self.item_type = item_type

    def reset(self, context, rng):
        pass

    def act(self, observation):
        return 0 if observation["item_type"] == self.item_type else 1


THREE_POLICIES = {"cheap": Only(CHEAP), "dear": Only(DEAR), "greedy": "greedy"}


def one_place(rows=SMALL_LOG, **options):
    times, types, stays = zip(*rows, strict=True)
    arguments = {
        "rewards": [[1, 4]],
        "demands": [[[1, 6], [2, 8]]],
        "capacities": [[4, 10]],
        "rates": [1, 1],
        "durations": [20, 20],
        "log": Arrivals(1000 + np.array(times), types, stays),
    }
    return Instance(**arguments | options)


def play(instance, policies, replay_range=None):
    return run_backtest(instance, policies, replay_range=replay_range, seed=0, jobs=1)


def test_the_table_has_each_policys_reward_share_utilisation_and_gain():
    table = baselines.backtest(one_place(), THREE_POLICIES)
    assert table.policy.tolist() == ["cheap", "dear", "greedy"]
    assert table.reward.tolist() == [3, 8, 6]
    assert table.accepted.tolist() == approx([3 / 5, 2 / 5, 3 / 5])
    # The stay that begins at 120 lies beyond the scored time.
    use = [0.6 * (30 + 5), 0.8 * (30 + 20), 0.6 * 30 + 0.8 * 20]
    assert table.utilisation.tolist() == approx(np.array(use) / 120)
    assert table.gain.tolist() == approx([-3 / 6, 2 / 6, 0])


def test_billing_by_time_runs_on_to_the_last_departure():
    table = baselines.backtest(one_place(billing="time"), THREE_POLICIES)
    assert table.reward.tolist() == approx([30 + 5 + 10, 4 * (30 + 20), 30 + 4 * 20 + 10])


@pytest.mark.parametrize(
    ("replay_range", "by_item", "by_time", "accepted", "use"),
    [
        ((0, 0.5), 1, 30, 1 / 2, 0.6 * 30),  # The arrival at 60 belongs to the second half.
        ((0.5, 1), 4 + 1, 4 * 20 + 10, 2 / 3, 0.8 * 20),
        ((0.125, 0.625), 4, 15 + 4 * 15, 1 / 2, 0.6 * 15 + 0.8 * 15),  # From 15 to 75.
    ],
)
def test_a_replay_range_scores_only_its_own_time(replay_range, by_item, by_time, accepted, use):
    for billing, reward in [("item", by_item), ("time", by_time)]:
        (row,) = play(one_place(billing=billing), "greedy", replay_range).rows()
        assert row.reward == approx(reward)
        assert row.accepted == approx(accepted)
        assert row.utilisation == approx(use / 60)


def test_the_interval_is_students_on_the_blocks():
    """In 5 blocks, greedy earns 1, 0, 4, 0 and 1, and the dear items alone 4, 0, 4, 0 and 0."""
    (row,) = play(one_place(), [Only(DEAR)]).rows()
    residuals = np.array([3, 0, 0, 0, -1]) - np.array([1, 0, 4, 0, 1]) / 3
    standard_error = math.sqrt((residuals**2).sum() / (5 * 4)) / (6 / 5)
    assert row.gain_high == approx(1 / 3 + STUDENT_QUANTILE[4] * standard_error)
    assert row.gain_low == -1  # No policy can lose more than all of greedy's reward.


@pytest.mark.parametrize(
    ("stay", "replay_range", "blocks", "is_rough"),
    [
        (0, None, 20, False),
        (1, None, 20, False),
        (1, (0.5, 1), 12, False),
        (2, None, 12, False),
        (2.1, None, 10, False),
        (4.5, None, 5, False),
        (5, None, 5, True),
    ],
)
def test_longer_stays_give_fewer_blocks(stay, replay_range, blocks, is_rough):
    """Items in place are half a stay old on average, so a block should last 5 of these stays."""
    result = play(one_place([(0, CHEAP, stay), (120, CHEAP, stay)]), "greedy", replay_range)
    assert result.blocks == blocks
    assert (ROUGH in result.answers()) == is_rough


def test_the_answer_names_the_policy_that_earns_most():
    assert baselines.backtest(one_place(), THREE_POLICIES).attrs["answers"] == [
        "dear earns most: 8, 33.3% more than greedy. "
        "Its lead over greedy and cheap is within noise.",
        # The LP packs 1/3 of the first item, both dear ones, 1/3 of the fourth, and the last.
        "No policy can gain more than 61.2%, even if it knows the future.",
        ROUGH,
    ]


def test_a_lead_over_a_rival_is_a_share_of_greedys_reward():
    result = play(one_place(), THREE_POLICIES)
    assert result.lead("dear", "cheap").value == approx((8 - 3) / 6)
    lead = result.lead("dear", "cheap")
    deficit = result.lead("cheap", "dear")
    assert deficit.low == approx(-lead.high)
    assert deficit.low < -1


def test_training_seeds_are_averaged_and_widen_the_interval():
    result = play(one_place(), {"agent": [Only(CHEAP), Only(DEAR)], "greedy": "greedy"})
    row, _ = result.rows()
    assert row.reward == (3 + 8) / 2
    assert row.accepted == approx((3 / 5 + 2 / 5) / 2)
    assert row.utilisation == approx((0.6 * 35 + 0.8 * 50) / 2 / 120)
    assert row.gain == approx(-1 / 12)

    # By block, the seeds earn 2.5, 0, 2.5, 0 and 0.5 on average.
    residuals = np.array([1.5, 0, -1.5, 0, -0.5]) + np.array([1, 0, 4, 0, 1]) / 12
    error_of_blocks = math.sqrt((residuals**2).sum() / (5 * 4)) / (6 / 5)
    error_of_seeds = (8 / 6 - 3 / 6) / 2
    half_width = math.hypot(
        STUDENT_QUANTILE[4] * error_of_blocks, STUDENT_QUANTILE[1] * error_of_seeds
    )
    assert row.gain_high == approx(-1 / 12 + half_width)
    assert result.lead("greedy", "agent").high == approx(1 / 12 + half_width)


@pytest.mark.parametrize(
    ("policies", "answer"),
    [
        ({"cheap": Only(CHEAP)}, "cheap earns 3, 50.0% less than greedy."),
        (
            {"dear": Only(DEAR)},
            "dear earns 8, 33.3% more than greedy. Its lead over greedy is within noise.",
        ),
        (
            {"best-fit": "best-fit", "greedy": "greedy"},
            "greedy and best-fit tie: each earns 6.",
        ),
        ({"best-fit": "best-fit"}, "best-fit earns 6, the same as greedy."),
        (
            {"one": Only(DEAR), "two": Only(DEAR), "greedy": "greedy"},
            "one and two tie: each earns 8, 33.3% more than greedy. "
            "Their lead over greedy is within noise.",
        ),
    ],
    ids=[
        "a loss",
        "a gain over a greedy that is not listed",
        "a tie",
        "a tie with a greedy that is not listed",
        "a tie above greedy",
    ],
)
def test_the_answer_compares_with_greedy(policies, answer):
    assert play(one_place(), policies).answers()[0] == answer


def test_the_answer_says_when_capacity_never_binds():
    answers = play(one_place(capacities=[[40, 100]]), "greedy").answers()
    assert "Greedy had room for every item, so turning one away could only lose." in answers


def test_the_plot_shows_the_gain_so_far_and_the_utilisation_in_percent():
    """Here the small log's times are minutes."""
    rows = [(60 * time, item_type, 60 * stay) for time, item_type, stay in SMALL_LOG]
    result = play(one_place(rows), {"dear": Only(DEAR)})
    gain_axes, utilisation_axes = dataclasses.replace(result, time_unit="s").figure().axes

    hours, gain = gain_axes.lines[0].get_data()
    assert hours == approx(np.linspace(0, 2, 121))
    assert utilisation_axes.get_xlabel().endswith("in hours")
    lead_by_minute = {0: 0, 5: -1, 20: 3, 100: 3, 120: 2}
    assert gain[list(lead_by_minute)] == approx(100 * np.array([*lead_by_minute.values()]) / 6)

    expected_utilisation = np.zeros(120)
    expected_utilisation[10:40] = 80
    expected_utilisation[60:80] = 80
    assert utilisation_axes.patches[0].get_data().values == approx(expected_utilisation)


def test_a_range_without_arrivals_has_no_accepted_share_and_no_gain():
    (row,) = play(one_place(), "greedy", replay_range=(0.2, 0.4)).rows()
    assert math.isnan(row.accepted)
    assert (row.reward, row.gain, row.gain_low, row.gain_high) == (0, None, None, None)


def test_billing_by_time_runs_on_also_if_the_mean_stays_are_infinite():
    instance = one_place([(0, CHEAP, 5), (10, DEAR, 100)], billing="time", durations=[np.inf] * 2)
    assert play(instance, "greedy").rows()[0].reward == approx(5 + 4 * 100)


def test_utilisation_is_a_share_of_all_bins_together():
    instance = one_place(
        [(0, CHEAP, 60), (120, CHEAP, 1)],
        rewards=[[1, 4]] * 2,
        demands=[[[1, 6], [2, 8]]] * 2,
        capacities=[[4, 10], [4, 30]],
    )
    assert play(instance, "greedy").rows()[0].utilisation == approx(6 / (10 + 30) * 60 / 120)


def test_an_item_that_leaves_at_an_arrival_makes_room_for_it():
    instance = one_place([(0, CHEAP, 0.5), (0.5, DEAR, 1), (7, CHEAP, 1)])
    assert play(instance, "greedy").rows()[0].reward == 1 + 4 + 1


def test_a_log_without_stays_gives_each_item_its_types_mean():
    log = Arrivals([0, 100], [CHEAP, DEAR])
    with pytest.warns(UserWarning, match="its type's mean"):
        result = play(one_place(log=log, durations=[3, 7], billing="time"), "greedy")
    assert result.rows()[0].reward == approx(3 + 4 * 7)


def test_a_log_whose_items_stay_is_called_a_single_episode():
    instance = Instance([[1]], [[[1]]], [[3]], [1], log=Arrivals(range(6), [0] * 6))
    answers = baselines.backtest(instance, "greedy").attrs["answers"]
    assert ROUGH not in answers
    assert any("single episode" in answer for answer in answers)
