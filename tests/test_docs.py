"""The README, the manual, the notebooks and the example run as written, on fewer episodes.

A ``text`` block quotes output if it directly follows a block of code, or if the sentence before it
ends with "prints:". It must then be all that the code prints, or some consecutive lines of that. Of
several commands, quote the first. A quote is not compared if the code trains, searches or runs a
benchmark, since those are cut short here, or if the line above it is ``<!-- Output varies. -->``.
"""

import importlib.util
import json
import re
import runpy
import shlex
import shutil
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer.main

import agents.planner.cli
import baselines.cli
import gap_env
from baselines.benchmark import play
from baselines.benchmark.plan import FamilyPlan
from baselines.benchmark.workers import Workers
from baselines.worst_case.search import SearchBudget
from gap_env import lp_bound, offline_optimum
from tests.support import DATA, ROOT, in_process

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "docs" / "notebooks").glob("*.ipynb"))
BLOCK = re.compile(r"(?:<!-- Needs (\w+).*\n)?```(\w+)\n((?s:.*?))```")
LONG_DECIMAL = re.compile(r"\d+\.\d{7,}")
PROGRAMS = {"gap-bench": baselines.cli, "gap-train": agents.planner.cli}
# Installing, CI and the speed measurements are not run from inside the tests.
SET_UP = ("make ", "python ", "pip install ", "source .venv", "pytest", "dask ")


@pytest.fixture
def small_scale(monkeypatch, tmp_path):
    """Cuts long runs short. Its ``n_cuts`` counts how often it has done so."""
    sb3_contrib = pytest.importorskip("sb3_contrib")
    from agents.planner.training import trainer, validation

    check, start_workers, start = (
        FamilyPlan.__post_init__,
        Workers.__init__,
        trainer.Trainer.__init__,
    )

    scale = SimpleNamespace(n_cuts=0)

    def counted(function):
        def cut_short(*given, **options):
            scale.n_cuts += 1
            return function(*given, **options)

        return cut_short

    def one_episode(family):
        check(family)
        vars(family).update(graphs=1, episodes=1)

    def few_steps(self, folder, steps, *rest, **options):
        start(self, folder, 640, *rest, **options | {"jobs": 1})

    def hurried_optimum(*given, **options):
        return offline_optimum(*given, **options | {"work_limit": 0})

    monkeypatch.setattr(
        play, "bound_for_drawn_rates", lambda one, horizon: lp_bound(one, one.rates * horizon)
    )
    stress = importlib.import_module("baselines.worst_case.stress")
    monkeypatch.setattr(stress, "_BUDGET", SearchBudget(12, 2, 1, 2, 1, 2))
    monkeypatch.setattr(stress, "_MATCHING_BUDGET", SearchBudget(12, 2, 1, 2, 1, 2))
    monkeypatch.setattr(stress, "_FINAL_EPISODES", 5)
    monkeypatch.setattr(stress, "_FRESH_EPISODES", 20)
    monkeypatch.setattr(stress.StressTest, "__init__", counted(stress.StressTest.__init__))
    learn = sb3_contrib.MaskablePPO.learn
    monkeypatch.setattr(
        sb3_contrib.MaskablePPO, "learn", counted(lambda model, *_, **o: learn(model, 1, **o))
    )
    monkeypatch.setattr(FamilyPlan, "__post_init__", counted(one_episode))
    monkeypatch.setattr(trainer.Trainer, "__init__", counted(few_steps))
    monkeypatch.setattr(validation, "_FEWEST_EPISODES", 1)
    monkeypatch.setattr(validation, "_MOST_EPISODES", 1)
    monkeypatch.setattr(
        Workers, "__init__", lambda self, specs=(), *_, **__: start_workers(self, specs, 1)
    )
    monkeypatch.setattr(play, "offline_optimum", hurried_optimum)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    if DATA.is_dir():
        Path("data").symlink_to(DATA)
    yield scale
    sys.modules.pop("my_policy", None)


def available(need):
    return DATA.is_dir() if need == "data" else importlib.util.find_spec(need) is not None


def run_command(line, capfd):
    """What the command prints, or None if it is not run."""
    if line.startswith(SET_UP):
        return None
    program, *words = shlex.split(line, comments=True)
    if (
        "paper" in words
        or "data/azure-stays" in words
        or "--scheduler" in words
        or (" data/" in line and not DATA.is_dir())
    ):
        # The first three are slow, and have tests of their own. Here their flags are checked.
        command = typer.main.get_command(PROGRAMS[program].app)
        command = command.commands[words.pop(0)] if program == "gap-bench" else command
        command.make_context(program, words)
        return None
    code, printed, said = in_process(PROGRAMS[program].main, capfd, *words)
    assert code == 0, f"{line}\n{said}"
    return said + printed


