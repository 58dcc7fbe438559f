"""The beacon and the folding reader, against closed forms and a channel written out here."""

import numpy as np
import pytest
from scipy.signal import resample

from hil.waveform import (
    Clocks,
    Frame,
    FrameFormat,
    beacon_samples,
    beacon_waveform,
    data_frame,
    data_waveform,
    find_beacon,
    measure_link,
    read_soundings,
    sounding_waveform,
)
from hil.waveform.integration import find_integrated

RATE_HZ = 30.72e6
FULL = FrameFormat(reference_backoff_db=0)
STEP = Frame(FULL, 1, is_one_beam=True)
MIXING = np.array([[0.8, 0.3j], [-0.2, 0.6 - 0.5j]]) / np.sqrt(1.38)  # of unit energy


def receive(sent, count, sync_snr, rng, offset_hz=0.0, drift=0.0, linewidth_hz=0.0):
    """With noise of variance 1, and a gain that gives a sync the energy `sync_snr`."""
    times = np.arange(count)
    eighths = np.rint(8 * (rng.integers(10**5) + times * (1 - drift))).astype(int)
    heard = MIXING @ resample(sent, 8 * sent.shape[1], axis=1).take(eighths, axis=1, mode="wrap")
    wander = np.cumsum(rng.normal(size=count)) * np.sqrt(2 * np.pi * linewidth_hz / RATE_HZ)
    heard *= np.exp(2j * np.pi * offset_hz / RATE_HZ * times + 1j * wander)
    noise = rng.normal(size=(2, 2 * count)).view(complex) / np.sqrt(2)
    return (np.sqrt(sync_snr / FULL.reference_energy) * heard + noise).astype(np.complex64)


def test_the_beacon_has_the_power_of_a_sync():
    powers = [np.mean(abs(w) ** 2, axis=1) for w in (beacon_waveform(), sounding_waveform(STEP))]
    np.testing.assert_allclose(*powers, rtol=0.02)


def test_the_beacon_gives_its_level_and_an_offset_at_the_cramer_rao_bound():
    rng, count = np.random.default_rng(0), beacon_samples(FULL, 40)
    offsets_hz = rng.uniform(-600e3, 600e3, 60)
    found = [
        find_beacon(receive(beacon_waveform(), count, 3.0, rng, offset_hz), FULL, RATE_HZ)
        for offset_hz in offsets_hz
    ]
    energy = 3.0 * count / 512
    bound_hz = RATE_HZ * np.sqrt(6 / energy) / (2 * np.pi * count)
    errors_hz = [beacon.offset_hz for beacon in found] - offsets_hz
    assert np.sqrt(np.mean(errors_hz**2)) == pytest.approx(bound_hz, rel=3 / np.sqrt(120))
    assert np.mean([b.offset_error_hz for b in found]) == pytest.approx(bound_hz, rel=0.1)
    # Between two trial offsets a tone loses 7% on average.
    assert np.mean([b.sync_snr for b in found]) == pytest.approx(0.93 * 3.0, rel=0.06)


@pytest.mark.parametrize("spur", [0, 0.1, 1])
def test_neither_noise_nor_a_spur_passes_for_the_beacon(spur):
    rng, count = np.random.default_rng(1), beacon_samples(FULL, 28)
    for _ in range(25):
        tone = spur * np.exp(2j * np.pi * rng.uniform(0.03, 0.08) * np.arange(count))
        samples = receive(beacon_waveform(), count, 0.0, rng) + tone + 5
        assert find_beacon(samples, FULL, RATE_HZ, (0.0, 0.0)) is None


def test_a_ripple_of_the_noise_does_not_pass_for_a_spread_beacon():
    rng, count = np.random.default_rng(8), beacon_samples(FULL, 252)
    ripple = 10 ** (0.5 / 20 * np.cos(2 * np.pi * 16 * np.fft.fftfreq(count)))  # +-0.5 dB
    for _ in range(5):
        noise = np.fft.ifft(ripple * rng.normal(size=(2, 2 * count)).view(complex))
        assert find_beacon(noise.astype(np.complex64), FULL, RATE_HZ) is None


def test_a_beacon_that_phase_noise_has_spread_is_heard_and_says_so():
    rng, count = np.random.default_rng(2), beacon_samples(FULL, 252)
    samples = receive(beacon_waveform(), count, 1.0, rng, 2e5, linewidth_hz=2e3)
    beacon = find_beacon(samples, FULL, RATE_HZ)
    assert beacon.offset_hz == pytest.approx(2e5, abs=2e3)
    assert beacon.coherent_samples < count / 2


