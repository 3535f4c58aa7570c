"""The command ``gap-bench``, with one module for each of its subcommands.

A subcommand is a function. Typer makes its flags from the parameters, and its help page from the
docstring, in which a line with only ``\\b`` keeps the next paragraph from being rewrapped.
``options.py`` has the flags that several subcommands share, and ``shell.py`` prints their output.
"""

from baselines.cli import (
    backtest,
    bounds,
    inspect,
    paper,
    policies,
    report,
    run,
    score,
    stress,
    watch,
)
from baselines.cli.shell import add_command, launch, new_app

_INTRODUCTION = """Compare policies for online resource allocation.

Items, such as jobs or bookings, arrive one by one. A policy must at once put each into a bin with
room, such as a server, or reject it. It is judged by its ratio: its reward as a share of the
offline optimum, which is the best packing in hindsight.

\b
Where to start:
  Get the figures to report for a trained agent:
    gap-bench score mine=sb3:path=model.zip
  Compare some of our policies:
    gap-bench run --policies greedy,sam-mix,resolve,ppo-3 --episodes 5
  Find the best policy for your own log, in which items leave again:
    gap-bench backtest log.csv --capacity cores=64
"""

app = new_app(help=_INTRODUCTION, epilog="For a command's options, run: gap-bench COMMAND --help")
for command in (
    score.score,
    run.run,
    stress.stress,
    backtest.backtest,
    inspect.inspect,
    policies.policies,
    report.report,
    watch.watch,
    paper.paper,
    bounds.bounds,
):
    add_command(app, command)


def main() -> None:
    """The entry point of the installed command."""
    launch(app, "gap-bench")
