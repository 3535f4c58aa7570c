"""The LaTeX files keep a label as text, and fit the page of a plain article."""

import shutil
import subprocess

import pytest

from baselines.reporting import export, latex
from baselines.scoring import layout
from baselines.scoring.card import Card, stored_rows
from tests.baselines.reporting.handmade import findings, on_graphs, on_hard_suite

LABEL = "my_agent #1 & 50%"
ODD_LABEL = '[λ] "a" --b `c` Δ'


@pytest.mark.parametrize(
    ("text", "escaped"),
    [
        (LABEL, r"my\_agent \#1 \& 50\%"),
        ("--fresh a---b c-d", "-{}-fresh a-{}-{}-b c-d"),
        ("λ=0.9, Δ", r"$\lambda$=0.9, $\Delta$"),
    ],
)
def test_text_stays_text(text, escaped):
    assert latex.escape(text) == escaped


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
@pytest.mark.parametrize(
    "preamble",
    [r"\documentclass{article}", r"\documentclass[twocolumn]{article}\usepackage{graphicx}"],
)
def test_the_card_and_the_summaries_compile_and_fit_the_page(tmp_path, preamble):
    stored = stored_rows()
    own = [stored[1]._replace(policy=label, stored=False) for label in (LABEL, ODD_LABEL)]
    run = on_graphs(LABEL, range(8), proven=0) + on_graphs(ODD_LABEL, range(1, 9))
    hard = on_hard_suite(LABEL, [7, 8, 9])
    parts = [
        layout.as_latex(Card(own + stored)),
        export.as_latex(findings(tmp_path / "run", run, oracles=[ODD_LABEL])),
        export.as_latex(findings(tmp_path / "hard", hard, suite="hard-1")),
    ]
    # A ragged right margin leaves only a table that can be too wide.
    lines = [preamble, r"\begin{document}\raggedright", *parts, r"\end{document}"]
    (tmp_path / "page.tex").write_text("\n".join(lines), encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout
    assert b"Overfull \\hbox" not in done.stdout
