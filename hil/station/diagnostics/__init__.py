"""What a bench's own captures say is wrong with it.

Each module here has a pure function `diagnose(reception)` that yields its alerts, and is found
where it stands. What the soundings say of a result is in `hil.core.check`.
"""

import pkgutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from importlib import import_module

from hil.core.sounder import Alert
from hil.settings.bench import BenchSettings
from hil.station.link_state import Band, LinkState
from hil.waveform import Reading


@dataclass(frozen=True, eq=False)
class Reception:
    """What one job has received so far."""

    settings: BenchSettings
    band: Band
    powers: tuple[float, ...]
    """Of each capture's samples, summed over the chains."""
    resumed: bool
    """The job took the link on trust, with no acquisition."""
    slipped_captures: int
    """Those that lost or repeated samples, and were taken again."""
    broken_captures: int
    """Those that did so at every try."""
    link: LinkState | None = None
    """As the job began with it; None if acquisition has failed."""
    readings: tuple[Reading, ...] = ()
    phase_moved: bool = False
    """A capture that was repeated had another carrier phase."""
    latches_late: bool = False
    """A beam that was repeated had the level of the one before it."""


def diagnose(reception: Reception) -> list[Alert]:
    return [alert for diagnostic in _diagnostics() for alert in diagnostic(reception)]


@cache
def _diagnostics() -> list[Callable[[Reception], Iterable[Alert]]]:
    modules = pkgutil.iter_modules(__path__)
    return [import_module(f"{__name__}.{module.name}").diagnose for module in modules]
