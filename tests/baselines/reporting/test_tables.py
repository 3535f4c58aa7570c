"""Each table has the right number in the right column, and each note appears when it applies."""

import pytest
from pytest import approx

from baselines.benchmark.hard_instances import hard_instances
from baselines.benchmark.plan import Setting
from baselines.reporting import formatting, tables
from baselines.reporting.findings import amount
from baselines.reporting.report import leaderboards
from tests.baselines.reporting.handmade import (
    findings,
    on_graphs,
    on_hard_suite,
    on_standard_suite,
    played,
)


def cells_by_heading(table):
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.123456, "0.1235"), (999.44, "999.4"), (12345.6, "12,346"), (-2500, "-2,500")],
)
def test_a_reward_keeps_at_least_four_digits(value, text):
    assert amount(value) == text


@pytest.mark.parametrize(("seconds", "text"), [(0.000_25, "250 µs"), (0.012_34, "12.3 ms")])
def test_a_duration_has_a_fitting_unit(seconds, text):
    assert formatting.duration(seconds) == text


def test_the_table_of_a_setting(tmp_path):
    rows = on_graphs("low", [1, 1, 1])
    rows += on_graphs("mine", [5, 6, 7], accepted=3, utilisation=0.8, proven=[[1], [0], [1]])
    captions = {"toy": ("packing", "{} generated", None)}
    (table,) = tables.all_tables(findings(tmp_path, rows, captions=captions))
    assert table.title == "packing (3 generated graphs), D = 1, T = 10, h = 0.5"
    best, _ = cells_by_heading(table)
    assert best == {
        "policy": "mine",
        "ratio": "≥ 0.600",
        "std. error": "0.058",  # 0.1 / √3
        "95% interval": "0.352 to 0.848",  # Student's quantile is 4.303.
        "reward": "6",
        "accepted": "30%",
        "utilisation": "80%",
        "per decision": "100 µs",
        "episodes": "3",
    }


def test_the_ceiling_shown_rests_on_the_most_episodes(tmp_path):
    rows = played("few", [5], ceiling=7) + played("many", [5, 5], ceiling=[7, 9])
    (table,) = tables.all_tables(findings(tmp_path, rows))
    assert table.rows[0][:2] == ("ceiling", "0.800")


def test_the_tables_of_a_standard_suite(tmp_path):
    mine = on_standard_suite("mine", [5, 6, 7])
    mine[0]["proven"] = 0
    rows = on_standard_suite("ppo", [3.9, 5, 6.1]) + mine
    notes = {"ppo": {"stored": True, "uses_planner": True, "trained_on": ["small", "other"]}}
    overall, leads = tables.suite_tables(findings(tmp_path, rows, suite="standard-1", notes=notes))
    assert overall.header == ("policy", "ratio", "95% interval", "trained on these", "planner")
    assert overall.rows == [
        ("mine", "≥ 0.600", "0.352 to 0.848", "", ""),
        ("ppo (stored)", "0.500", "0.227 to 0.773", "small", "yes"),
    ]
    assert leads.title == "mine minus each stored policy, on the same episodes"
    assert leads.rows == [("ppo (stored)", "+0.100", "0.075 to 0.125")]


def test_the_table_of_a_worst_case(tmp_path):
    rows = on_hard_suite("mine", [7.9, 8.0, 8.1], {"plenty": [2.9, 3.0, 3.1]})
    notes = {"mine": {"guarantees": {f"{instance.name} 0": 0.125 for instance in hard_instances()}}}
    shown = tables.suite_tables(findings(tmp_path, rows, suite="hard-1", notes=notes))
    assert shown[0].title == "The worst case at h = 0, on all instances"
    assert cells_by_heading(shown[0]) == [
        {
            "policy": "mine",
            "lowest ratio": "0.300",
            "95% interval": "0.275 to 0.415",  # The quantiles are 4.303 and 19.96.
            "on": "plenty",
            "mean ratio": "0.775",
            "guarantee": "0.125",
        }
    ]
    assert cells_by_heading(shown[2])[0]["guarantee"] == "none"


@pytest.mark.parametrize(("unproven_on", "lowest"), [("plenty", "≥ 0.300"), ("ladder", "0.300")])
def test_a_worst_case_marks_oracles_and_unproven_optima(tmp_path, unproven_on, lowest):
    rows = on_hard_suite("told", [7.9, 8.0, 8.1], {"plenty": [2.9, 3.0, 3.1]})
    next(row for row in rows if row["instance"] == unproven_on)["proven"] = 0
    shown = tables.suite_tables(findings(tmp_path, rows, suite="hard-1", oracles=["told"]))
    (cells,) = cells_by_heading(shown[0])
    assert cells["policy"] == "told (oracle)"
    assert (cells["lowest ratio"], cells["mean ratio"]) == (lowest, "≥ 0.775")


def test_a_plain_run_on_eight_graphs_needs_no_note(tmp_path):
    assert tables.notes(findings(tmp_path, on_graphs("mine", range(8)))) == []


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (on_graphs("mine", range(7)), "only 7 graphs"),
        (on_graphs("mine", range(8), proven=0), "not proven"),
        (on_graphs("mine", range(8), ceiling=9), "The ceiling"),
        (on_graphs("mine", range(8)) + on_graphs("more", range(9)), "fewer episodes"),
        (played("mine", [5]), "needs two or more"),
        (played("mine", [0, 0], bound=0), "no ratio"),
    ],
)
def test_each_caveat_gets_its_note(tmp_path, rows, words):
    (note,) = tables.notes(findings(tmp_path, rows))
    assert words in note


def test_a_leaderboard_ranks_by_the_mean_ratio_with_incomplete_policies_last(tmp_path):
    other = Setting("toy", 1, 20.0, 0.5)
    rows = played("partial", [9])
    rows += played("uneven", [8], seconds=1) + played("uneven", [2], setting=other, seconds=3)
    rows += played("even", [6]) + played("even", [6], setting=other)
    board = leaderboards(findings(tmp_path, rows).summaries)["toy"]
    assert [(entry.label, entry.ratio, entry.settings) for entry in board] == [
        ("even", approx(0.6), 2),
        ("uneven", approx(0.5), 2),
        ("partial", approx(0.9), 1),
    ]
    assert board[1].seconds_per_decision == approx(0.2)
