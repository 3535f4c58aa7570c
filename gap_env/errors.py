"""The errors that a caller can mend, and the means to word them."""

from collections.abc import Iterable

from gymnasium.error import ResetNeeded


class InputError(ValueError):
    """An argument or a file is wrong. The message names the cause and the mend."""


class MissingFileError(InputError, FileNotFoundError):
    """A path leads nowhere."""


class NoStaysError(InputError):
    """Items are to leave, but the tables do not say when."""


class NoEpisodeError(ResetNeeded, RuntimeError):
    """The env was used before its first reset, or after its episode ended."""


def quoted(value: object) -> str:
    """A short and harmless spelling of a user's value, for a message."""
    try:
        text = repr(value)
    except ValueError:  # Python refuses to spell an integer of thousands of digits.
        return "a huge number"
    return printable(text if len(text) <= 60 else text[:57] + "...")


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a terminal cannot obey them."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known name, or nothing when none is near."""
    from difflib import get_close_matches

    folded = {other.casefold(): other for other in known}
    nearest = get_close_matches(name[:200].casefold(), folded, n=1)
    return f" Did you mean {quoted(folded[nearest[0]])}?" if nearest else ""
