"""Progress of work that may take hours, and so may run with no terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from hil.cli.output import on_terminal, progress

_LOG_INTERVAL_S = 10


@contextmanager
def counted_progress(things: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Show a bar on a terminal, and in a log a line now and then. Yields `advance(steps)`."""
    began_s = logged_s = time.monotonic()
    fresh = 0

    def log(steps: int) -> None:
        nonlocal fresh, logged_s
        fresh += steps
        if fresh and time.monotonic() - logged_s > _LOG_INTERVAL_S:
            logged_s = time.monotonic()
            left = timedelta(seconds=round((logged_s - began_s) / fresh * (total - done - fresh)))
            print(f"{done + fresh:,} of {total:,} {things}, {left} left", file=sys.stderr)

    with progress(things, total, done) as advance:
        yield advance if on_terminal() else log
