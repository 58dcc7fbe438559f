"""The samples of one job, a row for each receive polarization, and the count of what they cost."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from hil.errors import NoSyncError
from hil.link.messages import Transmission
from hil.ndarrays import Complex
from hil.settings.bench import BenchSettings
from hil.station.air import Air
from hil.station.steering import Steering

_SLIP_TRIES = 6
_SLIP_TRIES_ONCE_KNOWN = 2  # a fault that lasts is not worth six captures each time


class _MaySlip(Protocol):
    @property
    def slipped(self) -> bool: ...


Read = TypeVar("Read", bound=_MaySlip)


class FrontEnd:
    def __init__(
        self, air: Air, settings: BenchSettings, steering: Steering, resumed: bool
    ) -> None:
        self.air = air
        self.settings = settings
        self.steering = steering
        self.resumed = resumed
        """The link was taken on trust, so a capture that detects nothing is not taken again."""
        self.air_slots = 0.0
        """Of the frames and beacons that were asked for, without a capture's margins."""
        self.sounding_slots = 0
        """The part of `air_slots` that was soundings."""
        self.slipped_captures = 0
        """Those that lost or repeated samples, and were taken again."""
        self.broken_captures = 0
        """Those that did so at every try, and were used as they were."""

    @property
    def listened_s(self) -> float:
        return self.air.spent.samples / self.settings.radio.sample_rate_hz

    def take(self, command: Transmission, count: int) -> Complex:
        return self.steering.combined(self.air.take(command, count))

    def take_whole(
        self,
        command: Transmission,
        count: int,
        read: Callable[[Complex], Read],
        first: Read | None = None,
    ) -> Read:
        """Read a capture, or begin with `first`, and take more while samples were dropped."""
        reading = first or read(self.take(command, count))
        for _ in range((_SLIP_TRIES_ONCE_KNOWN if self.broken_captures else _SLIP_TRIES) - 1):
            if not reading.slipped:
                break
            self.slipped_captures += 1
            reading = read(self.take(command, count))
        self.broken_captures += reading.slipped
        return reading

    def no_sync(self) -> NoSyncError:
        format = self.settings.frame
        if self.broken_captures:
            remedy = (
                "The receiver keeps losing or repeating samples: lower radio.sample_rate_hz, and "
                "check the radio's cable and the host's load."
            )
        elif format.has_strong_sync:
            remedy = "frame.reference_backoff_db = 0 sends at full power, and listens longer."
        elif self.air.memory.has_beacon:
            remedy = f"frame.max_listen_s ({format.max_listen_s:g}) limits the search."
        else:
            remedy = "The transmitter's beamhil is too old for a longer search; install this one."
        seconds = self.listened_s
        time = f"{seconds:.2f} s" if seconds >= 0.1 else f"{1e3 * seconds:.1f} ms"
        return NoSyncError(
            f"no sync was heard in the whole sweep, after listening for {time}. Check that the "
            "path is clear, that the gains are high enough, and that the carrier offset is within "
            f"frame.max_offset_hz ({format.max_offset_hz:g}); `hil doctor` tests the bench. "
            + remedy,
            listened_s=seconds,
            soundings=self.sounding_slots,
            beam_changes=self.air.spent.beam_changes,
        )
