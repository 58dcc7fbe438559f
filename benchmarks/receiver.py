"""The receiver from samples to a decision, beside the time that the burst was on air."""

import numpy as np

from hil import IdealArray, estimate, sweep_beams
from hil.beams import wide_beams
from hil.waveform import Frame, read_soundings, sounding_waveform
from hil.waveform.frame import FrameFormat
from timing import Row, best_s

SOUNDINGS, RATE_HZ, ANGLE_DEG = 129, 30.72e6, 20.0


def measure() -> list[Row]:
    frame, array = Frame(FrameFormat(), SOUNDINGS), IdealArray(16)
    beams = sweep_beams(array, SOUNDINGS)
    air_ms = 1e3 * frame.slots * frame.format.slot_samples / RATE_HZ
    rows = []
    for clocks, offset_hz, known_hz in (
        ("locked clocks", 0.0, 0.0),
        ("clocks 310 kHz apart", 310e3, 310e3),
        ("an offset that no probe has measured", 310e3, None),
    ):
        samples = _capture(frame, array, offset_hz)

        def receive(samples=samples, known_hz=known_hz) -> float:
            reading = read_soundings(samples, frame, RATE_HZ, known_hz)
            return estimate(reading.outputs / reading.noise_variance**0.5, beams).angle_deg

        assert abs(receive() - ANGLE_DEG) < 1
        (taken_s,) = best_s([receive], turns=200)
        work = f"Receiver, {SOUNDINGS} soundings, {clocks}, beside their air time"
        rows.append((work, 1e3 * taken_s, air_ms, "ms"))
    return rows


def _capture(frame: Frame, array: IdealArray, offset_hz: float) -> np.ndarray:
    places = np.tile(wide_beams(array)[0], (frame.slots, 1))
    places[frame.payload_places] = sweep_beams(array, SOUNDINGS)
    gains = places @ array.response(np.sin(np.radians(ANGLE_DEG)))
    sent = sounding_waveform(frame) * np.repeat(gains, frame.format.slot_samples)
    times = 12_345 + np.arange(frame.capture_samples())
    heard = sent.take(times, axis=1, mode="wrap") * np.exp(2j * np.pi * offset_hz / RATE_HZ * times)
    noise = np.random.default_rng(0).standard_normal((2, 2 * len(times))).view(complex)
    return (0.1 * heard + 0.01 * noise).astype(np.complex64)
