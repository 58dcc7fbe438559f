"""Results on standard output; progress and warnings on standard error."""

import json
import logging
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TextIO

from hil.progress import watching_progress
from hil.records import plain

_results: ContextVar[TextIO | None] = ContextVar("results", default=None)


def print_json(record: Mapping[str, Any]) -> None:
    print(json.dumps(plain(record), allow_nan=False), file=_results.get(), flush=True)


def is_known(value: Any) -> bool:
    return value is not None and not (isinstance(value, float) and math.isnan(value))


def reserve_stdout() -> None:
    """Keep standard output for `print_json`. All else, a vendor library's too, goes to stderr."""
    if not sys.stdout.isatty():
        _results.set(os.fdopen(os.dup(sys.stdout.fileno()), "w"))
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())


def abandon_stdout() -> None:
    """After a broken pipe, give what is still buffered somewhere to go."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), (_results.get() or sys.stdout).fileno())


def warn(message: str) -> None:
    print(f"hil: warning: {message}", file=sys.stderr, flush=True)


@cache
def warn_once(message: str) -> None:
    """The settings, a reader and every result may all have the same thing to say."""
    warn(message)


class WarningHandler(logging.Handler):
    """Shows what the library logs as the command's own warnings."""

    def emit(self, record: logging.LogRecord) -> None:
        warn_once(record.getMessage())


def on_terminal() -> bool:
    """A notebook's `!hil` has a terminal too, but one that cannot redraw a bar."""
    return sys.stderr.isatty() and "JPY_PARENT_PID" not in os.environ


@contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Show a bar with the time left, on a terminal only. Yields `advance(steps)`.

    Beside it stands the last `report_progress`. A single step gets the time spent instead.
    """
    if not on_terminal():
        yield lambda _steps: None
        return
    from rich import progress as bars
    from rich.console import Console

    counted = (bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn())
    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        *(counted if total > 1 else (bars.SpinnerColumn(), bars.TimeElapsedColumn())),
        bars.TextColumn("{task.fields[doing]}", markup=False),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task(label, total=total, completed=done, doing="")
        with watching_progress(lambda text: bar.update(task, doing=text)):
            yield lambda steps: bar.update(task, advance=steps, doing="")
