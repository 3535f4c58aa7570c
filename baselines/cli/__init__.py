"""``gap-bench``, one command a file."""

from baselines.cli import backtest, bounds, inspect, paper, policies, report, run, stress, watch
from baselines.cli.help import GroupedCommand
from baselines.cli.shell import launch, new_app

app = new_app(
    help="Compare policies for online generalized assignment.",
    epilog="Example: gap-bench run --policies greedy,sam-mix,resolve,ppo-3",
)
for command in (
    run.run,
    stress.stress,
    backtest.backtest,
    report.report,
    paper.paper,
    bounds.bounds,
    inspect.inspect,
    watch.watch,
    policies.policies,
):
    app.command(cls=GroupedCommand)(command)


def main() -> None:
    launch(app, "gap-bench")
