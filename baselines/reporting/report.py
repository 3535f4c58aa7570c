"""A folder's results as one self-contained HTML page, and as CSV, Markdown and LaTeX tables."""

import base64
import io
import os
from collections import defaultdict
from pathlib import Path
from statistics import fmean
from typing import Any

from baselines.benchmark.store import open_store
from baselines.reporting import plots, tables
from baselines.reporting.answers import answers
from baselines.reporting.findings import Findings, everything_in, findings_of
from baselines.reporting.statistics import Difference, Summary
from gap_env import InputError
from gap_env.errors import printable
from gap_env.io.files import as_path, write_text


def write_report(
    folder: str | os.PathLike[str], out: str | os.PathLike[str] | None = None
) -> list[Path]:
    """Write the report into ``out``, by default beside the results, and return its files."""
    import jinja2

    with open_store(folder) as store:
        found = findings_of(store, everything_in(store))
        summaries, paired = found.summaries, found.differences
        record = {
            "commands": store.commands(),
            "facts": store.shared_facts(),
            "versions": store.versions(),
        }
    if not summaries:
        raise InputError(
            f"{folder} holds no finished episode yet. Run its gap-bench command again."
        )

    by_setting: dict[tuple[Any, ...], list[Difference]] = defaultdict(list)
    for difference in paired:
        by_setting[difference[:4]].append(difference)
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    engine = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = engine.from_string(template).render(
        tables=tables,
        printable=printable,
        names={summary.policy: tables.label(summary) for summary in summaries},
        leaderboards={} if found.worst else leaderboards(summaries),
        answers=answers(found),
        found=found,
        settings=found.by_setting(),
        differences=by_setting,
        notes=tables.notes(found),
        plots=_plots(found),
        **record,
    )
    files = {
        "report.html": page,
        "summary.csv": tables.as_csv(Summary._fields, summaries),
        "differences.csv": tables.as_csv(Difference._fields, paired),
        "summary.md": tables.as_markdown(found),
        "summary.tex": tables.as_latex(found),
    }
    target = as_path(folder if out is None else out)
    target = target.parent if out is None and target.is_file() else target
    for name, text in files.items():
        write_text(target / name, text)
    return [target / name for name in files]


def leaderboards(summaries: list[Summary]) -> dict[str, list[dict[str, Any]]]:
    """Per kind of instance, each policy's mean over the settings, and how many it played."""
    groups: dict[str, dict[str, list[Summary]]] = defaultdict(lambda: defaultdict(list))
    for summary in summaries:
        if summary.ratio is not None:
            groups[summary.instance][tables.label(summary)].append(summary)
    boards = {}
    for instance, policies in groups.items():
        entries: list[dict[str, Any]] = [
            {
                "policy": policy,
                "ratio": fmean(summary.ratio or 0.0 for summary in played),
                "settings": len(played),
                "unproven": any(summary.unproven for summary in played),
                "seconds": fmean(summary.seconds_per_decision for summary in played),
            }
            for policy, played in policies.items()
        ]
        # A mean over fewer settings is not comparable, so it ranks below the complete ones.
        boards[instance] = sorted(entries, key=lambda entry: (-entry["settings"], -entry["ratio"]))
    return boards


def _plots(found: Findings) -> list[tuple[str, str]]:
    figures = {
        f"Ratio over the {over}": plots.curves(found, over) for over in ("history", "horizon")
    }
    if found.scores or found.worst or not any(figures.values()):
        figures = {"Ratios": plots.headline(found)}
    images = []
    for caption, figure in figures.items():
        if figure is not None:
            figure.savefig(image := io.BytesIO(), format="png", dpi=110)
            images.append((caption, base64.b64encode(image.getvalue()).decode()))
    return images
