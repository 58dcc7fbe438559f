"""Where the receiver's samples come from: a live bench here, or a recording in replay."""

import logging
import threading
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from hil.errors import RunError, StoppedError
from hil.events import announce
from hil.link import LinkClient, OlderTransmitterError
from hil.link.messages import MOST_ATTENUATION_DB, Command, Hello, Mute, SoundBurst, Transmission
from hil.ndarrays import Complex
from hil.settings.bench import BenchSettings
from hil.station.link_state import Memory
from hil.station.transmitter import SoundingController
from hil_drivers.interfaces import ReceiveDevices

log = logging.getLogger(__name__)

_OVERFLOW_TRIES = 3
_LONGEST_STEP_S = 60.0  # a capture, or the choice of a round, that takes longer has hung
_LEVEL_STEP_DB = 6.0
_HARD_CLIPPING = 0.02  # of the samples; the level then falls by two steps


class StartOver(Exception):
    """The bench has been changed, so that the captures since `begin` no longer compare."""


@dataclass
class Spent:
    """The cost of the captures since the last `end`, those that were thrown away too."""

    samples: int = 0
    beam_changes: int = 0
    """A burst is loaded once, and counts once."""
    _beams: object = None

    def add(self, transmission: Transmission | Mute, count: int) -> None:
        self.samples += count
        if isinstance(transmission, Mute):
            return
        is_burst = isinstance(transmission, SoundBurst)
        beams = transmission if is_burst else transmission.model_dump(include={"beam", "rx_beam"})
        self.beam_changes += beams != self._beams
        self._beams = beams


@dataclass(frozen=True, eq=False)
class Taken:
    """The subject of a `capture` event."""

    transmission: Transmission | Mute
    samples: Complex
    """(chains, count)."""
    clipped: bool
    """It is then thrown away, and the job starts over at a lower level."""

    def as_record(self) -> dict[str, Any]:
        count = self.samples.shape[1]
        return {"transmission": self.transmission.kind, "samples": count, "clipped": self.clipped}


class Air(Protocol):
    memory: Memory

    @property
    def spent(self) -> Spent: ...

    def begin(self) -> None:
        """Start a job."""

    def send(self, transmission: Transmission | Mute) -> None:
        """Put it on the air, and capture nothing."""

    def take(self, transmission: Transmission | Mute, count: int) -> Complex:
        """Return (chains, count) samples that were received while `transmission` was on air."""

    def end(self) -> None:
        """Take RF off the air, and raise if it was not on for every capture since `begin`."""

    def attending(self) -> AbstractContextManager[object]:
        """Keep the transmitter on through a block, however long a capture or a decision takes."""

    def restore_levels(self) -> None:
        """Undo, from the next `begin` on, what was done against clipping."""


