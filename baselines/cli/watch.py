"""``gap-bench watch``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.benchmark.specs import policy_specs
from baselines.cli import options, shell
from baselines.viewing.film import save_film
from gap_env import InputError, checks
from gap_env.errors import printable

_SHORT_HORIZON = 100


@options.with_scenario_options()
def watch(
    flags: options.ScenarioArguments,
    policies: Annotated[str, Option(help="The policies to show.")] = "greedy,ppo-3",
    out: Annotated[Path, Option(help="The GIF to write.")] = Path("watch.gif"),
    seed: Annotated[int, Option(help="Seed of the episode.")] = 0,
    frames: Annotated[int, Option(help="The most frames; a longer episode skips steps.")] = 120,
    fps: Annotated[float, Option(help="Frames per second.")] = 8,
) -> None:
    """Save a GIF of policies side by side on one episode. The horizon defaults to 100.

    \b
    Example:
      gap-bench watch --policies greedy,ppo-3 --out watch.gif
    """
    if out.suffix.lower() != ".gif":
        raise InputError(
            f"--out names the GIF to write. End it in .gif, as in {out / 'watch.gif'}."
        )
    arguments = flags.keywords()
    if flags.env is None and getattr(arguments.get("instance"), "horizon", None) is None:
        arguments.setdefault("horizon", _SHORT_HORIZON)
    players = {
        label + " (oracle)" * one.oracle: one.new() for label, one in policy_specs(policies).items()
    }
    frames, fps = checks.whole("--frames", frames, 1, 1000), checks.number("--fps", fps, 0.1, 50)
    rewards = save_film(players, arguments, seed, frames, fps, out)
    rows = [(label, f"{reward:.5g}") for label, reward in rewards.items()]
    shell.print_table(None, ("policy", "reward"), rows)
    print(printable(f"Saved {out}"))
