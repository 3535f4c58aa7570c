"""Warnings about columns that are not read, although they may mean something."""

import re
import warnings
from itertools import islice

from gap_env.errors import printable, quoted
from gap_env.io.tables.importer.cells import folded
from gap_env.io.tables.importer.log import STAY_COLUMNS
from gap_env.io.tables.importer.options import TableOptions
from gap_env.io.tables.importer.quantities import looks_like_amount
from gap_env.io.tables.importer.sheet import Sheet
from gap_env.io.tables.importer.synonyms import likely_mapping, our_synonym

_IDENTIFIER_HEADING = re.compile(
    r"(.*[_ -])?(id|index|no|nr|number|row|key|\d+)|(job|task|user)id|unnamed.*|#"
)

_PURPOSE_OF_OPTION = {
    "departures": "let items leave",
    "flat": "use each row's own numbers",
    "counts": "repeat each row that often",
}

_ROWS_SAMPLED = 20
"""How many first rows are examined to tell whether a column holds numbers."""


def warn_of_column_without_heading(sheet: Sheet) -> None:
    """Warn if such a column has content. The first is exempt: pandas writes its index there."""
    positions = [
        position
        for position, heading in enumerate(sheet.headings)
        if position > 0 and not folded(heading)
    ]
    if positions and any(sheet.cells(positions)):
        warnings.warn(
            f"{sheet.place} has a column without a heading, which is not used.", stacklevel=1
        )


def warn_of_unused_columns(log: Sheet, resources: list[str], options: TableOptions) -> None:
    """Give one warning that names a log's unused columns, and says how to use them.

    It leaves out labels and ids, and columns whose option the user has set to False.
    """
    unused = []
    unrecognized = []
    advice = []
    for column in log.columns:
        if column in log.used or (column == "reward" and options.unit_reward):
            continue
        option = _option_that_uses(column, resources)
        if column in STAY_COLUMNS and not log.used.isdisjoint(STAY_COLUMNS):
            unused.append(column)
            advice.append("The column duration takes precedence over end.")
        elif option is not None:
            if getattr(options, option) is not False:
                unused.append(column)
                advice.append(f"To {_PURPOSE_OF_OPTION[option]}, give {option}=True (--{option}).")
        elif _may_hold_data(log, column):
            unused.append(column)
            unrecognized.append(column)
    if not unused:
        return

    if unrecognized:
        advice.append(_advice_on_mapping(log, unrecognized))
    headings = ", ".join(quoted(log.heading_of(column)) for column in unused)
    if len(unused) == 1:
        finding = f"The column {headings} of {log.place} is not used."
    else:
        finding = f"The columns {headings} of {log.place} are not used."
    warnings.warn(" ".join([finding, *dict.fromkeys(advice)]), stacklevel=1)


def _option_that_uses(column: str, resources: list[str]) -> str | None:
    if column in STAY_COLUMNS:
        return "departures"
    if column == "reward" or column in resources:
        return "flat"
    if column == "count":
        return "counts"
    return None


def _may_hold_data(log: Sheet, column: str) -> bool:
    """Whether a column is headed like one of ours, or holds numbers that are no ids."""
    sample = [cell for cell in islice(log.cells([log.columns[column]]), _ROWS_SAMPLED) if cell]
    # A log has a time already, so a second one is no sign of a mistake.
    if column == "date" or our_synonym(column) not in (None, "time"):
        return True
    holds_amounts = bool(sample) and all(map(looks_like_amount, sample))
    return holds_amounts and not _IDENTIFIER_HEADING.fullmatch(column)


def _advice_on_mapping(log: Sheet, columns: list[str]) -> str:
    lacking = {"reward", "count", *STAY_COLUMNS}.difference(log.columns)
    likely = likely_mapping(columns, lacking)
    flag = "--columns price=reward"  # Only an example, unless a heading suggests one of ours.
    if likely:
        ours, theirs = next(iter(likely.items()))
        flag = log.columns_flag_with({theirs: ours})
    dropping = ",".join(f"{column}=" for column in columns)
    return (
        f"If a column holds a reward, a stay or a size, give it our name for that with columns=, "
        f"as in {flag}. To leave it out without a warning, map it to nothing "
        f"('{printable(dropping)}')."
    )
