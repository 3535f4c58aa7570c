"""The warning that names a log's columns which are not read and may mean something."""

import re
import warnings
from itertools import islice

from gap_env.errors import quoted
from gap_env.io.tables.log import STAYS
from gap_env.io.tables.options import Options
from gap_env.io.tables.quantities import looks_like_amount
from gap_env.io.tables.sheet import Sheet

_LIKE = {
    "reward": r"price|reward|revenue|value|amount|fare|profit",
    "count": r"count|quantity|qty|replicas",
    "duration": r"duration|lifetime|stay|runtime",
    "end": r"(end|stop|finish|deletion|departure)([_ ]?(time|date|at))?",
}
_MAP = "map"
_IDENTIFIER = re.compile(
    r"(.*[_ -])?(id|index|no|nr|number|row|key|\d+)|(job|task|user)id|unnamed.*|#"
)


def name_unused_columns(sheet: Sheet, resources: list[str], options: Options) -> None:
    """Labels and ids are harmless, and so is a column that an option has turned off."""
    advice = {
        name: text
        for name in sheet.columns
        if name not in sheet.used and (text := _advice(sheet, name, resources, options))
    }
    if advice:
        listed = ", ".join(quoted(sheet.headings[sheet.columns[name]]) for name in advice)
        which = f"column {listed} of {sheet.place} is"
        if len(advice) > 1:
            which = f"columns {listed} of {sheet.place} are"
        sentences = dict.fromkeys(text for text in advice.values() if text != _MAP)
        if unknown := [name for name, text in advice.items() if text == _MAP]:
            sentences[_how_to_map(unknown)] = None
        warnings.warn(f"The {which} not used. {' '.join(sentences)}", stacklevel=1)


def _advice(sheet: Sheet, name: str, resources: list[str], options: Options) -> str:
    if name in STAYS and sheet.used.intersection(STAYS):
        return "The column duration goes before end."
    for names, option, purpose in (
        (STAYS, "departures", "let items leave"),
        (("reward", *resources), "flat", "use each row's own numbers"),
        (("count",), "counts", "repeat each row that often"),
    ):
        if name in names:
            turned_off = getattr(options, option) is False
            return "" if turned_off else f"To {purpose}, give {option}=True (--{option})."
    cells = list(filter(None, islice(sheet.cells([sheet.columns[name]]), 20)))
    numeric = bool(cells) and all(map(looks_like_amount, cells)) and not _IDENTIFIER.fullmatch(name)
    return _MAP if numeric or name == "date" or _like(name) else ""


def _like(name: str) -> str | None:
    return next((ours for ours, names in _LIKE.items() if re.fullmatch(names, name)), None)


def _how_to_map(names: list[str]) -> str:
    name = next(filter(_like, names), names[0])
    mapping, dropping = f"{name}={_like(name) or 'ours'}", ",".join(f"{one}=" for one in names)
    return (
        f"If one of ours is meant, map it with columns= (--columns {quoted(mapping)}). To leave "
        f"a column out, map it to nothing ({quoted(dropping)})."
    )
