"""``gap-bench score``: the one card of figures to report for a policy."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from baselines.cli import options, shell
from baselines.scoring import layout
from baselines.scoring.api import make_card


def score(
    policies: Annotated[
        list[str],
        Argument(
            metavar="POLICY",
            help=f"One or more policies. {options.POLICY_HELP} {options.LABEL_HELP}",
        ),
    ],
    out: Annotated[
        Path | None,
        Option(
            help="Keep the results in this folder, with the card as LaTeX, CSV and PNG. After an "
            "interruption, the same command resumes."
        ),
    ] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
) -> None:
    """Get the figures to report for a policy.

    It prints a score card, with your policy above our agents, the paper's Sam policies and greedy.
    Each figure is a share of the offline optimum, which is the best packing in hindsight:

    \b
      mean    the average over the eight families of the suite standard-2
      worst   the lowest on any problem that a search finds against your policy
      proven  the worst case that a theorem guarantees, if there is one

    The policy must be able to play problems of any size. A card takes 50,000 to 100,000 episodes
    for each policy, so give --out to be able to resume.

    \b
    Example:
      gap-bench score mine=sb3:path=model.zip --out results/mine
      gap-bench score mine=sb3:path=seed-0.zip mine=sb3:path=seed-1.zip
    """
    with shell.quiet_stdout():
        card = make_card(
            ",".join(policies),
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            progress=True,
            command=shell.command_line("gap-bench"),
        )
    if json:
        shell.print_json({"rows": [row.flat() for row in card.rows], "notes": layout.notes(card)})
    else:
        table = layout.terminal_table(card)
        shell.print_table(table.title, table.header, table.rows)
        print("\n".join(layout.notes(card)))
    if out is not None:
        shell.tell(f"Saved {', '.join(layout.FILE_NAMES)} in {out}")
