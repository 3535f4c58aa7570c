"""The flags that say how to read a file. Each is a keyword of ``load_instance``."""

from typing import Any

Flags = dict[str, tuple[Any, str]]
"""Each flag's type and help text, by the name of its parameter."""

_TABLE_FLAGS: Flags = {
    "columns": (
        str,
        "Say what your columns hold, as yours=ours. An example is pickup=time,dropoff=end,"
        "fare=reward.",
    ),
    "capacity": (
        str,
        "For a log without bins.csv: the capacity of a single bin, such as nodes=128. With "
        "--unit-demand it may be a plain number.",
    ),
    "departures": (
        bool,
        "Items leave again and free their room, as the column duration or end says.",
    ),
    "billing": (
        str,
        "'item' if a reward is paid once, or 'time' if it is a price per unit of time.  "
        "[default: item]",
    ),
    "time_unit": (
        str,
        "The unit of times that are plain numbers: ms, s, min, h or days. For dates, it is "
        "'excel' (45730.39) or 'compact' (20250314093000).",
    ),
    "unit_demand": (bool, "Each item takes 1 of any resource that has no column."),
    "unit_reward": (bool, "Each item pays 1, so a policy's reward is the number that it serves."),
    "counts": (bool, "Repeat each row of the log as often as its column 'count' says."),
    "flat": (
        bool,
        "Take each item's reward and sizes from its row in the log, not from types.csv.",
    ),
    "max_types": (
        int,
        "If the log's rows have their own rewards and sizes, merge similar rows into at most this "
        "many item types.",
    ),
    "stays": (
        str,
        "How long items stay in random episodes: 'exponential' around their type's mean, or "
        "'fixed' at it.  [default: exponential]",
    ),
    "slotted": (bool, "At most one item arrives in each part of the season in profile.csv."),
}
_UNTIDY_FILE_FLAGS: Flags = {
    "skip_bad_rows": (bool, "Leave out the log's rows that cannot be read, instead of stopping."),
    "skip_unknown": (bool, "Leave out the log's rows whose type is not in types.csv."),
    "missing_end": (
        str,
        "What to do with a row of the log that has no duration or end: 'keep' it as an item that "
        "never leaves, or 'drop' it.  [default: keep, but drop in an SWF file]",
    ),
    "decimal": (str, "The decimal mark, 'point' or 'comma', if a number like 1,234 is ambiguous."),
    "date_order": (str, "dmy, mdy or ymd, if a date like 01/02/2024 is ambiguous."),
    "timezone": (str, "The zone of timestamps that name none, such as Europe/Berlin."),
    "encoding": (str, "The files' text encoding, such as cp1251."),
}
_SPATIAL_FLAGS: Flags = {
    "cell_size": (
        float,
        "The side of the square cells into which the map is cut. Cells with tasks become bins, and "
        "cells with workers become item types.  [default: 0.5]",
    ),
    "radius": (float, "A worker can serve the cells that are nearer than this.  [default: 1]"),
    "pooled": (bool, "A bin holds as many items as its cell has tasks, instead of one."),
}
_OR_LIBRARY_FLAGS: Flags = {
    "problem": (int, "Which of the file's problems to read, counted from 0.  [default: 0]"),
    "sense": (str, "Whether the file lists each item's 'profit' or 'cost'.  [default: profit]"),
}

READER_FLAGS_BY_HEADING = {
    "Reading your tables or log": _TABLE_FLAGS,
    "Reading an untidy file": _UNTIDY_FILE_FLAGS,
    "Reading a map of workers and tasks (EverySender, gMission)": _SPATIAL_FLAGS,
    "Reading an OR-Library file": _OR_LIBRARY_FLAGS,
}
READER_FLAGS: Flags = {
    name: flag for flags in READER_FLAGS_BY_HEADING.values() for name, flag in flags.items()
}
