"""``gap-bench stress``."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import baselines
import gap_env
from baselines.cli import options, shell
from gap_env.errors import printable
from gap_env.io.files import require_new_folder


def stress(
    policy: Annotated[str, Argument(help="name, name:key=value or file.py:Class.")],
    out: Annotated[Path | None, Option(help="Save the instance as this new table folder.")] = None,
    history: Annotated[float, Option(help="h, the history's length as a share of T.")] = 0.5,
    matching: Annotated[bool, Option("--matching", help="Only matching instances.")] = False,
    seed: Annotated[int, Option(help="Seed of the search.")] = 0,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Search for the instance on which a policy does worst. It takes a minute or two.

    \b
    Example:
      gap-bench stress resolve --out results/worst
    """
    if out is not None:
        require_new_folder(out)
    shell.tell(f"Searching for the worst instance for {policy}.")
    with shell.quiet_stdout():
        found = baselines.stress(policy, history, matching, seed, jobs=jobs)
    if out is not None:
        gap_env.save_instance(found.instance, out)
    if json:
        shell.print_json({key: one for key, one in vars(found).items() if key != "instance"})
        return
    print(
        printable(
            f"At h = {history:g}, {policy} earns {found.ratio:.3f} of the offline optimum on the "
            f"worst instance found (95% interval {found.ci_low:.3f} to {found.ci_high:.3f}, on "
            "fresh episodes)."
        )
    )
    print(found.description)
    if found.guarantee is not None:
        print(f"Its proven guarantee there is {found.guarantee:.3f}.")
    if out is not None:
        words = [
            "--instance",
            str(out),
            f"--history={history:g}",
            "--episodes=1000",
            "--policies",
            policy,
        ]
        print(printable(f"Saved it in {out}. To play it: gap-bench run {shlex.join(words)}"))
