"""The commands of ``gap-bench``, run as a user would run them."""

import json
import re
import shlex
from functools import partial

import numpy as np
import pytest
import typer.main
from PIL import Image

import baselines
from agents.planner import cli as train_cli
from baselines import cli, registry
from baselines.cli import options
from baselines.paper import experiments
from tests.support import in_process, run

COMMANDS = list(typer.main.get_command(cli.app).commands)


@pytest.fixture
def bench(capfd, monkeypatch, tmp_path):
    """Run gap-bench in an empty folder, and return its exit code, output and error output."""
    monkeypatch.chdir(tmp_path)
    return partial(in_process, cli.main, capfd)


@pytest.mark.parametrize("name", [*COMMANDS, "gap-train"])
def test_every_help_has_an_example_with_real_options(capfd, name):
    if name == "gap-train":
        code, out, _ = in_process(train_cli.main, capfd, "--help")
    else:
        code, out, _ = in_process(cli.main, capfd, name, "--help")
    example = out.partition("Example:\n")[2].partition("\n\n")[0].replace("\\\n", "")
    example = example.splitlines()[0]
    assert code == 0
    assert name in shlex.split(example)
    flags_in_example = set(re.findall(r"--[\w-]+", example))
    assert flags_in_example <= set(out.partition("Options:")[2].split())


def test_the_main_help_cuts_no_commands_summary_short(bench):
    summaries = bench("--help")[1].partition("Commands:")[2]
    assert set(COMMANDS) <= set(summaries.split())
    assert "..." not in summaries


def test_the_help_lists_every_flag_of_the_scenario_under_the_problem(bench):
    _, out, _ = bench("run", "--help")
    section = out.partition("The problem:")[2].partition("How much to play:")[0]
    flags = {"--" + name.replace("_", "-") for name in options.SCENARIO_FIELDS}
    assert {"--horizon", "--observe-all"} <= flags <= set(section.split())


