"""Help pages that list a command's flags in groups, under headings."""

from typing import Any

from typer.core import TyperCommand

from baselines.cli.options import SCENARIO_FIELDS
from baselines.cli.reader_flags import READER_FLAGS_BY_HEADING

_PARAMETERS_BY_HEADING = {
    "Training": {"steps", "start_from", "agent"},
    "What to play": {"policies", "env", "instance", "data", "suite", "leaderboard", "fresh"},
    "The problem": set(SCENARIO_FIELDS),
    "How much to play": {
        "quick",
        "graphs",
        "episodes",
        "seed",
        "work_limit",
        "ceiling",
        "jobs",
        "scheduler",
    },
    "Output": {"out", "plot", "json", "frames", "fps", "tensorboard"},
    **{heading: set(flags) for heading, flags in READER_FLAGS_BY_HEADING.items()},
}
"""A parameter goes under the first heading that lists it, or else under "Other"."""

_MAX_UNGROUPED_PARAMETERS = 12
"""A command with no more than this many is easier to read as one plain list."""


class GroupedCommand(TyperCommand):
    """A command whose help page groups its flags, if it has many."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        if len(self.params) <= _MAX_UNGROUPED_PARAMETERS:
            super().format_options(ctx, formatter)
            return

        headings = ("Arguments", *_PARAMETERS_BY_HEADING, "Other")
        entries_by_heading: dict[str, list[Any]] = {heading: [] for heading in headings}
        for parameter in self.get_params(ctx):
            entry = parameter.get_help_record(ctx)
            if entry is not None:
                entries_by_heading[_heading_for(parameter)].append(entry)

        with formatter.section("Options"):
            for heading, entries in entries_by_heading.items():
                if entries:
                    with formatter.section(heading):
                        formatter.write_dl(entries)


def _heading_for(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return "Arguments"
    for heading, names in _PARAMETERS_BY_HEADING.items():
        if parameter.name in names:
            return heading
    return "Other"
