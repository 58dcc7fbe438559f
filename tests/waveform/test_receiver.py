"""The receiver against a channel written out here, independent of the emulator."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.waveform import (
    Frame,
    FrameFormat,
    data_frame,
    data_waveform,
    measure_link,
    read_soundings,
    sounding_waveform,
)
from hil.waveform.response import cir_delays, response_cycles
from hil.waveform.symbols import zadoff_chu

RATE_HZ = 30.72e6
FORMAT = FrameFormat()
MIXING = np.array([[0.8, 0.3j], [-0.2, 0.6 - 0.5j]])


def receive(sent, count, paths=((0.0, MIXING),), start=1234, offset_hz=0, noise=0, seed=0):
    cycles = np.fft.fftfreq(sent.shape[1])
    spectra = sum(
        mixing @ np.fft.fft(sent) * np.exp(-2j * np.pi * cycles * delay) for delay, mixing in paths
    )
    samples = np.fft.ifft(spectra).take(start + np.arange(count), axis=1, mode="wrap")
    samples *= np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(count))
    rng = np.random.default_rng(seed)
    samples += np.sqrt(noise / 2) * (rng.normal(size=(2, count)) + 1j * rng.normal(size=(2, count)))
    return samples.astype(np.complex64)


def swept(frame, gains):
    """The frame with each sounding scaled, as its beam would."""
    slot_gains = np.ones(frame.slots, complex)
    slot_gains[frame.payload_places] = gains
    return sounding_waveform(frame) * np.repeat(slot_gains, frame.format.slot_samples)


def unit_outputs(reading, format=FORMAT):
    return reading.outputs / np.sqrt(format.reference_energy)


def test_zadoff_chu_has_no_cyclic_side_lobes():
    for length in (63, 64, 389):
        correlation = np.fft.ifft(abs(np.fft.fft(zadoff_chu(length, 5))) ** 2)
        assert abs(correlation[1:]).max() < 1e-9


@given(st.integers(1, 300), st.integers(2, 32))
def test_every_payload_slot_has_a_place_of_its_own(payload_slots, sync_every):
    format = FrameFormat(sync_every=sync_every)
    frame = Frame(format, payload_slots)
    places = frame.payload_places.tolist()
    taken = {*range(0, frame.slots, frame.group_slots), *[1] * frame.has_marker}
    assert len(set(places) - taken) == payload_slots
    assert max(places) < frame.slots
    assert frame.group_slots - 1 <= sync_every
    if payload_slots <= format.most_soundings(121):
        assert frame.slots <= 121


@pytest.mark.parametrize("symbol_samples", [256, 512, 1024, 2048])
def test_waveforms_fit_the_converter(symbol_samples):
    format = FrameFormat(symbol_samples=symbol_samples, reference_backoff_db=0)
    assert abs(sounding_waveform(Frame(format, 20)).view(np.float32)).max() < 1


@given(st.integers(1, 60), st.integers(0, 40_000), st.floats(0, 1))
def test_soundings_come_back_in_order_from_any_start(soundings, start, delay):
    frame = Frame(FORMAT, soundings)
    gains = np.exp(1j * np.arange(soundings) ** 2) * np.linspace(0.5, 4, soundings)
    samples = receive(swept(frame, gains), frame.capture_samples(), [(delay, MIXING)], start)
    reading = read_soundings(samples, frame, RATE_HZ, 0.0)
    assert reading.heard
    np.testing.assert_allclose(unit_outputs(reading), MIXING[..., None] * gains, atol=0.03)


@pytest.mark.parametrize("offset_hz", [0, 7e3, -480e3])
@pytest.mark.parametrize("delay", [0, 0.37, 5.5])
@pytest.mark.parametrize("soundings", [1, 32])
def test_leakage_between_polarizations_is_below_40_db(soundings, delay, offset_hz):
    frame = Frame(FORMAT, soundings)
    paths = [(delay, np.eye(2))]
    samples = receive(sounding_waveform(frame), frame.capture_samples(), paths, 99, offset_hz)
    reading = read_soundings(samples + 0.01, frame, RATE_HZ)
    powers = abs(unit_outputs(reading)) ** 2
    assert max(powers[0, 1].max(), powers[1, 0].max()) < 1e-4
    np.testing.assert_allclose(powers[[0, 1], [0, 1]], 1, atol=0.02)
    assert reading.offset_hz == pytest.approx(offset_hz, abs=20)


@pytest.mark.parametrize("snr_db", [-10, 10, 30])
def test_noise_and_signal_are_measured(snr_db):
    frame = Frame(FORMAT, 93)
    noise = FORMAT.reference_energy / 10 ** (snr_db / 10)
    samples = receive(sounding_waveform(frame), frame.capture_samples(), noise=noise, seed=2)
    reading = read_soundings(samples, frame, RATE_HZ, 0.0)
    assert reading.noise_variance == pytest.approx(noise, rel=0.1)  # 3.5 sigma of 1,400 taps
    energy = FORMAT.reference_energy * np.sum(abs(MIXING) ** 2)
    assert reading.sync_energy == pytest.approx(energy, rel=0.12)
    errors = reading.outputs - np.sqrt(FORMAT.reference_energy) * MIXING[..., None]
    assert np.mean(abs(errors) ** 2) == pytest.approx(noise, rel=3 / np.sqrt(4 * 93) + 0.05)


def test_a_late_echo_is_gathered():
    frame = Frame(FORMAT, 16)
    paths = [(0.0, np.diag([1, 0])), (6.3, np.diag([0, 0.9j]))]
    samples = receive(sounding_waveform(frame), frame.capture_samples(), paths, noise=1e-6)
    outputs = read_soundings(samples, frame, RATE_HZ, 0.0).outputs
    np.testing.assert_allclose(outputs[1, 1] / outputs[0, 0], 0.9j, atol=0.05)


def test_noise_alone_is_not_heard():
    for frame in (Frame(FORMAT, 1), Frame(FORMAT, 20)):
        samples = receive(0 * sounding_waveform(frame), frame.capture_samples(), noise=1e-4)
        reading = read_soundings(samples, frame, RATE_HZ, 0.0)
        assert not reading.heard
        assert reading.sync_energy == 0


@pytest.mark.parametrize("backoff_db", [30, 12])
@pytest.mark.parametrize("snr_db", [0, 25])
def test_link_snr_and_evm_match_the_closed_form(snr_db, backoff_db):
    format = FrameFormat(reference_backoff_db=backoff_db)
    left, strengths, right = np.linalg.svd(MIXING)
    noise = 2 * format.reference_energy / 10 ** ((snr_db + 10) / 10)
    sent = data_waveform(format, right[0].conj())
    count = data_frame(format).capture_samples()
    samples = receive(sent, count, [(0.4, MIXING)], offset_hz=1e5, noise=noise)
    link = measure_link(samples, format, left[:, 0], RATE_HZ, 1e5)
    expected_db = snr_db + 10 + 20 * np.log10(strengths[0])
    assert link.snr_db == pytest.approx(expected_db, abs=0.6)
    assert -20 * np.log10(link.evm_percent / 100) == pytest.approx(expected_db, abs=1)


@pytest.mark.parametrize("delay", [1.5, 12, 39.9, 42.6, -12, -20])
@pytest.mark.parametrize("in_syncs", [0.25, 0.0])
def test_a_burst_reads_a_path_in_full_at_any_delay_that_the_prefix_allows(delay, in_syncs):
    frame = Frame(FORMAT, 2)
    direct = swept(frame, [1, 0])
    echo = swept(frame, [0, 0.25 / (in_syncs or 1e-6)]) * (in_syncs or 1e-6)
    count = frame.capture_samples()
    samples = receive(direct, count, noise=1e-6) + receive(echo, count, [(delay, MIXING)])
    outputs = unit_outputs(read_soundings(samples, frame, RATE_HZ, 0.0))
    levels_db = 20 * np.log10(np.linalg.norm(outputs, axis=(0, 1)) / np.linalg.norm(MIXING))
    np.testing.assert_allclose(levels_db, [0, -12.04], atol=0.2)


@pytest.mark.parametrize("delay", [3.3, 42.0, -20.0])
@pytest.mark.parametrize("offset_hz", [0, 270e3])
def test_frequency_and_impulse_response_match_the_closed_form(delay, offset_hz):
    format = FrameFormat(reference_backoff_db=0)
    frame, echo = Frame(format, 1), np.array([[0.1j, 0.3], [0.0, -0.2]])
    paths = [(0.4, MIXING), (0.4 + delay, echo)]
    samples = receive(sounding_waveform(frame), frame.capture_samples(3), paths, 99, offset_hz)
    reading = read_soundings(samples + 0.01, frame, RATE_HZ, offset_hz, repeats=3)
    scale, cycles = np.sqrt(format.reference_energy), response_cycles(format)
    expected = MIXING[..., None] + echo[..., None] * np.exp(-2j * np.pi * cycles * delay)
    np.testing.assert_allclose(abs(reading.response[:, :, 0]) / scale, abs(expected), atol=0.01)
    taps = reading.cir[:, :, 0, np.searchsorted(cir_delays(format), 0)]
    at_peak = MIXING + echo * np.sinc(0.75 * delay)
    np.testing.assert_allclose(taps / taps[0, 0], at_peak / at_peak[0, 0], atol=0.01)
