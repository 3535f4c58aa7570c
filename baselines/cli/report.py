"""``gap-bench report``: write the report on a folder of stored results."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from baselines.reporting.report import write_report
from gap_env.errors import printable


def report(
    folder: Annotated[Path, Argument(help="The folder that you gave 'gap-bench run' as --out.")],
    out: Annotated[
        Path | None, Option(help="Write the report in this folder.  [default: beside the results]")
    ] = None,
) -> None:
    """Write a run's results as HTML, CSV, Markdown and LaTeX.

    Open report.html for the ranking, the plots and the differences between policies. No episode is
    played again.

    \b
    Example:
      gap-bench report results/mine
    """
    for path in write_report(folder, out):
        print(printable(str(path)))
