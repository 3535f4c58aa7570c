"""The code blocks of the README and the manual run as written, on fewer episodes."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
import typer.main

import agents.cli
import baselines.cli
from baselines.benchmark import play, runner
from baselines.benchmark.plan import Family
from gap_env import lp_bound, offline_optimum
from tests.support import DATA, ROOT, in_process

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- Needs .*\n)?```(\w+)\n((?s:.*?))```")
PROGRAMS = {"gap-bench": baselines.cli, "gap-train": agents.cli}
# Installing, CI and the speed measurements are not run from inside the tests.
SET_UP = ("make ", "python -m ", "pip install ", "source .venv", "pytest", "dask ")


@pytest.fixture
def small_scale(monkeypatch, tmp_path):
    pytest.importorskip("sb3_contrib")
    from agents.training import trainer, validation

    check, locally, start = Family.__post_init__, runner.play_locally, trainer.Trainer.__init__

    def one_episode(family):
        check(family)
        vars(family).update(graphs=1, episodes=1)

    def few_steps(self, folder, steps, *rest, **options):
        start(self, folder, 640, *rest, **options | {"jobs": 1})

    def hurried_optimum(*given, **options):
        return offline_optimum(*given, **options | {"work_limit": 0})

    monkeypatch.setattr(
        play, "online_bound", lambda one, horizon: lp_bound(one, one.rates * horizon)
    )
    monkeypatch.setattr(Family, "__post_init__", one_episode)
    monkeypatch.setattr(trainer.Trainer, "__init__", few_steps)
    monkeypatch.setattr(validation, "_FEWEST_EPISODES", 1)
    monkeypatch.setattr(validation, "_MOST_EPISODES", 1)
    monkeypatch.setattr(runner, "play_locally", lambda work, jobs: locally(work, 1))
    monkeypatch.setattr(play, "offline_optimum", hurried_optimum)
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    if DATA.is_dir():
        Path("data").symlink_to(DATA)
    yield
    sys.modules.pop("my_policy", None)


def run_command(line, capfd):
    program, *words = shlex.split(line, comments=True)
    if "paper" in words or "--scheduler" in words or (" data/" in line and not DATA.is_dir()):
        # The first two are slow, and have tests of their own. Here their flags are checked.
        command = typer.main.get_command(PROGRAMS[program].app)
        command = command.commands[words.pop(0)] if program == "gap-bench" else command
        command.make_context(program, words)
    else:
        code, _, said = in_process(PROGRAMS[program].main, capfd, *words)
        assert code == 0, f"{line}\n{said}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks(page, small_scale, capfd):
    text, names = page.read_text(encoding="utf-8"), {}
    blocks = BLOCK.findall(text)
    assert 2 * len(blocks) == text.count("```")
    for cannot_run, language, code in blocks:
        if language == "python":
            compiled = compile(code, page.name, "exec")
            if file := re.match(r"# (\w+\.py)\n", code):
                Path(file[1]).write_text(code, encoding="utf-8")
            if not cannot_run:
                exec(compiled, names)
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                if not line.startswith(SET_UP):
                    run_command(line, capfd)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.is_file(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
