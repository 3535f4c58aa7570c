"""``gap-bench run``: compare policies on the same episodes, and print who earns most."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from baselines.benchmark.request import SWEPT, RunSize, make_plan
from baselines.cli import options, shell
from baselines.comparing import run_plan
from baselines.reporting import charts, plots, tables
from baselines.reporting.answers import answers
from baselines.reporting.findings import Findings
from gap_env import InputError

_LEGEND = (
    "A ratio is the reward as a share of the offline optimum, the best packing in hindsight.",
    "D is the number of resources, T an episode's length, and h the history's as a share of T.",
)


@options.with_scenario_options(SWEPT)
def run(
    flags: options.ScenarioArguments,
    policies: Annotated[
        str | None,
        Option(
            help=f"The policies, with commas between. {options.POLICY_HELP} {options.LABEL_HELP}  "
            "[default: some that suit the problem]"
        ),
    ] = None,
    graphs: Annotated[
        int | None,
        Option(
            help="How many graphs to generate. A graph is one set of bins and item types, with "
            "their rewards and sizes.  [default: 10]"
        ),
    ] = None,
    episodes: Annotated[
        int | None, Option(help="How many episodes to play on each graph.  [default: 50]")
    ] = None,
    seed: Annotated[
        int | None, Option(help="The random seed of the graphs and episodes.  [default: 0]")
    ] = None,
    suite: Annotated[
        str | None,
        Option(
            help="Play a fixed set of episodes, so that your numbers compare with anyone's. Use "
            "standard-2, which has eight families of problems. hard-1 has problems that are made "
            "to defeat policies, and standard-1 is the older suite."
        ),
    ] = None,
    leaderboard: Annotated[
        bool,
        Option(
            "--leaderboard",
            help="With --suite, also show our own policies, whose results come with the suite.",
        ),
    ] = False,
    fresh: Annotated[
        bool,
        Option(
            "--fresh",
            help="With --suite, compute everything here, instead of using the results and optima "
            "that come with it.",
        ),
    ] = False,
    ceiling: Annotated[
        bool,
        Option(
            "--ceiling",
            help="Also show the ceiling: a ratio that no policy exceeds on average unless it knows "
            "the future.",
        ),
    ] = False,
    work_limit: Annotated[
        float | None,
        Option(
            help="How long the solver may work on one episode's offline optimum. The unit is "
            "roughly a second, but counts the same on every machine.  [default: 10]"
        ),
    ] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: Annotated[
        Path | None,
        Option(
            help="Keep the results and a plot in this folder. After an interruption, the same "
            "command resumes."
        ),
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Save a plot of the ratios in this .png, .svg or .pdf file.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Compare policies on the same episodes.

    It prints each policy's ratio, which is its reward as a share of the best packing in hindsight,
    and says which policy earns most. It plays the paper's randomly generated problems, unless you
    give --suite, --env or --instance. For the figures to publish, use 'gap-bench score'.

    \b
    Example:
      gap-bench run --policies greedy,sam-mix,resolve --dim 1,2 --episodes 5
      gap-bench run --suite standard-2 --policies ppo-3 --leaderboard
    """
    if suite is None and (leaderboard or fresh):
        flag = "--leaderboard" if leaderboard else "--fresh"
        raise InputError(f"{flag} works only with a suite. Add --suite standard-2.")
    if plot is not None:
        plots.require_format(plot)
    run_size = RunSize(
        graphs=graphs, episodes=episodes, seed=seed, work_limit=work_limit, ceiling=ceiling
    )
    with shell.quiet_stdout():
        plan = make_plan(
            policies,
            flags.arguments,
            run_size,
            env=flags.env,
            suite=suite,
            leaderboard=leaderboard,
            fresh=fresh,
            command=shell.command_line("gap-bench"),
        )
        for refusal in plan.skipped:
            shell.tell(f"Skipped: {refusal}")
        findings = run_plan(plan, out=out, jobs=jobs, scheduler=scheduler, progress=True)

    if json:
        shell.print_json(_as_json(findings, is_suite=bool(suite)))
    else:
        _print_findings(findings)
        if suite:
            print("To get a policy's mean and worst case for a paper, run: gap-bench score POLICY")

    if plot is None and out is not None:
        plot = out / "ratios.png"
    if plot is not None:
        plots.save(charts.headline(findings), plot)
        shell.tell(f"Saved the plot as {plot}")


def _as_json(findings: Findings, *, is_suite: bool) -> dict[str, Any]:
    content = {"rows": [summary._asdict() for summary in findings.summaries]}
    if is_suite:
        content["overall"] = [score._asdict() for score in findings.overall]
    if findings.worst:
        content["worst"] = [lowest._asdict() for lowest in findings.worst]
    return content


def _print_findings(findings: Findings) -> None:
    # The suite of hard instances has too many settings to print a table for each.
    shown = tables.suite_tables(findings) if findings.worst else tables.all_tables(findings)
    for table in shown:
        shell.print_table(table.title, table.header, table.rows)
    for line in (*_LEGEND, *tables.notes(findings), *answers(findings)):
        print(line)
