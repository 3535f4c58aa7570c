"""``gap-bench paper``: run the paper's experiments, and draw its six figures."""

from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.cli import options, shell
from baselines.comparing import run_plan
from baselines.paper.experiments import experiment_figures, paper_plan
from baselines.paper.guarantees import matching_figure, packing_figure
from baselines.reporting import plots
from baselines.reporting.report import write_report
from baselines.theory.parameters import DEFAULT_DELTA, log_inverse
from gap_env.errors import printable

_WHERE_TO_GET_DATA = (
    "Skipping the two EverySender figures. Get dataset/real/EverySender_cap1/data_00.txt from "
    "github.com/BUAA-BDA/SpatialCrowdsourcing-GOMA, and give it with --data."
)

_CURVE_POINTS = 31
_QUICK_CURVE_POINTS = 11
"""Points on each curve of the theorems' figures. Each one takes a search for parameters."""


@options.with_reader_options
def paper(
    reader_arguments: options.ReaderArguments,
    data: Annotated[
        Path | None,
        Option(
            help="The file data_00.txt of the data set EverySender. Without it, figures 3 and 4 "
            "are left out, and the command says where to get it."
        ),
    ] = None,
    out: Annotated[
        Path,
        Option(
            help="Keep the results and figures in this folder. After an interruption, the same "
            "command resumes."
        ),
    ] = Path("results/paper"),
    quick: Annotated[
        bool,
        Option(
            "--quick",
            help="Play fewer settings and episodes, for a first look. A full run reuses them.",
        ),
    ] = False,
    policies: Annotated[
        str,
        Option(
            help="Policies to draw beside the paper's own, with commas between. "
            + options.POLICY_HELP
        ),
    ] = "",
    seed: Annotated[int, Option(help="The random seed of the graphs and episodes.")] = 0,
    delta: options.Delta = DEFAULT_DELTA,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Repeat the paper's experiments, and draw its six figures.

    The paper is "Sample-Based Online Generalized Assignment Problem with Unknown Poisson Arrivals"
    by Li, Wang and Yan. Figures 1 and 2 show its theorems, 3 and 4 its experiment on real data, and
    5 and 6 that on generated problems.

    \b
    Example:
      gap-bench paper --quick --policies ppo-3 --data data_00.txt
    """
    log_inverse(delta)  # This refuses an invalid δ now, and not after the experiments.
    if data is not None and (data / "data_00.txt").is_file():
        data = data / "data_00.txt"
    everysender = options.read_instance(data, reader_arguments, path_flag="--data")

    with shell.quiet_stdout():
        plan = paper_plan(
            everysender,
            extra_policies=policies,
            quick=quick,
            seed=seed,
            command=shell.command_line("gap-bench"),
        )
        if everysender is None:
            shell.tell(_WHERE_TO_GET_DATA)
        for refusal in plan.skipped:
            shell.tell(f"Skipped: {refusal}")
        findings = run_plan(plan, out=out, jobs=jobs, scheduler=scheduler, progress=True)

    points = _QUICK_CURVE_POINTS if quick else _CURVE_POINTS
    figures = {
        "figure-1-theorem-1.png": matching_figure(points, delta),
        "figure-2-theorem-2.png": packing_figure(points, delta),
    }
    figures.update(experiment_figures(findings))
    for name, figure in figures.items():
        plots.save(figure, out / name)

    written = [out / name for name in figures] + write_report(out)
    for path in written:
        print(printable(str(path)))
