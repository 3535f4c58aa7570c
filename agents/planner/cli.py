"""The command ``gap-train``: its options, its progress bar and its closing summary.

The training itself is in ``training.trainer``. That loads PyTorch, so it is imported only once the
options are checked and the extra ``agents`` is known to be installed.
"""

import importlib.util
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from agents.extra import require_extra
from agents.planner.registry import AGENTS, NEWEST
from agents.planner.weights import Weights, shipped
from baselines.benchmark.request import suitable_policies
from baselines.benchmark.workers import require_jobs
from baselines.cli import options, shell
from baselines.reporting import plots, tables
from gap_env import InputError, checks
from gap_env.errors import printable
from gap_env.simulation.scenario import Scenario

if TYPE_CHECKING:
    from agents.planner.training.trainer import Trainer

_BASELINES = ("reserve", "decompose", "resolve", "sam-mix")
"""A trained agent is compared with those of these policies that suit its problem."""


@options.with_scenario_options()
def train(
    flags: options.ScenarioArguments,
    out: Annotated[
        Path,
        Option(
            help="Keep the weights and checkpoints in this folder. If it holds a run already, "
            "that run resumes."
        ),
    ],
    steps: Annotated[
        int,
        Option(help="How many env steps to train for, including those of a run that resumes."),
    ] = 2_000_000,
    seed: Annotated[int, Option(help="The random seed of the network and the episodes.")] = 0,
    start_from: Annotated[
        str | None,
        Option(
            metavar="shipped|DIR",
            help="Fine-tune existing weights: 'shipped' for those that come with online-gap, or "
            "the folder of an earlier run.",
        ),
    ] = None,
    tensorboard: Annotated[
        bool, Option("--tensorboard", help="Write TensorBoard logs to OUT/tensorboard.")
    ] = False,
    agent: Annotated[
        str | None,
        Option(
            help=f"Which agent to train: {', '.join(AGENTS)}.  [default: that of the resumed run "
            f"or of --start-from, or else {NEWEST}]"
        ),
    ] = None,
    jobs: options.Jobs = None,
) -> None:
    """Train our agent ppo-3 again, or fine-tune it on your own problem.

    It trains on many kinds of generated problem, unless you give --env or --instance. The weights
    then play as the policy ppo-3:path=OUT.

    This agent's network works on features that planners compute. To train a network of your own,
    use agents.make_model in Python, or copy examples/ppo.py, which trains ppo-gnn.

    \b
    Example:
      gap-train --out runs/mine --start-from shipped --env OnlineGAP-Servers-v0
      gap-bench run --env OnlineGAP-Servers-v0 --policies ppo-3,ppo-3:path=runs/mine
    """
    steps = checks.whole("--steps", steps, 1, 10**12)
    seed = checks.whole("--seed", seed)
    checks.choice("--agent", agent, (None, *AGENTS))
    require_jobs(jobs)
    env_arguments = _env_arguments(flags)
    require_extra("gap-train")
    if tensorboard and importlib.util.find_spec("tensorboard") is None:
        raise InputError("--tensorboard needs TensorBoard. Run: pip install tensorboard")

    from agents.planner.training import checkpoint
    from agents.planner.training.trainer import Trainer

    agent, start = _agent_and_start(agent or checkpoint.agent_of(out), start_from)
    trainer = Trainer(
        out,
        steps,
        seed,
        arguments=env_arguments,
        start=start,
        agent=agent,
        command=shell.command_line("gap-train"),
        tensorboard=tensorboard,
        jobs=jobs,
    )
    _train_with_progress_bar(trainer)
    baseline_ratios = _score_baselines(trainer)
    _plot_learning_curve(trainer, baseline_ratios, out / "learning-curve.png")
    _print_summary(trainer, baseline_ratios, out, flags)


def _env_arguments(flags: options.ScenarioArguments) -> dict[str, Any] | None:
    """The env's keywords, with horizon and history filled in, or None for the curriculum."""
    if flags.env is None and "instance" not in flags.arguments:
        if flags.words:
            option = flags.words[0].partition("=")[0]
            raise InputError(
                f"{option} needs --instance or --env. Without either, the agent trains on many "
                f"kinds of problem, each with its own settings. Add one, or drop {option}."
            )
        return None
    scenario = Scenario(**flags.keywords())
    return flags.keywords() | {"horizon": scenario.horizon, "history": scenario.history}


