"""What every command shares: one-line errors, the terminal, and JSON output."""

import json
import os
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, NoReturn

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from baselines.benchmark.workers import WorkerError
from baselines.cli.help import GroupedCommand
from baselines.episode import PolicyError
from baselines.plugins.loading import allow_imports_from
from gap_env import InputError
from gap_env.errors import printable

_EXIT_FAILURE = 1
_EXIT_USER_ERROR = 2
_EXIT_INTERRUPTED = 130
"""What shells report for a program that was stopped by Ctrl-C."""

_STDOUT_DESCRIPTOR = 1
_STDERR_DESCRIPTOR = 2

_PIPED_TABLE_WIDTH = 160
"""Columns for a table that goes to a file or a pipe, where Rich would otherwise fold it at 80."""


def new_app(**options: Any) -> typer.Typer:
    """A Typer app with plain help pages and plain tracebacks. The keywords are Typer's."""
    return typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        **options,
    )


def add_command(app: typer.Typer, command: Callable[..., None]) -> None:
    """Make a function one of the app's commands, with its flags in groups on its help page."""
    app.command(cls=GroupedCommand)(command)


def launch(app: typer.Typer, program: str) -> NoReturn:
    """Run the command line, and exit.

    A user's mistake gets one line and exit code 2. An unexpected error keeps its traceback.
    """

    def stop(message: str, exit_code: int) -> NoReturn:
        tell(f"{program}: {message}")
        sys.exit(exit_code)

    allow_imports_from(Path.cwd())  # A user may name a policy as module.Class.
    _replace_unencodable_characters()
    _show_warnings_on_one_line(program)
    try:
        exit_code = app(sys.argv[1:] or ["--help"], prog_name=program, standalone_mode=False)
    except (InputError, PolicyError) as error:
        stop(str(error), _EXIT_USER_ERROR)
    except WorkerError as error:
        stop(str(error), _EXIT_FAILURE)
    except (KeyboardInterrupt, typer.Abort):
        exit_code = _EXIT_INTERRUPTED
    except Exception as error:
        # Typer does not export the class of its usage errors, so they are known by this method.
        if not hasattr(error, "format_message"):
            raise
        stop(_usage_message(error, program), _EXIT_USER_ERROR)

    if exit_code == _EXIT_INTERRUPTED:  # Typer may also catch the interrupt, and return this code.
        message = "Stopped. If results were being kept with --out, the same command resumes."
        stop(message, _EXIT_INTERRUPTED)
    sys.exit(exit_code or 0)


def _usage_message(error: Any, program: str) -> str:
    """Typer's complaint about a command line as a sentence, and where to read on."""
    complaint = error.format_message()
    if not complaint.endswith((".", "?")):
        complaint += "."
    if "unexpected extra argument" in complaint:
        complaint += " A value follows its option, and a list has commas but no spaces."
    context = getattr(error, "ctx", None)
    command = program if context is None else context.command_path
    return f"{complaint} See {command} --help."


def _replace_unencodable_characters() -> None:
    """Print "?" instead of failing where the terminal's encoding lacks a character such as ≥."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")


def _show_warnings_on_one_line(program: str) -> None:
    """Show each distinct warning once, and without the source line that raised it."""
    already_shown = set()

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        line = f"{program}: warning: {message}"
        if line not in already_shown:
            already_shown.add(line)
            tell(line)

    warnings.showwarning = show_warning


def tell(message: str) -> None:
    """Print one line on standard error."""
    print(printable(message), file=sys.stderr)


def command_line(program: str) -> str:
    """The command as it was typed."""
    return shlex.join([program, *sys.argv[1:]])


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """Send what policies and solvers print to standard error, to keep the result clean.

    Compiled code and child processes bypass ``sys.stdout``, so its descriptor is redirected too.
    """
    sys.stdout.flush()
    original_stdout = os.dup(_STDOUT_DESCRIPTOR)
    os.dup2(_STDERR_DESCRIPTOR, _STDOUT_DESCRIPTOR)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original_stdout, _STDOUT_DESCRIPTOR)
        os.close(original_stdout)


def print_json(content: Any) -> None:
    """Print strict JSON, which has no NaN and no infinity."""
    print(json.dumps(content, indent=1, allow_nan=False))


def print_table(
    title: str | None, header: Sequence[str], rows: Sequence[Sequence[str]], *, numeric: bool = True
) -> None:
    """Print a table whose cells are plain text, never markup.

    Args:
        header: the columns' names. If all are empty, no header is shown.
        numeric: whether to align every column but the first to the right.
    """
    table = Table(box=box.SIMPLE_HEAD, show_header=any(header), show_edge=False, pad_edge=False)
    for index, name in enumerate(header):
        holds_numbers = numeric and index > 0
        table.add_column(name, justify="right" if holds_numbers else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))

    width = None if sys.stdout.isatty() else _PIPED_TABLE_WIDTH
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    if title:
        console.print(printable(title), style="bold", soft_wrap=True)
    console.print(table, "")
