"""One device that serves both ends of a link is opened once, and closed by its last user."""

import threading
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")


class Pool(Generic[T]):
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._locks: WeakValueDictionary[Hashable, threading.RLock] = WeakValueDictionary()
        self._devices: dict[Hashable, T] = {}
        self._users: Counter[Hashable] = Counter()

    def take(self, key: Hashable, open_device: Callable[[], T]) -> T:
        with self._lock_of(key):
            if key not in self._devices:
                self._devices[key] = open_device()
            self._users[key] += 1
            return self._devices[key]

    def give_back(self, key: Hashable, close_device: Callable[[T], object]) -> None:
        """Call once for each `take`."""
        with self._lock_of(key):
            self._users[key] -= 1
            if not self._users[key]:
                del self._users[key]
                close_device(self._devices.pop(key))

    def _lock_of(self, key: Hashable) -> threading.RLock:
        """One each, so that a device which hangs as it opens or closes holds up no other."""
        with self._lock:
            return self._locks.setdefault(key, threading.RLock())
