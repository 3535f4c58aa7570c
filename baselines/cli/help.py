"""Help pages whose flags stand in groups."""

from typing import Any

from typer.core import TyperCommand

from baselines.cli.options import READER_FLAGS

_GROUPS = {
    "What to play": "policies env instance suite leaderboard fresh",
    "The problem": "horizon history n_bins n_types dim capacity resample replay replay_range "
    "observe_graph observe_season observe_context",
    "How much to play": "graphs episodes seed work_limit ceiling jobs scheduler",
    "Output": "out plot json",
    "Reading a file": " ".join(READER_FLAGS),
}
_FEW_FLAGS = 12


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        if len(self.params) <= _FEW_FLAGS:
            return super().format_options(ctx, formatter)
        sections: dict[str, list[Any]] = {title: [] for title in ("Arguments", *_GROUPS, "Other")}
        for one in self.get_params(ctx):
            titles = (title for title, names in _GROUPS.items() if one.name in names.split())
            title = "Arguments" if one.param_type_name == "argument" else next(titles, "Other")
            sections[title] += filter(None, [one.get_help_record(ctx)])
        with formatter.section("Options"):
            for title, records in sections.items():
                if records:
                    with formatter.section(title):
                        formatter.write_dl(records)
