"""``gap-train``."""

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from agents.extra import require_extra
from baselines.cli import options, shell
from baselines.reporting import plots, tables
from gap_env import InputError, OnlineGAPEnv
from gap_env.toolkit import checks, printable

if TYPE_CHECKING:
    from agents.training.trainer import Trainer

app = shell.new_app()


@app.command()
@options.with_reader_options
def train(
    reading: options.Reading,
    out: Annotated[Path, Option(help="The run's folder. A run that is there goes on.")],
    steps: Annotated[int, Option(help="Decisions to learn from, in all.")] = 2_000_000,
    seed: Annotated[int, Option(help="Seed of the network and the episodes.")] = 0,
    start_from: Annotated[
        str | None, Option(metavar="shipped|DIR", help="Begin with these weights.")
    ] = None,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Log to OUT/tensorboard.")] = False,
    instance: options.InstancePath = None,
    horizon: Annotated[float | None, Option(help="T, with --instance.  [default: 250]")] = None,
    history: Annotated[float | None, Option(help="h, with --instance.  [default: 0.5]")] = None,
    replay: options.Replay = False,
    replay_range: options.ReplayRange = None,
) -> None:
    """Train the agent on fresh random graphs, or on your own instance.

    \b
    Example:
      gap-train --out runs/mine
      gap-bench run --policies resolve,ppo,ppo:path=runs/mine
    """
    steps, seed = checks.whole("--steps", steps, 1, 10**12), checks.whole("--seed", seed)
    given: dict[str, Any] = {
        "instance": options.read_instance(instance, reading),
        "horizon": horizon,
        "history": history,
        "replay": replay or None,
        "replay_range": options.replay_range(replay_range),
    }
    arguments = {name: value for name, value in given.items() if value is not None}
    if instance is not None:
        arguments = {"horizon": 250.0, "history": 0.5} | arguments
        OnlineGAPEnv(**arguments)
    elif arguments:
        option = next(iter(arguments)).replace("_", "-")
        raise InputError(f"--{option} needs --instance: without one, training varies it. Add one.")
    require_extra("gap-train")
    if tensorboard and importlib.util.find_spec("tensorboard") is None:
        raise InputError("--tensorboard needs TensorBoard. Run: pip install tensorboard")

    from agents.training.trainer import Trainer
    from agents.weights import SHIPPED, Weights

    start = None
    if start_from is not None:
        start = Weights.load(SHIPPED["ppo-2"] if start_from == "shipped" else start_from)
    command = shell.command_line("gap-train")
    trainer = Trainer(out, steps, seed, arguments or None, start, agent="ppo-2", command=command, tensorboard=tensorboard)
    _show_progress(trainer)
    _conclude(trainer, out)


def _show_progress(trainer: "Trainer") -> None:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    if trainer.steps:
        shell.tell(f"Going on from step {trainer.steps:,}.")
    console = Console(stderr=True)
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console) as bar:
        task = bar.add_task("Training", total=trainer.total, completed=trainer.steps)
        for _ in trainer.run():
            measured_at, ratio = trainer.curve[-1]
            status = f"ratio {_ratio(trainer, ratio)}"
            bar.update(task, completed=min(trainer.steps, trainer.total), description=status)
            if measured_at == trainer.steps and not console.is_terminal:
                shell.tell(f"step {trainer.steps:,}: {status}")


def _conclude(trainer: "Trainer", out: Path) -> None:
    rivals = {name: trainer.validation.ratio(name) for name in ("resolve", "sam-mix")}
    figure, (axes,) = plots.panels(1, 1, (6.4, 3.6))
    axes.plot(*zip(*trainer.curve, strict=True), "o-", color=plots.COLOURS[0], label="this agent")
    for (name, ratio), colour in zip(rivals.items(), plots.COLOURS[1:], strict=False):
        axes.axhline(ratio, color=colour, linestyle="--", label=name)
    measure = "the optimum" if trainer.validation.proven else "a bound on the optimum"
    axes.set(xlabel="steps", ylabel=f"share of {measure}", title="On the validation episodes")
    axes.legend(frameon=False)
    plots.save(figure, out / "learning-curve.png")

    ratios = {"this agent": trainer.curve[-1][1], **rivals}
    rows = [(name, _ratio(trainer, ratio)) for name, ratio in ratios.items()]
    shell.print_table("On the validation episodes", ("policy", "ratio"), rows)
    if not trainer.validation.proven:
        print(tables.UNPROVEN_NOTE)
    print(printable(f"Saved the weights and learning-curve.png in {out}"))
    print(printable(f"For intervals: gap-bench run --policies sam-mix,resolve,ppo:path={out}"))


def _ratio(trainer: "Trainer", ratio: float) -> str:
    return f"{'' if trainer.validation.proven else '≥ '}{ratio:.3f}"


def main() -> None:
    shell.launch(app, "gap-train")
