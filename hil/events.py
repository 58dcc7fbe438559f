"""A run announces itself. The progress bar, the recorder and the live page are subscribers."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Event:
    kind: str
    """Such as `start`, `capture`, `acquisition`, `round`, `end`, `result` or `progress`."""
    subject: Any = field(default=None, repr=False)
    """What it is about, such as the `Measurement` of a round or the `Outcome` of a result."""
    details: Mapping[str, Any] = field(default_factory=dict)

    def as_record(self) -> dict[str, Any]:
        """Return the event as `json.dumps` takes it."""
        described = self.subject.as_record() if hasattr(self.subject, "as_record") else {}
        return {**described, **self.details, "kind": self.kind}


Subscriber = Callable[[Event], object]
_subscribers: ContextVar[tuple[Subscriber, ...]] = ContextVar("subscribers", default=())


def announce(kind: str, subject: Any = None, **details: Any) -> None:
    """Tell every subscriber, from any depth. One that raises does not spoil the run."""
    if subscribers := _subscribers.get():
        deliver(Event(kind, subject, details), subscribers)


def deliver(event: Event, subscribers: tuple[Subscriber, ...]) -> None:
    for subscriber in subscribers:
        try:
            subscriber(event)
        except Exception as error:
            log.warning("A subscriber failed, and the run goes on: %r", error)


@contextmanager
def subscribed(subscriber: Subscriber) -> Iterator[None]:
    """Pass on every event that this thread announces inside the block, once if blocks nest."""
    token = _subscribers.set(tuple(dict.fromkeys([*_subscribers.get(), subscriber])))
    try:
        yield
    finally:
        _subscribers.reset(token)
