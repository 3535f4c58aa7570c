"""``gap-bench stress``: search for the instance on which a policy does worst."""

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
    policy: Annotated[str, Argument(help=f"The one policy to test. {options.POLICY_HELP}")],
    out: Annotated[
        Path | None,
        Option(help="Save the worst instance as tables in this new folder, to play it again."),
    ] = None,
    history: Annotated[float, Option(help=options.HISTORY_HELP)] = 0.5,
    matching: Annotated[
        bool,
        Option(
            "--matching",
            help="Search only among matching instances, in which each item takes one place in a "
            "bin. Some policies, such as zhang, play no others.",
        ),
    ] = False,
    seed: Annotated[int, Option(help="The random seed of the search.")] = 0,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Search for the problem on which a policy does worst.

    It tries hundreds of small instances, and reports the one on which the policy earns the lowest
    share of the offline optimum. That takes a minute or two. The result is no proof, since a worse
    instance may exist. 'gap-bench score' includes this search.

    \b
    Example:
      gap-bench stress resolve --out results/worst
    """
    if out is not None:
        require_new_folder(out)
    with shell.quiet_stdout():
        worst = baselines.stress(
            policy, history=history, matching=matching, seed=seed, jobs=jobs, progress=True
        )
    if out is not None:
        gap_env.save_instance(worst.instance, out)

    if json:
        shell.print_json({key: value for key, value in vars(worst).items() if key != "instance"})
        return
    result = (
        f"At h = {history:g}, {policy} earns {worst.ratio:.3f} of the offline optimum on the "
        f"worst instance found (95% interval {worst.ci_low:.3f} to {worst.ci_high:.3f}, on "
        "episodes that the search did not use)."
    )
    print(printable(result))
    print(worst.description)
    if worst.guarantee is not None:
        print(f"The policy is proven to earn at least {worst.guarantee:.3f} there, on average.")
    print("A search is no proof: a worse instance may exist.")
    if out is not None:
        print(
            printable(
                f"Saved the instance in {out}. To play it: {_run_command(out, policy, history)}"
            )
        )


def _run_command(folder: Path, policy: str, history: float) -> str:
    """The command that plays the policy on the saved instance."""
    words = ["gap-bench", "run", "--instance", str(folder)]
    words += [f"--history={history:g}", "--episodes=1000", "--policies", policy]
    return shlex.join(words)
