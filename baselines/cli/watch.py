"""``gap-bench watch``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.benchmark.contenders import contenders
from baselines.cli import options, shell
from baselines.viewing.film import save_film
from gap_env import InputError
from gap_env.toolkit import checks, printable


@options.with_reader_options
def watch(
    reading: options.Reading,
    policies: Annotated[str, Option(help="The policies to show.")] = "greedy,ppo",
    out: Annotated[Path, Option(help="The GIF to write.")] = Path("watch.gif"),
    instance: options.InstancePath = None,
    replay: options.Replay = False,
    replay_range: options.ReplayRange = None,
    dim: Annotated[int, Option(help="Dimensions of the synthetic graph.")] = 2,
    horizon: Annotated[float, Option(help="T.")] = 100,
    history: Annotated[float, Option(help="h.")] = 0.5,
    seed: Annotated[int, Option(help="Seed of the episode.")] = 0,
    frames: Annotated[int, Option(help="The most frames; a longer episode skips steps.")] = 120,
    fps: Annotated[float, Option(help="Frames per second.")] = 8,
) -> None:
    """Save a GIF of policies side by side on one episode.

    \b
    Example:
      gap-bench watch --policies greedy,ppo --out watch.gif
    """
    if out.suffix.lower() != ".gif":
        raise InputError(
            f"--out names the GIF to write. End it in .gif, as in {out / 'watch.gif'}."
        )
    arguments = {
        "instance": options.read_instance(instance, reading),
        "replay": replay,
        "replay_range": options.replay_range(replay_range),
        "dim": dim,
        "horizon": horizon,
        "history": history,
    }
    players = {
        label + " (oracle)" * one.oracle: one.new() for label, one in contenders(policies).items()
    }
    frames, fps = checks.whole("--frames", frames, 1, 1000), checks.number("--fps", fps, 0.1, 50)
    rewards = save_film(players, arguments, seed, frames, fps, out)
    rows = [(label, f"{reward:.5g}") for label, reward in rewards.items()]
    shell.print_table(None, ("policy", "reward"), rows)
    print(printable(f"Saved {out}"))
