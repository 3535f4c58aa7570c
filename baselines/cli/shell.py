"""What every command shares: one-line errors, the terminal, and JSON output."""

import functools
import json
import os
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, NoReturn

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from baselines.benchmark.workers import WorkerError
from baselines.episode import PolicyError
from baselines.plugins.loading import allow_imports_from
from gap_env import InputError
from gap_env.errors import printable


def new_app(**options: Any) -> typer.Typer:
    return typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        **options,
    )


def launch(app: typer.Typer, program: str) -> NoReturn:
    """Run a command. A user's mistake gets one line and exit code 2."""

    def stop(message: str, code: int) -> NoReturn:
        tell(f"{program}: {message}")
        sys.exit(code)

    allow_imports_from(Path.cwd())  # For module.Class.
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")
    warn_once = functools.cache(tell)
    warnings.showwarning = lambda message, *_, **__: warn_once(f"{program}: warning: {message}")
    try:
        code = app(sys.argv[1:] or ["--help"], prog_name=program, standalone_mode=False)
    except (InputError, PolicyError) as error:
        stop(str(error), 2)
    except WorkerError as error:
        stop(str(error), 1)
    except (KeyboardInterrupt, typer.Abort):
        code = 130
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer does not export its usage errors.
            raise
        stop(f"{error.format_message().rstrip('.')}. See --help.", 2)
    if code == 130:
        stop("Stopped. With --out, the same command goes on from here.", 130)
    sys.exit(code or 0)


def tell(message: str) -> None:
    """One line on standard error."""
    print(printable(message), file=sys.stderr)


def command_line(program: str) -> str:
    """The command as it was typed."""
    return shlex.join([program, *sys.argv[1:]])


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """Send what policies and solvers print to standard error, to keep the result clean."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=1, allow_nan=False))


def print_table(
    title: str | None, header: Sequence[str], rows: Sequence[Sequence[str]], *, numeric: bool = True
) -> None:
    """A table whose cells are plain text, never markup."""
    table = Table(box=box.SIMPLE_HEAD, show_header=any(header), show_edge=False, pad_edge=False)
    for index, name in enumerate(header):
        table.add_column(name, justify="right" if numeric and index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    width = None if sys.stdout.isatty() else 160
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    if title:
        console.print(printable(title), style="bold", soft_wrap=True)
    console.print(table, "")