def run_python(code, needs, page, names, capfd):
    """What the code prints, or None if it is only compiled."""
    compiled = compile(code, page.name, "exec")
    if file := re.match(r"# (\w+\.py)\n", code):
        Path(file[1]).write_text(code, encoding="utf-8")
    if needs and not available(needs):
        return None
    capfd.readouterr()
    exec(compiled, names)
    return capfd.readouterr().out


def is_quote(text_before):
    """Whether a ``text`` block quotes output, by the text since the block before it."""
    return not text_before.strip() or text_before.rstrip().endswith("prints:")


def comparable(output):
    """The lines without what depends on the terminal's width or on the processor's last digits."""
    output = LONG_DECIMAL.sub(lambda number: f"{float(number[0]):.6g}", output)
    lines = [" ".join(line.replace("─", " ").split()) for line in output.splitlines()]
    return "\n" + "".join(f"{line}\n" for line in lines if line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks(page, small_scale, capfd):
    text = page.read_text(encoding="utf-8")
    blocks = list(BLOCK.finditer(text))
    assert 2 * len(blocks) == text.count("```")
    names = {}
    stale_quotes = []
    printed = None  # By the block before, if it was run in full.
    end_of_block_before = 0
    for block in blocks:
        needs, language, content = block.groups()
        n_cuts_before = small_scale.n_cuts
        later_commands = []
        if language == "python":
            printed = run_python(content, needs, page, names, capfd)
        elif language == "sh":
            first_command, *later_commands = content.replace("\\\n", "").splitlines()
            printed = run_command(first_command, capfd)
        else:
            is_output = language == "text" and is_quote(text[end_of_block_before : block.start()])
            if is_output and printed is not None and comparable(content) not in comparable(printed):
                stale_quotes.append(f"The page quotes:\n{content}\nThe code prints:\n{printed}")
            printed = None
        if small_scale.n_cuts > n_cuts_before:
            printed = None
        for command in later_commands:
            run_command(command, capfd)
        end_of_block_before = block.end()
    assert not stale_quotes, "\n".join(stale_quotes)


@pytest.mark.parametrize(
    ("between", "quote", "is_stale"),
    [
        ("", "a 0.333333333", False),
        ("", "a 0.3", True),
        ("It prints:", "b", True),
        ("Another file is:", "b", False),
        ("<!-- Output varies. -->", "b", False),
    ],
)
def test_a_stale_quote_is_found(small_scale, capfd, between, quote, is_stale):
    page = Path("page.md")
    page.write_text(f"```python\nprint('a', 1 / 3)\n```\n\n{between}\n```text\n{quote}\n```\n")
    with pytest.raises(AssertionError, match="page quotes") if is_stale else nullcontext():
        test_code_blocks(page, small_scale, capfd)


@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.stem)
def test_notebooks(file, small_scale):
    names = {"__name__": "__main__"}
    for cell in json.loads(file.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            assert all(output["output_type"] != "error" for output in cell["outputs"])
            exec("".join(cell["source"]), names)
            if "parameters" in cell["metadata"].get("tags", ()):
                names |= {"REQUESTS": 300, "SECONDS": 86400}
    assert (names["table"].reward > 0).sum() >= 4


def test_a_short_run_of_the_example_beats_greedy_and_ends_with_its_card(
    small_scale, monkeypatch, capsys
):
    torch = pytest.importorskip("torch")
    threads = torch.get_num_threads()
    monkeypatch.setattr(sys, "argv", ["ppo.py", "--steps", "130000", "--out", "short"])
    try:
        runpy.run_path("examples/ppo.py", run_name="__main__")
    finally:
        torch.set_num_threads(threads)
    printed = capsys.readouterr().out
    assert "129,024 of 130,000 steps" in printed
    mean = float(re.search(r"this network +(\S+)", printed)[1])

    # The saved weights play as the network did, on the same few episodes as greedy.
    table = baselines.compare(["ppo-gnn:path=short", "greedy"], suite="standard-2")
    saved, greedy = (overall["ratio"] for overall in table.attrs["overall"])
    assert saved == pytest.approx(mean, abs=1e-3)
    assert mean > greedy + 0.05
    with pytest.raises(SystemExit):
        runpy.run_path("examples/ppo.py", run_name="__main__")
    assert "already holds a run" in capsys.readouterr().err


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"::: (\S+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
    packages = (gap_env, baselines, agents)
    assert set(listed) == {f"{one.__name__}.{name}" for one in packages for name in one.__all__}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.is_file(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
