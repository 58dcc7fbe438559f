"""Progress in a Jupyter notebook. Anywhere else it does nothing."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape
from typing import Any

from hil.progress import watching_progress

_REDRAW_S = 0.5
_is_shown: ContextVar[bool] = ContextVar("is_shown", default=False)


@contextmanager
def notebook_progress(label: str, total: int = 1, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Show a bar under the cell once the work has lasted a moment. Yields `advance(steps)`.

    Beside it stands the last `report_progress`. Work within this work gets no bar of its own.
    """
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel") or _is_shown.get():
        yield lambda _steps: None
        return
    bar, token = _Bar(label, total, done), _is_shown.set(True)
    try:
        with watching_progress(lambda doing: bar.update(0, doing)):
            yield bar.update
    finally:
        _is_shown.reset(token)
        bar.remove()


class _Bar:
    def __init__(self, label: str, total: int, done: int) -> None:
        self._label, self._total = label, total
        self._done = self._done_before = done
        self._began_s = self._drawn_s = time.monotonic()
        self._display: Any = None

    def update(self, steps: int, doing: str = "") -> None:
        self._done += steps
        if time.monotonic() - self._drawn_s < _REDRAW_S:
            return
        self._drawn_s = time.monotonic()
        filled, text = "", self._label
        if self._total > 1:
            filled = f' value="{self._done}" max="{self._total}"'
            text = f"{self._done:,} of {self._total:,} {text}"
        if fresh := self._done - self._done_before:
            left_s = (self._drawn_s - self._began_s) / fresh * (self._total - self._done)
            text += f", {left_s:,.0f} s left"
        text += f": {doing}" if doing else ""
        self._show(f"<progress{filled}></progress> {escape(text)}", text)

    def remove(self) -> None:
        if self._display:
            self._show("", "")

    def _show(self, markup: str, text: str) -> None:
        content = {"text/html": markup, "text/plain": text}
        if self._display:
            self._display.update(content, raw=True)
        else:
            display = sys.modules["IPython"].display.display
            self._display = display(content, raw=True, display_id=True)
