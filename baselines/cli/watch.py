"""``gap-bench watch``: save a GIF of policies playing one episode."""

from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.benchmark.specs import policy_specs
from baselines.cli import options, shell
from baselines.viewing.film import save_film
from gap_env import InputError, checks
from gap_env.errors import printable

_DEFAULT_HORIZON = 100
"""Shorter than the env's default, so that the default number of frames shows nearly every step."""


@options.with_scenario_options()
def watch(
    flags: options.ScenarioArguments,
    policies: Annotated[
        str, Option(help=f"The policies, with commas between. {options.POLICY_HELP}")
    ] = "greedy,ppo-3",
    out: Annotated[Path, Option(help="The GIF file to write.")] = Path("watch.gif"),
    seed: Annotated[int, Option(help="The random seed of the episode.")] = 0,
    frames: Annotated[
        int, Option(help="The most frames to draw. A longer episode shows only some of its steps.")
    ] = 120,
    fps: Annotated[float, Option(help="Frames per second.")] = 8,
) -> None:
    """Save an animation of policies that play the same episode.

    It shows how each policy fills the bins. Unless the problem has a horizon of its own, --horizon
    is 100 here, so that nearly every step gets a frame.

    \b
    Example:
      gap-bench watch --policies greedy,ppo-3 --out watch.gif
    """
    if out.suffix.lower() != ".gif":
        example = out.with_suffix(".gif") if out.suffix else out / "watch.gif"
        raise InputError(f"--out names the GIF to write. End it in .gif, as in {example}.")
    arguments = flags.keywords()
    instance = arguments.get("instance")
    instance_has_horizon = instance is not None and instance.horizon is not None
    if flags.env is None and not instance_has_horizon:
        arguments.setdefault("horizon", _DEFAULT_HORIZON)

    policies_by_label = {}
    for name, spec in policy_specs(policies).items():
        label = f"{name} (oracle)" if spec.oracle else name
        policies_by_label[label] = spec.new()

    rewards = save_film(
        policies_by_label,
        arguments,
        seed=seed,
        max_frames=checks.whole("--frames", frames, 1, 1000),
        fps=checks.number("--fps", fps, 0.1, 50),
        path=out,
    )
    rows = [(label, f"{reward:.5g}") for label, reward in rewards.items()]
    shell.print_table(None, ("policy", "reward"), rows)
    print(printable(f"Saved {out}"))