def _agent_and_start(agent: str | None, start_from: str | None) -> tuple[str, Weights | None]:
    """The agent to train, and any weights to start from.

    ``agent`` is the one that the option or an existing run asks for, if either does.
    """
    if start_from is None:
        return agent or NEWEST, None
    start = shipped(agent or NEWEST) if start_from == "shipped" else Weights.load(start_from)
    if agent is not None and agent != start.agent:
        raise InputError(
            f"{start_from} holds weights of {start.agent}, not of {agent}. Start from weights of "
            f"{agent}, or train {start.agent} in a new folder."
        )
    return start.agent, start


def _train_with_progress_bar(trainer: "Trainer") -> None:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    if trainer.steps:
        shell.tell(f"Resuming from step {trainer.steps:,}.")
    console = Console(stderr=True)
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console) as bar:
        task = bar.add_task("Training", total=trainer.total_steps, completed=trainer.steps)
        for _ in trainer.run():
            latest = trainer.curve[-1]
            status = f"ratio {_format_ratio(trainer, latest.ratio)}"
            bar.update(task, completed=min(trainer.steps, trainer.total_steps), description=status)
            # A log file shows no moving bar, so it gets a line for each checkpoint.
            if latest.steps == trainer.steps and not console.is_terminal:
                shell.tell(f"step {trainer.steps:,}: {status}")


def _score_baselines(trainer: "Trainer") -> dict[str, float]:
    """The ratio of each suitable baseline on the run's validation episodes."""
    suitable = suitable_policies(trainer.validation.instance).split(",")
    return {name: trainer.validation.ratio(name) for name in _BASELINES if name in suitable}


def _plot_learning_curve(trainer: "Trainer", baseline_ratios: dict[str, float], path: Path) -> None:
    figure, (axes,) = plots.panels(1, 1, (6.4, 3.6))
    steps, ratios = zip(*trainer.curve, strict=True)
    axes.plot(steps, ratios, label="this agent", **plots.style_of(trainer.agent))
    for name, ratio in baseline_ratios.items():
        axes.axhline(ratio, color=plots.style_of(name)["color"], linestyle="--", label=name)
    measure = "the optimum" if trainer.validation.proven else "a bound on the optimum"
    axes.set(xlabel="steps", ylabel=f"share of {measure}", title="On the validation episodes")
    axes.legend(frameon=False)
    plots.save(figure, path)


def _print_summary(
    trainer: "Trainer",
    baseline_ratios: dict[str, float],
    out: Path,
    flags: options.ScenarioArguments,
) -> None:
    """Print the final ratios, and the command that benchmarks the new weights."""
    ratios = {"this agent": trainer.curve[-1].ratio, **baseline_ratios}
    rows = [(name, _format_ratio(trainer, ratio)) for name, ratio in ratios.items()]
    title = "Shares of the offline optimum, on episodes that were kept out of training"
    shell.print_table(title, ("policy", "ratio"), rows)
    if not trainer.validation.proven:
        print(tables.UNPROVEN_NOTE)
    print(printable(f"Saved the weights and learning-curve.png in {out}"))

    policies = ",".join([*baseline_ratios, f"{trainer.agent}:path={out}"])
    command = shlex.join(["gap-bench", "run", "--policies", policies, *flags.words])
    print(printable(f"To compare them with confidence intervals, run: {command}"))
    if any(word.startswith("--replay") for word in flags.words):
        print("For a fair score, give that command a --replay-range that training did not use.")


def _format_ratio(trainer: "Trainer", ratio: float) -> str:
    """The ratio as text, marked as a lower bound unless the validation optima are proven."""
    return f"{ratio:.3f}" if trainer.validation.proven else f"≥ {ratio:.3f}"


app = shell.new_app()
shell.add_command(app, train)


def main() -> None:
    shell.launch(app, "gap-train")