@pytest.mark.parametrize(("offset_hz", "drift"), [(0, 0), (-4e5, 4e-5), (1e4, -5e-5)])
def test_folding_reads_soundings_that_lie_far_below_the_noise(offset_hz, drift):
    """The drift need not follow from the offset: the carriers may have their own crystals."""
    rng, repeats = np.random.default_rng(3), 150
    count, sent = STEP.capture_samples(repeats), sounding_waveform(STEP)
    clocks = Clocks(offset_hz + 60, 150, np.inf)
    samples = receive(sent, count, 1.0, rng, offset_hz, drift)
    reading = read_soundings(samples, STEP, RATE_HZ, None, repeats, clocks)
    assert reading.heard and not reading.slipped
    assert reading.clocks.drift == pytest.approx(drift, abs=reading.clocks.drift_reach)
    gathered = reading.repeated[..., 0].sum(axis=-1) / np.sqrt(repeats)
    assert abs(np.vdot(MIXING, gathered)) == pytest.approx(np.sqrt(repeats), abs=3 * 0.71 + 0.5)
    assert np.var(reading.repeated, axis=2).mean() == pytest.approx(1, abs=3 / np.sqrt(600) + 0.03)


def test_folding_noise_guesses_no_more_often_than_it_says():
    rng, clocks = np.random.default_rng(4), Clocks(1e5, 500, 3 * 1152)
    reference = sounding_waveform(STEP)
    found = [
        find_integrated(receive(reference, 8 * 1152, 0.0, rng), reference, RATE_HZ, clocks)
        for _ in range(200)
    ]
    guesses = [each for each in found if each]
    assert len(guesses) <= 10  # 3 sigma above 2%
    assert not any(each.heard for each in guesses)


@pytest.mark.parametrize("slip", [2, 37, 1000, -3, -700])
@pytest.mark.parametrize(("sync_snr", "soundings", "repeats"), [(1e4, 20, 1), (4, 1, 80)])
def test_lost_and_repeated_samples_show_in_the_syncs(slip, sync_snr, soundings, repeats):
    frame, rng = Frame(FULL, soundings, soundings == 1), np.random.default_rng(5)
    count, clocks = frame.capture_samples(repeats), Clocks(0, 0, np.inf, drift_reach=0)
    samples = receive(sounding_waveform(frame), count + 1000, sync_snr, rng)
    slipped = np.hstack([samples[:, : count // 2], samples[:, count // 2 + slip :]])

    def read(samples):
        folding = clocks if repeats > 1 else None
        return read_soundings(samples[:, :count], frame, RATE_HZ, 0.0, repeats, folding)

    assert read(slipped).slipped and not read(samples).slipped


def test_a_faint_data_burst_is_measured_over_several_frames():
    rng, repeats = np.random.default_rng(6), 8
    left, strengths, right = np.linalg.svd(MIXING)
    sent, count = data_waveform(FULL, right[0].conj()), data_frame(FULL).capture_samples(repeats)
    samples = receive(sent, count, 1.5, rng, 3e5, 3e-5)
    link = measure_link(samples, FULL, left[:, 0], RATE_HZ, 3e5, repeats, Clocks(3e5, 150, np.inf))
    assert link.heard
    # 400 of energy in all give 0.35 dB.
    assert link.snr_db == pytest.approx(10 * np.log10(2 * 1.5 * strengths[0] ** 2), abs=1.1)


@pytest.mark.parametrize("backoff_db", [0, 30])
def test_phase_noise_leaves_the_level_of_the_data_burst_as_it_is(backoff_db):
    format, rng = FrameFormat(reference_backoff_db=backoff_db), np.random.default_rng(7)
    left, strengths, right = np.linalg.svd(MIXING)
    sent, count = data_waveform(format, right[0].conj()), data_frame(format).capture_samples()
    links = []
    for _ in range(8):
        samples = receive(sent, count, 200 * format.backoff, rng, 1e5, linewidth_hz=2e3)
        link = measure_link(samples, format, left[:, 0], RATE_HZ, 1e5, noise_variance=1.0)
        links.append(link)
    level_db = np.mean([link.level_db for link in links])
    assert level_db == pytest.approx(10 * np.log10(400 * strengths[0] ** 2), abs=0.5)
    # Only what turns within a symbol, 2 pi linewidth T / 6, counts against it, before despreading.
    distortion = 0.035 / (768 if backoff_db == 0 else 1)
    expected_db = -10 * np.log10(1 / (400 * strengths[0] ** 2) + distortion)
    assert np.mean([link.snr_db for link in links]) == pytest.approx(expected_db, abs=2)
