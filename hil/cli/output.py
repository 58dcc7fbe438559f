"""Results on standard output; progress and warnings on standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any


def print_json(record: Mapping[str, Any]) -> None:
    print(json.dumps(_plain(record), allow_nan=False), flush=True)


def warn(message: str) -> None:
    print(f"hil: warning: {message}", file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Show a bar with the time left, on a terminal only. Yields `advance(steps)`."""
    if not sys.stderr.isatty() or total <= 1:
        yield lambda _steps: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task(escape(label), total=total, completed=done)
        yield lambda steps: bar.advance(task, steps)


def _plain(value: Any) -> Any:
    """Turn NumPy values into Python's, and what JSON cannot hold (NaN, infinity) into null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return [_plain(value.real), _plain(value.imag)]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
