"""A bench as a `Sounder`: beams in, and what the matched filter makes of their captures out."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hil._released import ReleasedSounder
from hil.alignment import Estimate
from hil.beams.beamformer import Beamformer
from hil.beams.subsets import SCOUTED_SHARE
from hil.core.sounder import Alert, Conditions, Measurement
from hil.events import announce
from hil.limits import check_count
from hil.link.messages import Transmission
from hil.ndarrays import Complex, Real
from hil.settings.bench import BenchSettings
from hil.station.diagnostics import diagnose
from hil.station.link_state import LinkState
from hil.station.listening import level
from hil.station.listening.bursts import Burster
from hil.station.listening.dwell import most_repeats
from hil.station.listening.front_end import FrontEnd
from hil.station.listening.latch import latches_late
from hil.station.listening.listener import Captured, Listener, Request
from hil.station.listening.stepped import Stepper
from hil.waveform import LinkQuality, Reading, data_frame

_BEAM_CHANGE_SLOTS = 100.0  # a few round trips, against a slot with its sync and its transfer
_SURVEY_FRAMES = 16  # enough for most dwells on a strong link
_MOST_PHASE_DRIFT_RAD = 0.35  # costs a coherent sweep 1% of its gain
_PHASE_CHECKS = 2
_AIMED_SHARE = 0.8  # of the peak gain, for a beam that was aligned
_LEAST_BORNE_OUT = 0.6, 0.75
"""A data burst over what the strongest sounding promises, if that is noisy and if it is not."""
_MOST_BORNE_OUT = 4.0  # 2.5 for a path between two beams, and 2 dB for noise


def beam_change_slots(settings: BenchSettings) -> float:
    """Return what a search is told that a change of beam costs."""
    return _BEAM_CHANGE_SLOTS if settings.sweep == "stepped" else 0.0


def conditions_of(settings: BenchSettings, beamformer: Beamformer, snr_db: float) -> Conditions:
    """Return those that the settings promise."""
    return Conditions(
        beamformer,
        settings.pairs,
        snr_db,
        settings.coherent,
        beam_change_slots=beam_change_slots(settings),
        phase_is_tracked=settings.coherent and settings.clock == "free",
    )


class BenchSounder(ReleasedSounder):
    """It lasts for one job, and begins with the link that acquisition returned."""

    def __init__(self, front_end: FrontEnd, link: LinkState) -> None:
        self.front_end = front_end
        self.settings = front_end.settings
        self.steering = front_end.steering
        self.model = self.steering.beamformer.array
        self.listener = Listener(front_end, link)
        self._stepper = Stepper(self.listener)
        self._burster = Burster(self.listener, self._stepper)
        self._acquired = link
        self._noise_variance: float | None = None
        self._phase_moved = self._latches_late = False
        if link.level_is_rough:
            self._survey()

    @property
    def link(self) -> LinkState:
        return self.listener.link

    @property
    def conditions(self) -> Conditions:
        promised = conditions_of(self.settings, self.steering.beamformer, self.snr_db())
        # A burst's syncs restore the phase on any clocks.
        is_lost = self.settings.sweep == "stepped" and (self.link.runs_free or self._phase_moved)
        return replace(
            promised, coherent=promised.coherent and not is_lost, dwell=self.slots_to_hear()
        )

    def measure(self, beams: Complex, dwell: int = 1) -> Measurement:
        """Equal rows in a run are one steer and one capture, with one carrier phase."""
        check_count("dwell", dwell, most_repeats(self._stepper.frame))
        front_end, before = self.front_end, replace(self.front_end.air.spent)
        is_lost = self.listener.captures and not self.listener.has_detected
        if is_lost and not (self.listener.may_persist or front_end.resumed):
            raise front_end.no_sync()
        front_end.sounding_slots += len(beams) * len(self.steering.outputs) * dwell
        sweep = self._burster if self.settings.sweep == "burst" else self._stepper
        y, timed, readings = sweep.sound(beams, dwell)
        # Fixed from the first round on: a scale that moved between rounds would bend the pattern.
        self._noise_variance = self._noise_variance or level.noise_variance(self.listener)
        spent = front_end.air.spent
        measurement = Measurement(
            beams,
            y[:, : self.settings.pairs[1]] / math.sqrt(self._noise_variance * dwell),
            dwell,
            censored=~timed & self.listener.dwell.is_faint,
            readings=readings,
            listened_s=(spent.samples - before.samples) / self.settings.radio.sample_rate_hz,
            beam_changes=spent.beam_changes - before.beam_changes,
        )
        announce("round", measurement)
        return measurement

    def confirm(self) -> bool:
        """Trust `clock = "locked"` only as far as the samples bear it out."""
        if self.settings.sweep == "burst" or not self.conditions.coherent:
            return True
        self._phase_moved = self.model.phases_known and self.phase_has_moved()
        return not self._phase_moved

    def feed_back(self, beam: Complex, tx_pol: Complex, rx_pol: Complex) -> LinkQuality | None:
        """Have the transmitter apply the beam, and measure its data burst."""
        listener = self.listener
        frame, gain = data_frame(self.settings.frame), _AIMED_SHARE * self.model.peak_power()
        repeats = listener.dwell.repeats(frame, gain, needs_marker=False)
        request = Request(self.steering.feedback(beam, tx_pol), beam, frame, repeats)
        noise = self._noise_variance or level.noise_variance(listener)
        is_stepped = self.settings.sweep == "stepped" and bool(listener.captures)
        if is_checked := is_stepped and not self.front_end.resumed:
            self.front_end.air.send(request.command)  # so that a late array has this beam too
        link = listener.capture_data(listener.integrated_if_faint(request, gain), rx_pol, noise)
        if not (link.heard or self.front_end.resumed) and listener.dwell.is_faint:
            # Multipath may have had much of the level.
            link = listener.capture_data(request.longer(integrated=True), rx_pol, noise)
        if is_checked and self._belies_the_soundings(link):
            self._latches_late = latches_late(listener)
            link = listener.capture_data(listener.integrated_if_faint(request, gain), rx_pol, noise)
        if link.heard:
            # With no patterns, only the soundings say what gain the best beam has.
            measured = level.loudest(listener) / self.link.level
            listener.aim(beam, gain if self.model.patterns_known else measured or gain)
        return link

    def alerts(self) -> list[Alert]:
        reception = self.front_end.reception(
            link=self._acquired,
            readings=tuple(each.reading for each in self.listener.captures),
            phase_moved=self._phase_moved,
            latches_late=self._latches_late,
        )
        return diagnose(reception)

    def take(self, transmission: Transmission, count: int) -> Complex:
        """Return (receive polarizations, count) samples of a transmission of your own."""
        return self.front_end.take(transmission, count)

    def figures(self, estimate: Estimate) -> dict[str, Any]:
        """Return what a result says of the link and of the cost so far."""
        front_end = self.front_end
        slot_s = self.settings.frame.slot_samples / self.settings.radio.sample_rate_hz
        return {
            "snr_db": self.snr_db(estimate),
            "offset_hz": self.link.clocks.offset_hz,
            "air_time_s": front_end.air_slots * slot_s,
            "sync_air_time_s": (front_end.air_slots - front_end.sounding_slots) * slot_s,
            "listened_s": front_end.listened_s,
            "beam_changes": front_end.air.spent.beam_changes,
        }

    def slots_to_hear(self, peak_gain: float | None = None) -> int:
        """Return the slots that this link calls for on a beam with that gain, or a narrow one."""
        return self.listener.dwell.sounding_slots(peak_gain or self.model.peak_power())

    def snr_db(self, toward: Estimate | float | None = None) -> float:
        """Return the SNR of a slot, toward a result or an angle in degrees, or over the sector."""
        directions: Real | None = None
        if toward is not None and self.model.patterns_known:
            angles = toward.angles if isinstance(toward, Estimate) else (toward,)
            directions = self.model.direction_of(*angles)[None]
        return level.slot_snr_db(self.listener, directions)

    def phase_has_moved(self) -> bool:
        """Repeat the strongest captures, and tell whether the carrier phase has changed since."""
        return any(
            _has_turned(each.reading, self.listener.capture_again(each.request).reading)
            for each in self._strongest_stepped()[:_PHASE_CHECKS]
        )

    def _belies_the_soundings(self, link: LinkQuality) -> bool:
        """Tell whether a data burst is far from the strongest sounding, as on another beam."""
        loudest = level.loudest(self.listener)
        margin = np.clip(1 - 2 * math.sqrt(2 / max(loudest, 1)), *_LEAST_BORNE_OUT)
        # The burst puts the power of both polarizations into the better one, or the only one.
        most = 2 * loudest / self.settings.frame.backoff
        least = most / self.settings.pairs[1]
        return not margin * least < 10 ** (link.level_db / 10) < _MOST_BORNE_OUT * most

    def _strongest_stepped(self) -> list[Captured]:
        stepped = [each for each in self.listener.captures if each.request.frame.is_one_beam]
        if not stepped:
            beam = self.steering.beamformer.beams_of(np.array([self.link.codes]))
            stepped = self._stepper.step_through(beam, self.link.gain / 2)
        return sorted(stepped, key=lambda each: -each.reading.sync_energy)

    def _survey(self) -> None:
        """Find the level on a codebook, which acquisition may have detected by any lobe.

        A search opens with these beams too, so their captures are kept for it.
        """
        beamformer, peak = self.steering.beamformer, self.model.peak_power()
        every = beamformer.covering()
        share = SCOUTED_SHARE if self.model.patterns_known else 1
        for beams in (beamformer.covering(max(math.ceil(share * len(every)), 2)), every):
            captures = self._stepper.step_through(beams, peak, _SURVEY_FRAMES)
            self._stepper.keep(captures)
            if any(each.reading.heard for each in captures):
                break
        link = replace(self.link, level_is_rough=False)
        if total := level.swept_level(self.listener, captures):
            # Beams that went undetected make that too low, but none has more than the peak gain.
            total = max(total, link.total_level * link.gain / peak)
            link = replace(link, total_level=total, level=total / len(self.steering.outputs))
        self.listener.link = link


def _has_turned(before: Reading, after: Reading) -> bool:
    turn_rad = abs(np.angle(np.vdot(before.sync_gains, after.sync_gains)))
    error_rad = math.hypot(before.phase_error_rad, after.phase_error_rad)
    return before.heard and after.heard and turn_rad > _MOST_PHASE_DRIFT_RAD + 5 * error_rad
