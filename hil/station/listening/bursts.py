"""A sweep in bursts: the array steps through its memory within one capture."""

import math

import numpy as np

from hil.ndarrays import Complex
from hil.progress import report_progress
from hil.station.listening.dwell import SINGLE_SYNC_SNR, most_repeats
from hil.station.listening.listener import Listener, Request
from hil.station.listening.stepped import Stepper, Swept
from hil.waveform import Frame, Reading

_WIDE_SYNC_SNR = 2.0  # below this, finding a narrow beam takes less than listening on a wide one
_NEAR_SHARE = 0.3  # of the peak gain


class Burster:
    """The syncs of all its bursts go out on one beam, and carry the phase from each to the next."""

    def __init__(self, listener: Listener, stepper: Stepper) -> None:
        self._listener = listener
        self._stepper = stepper
        self._sync: tuple[Complex, float] | None = None
        """That beam, and the power gain that it is taken to have."""
        self._first: Reading | None = None

    def sound(self, beams: Complex, slots: int) -> Swept:
        """Each output is the sum of so many slots."""
        listener, format = self._listener, self._listener.settings.frame
        self._sync = self._sync or self._choose_sync_beam()
        fitting = 2 * most_repeats(self._stepper.frame) // slots - format.sync_every
        most = max(format.most_soundings(min(listener.steering.burst_places, fitting)), 1)
        parts = np.array_split(beams, math.ceil(len(beams) / most))
        readings = []
        for index, part in enumerate(parts):
            report_progress(f"sounding, burst {index + 1} of {len(parts)}")
            readings.append(self._burst(part, slots, *self._sync))
        self._first = self._first or next((each for each in readings if each.heard), None)
        timed = np.repeat([each.heard for each in readings], [len(part) for part in parts])
        return joined_bursts(readings, self._first or readings[0], slots), timed, (*readings,)

    def _choose_sync_beam(self) -> tuple[Complex, float]:
        """If the syncs are faint, step through the sector until a beam gives them some gain."""
        listener, beamformer = self._listener, self._listener.steering.beamformer
        peak = beamformer.array.peak_power()
        # On free clocks the syncs must also give the phase, and the more often the better.
        wanted = _WIDE_SYNC_SNR if listener.settings.clock == "locked" else SINGLE_SYNC_SNR
        if listener.dwell.level * listener.link.gain < wanted:
            for beam in beamformer.covering():
                if listener.link.gain >= _NEAR_SHARE * peak:
                    break
                (captured,) = self._stepper.step_through(beam[None], 1.5 * peak)  # no side lobes
                if (gain := captured.sync_snr / listener.link.level) > listener.link.gain:
                    listener.aim(beam, gain)
        return beamformer.beams_of(np.array(listener.link.codes)), listener.link.gain

    def _burst(self, beams: Complex, slots: int, sync_beam: Complex, sync_gain: float) -> Reading:
        listener = self._listener
        frame = Frame(listener.settings.frame, len(beams))
        repeats = max(listener.dwell.repeats(frame, sync_gain), slots)
        request = Request(listener.steering.burst(sync_beam, beams), sync_beam, frame, repeats)
        first = listener.integrated_if_faint(request, sync_gain)
        if listener.front_end.resumed:
            return listener.capture(first).reading
        reading = listener.capture(first, listener.integrated_if_faint(request.longer(), 0)).reading
        if not reading.heard:
            raise listener.front_end.no_sync()
        return reading


def joined_bursts(readings: list[Reading], first: Reading, slots: int) -> Complex:
    """Return the soundings of several bursts, at the carrier phase of `first`."""
    turns = (np.exp(1j * np.angle(np.vdot(each.sync_gains, first.sync_gains))) for each in readings)
    outputs = (each.repeated[:, :, :slots].sum(axis=2) for each in readings)
    return np.concatenate([y * turn for y, turn in zip(outputs, turns, strict=True)], axis=-1)
