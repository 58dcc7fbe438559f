"""The receiver from samples to a decision, beside the time that the burst was on air."""

import numpy as np
from scipy.signal import resample

from hil import IdealArray, estimate, sweep_beams
from hil.beams import wide_beams
from hil.waveform import Frame, read_soundings, sounding_waveform
from hil.waveform.frame import FrameFormat
from timing import Row, best_s

ARRAY, SOUNDINGS, ANGLE_DEG = IdealArray(16), 129, 20.0
RATE_HZ, CARRIER_HZ = 30.72e6, 10e9


def measure() -> list[Row]:
    """The carrier offset is known from the probe, as it is in every alignment."""
    frame, beams = Frame(FrameFormat(), SOUNDINGS), sweep_beams(ARRAY, SOUNDINGS)
    air_ms = 1e3 * frame.slots * frame.format.slot_samples / RATE_HZ
    rows = []
    for clocks, ppm in (("locked clocks", 0), ("clocks 31 ppm apart", 31)):
        samples = _capture(frame, ppm * 1e-6)

        def receive(samples=samples, offset_hz=ppm * 1e-6 * CARRIER_HZ) -> float:
            reading = read_soundings(samples, frame, RATE_HZ, offset_hz)
            return estimate(reading.outputs / reading.noise_variance**0.5, beams).angle_deg

        assert abs(receive() - ANGLE_DEG) < 1
        (taken_s,) = best_s([receive], turns=1000)
        work = f"Receiver, {SOUNDINGS} soundings, {clocks}, beside their air time"
        rows.append((work, 1e3 * taken_s, air_ms, "ms"))
    return rows


def _capture(frame: Frame, clock_error: float) -> np.ndarray:
    places = np.tile(wide_beams(ARRAY)[0], (frame.slots, 1))
    places[frame.payload_places] = sweep_beams(ARRAY, SOUNDINGS)
    gains = places @ ARRAY.response(np.sin(np.radians(ANGLE_DEG)))
    sent = sounding_waveform(frame) * np.repeat(gains, frame.format.slot_samples)
    times = 12_345 + np.arange(frame.capture_samples())
    sixteenths = np.rint(16 * times * (1 + clock_error)).astype(int)
    heard = resample(sent, 16 * sent.shape[1], axis=1).take(sixteenths, axis=1, mode="wrap")
    heard *= np.exp(2j * np.pi * clock_error * CARRIER_HZ / RATE_HZ * times)
    noise = np.random.default_rng(0).standard_normal((2, 2 * len(times))).view(complex)
    return (0.1 * heard + 0.01 * noise).astype(np.complex64)
