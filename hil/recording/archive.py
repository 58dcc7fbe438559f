"""A recording of an earlier release as a `Sounder`.

That receiver chose its captures in its own way, so today's cannot run on them in step. Each
sounding is looked up among the captures by its command instead.
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from hil.alignment import Estimate
from hil.core.sounder import Alert, Conditions, Measurement
from hil.link.messages import Feedback, SoundBeam, SoundBurst
from hil.ndarrays import Complex
from hil.recording import format as keys
from hil.recording.air import Captures, is_same_feedback
from hil.settings.bench import BenchSettings
from hil.station.air import Spent
from hil.station.listening.acquisition import clocks_of
from hil.station.listening.bursts import joined_bursts
from hil.station.listening.detection import find_syncs
from hil.station.listening.stepped import run_starts, summed_dwells
from hil.station.sounder import conditions_of
from hil.station.steering import Steering
from hil.waveform import (
    Clocks,
    Frame,
    LinkQuality,
    Reading,
    data_frame,
    find_beacon,
    measure_link,
    read_soundings,
)

_FIGURES = ("snr_db", "offset_hz", "air_time_s", "sync_air_time_s")
_OF_THE_CAPTURES = {"clocks-not-locked": False, "unit-slip": False, "lost-samples": True}
"""The warnings that such a receiver gave of its own, and whether each spoils a result."""


class ArchivedSounder:
    def __init__(
        self,
        captures: Captures,
        settings: BenchSettings,
        steering: Steering,
        stored: keys.StoredAlignment,
        result: keys.StoredResult,
    ) -> None:
        self._captures, self._settings, self._steering = captures, settings, steering
        self._stored, self._result = stored, result
        self._segments = captures.segments()
        self._clocks = self._find_clocks()
        self._unused: dict[str, list[keys.Segment]] = defaultdict(list)
        for segment in self._segments:
            self._unused[segment.transmission.model_dump_json()].append(segment)
        self._bursts = [it for it in self._segments if isinstance(it.transmission, SoundBurst)]
        self._readings: list[Reading] = []
        self._noise_variance = 0.0
        self._abandoned = len(stored.searches) - 1

    @property
    def conditions(self) -> Conditions:
        result, asked = self._result, sum(map(len, self._stored.searches[-1]))
        promised = conditions_of(self._settings, self._steering.beamformer, result.snr_db)
        return replace(
            promised,
            coherent=promised.coherent and (result.coherent or not promised.array.phases_known),
            beam_change_slots=self._stored.beam_change_slots,
            dwell=max(result.soundings // asked, 1),
        )

    def measure(self, beams: Complex, dwell: int = 1) -> Measurement:
        first = len(self._readings)
        y = (self._burst if self._settings.sweep == "burst" else self._stepped)(beams, dwell)
        readings = tuple(self._readings[first:])
        noise = self._noise_variance or float(np.mean([each.noise_variance for each in readings]))
        self._noise_variance = noise
        y = y[:, : self._settings.pairs[1]] / math.sqrt(noise * dwell)
        return Measurement(beams, y, dwell, readings=readings)

    def confirm(self) -> bool:
        self._abandoned -= 1
        return self._abandoned < 0

    def feed_back(self, beam: Complex, tx_pol: Complex, rx_pol: Complex) -> LinkQuality | None:
        segment, format = self._segments[-1], self._settings.frame
        sent, asked = segment.transmission, self._steering.feedback(beam, tx_pol)
        if not (isinstance(sent, Feedback) and is_same_feedback(asked, sent)):
            return None
        repeats = data_frame(format).repeats_in(segment.count)
        links = (
            measure_link(
                self._samples(segment),
                format,
                rx_pol,
                self._settings.radio.sample_rate_hz,
                self._result.offset_hz,
                repeats,
                clocks,
                noise_variance=self._noise_variance,
                follow_slots=self._stored.memory is not None,
            )
            for clocks in ([None] if format.has_strong_sync else [None, self._clocks])
        )
        # Of the two ways to read it, this is the one that the release took.
        return min(links, key=lambda link: abs(link.snr_db - (self._result.link_snr_db or 0)))

    def alerts(self) -> list[Alert]:
        warnings = zip(self._result.warning_codes, self._result.warnings, strict=False)
        return [
            Alert(code, text, _OF_THE_CAPTURES[code])
            for code, text in warnings
            if code in _OF_THE_CAPTURES
        ]

    def figures(self, estimate: Estimate) -> dict[str, Any]:
        spent = Spent()
        for segment in self._segments:
            spent.add(segment.transmission, segment.count)
        return {key: getattr(self._result, key) for key in _FIGURES} | {
            "listened_s": spent.samples / self._settings.radio.sample_rate_hz,
            "beam_changes": spent.beam_changes,
        }

    def _stepped(self, beams: Complex, dwell: int) -> Complex:
        starts, outputs = run_starts(beams, len(beams)), self._steering.outputs
        dwells = [
            self._slots(self._steering.sound(beams[start], output), run * dwell)
            for output in outputs
            for start, run in zip(starts, np.diff([*starts, len(beams)]), strict=True)
        ]
        return summed_dwells(dwells, len(outputs), dwell)

    def _slots(self, command: SoundBeam, count: int) -> Complex:
        """Return (receive, 2, count) outputs, from as many captures of one beam as it takes."""
        frame, unused = (
            Frame(self._settings.frame, 1, True),
            self._unused[command.model_dump_json()],
        )
        parts: list[Complex] = []
        while sum(part.shape[-1] for part in parts) < count:
            if not unused:
                raise self._captures.diverged()
            reading = self._read(unused.pop(0), frame)
            if not (reading.slipped and unused):  # or else it was taken again
                self._readings.append(reading)
                parts.append(reading.repeated[..., 0])
        return np.concatenate(parts, axis=-1)[..., :count]

    def _burst(self, beams: Complex, dwell: int) -> Complex:
        wanted, readings = self._steering.burst(beams[0], beams).beams, []
        while wanted:
            if not self._bursts:
                raise self._captures.diverged()
            segment = self._bursts.pop(0)
            sent = segment.transmission
            if not isinstance(sent, SoundBurst) or sent.beams != wanted[: len(sent.beams)]:
                raise self._captures.diverged()
            reading = self._read(segment, Frame(self._settings.frame, len(sent.beams)))
            is_repeated = bool(self._bursts) and self._bursts[0].transmission == sent
            if not (is_repeated and (reading.slipped or not reading.heard)):
                readings.append(reading)
                wanted = wanted[len(sent.beams) :]
        self._readings += readings
        return joined_bursts(readings, self._readings[0], dwell)

    def _read(self, segment: keys.Segment, frame: Frame) -> Reading:
        repeats, rate_hz = frame.repeats_in(segment.count), self._settings.radio.sample_rate_hz
        is_strong = frame.format.has_strong_sync and (repeats == 1 or not frame.is_one_beam)
        clocks = None if is_strong or self._stored.memory is None else self._clocks
        samples, offset_hz = self._samples(segment), self._result.offset_hz
        return read_soundings(samples, frame, rate_hz, offset_hz, repeats, clocks)

    def _find_clocks(self) -> Clocks:
        """They come from the first capture that shows the beacon, or else the syncs."""
        format, rate_hz = self._settings.frame, self._settings.radio.sample_rate_hz
        near_hz = (self._result.offset_hz, self._result.offset_hz)
        for segment in self._segments:
            if isinstance(segment.transmission, SoundBeam):
                samples = self._samples(segment)
                if segment.transmission.beacon:
                    found = find_beacon(samples, format, rate_hz, near_hz)
                else:
                    found = find_syncs(samples, format, rate_hz)
                if found:
                    return clocks_of(found, segment.count, self._settings.clock == "locked")
        raise self._captures.diverged()

    def _samples(self, segment: keys.Segment) -> Complex:
        return self._steering.combined(self._captures.read(segment))