class LiveAir:
    """Commands the transmitter over the link, then captures.

    An in-process emulator cannot see a transmitter in another process. There, `mirror` repeats
    on the local chip model each command that the other end has acknowledged.
    """

    def __init__(
        self,
        settings: BenchSettings,
        link: LinkClient,
        devices: ReceiveDevices,
        mirror: SoundingController | None = None,
    ) -> None:
        self._settings = settings
        self._link = link
        self._devices = devices
        self._mirror = mirror
        self.memory, self.spent = Memory(), Spent()
        self.gain_cut_db = 0.0
        """How far the receive gain has been lowered, to keep clear of clipping."""
        self.attenuation_db = 0.0
        """The same for the transmitter's level, once the gain can go no lower."""
        self._is_gain_due = False
        self.stopping = threading.Event()
        """Set from any thread, it ends the job at its next capture."""

    def begin(self) -> None:
        if self._is_gain_due:
            self._set_gain(self._settings.receiver.gain_db)
            self._is_gain_due = False
        try:
            self._send(Hello(settings=self._settings.shared(), attenuation_db=self.attenuation_db))
        except OlderTransmitterError:
            self.attenuation_db = 0.0
            raise self._clipped("and the transmitter's beamhil is too old to send less") from None
        if self._devices.array:
            self._devices.array.power(True)

    def send(self, transmission: Transmission | Mute) -> None:
        if self.stopping.is_set():
            raise StoppedError("the run was stopped.")
        try:
            self._send(transmission.model_copy(update={"rx_beam": None}))
        except OlderTransmitterError:
            if not (self.memory.has_beacon and getattr(transmission, "beacon", False)):
                raise
            self.memory = replace(self.memory, has_beacon=False)
            raise StartOver from None
        if self._devices.array and not isinstance(transmission, SoundBurst | Mute):
            beam = transmission.rx_beam or transmission.beam
            self._devices.array.steer(np.array(beam, dtype=np.int64))

    def take(self, transmission: Transmission | Mute, count: int) -> Complex:
        self.send(transmission)
        rate_hz = self._settings.radio.sample_rate_hz
        for _ in range(_OVERFLOW_TRIES):
            capture = self._devices.radio.capture(count)
            self.spent.add(transmission, count)
            if capture.clipped or not capture.overflowed:
                announce("capture", Taken(transmission, capture.samples, capture.clipped))
            if capture.clipped:
                self._turn_down(capture.samples)
                raise StartOver
            if not capture.overflowed:
                return capture.samples
        raise RunError(
            f"the receiver overflowed and lost samples {_OVERFLOW_TRIES} times in a row. Lower "
            f"radio.sample_rate_hz (now {rate_hz:g}), or on a USRP add num_recv_frames=256 to "
            "its uri."
        )

    def end(self) -> None:
        self._send(Mute())
        self.spent = Spent(_beams=self.spent._beams)  # an array keeps its beam with RF off

    def attending(self) -> AbstractContextManager[object]:
        return self._link.keeping_alive(_LONGEST_STEP_S)

    def forget(self) -> None:
        """Make the next alignment a cold start."""
        self.memory, self.spent = Memory(has_beacon=self.memory.has_beacon), Spent()
        self.restore_levels()

    def restore_levels(self) -> None:
        self._is_gain_due |= bool(self.gain_cut_db)
        self.gain_cut_db = self.attenuation_db = 0.0

    def _turn_down(self, samples: Complex) -> None:
        """Lower the receive gain, which costs a strong link nothing; failing that, the level."""
        peaks = np.maximum(np.abs(samples.real), np.abs(samples.imag))
        step_db = _LEVEL_STEP_DB * (2 if np.mean(peaks > 0.99) > _HARD_CLIPPING else 1)
        gain_db = self._settings.receiver.gain_db - self.gain_cut_db
        if (lowered_db := gain_db - self._set_gain(gain_db - step_db)) >= 1:
            self.gain_cut_db += lowered_db
            log.info("The receiver clipped: its gain is now %g dB.", gain_db - lowered_db)
        elif self.attenuation_db + step_db <= MOST_ATTENUATION_DB:
            self.attenuation_db += step_db
            log.info("The receiver clipped: the level is now %g dB down.", self.attenuation_db)
        else:
            error = self._clipped(f"even with the transmitter {self.attenuation_db:g} dB down")
            self.restore_levels()
            raise error

    def _set_gain(self, gain_db: float) -> float:
        """Return the gain reached. A radio need not be able to change it."""
        if set_gain := getattr(self._devices.radio, "set_gain", None):
            return float(set_gain(gain_db))
        return self._settings.receiver.gain_db

    def _clipped(self, despite: str) -> RunError:
        return RunError(
            f"the receiver clipped at its lowest gain, {despite}. Lower receiver.gain_db (now "
            f"{self._settings.receiver.gain_db:g}) or transmitter.gain_db (now "
            f"{self._settings.transmitter.gain_db:g}), add an attenuator, or remove an interferer."
        )

    def _send(self, command: Command) -> None:
        self._link.send(command)
        if self._mirror:
            self._mirror.execute(command)
