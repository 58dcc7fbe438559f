"""The released home of `Tracker`."""

from hil.alignment.tracking.step import State
from hil.alignment.tracking.tracker import Tracker

__all__ = ["State", "Tracker"]