@pytest.mark.slow
def test_json_is_all_of_standard_output_whatever_a_policy_prints(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os\nprint('imported')\nclass Loud:\n"
        "    def reset(self, context, rng): print('reset'); os.write(1, b'raw')\n"
        "    def act(self, observation): return 0\n"
    )
    flags = ["--horizon=10", "--dim=1,2", "--graphs=2", "--episodes=1", "--json", "--plot=a.svg"]
    done = run("run", "--policies=greedy,mine.Loud", *flags, cwd=tmp_path)
    rows = json.loads(done.stdout)["rows"]
    assert [(row["dim"], row["policy"]) for row in rows] == [
        (dim, policy) for dim in (1, 2) for policy in ("greedy", "mine.Loud")
    ]
    assert {"horizon", "history", "ratio", "stderr", "ci_low", "ci_high", "episodes"} <= {*rows[0]}
    assert "raw" in done.stderr
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_the_table_has_the_numbers_of_compare_and_the_report_the_command(bench, tmp_path):
    flags = ["--policies=greedy,oracle-resolve", "--horizon=20", "--graphs=3", "--episodes=1"]
    code, out, _ = bench("run", *flags, "--jobs=1", "--out=kept")
    (row,) = baselines.compare("greedy", horizon=20, graphs=3, episodes=1, jobs=1).itertuples()
    shown = f"greedy {row.ratio:.3f} {row.stderr:.3f} {row.ci_low:.3f} to {row.ci_high:.3f}"
    assert code == 0
    assert shown in " ".join(out.split())
    assert "oracle-resolve (oracle)" in out
    assert bench("report", "kept")[0] == 0
    assert " ".join(flags) in (tmp_path / "kept" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run --env CartPole-v1", "The ids are OnlineGAP-v0"),
        ("run --policies sam-mxi", "Did you mean 'sam-mix'"),
        ("run --policies sam:alpha=0.5:beta=0.2", "in order"),
        ("run --horizon ten", "--horizon takes numbers"),
        ("run --history nan", "history"),
        ("run --episodes many", "--episodes"),
        ("run --epsiodes 3", "--episodes"),
        ("run --instance nowhere", "does not exist"),
        ("run --radius 2", "--instance"),
        ("run --plot a.doc", ".png"),
        ("report .", "no results.sqlite"),
        ("bounds --delta 2", "delta"),
        ("bounds --matching --dim 2", "Theorem 2"),
        ("inspect .", "bins.csv"),
        ("watch --out a.mp4", "as in a.gif."),
        ("run --leaderboard", "Add --suite standard-2."),
        ("run --policies greedy resolve", "commas but no spaces. See gap-bench run --help."),
        ("run --resample graph", "one of 'arrivals', 'rates', 'instance', not 'graph'"),
        ("rn", "'run'? See gap-bench --help."),
        ("paper --policies gredy", "greedy"),
    ],
)
def test_a_mistake_gets_one_line_and_exit_code_2(bench, tmp_path, line, message):
    code, out, err = bench(*line.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not list(tmp_path.iterdir())


def test_bounds_has_the_papers_ratio_and_none_above_the_best(bench):
    rows = json.loads(bench("bounds", "--history=0.3", "--dim=2", "--json")[1])["rows"]
    ratios = {row["choice"]: row["ratio"] for row in rows}
    assert ratios["sam-max"] == pytest.approx(0.0984, abs=1e-4)
    assert max(ratios.values()) == ratios["best"]
    assert "Theorem 1" in bench("bounds", "--matching")[1]


def test_policies_lists_every_policy_with_its_options(bench):
    out = bench("policies")[1]
    assert all(name in out for name in [*registry.BUILT_IN, "ppo", "sb3", "interval=1"])


def test_inspect_tells_a_steady_log_from_a_bursty_one(bench, tmp_path):
    (tmp_path / "bins.csv").write_text("bin,cpu\na,4\n")
    (tmp_path / "types.csv").write_text("type,reward,cpu,rate\nbig,1,3,2\nsmall,1,1,0.5\n")
    times = np.random.default_rng(0).exponential(size=500).cumsum()
    (tmp_path / "arrivals.csv").write_text("time,type\n" + "".join(f"{t},big\n" for t in times))
    assert "as steady as Poisson" in bench("inspect", ".")[1]
    bursts = "".join(f"{step // 100 * 50},big\n" for step in range(500))
    (tmp_path / "arrivals.csv").write_text("time,type\n" + bursts)
    assert "not steady Poisson" in bench("inspect", ".")[1]
    facts = json.loads(bench("inspect", ".", "--horizon=10", "--json")[1])
    assert [facts[key] for key in ("heavy_edges", "light_edges", "n")] == [1, 1, 5]
    assert facts["resources"] == [{"name": "cpu", "demand": 65, "capacity": 4}]


def test_watch_shows_the_policies_side_by_side(bench, tmp_path):
    assert bench("watch", "--policies=greedy,sam-mix", "--horizon=20", "--frames=6")[0] == 0
    with Image.open(tmp_path / "watch.gif") as film:
        assert film.n_frames == 6
        film.seek(5)
        last_frame = film.convert("RGB")
    width, height = last_frame.size
    below_titles = 100
    left = last_frame.crop((0, below_titles, width // 2, height))
    right = last_frame.crop((width // 2, below_titles, 2 * (width // 2), height))
    assert left.tobytes() != right.tobytes()


def test_the_full_paper_plan_has_the_papers_sizes():
    plan = experiments.paper_plan(None, extra_policies="", quick=False, seed=0, command="")
    sizes = [(family.graphs, family.episodes, len(family.grid)) for family in plan.families]
    assert sizes == [(10, 50, 36)] * 2


@pytest.mark.slow
def test_paper_draws_six_figures_with_added_policies(bench, tmp_path, monkeypatch):
    def small_grid(experiment, quick):
        horizon = experiment.fixed_horizons[0]
        return (horizon, 0), (horizon, 0.5), (5, 0.5)

    monkeypatch.setattr(experiments.Experiment, "grid", small_grid)
    (tmp_path / "data_00.txt").write_text("1 1 9 2\n0 w 0 0 1 1 9 0.5\n0 t 0 0 9 4\n")
    flags = ["paper", "--quick", "--jobs=1", "--policies=balance", "--out=out"]
    code, _, err = bench(*flags)
    assert (code, "Skipping the two EverySender" in err) == (0, True)
    assert len(list(tmp_path.glob("out/figure-*.png"))) == 4
    assert bench(*flags, "--data=data_00.txt")[0] == 0
    assert len(list(tmp_path.glob("out/figure-*.png"))) == 6
    played = baselines.load_results("out").groupby("instance").policy.unique()
    assert set(played["everysender"]) == {"greedy", "sam1", "sam2", "balance"}
