"""The commands print the right number in the right place. No episode is played here."""

import json
import math
from types import SimpleNamespace

import pytest
from pytest import approx

import baselines
from baselines import cli
from tests.baselines.reporting.handmade import findings, on_hard_suite
from tests.support import in_process


@pytest.fixture
def output_of(capfd, monkeypatch, tmp_path):
    """Run a command line in an empty folder, and return its lines with single spaces."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        code, out, err = in_process(cli.main, capfd, *line.split())
        assert code == 0, err
        return [" ".join(printed.split()) for printed in out.splitlines()]

    return run


def as_json(lines):
    return json.loads("".join(lines))


def test_bounds_on_matching_without_history_is_the_secretary_problems(output_of):
    lines = output_of("bounds --matching --history=0")
    assert "choice ratio probability α β η θ γ γ'" in lines
    # Zhang's policy samples for 1/e of the horizon, and is certain to earn 1/e of the optimum.
    assert "zhang 0.3679 1.0000 0.3679 0.3679 1.0000 1.0000 1.0000 1.0000" in lines
    assert not any("promises nothing" in line for line in lines)


def test_bounds_with_an_lp_phase_follows_theorem_1(output_of):
    line = "bounds --matching --history=0.5 --n=10000 --n-types=7 --delta=0.01 --json"
    (sam2,) = [row for row in as_json(output_of(line))["rows"] if row["choice"] == "sam2"]
    alpha = math.exp(-math.exp(-0.5)) - 0.5  # Sam2 samples until α, and then follows the LP.
    error = math.sqrt(8 * math.log(100) / ((0.5 + alpha) * 10_000))
    assert sam2["ratio"] == approx((1 - 3 * error) * (1 - alpha) * (1 - math.exp(-1 - error)))
    assert sam2["probability"] == approx(1 - 7 * 0.01)


def test_bounds_warns_of_a_probability_of_zero(output_of):
    assert "promises nothing" in output_of("bounds --matching --delta=0.2")[-1]


def test_inspect_prints_edges_demand_and_the_most_frequent_types(output_of, tmp_path):
    (tmp_path / "bins.csv").write_text("bin,cpu\na,10\n")
    (tmp_path / "types.csv").write_text(
        "type,reward,cpu,rate,duration\nrare,7,6,0.5,4\ncommon,2,1,3,5\nusual,3,2,1,2\n"
    )
    lines = output_of("inspect . --horizon=20 --departures")
    assert "edges (a type fits a bin and pays) 3" in lines
    assert "heavy edges (over half of the bin) 1" in lines
    assert "light edges (all others) 2" in lines
    assert "expected arrivals in T = 20 90" in lines
    assert "of the rarest type (the paper's N) 10 (type rare)" in lines
    assert "cpu 31 10 3.10" in lines  # 0.5 × 4 × 6 + 3 × 5 × 1 + 1 × 2 × 2
    first_type = lines.index("common 2 5")
    assert lines[first_type : first_type + 3] == ["common 2 5", "usual 3 2", "rare 7 4"]


def test_inspect_counts_one_of_anything_in_the_singular(output_of, tmp_path):
    (tmp_path / "bins.csv").write_text("bin,cpu\na,10\n")
    (tmp_path / "types.csv").write_text("type,reward,cpu,rate\nsmall,7,1,1\n")
    assert "size 1 bin, 1 type and 1 resource" in output_of("inspect .")
    assert "size 1 bin, 60 types and 10 resources" in output_of(
        "inspect --env=OnlineGAP-Network-v0"
    )


def test_inspect_gives_prices_in_the_unit_of_time_that_the_log_uses(output_of, tmp_path):
    (tmp_path / "bins.csv").write_text("bin,cpu\na,10\n")
    (tmp_path / "types.csv").write_text("type,reward,cpu\nsmall,7,1\n")
    (tmp_path / "arrivals.csv").write_text("time,type,duration\n0,small,2\n1,small,2\n")
    lines = output_of("inspect . --departures --billing=time --time-unit=h")
    assert "type price per 3600 s (1 h) mean stay" in lines
    assert "small 7 7200 s (2 h)" in lines


def test_backtest_prints_the_best_policy_first_with_its_gain(output_of, monkeypatch, tmp_path):
    def row(policy, reward, gain):
        interval = {"gain_low": gain - 0.05, "gain_high": gain + 0.02}
        return SimpleNamespace(
            policy=policy, reward=reward, accepted=0.5, utilisation=0.8, gain=gain, **interval
        )

    result = SimpleNamespace(
        rows=lambda: [row("worse", 90, -0.1), row("better", 120, 0.2)],
        answers=lambda: [],
        borders=[10, 70],
        blocks=5,
    )
    monkeypatch.setattr(cli.backtest, "run_backtest", lambda *_, **__: result)
    (tmp_path / "log.csv").write_text("time,reward,cpu,duration\n0,1,1,2\n1,1,1,2\n")
    lines = output_of("backtest log.csv --capacity=cpu=2")
    assert lines[0].endswith("scored over 60 in 5 blocks")
    assert lines[3:5] == [
        "better 120 50.0% 80% +20.0% +15.0% to +22.0%",
        "worse 90 50.0% 80% -10.0% -15.0% to -8.0%",
    ]


def test_stress_prints_the_ratio_its_interval_and_the_guarantee(output_of, monkeypatch):
    worst = SimpleNamespace(
        ratio=0.4, ci_low=0.35, ci_high=0.45, description="A ladder.", guarantee=0.1
    )
    monkeypatch.setattr(baselines, "stress", lambda *_, **__: worst)
    assert output_of("stress sam-max") == [
        "At h = 0.5, sam-max earns 0.400 of the offline optimum on the worst instance found (95% "
        "interval 0.350 to 0.450, on episodes that the search did not use).",
        "A ladder.",
        "The policy is proven to earn at least 0.100 there, on average.",
        "A search is no proof: a worse instance may exist.",
    ]


def test_run_gives_a_suites_scores_in_its_json(output_of, monkeypatch, tmp_path):
    rows = on_hard_suite("mine", [7.9, 8.0, 8.1], {"plenty": [2.9, 3.0, 3.1]})
    hard = findings(tmp_path, rows, suite="hard-1")
    monkeypatch.setattr(cli.run, "run_plan", lambda *_, **__: hard)
    content = as_json(output_of("run --suite=hard-1 --policies=greedy --json"))
    assert len(content["rows"]) == 40
    assert [score["ratio"] for score in content["overall"]] == approx([0.775])
    assert [lowest["ratio"] for lowest in content["worst"]] == approx([0.3, 0.8, 0.3, 0.8])
