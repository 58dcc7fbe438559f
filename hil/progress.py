"""Lets long work at any depth say what it is doing, to whoever cares to show it."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from hil.events import announce, subscribed


def report_progress(text: str) -> None:
    """Say what is going on, in a few words such as "listening, 0.4 of 2 s"."""
    announce("progress", text=text)


def watching_progress(show: Callable[[str], None]) -> AbstractContextManager[None]:
    """Pass every report that is made inside the block to `show`."""
    return subscribed(
        lambda event: show(event.details["text"]) if event.kind == "progress" else None
    )
