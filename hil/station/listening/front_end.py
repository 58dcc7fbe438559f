"""The samples of one job, rid of what acquisition found wrong with them, and what they cost."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, TypeVar

import numpy as np

from hil.errors import NoSyncError
from hil.link.messages import Mute, Transmission
from hil.ndarrays import Complex
from hil.settings.bench import BenchSettings
from hil.station.air import Air
from hil.station.diagnostics import Reception, diagnose
from hil.station.link_state import Band
from hil.station.steering import Steering
from hil.waveform.band import NOTCH_TAPS, is_live, notched, survey_band, unswapped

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
        self._powers: list[float] = []
        self._ever_live = np.zeros(settings.capabilities.receive_chains, bool)

    @property
    def band(self) -> Band:
        return self.air.memory.band

    def note(self, **found: Any) -> None:
        """Add to what is known of the band."""
        self.air.memory = replace(self.air.memory, band=replace(self.band, **found))

    @property
    def listened_s(self) -> float:
        return self.air.spent.samples / self.settings.radio.sample_rate_hz

    def take(self, command: Transmission, count: int) -> Complex:
        """Return a row for each receive polarization."""
        return self.steering.combined(self.take_chains(command, count))

    def take_chains(self, command: Transmission | Mute, count: int) -> Complex:
        """Return a row for each chain, with narrow interference removed and I and Q in order."""
        notches, mirrored = self.band.notches, self.band.mirrored_chains
        raw = self.air.take(command, count + NOTCH_TAPS * bool(notches))
        samples = notched(raw, notches) if notches else raw
        if mirrored:
            samples = unswapped(samples, np.isin(np.arange(len(samples)), mirrored))
        self._powers.append(_power(samples))
        self._ever_live |= is_live(raw)
        dead = np.flatnonzero(~self._ever_live)
        self.note(dead_chains=tuple(dead.tolist()))
        if not 0 < len(dead) < len(samples):
            return samples
        # With noise in it, a dead chain is one that receives nothing, which every later step knows.
        deviation = np.sqrt(min(self._powers) / 2)
        noise = np.random.default_rng(len(self._powers)).standard_normal((count, 2), np.float32)
        noise *= deviation
        return np.where(self._ever_live[:, None], samples, noise.view(np.complex64).T)

    def survey_band(self, count: int) -> None:
        """Look at the band with our transmitter off, and from now on remove what is narrow."""
        samples = self.air.take(Mute(), count)
        interference, notches = survey_band(samples, self.settings.radio.sample_rate_hz)
        self.air.memory = replace(self.air.memory, band=Band(interference, notches))
        self._powers.append(_power(notched(samples, notches) if notches else samples))

    def power_over_survey(self) -> float:
        """Return the last capture's power over that of the first, which surveyed the band."""
        return self._powers[-1] / self._powers[0] if self._powers[0] else 1.0

    def reception(self, **more: Any) -> Reception:
        counts = self.slipped_captures, self.broken_captures
        return Reception(
            self.settings, self.band, tuple(self._powers), self.resumed, *counts, **more
        )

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
        causes = [alert for alert in diagnose(self.reception()) if alert.is_certain]
        if causes:
            remedy = " ".join(alert.text for alert in causes)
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
            warning_codes=[alert.code for alert in causes],
        )


def _power(samples: Complex) -> float:
    """Sum the chains' powers, without their DC."""
    total = np.vecdot(samples, samples).real / samples.shape[1]
    return float(np.sum(total - np.abs(samples.mean(axis=1)) ** 2))
