"""The channel and each emulated fault, against closed forms."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from hil_drivers.adi.backend import PHY
from hil_drivers.emulator import Paths
from hil_drivers.emulator.air import Air, Emission, cyclic_slice
from hil_drivers.errors import InputError
from hil_drivers.settings import Faults

RATE_HZ = 30.72e6


def db(ratio):
    return 10 * np.log10(ratio)


def white(count, seed=0):
    phases = np.random.default_rng(seed).random((2, count))
    return (0.5 * np.exp(2j * np.pi * phases)).astype(np.complex64)


@pytest.mark.parametrize("board", ["adar1000-pluto", "phaser"])
@pytest.mark.parametrize("snr_db", [-10, 10, 40, 52])
def test_the_snr_is_as_stated(direct, board, snr_db):
    rig = direct(board=board)
    rig.scene(snr_db=snr_db)
    rig.send_tone(amplitude=0.9)
    capture = rig.rx.radio.capture(200_000)
    samples = capture.samples.sum(axis=0) if rig.rx.array else capture.samples[0]
    samples = samples.astype(complex)
    gain = 0.9**2 * rig.hardware.array.elements
    assert db(abs(samples.mean()) ** 2 / gain / samples.var()) == pytest.approx(snr_db, abs=0.15)
    assert not capture.clipped


def test_twelve_bits_cap_the_snr_and_nothing_clips(direct):
    rig = direct(array={"elements": 16})
    rig.scene(gains=[[1.1, 1.1], [1.1, 1.1]], snr_db=70)
    rig.tx.array.power(True)
    rig.tx.radio.play(np.full((2, 64), 0.95))
    assert not rig.rx.radio.capture(5000).clipped
    assert 50 < rig.bench.full_scale_snr_db < 60


def test_the_noise_is_white_circular_and_gaussian(direct):
    rig = direct()
    rig.scene(snr_db=0)
    assert rig.tx
    noise = rig.rx.radio.capture(100_000).samples.astype(complex)
    noise /= noise.std()
    for product in (noise[0] ** 2, noise[0] * noise[1].conj(), noise[0, 1:] * noise[0, :-1].conj()):
        assert abs(product.mean()) < 4 * np.sqrt(2 / 100_000)
    assert stats.kstest(np.sqrt(2) * noise.real[0], "norm").statistic < 0.007


def test_fractional_delays_give_the_frequency_response_of_their_paths(direct):
    rig = direct()
    delays, gains = np.array([2.0, 5.37, 32.5]), np.array([0.6, 0.3j, -0.2])
    paths = Paths(np.zeros(3), delays / RATE_HZ, gains[:, None, None] * np.eye(2))
    rig.bench.set_scene(paths, 50, seed=0)
    sent = white(500)
    rig.tx.array.power(True)
    rig.tx.radio.play(sent)
    received = rig.rx.radio.capture(20_000).samples[0].reshape(-1, 500).mean(axis=0)
    frequencies = np.fft.fftfreq(500)
    expected = np.fft.fft(sent[0]) * (np.exp(-2j * np.pi * np.outer(frequencies, delays)) @ gains)
    in_band = np.abs(frequencies) < 0.42
    expected, measured = expected * in_band, np.fft.fft(received) * in_band
    match = 500 * np.fft.ifft(measured * expected.conj())
    match /= np.linalg.norm(measured) * np.linalg.norm(expected)
    assert match.real.max() > 0.9999  # a whole number of samples later, at the same phase


def test_a_beam_switches_before_the_channels_delay(direct):
    rig = direct()
    gains = np.array([[[0, 0], [0, 1]], [[1, 0], [0, 0]]], complex)  # H direct, V 20 samples late
    rig.bench.set_scene(Paths(np.zeros(2), np.array([0, 20 / RATE_HZ]), gains), 50, seed=1)
    rig.tx.array.power(True)
    rig.tx.array.load_sequence(np.array([0, 32])[:, None, None] * np.ones((2, 4), int))
    rig.tx.radio.play(np.full((2, 256), 0.5), 128)
    v, h = np.sign(rig.rx.radio.capture(512).samples.real)
    np.testing.assert_array_equal(v, np.roll(h, 20))


def test_a_scene_forgets_everything_before_it(direct):
    faults = {"rx_clock_ppm": 9, "phase_noise_linewidth_hz": 99, "latency_jitter_s": 0.01}
    fresh, used = direct(faults=faults), direct(faults=faults)
    used.send_tone(1, cycles=5)
    used.mean()
    captures = []
    for rig, seed in ((fresh, [3, 1]), (used, [3, 1]), (used, [3, 2])):
        rig.scene(10.0, seed=seed)
        rig.send_tone(cycles=7)
        captures.append(rig.rx.radio.capture(999).samples)
    assert np.array_equal(captures[0], captures[1])
    assert not np.array_equal(captures[0], captures[2])


def test_captures_start_anywhere_in_the_waveform(direct):
    rig = direct()
    rig.send_tone(cycles=1)
    starts = np.angle([rig.rx.radio.capture(8).samples[0, 0] for _ in range(300)])
    assert stats.kstest(starts, stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01


def test_clock_errors_move_the_carrier_and_the_sample_clock(direct):
    rig = direct(faults={"tx_clock_ppm": 25, "rx_clock_ppm": -25})
    rig.scene(snr_db=50)
    rig.tx.array.power(True)
    time = np.arange(1000)
    rig.tx.radio.play(np.array([np.full(1000, 0.5), 0.5 * np.exp(2j * np.pi * time / 10)]))
    carrier, tone = rig.rx.radio.capture(100_000).samples.astype(complex)

    def cycles_per_sample(samples):
        slope, start = np.polyfit(time := np.arange(100_000), np.unwrap(np.angle(samples)), 1)
        assert np.abs(np.angle(samples * np.exp(-1j * (slope * time + start)))).max() < 0.05
        return slope / (2 * np.pi)

    assert cycles_per_sample(carrier) * RATE_HZ == pytest.approx(500e3, rel=1e-4)
    assert cycles_per_sample(tone / carrier) / 0.1 - 1 == pytest.approx(50e-6, rel=0.01)


def test_a_drifting_burst_keeps_each_beam_with_its_slot(direct):
    rig = direct(faults={"tx_clock_ppm": 25, "rx_clock_ppm": -25, "latency_s": 3.0})
    rig.tx.array.power(True)
    codes = np.zeros((100, 2, 4), int)
    codes[1::2, 0, ::2] = 32  # V's beam has a null in every other slot, where H sends nothing
    rig.tx.array.load_sequence(codes)
    rig.tx.radio.play(np.array([np.full(57_600, 0.5), np.tile(np.repeat([0.5, 0], 576), 50)]), 576)
    v, h = np.abs(rig.rx.radio.capture(150_000).samples)
    assert v.std() > 0.1 and np.abs(v - h).max() < 0.05


def test_phase_noise_is_a_random_walk_within_and_between_captures(direct):
    rig = direct(faults={"phase_noise_linewidth_hz": 20, "latency_s": 1e-3})
    rig.scene(snr_db=55)
    rig.send_tone(count=8)
    samples = np.array([rig.rx.radio.capture(2000).samples[0, [0, -1]] for _ in range(800)])
    within = np.angle(samples[:, 1] / samples[:, 0])
    between = np.angle(samples[1:, 0] / samples[:-1, 1])
    assert within.var() == pytest.approx(2 * np.pi * 20 * 2000 / RATE_HZ, rel=0.2)
    assert between.var() == pytest.approx(2 * np.pi * 20 * 1e-3, rel=0.2)


def test_jitter_leaves_a_free_clock_no_phase_between_captures(direct):
    rig = direct(faults={"tx_clock_ppm": 1, "latency_jitter_s": 1e-3})
    rig.send_tone(count=8)
    phasors = np.exp(1j * np.angle([rig.rx.radio.capture(8).samples[0, 0] for _ in range(400)]))
    assert abs(np.mean(phasors[1:] / phasors[:-1])) < 3 / np.sqrt(400)


def test_dc_offset_and_the_image_of_an_iq_imbalance(direct):
    rig = direct(faults={"dc_offset": 0.02, "iq_gain_db": 0.5, "iq_phase_deg": 3})
    rig.send_tone(cycles=16)
    spectrum = np.abs(np.fft.fft(rig.rx.radio.capture(4096).samples[0])) / 4096
    gain, cosine = 10 ** (0.5 / 20), np.cos(np.radians(3))
    image = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert spectrum[0] == pytest.approx(0.02, rel=0.02)
    assert db(spectrum[-256] ** 2 / spectrum[256] ** 2) == pytest.approx(db(image), abs=0.2)


def test_a_radio_that_is_tuned_away_shifts_the_signal_and_then_loses_it(direct):
    rig = direct()
    rig.send_tone()
    assert rig.rx
    backend = rig.backend("receiver")
    backend.write(PHY, "out/altvoltage0/frequency", str(2_200_000_000 - 1_200_000))
    assert np.abs(np.fft.fft(rig.rx.radio.capture(256).samples[0])).argmax() == 10
    backend.write(PHY, "out/altvoltage0/frequency", "2400000000")
    assert np.abs(rig.rx.radio.capture(256).samples).max() < 0.03


def test_element_errors_are_bounded_and_fixed_by_their_own_seed(direct):
    def errors(element_seed, seed):
        faults = {"element_phase_deg": 40, "element_gain_db": 2, "element_seed": element_seed}
        rig = direct(array={"elements": 64}, faults=faults)
        rig.scene(gains=np.ones((2, 2)), seed=seed)
        return rig.bench.true_channel()[0]

    first = errors(1, seed=1)
    assert np.array_equal(first, errors(1, seed=2)) and not np.allclose(first, errors(2, seed=1))
    assert not np.allclose(first[0], first[1])
    assert 36 < np.abs(np.angle(first, deg=True)).max() <= 40
    assert 1.8 < np.abs(db(np.abs(first) ** 2)).max() <= 2


def test_dead_elements_coupling_and_chain_phase(direct):
    rig = direct(faults={"dead_elements": ["V3", "H0"], "coupling_db": -20, "chain_phase_deg": 90})
    rig.scene(gains=np.ones((2, 2)))
    # At half a wavelength each neighbour's leak arrives in antiphase.
    alone = np.array([[0.9, 0.8, 0.8, 0], [0, 0.8, 0.8, 0.9]])
    chains = np.array([[1, 1j], [1j, -1]])
    np.testing.assert_allclose(rig.bench.true_channel(), chains[..., None] * alone, atol=1e-12)
    with pytest.raises(InputError, match="V0 to V3 and H0 to H3"):
        direct(faults={"dead_elements": ["H4"]})


@pytest.mark.parametrize("board", ["adar1000-pluto", "phaser"])
def test_the_true_channel_predicts_the_samples_of_a_faulty_array(direct, board):
    faults = {"element_phase_deg": 180, "element_gain_db": 2, "chain_phase_deg": 70}
    rig = direct(board=board, faults={**faults, "coupling_db": -15, "dead_elements": ["V1"]})
    rig.scene(21.0, [[0.5, 0.4j], [0.3, -0.6]])
    rig.rotator.turn_to(-9)
    array, measured, expected = rig.tx.array or rig.rx.array, [], []
    for row, seed in enumerate((1, 2)):
        codes = np.random.default_rng(seed).integers(0, 64, rig.bench.applied_weights().shape)
        array.steer(codes)
        rig.send_tone(row)
        measured += [rig.mean().sum()] if rig.rx.array else list(rig.mean())
        expected += list(
            (rig.bench.true_channel() * np.exp(2j * np.pi * codes / 64)).sum(-1)[:, row]
        )
    level = np.linalg.norm(measured) / np.linalg.norm(expected)
    np.testing.assert_allclose(np.array(measured) / level, expected, atol=5e-3)


def test_a_measured_response_is_interpolated_in_phase(direct):
    def response(angles_deg):
        return np.exp(1j * np.outer(angles_deg, [0, 0.1, -0.2, 0.28]))

    known_deg = np.arange(60.0, -61, -10)
    rig = direct(response=(known_deg, response(known_deg)))
    rig.scene(15.0)
    np.testing.assert_allclose(rig.bench.true_channel()[1, 1], response([15.0])[0])
    with pytest.raises(InputError, match=r"array\.elements is 5"):
        direct(array={"elements": 5}, response=(known_deg, response(known_deg)))


def test_impossible_paths_are_refused(direct):
    gains = np.ones((2, 2, 2), complex)
    with pytest.raises(InputError, match="shapes"):
        Paths(np.zeros(3), np.zeros(2), gains)
    with pytest.raises(InputError, match="NaN"):
        Paths(np.array([0, np.nan]), np.zeros(2), gains)
    with pytest.raises(InputError, match="check their unit"):
        direct().bench.set_scene(Paths(np.zeros(2), np.array([0, 150.0]), gains), 30, 0)


@pytest.mark.parametrize("ppm", [0, 25])
@pytest.mark.parametrize("period", [20, 576, 1000])
def test_a_long_capture_is_the_stream_that_short_ones_make(ppm, period):
    """Long captures of a short period take a quicker way."""
    in_band = np.abs(np.fft.fftfreq(period)) < 0.3
    sent = np.fft.ifft(np.fft.fft(white(period)) * in_band).astype(np.complex64)
    gains = np.random.default_rng(1).normal(size=(1, 2, 2, 3)) + 0j
    emission = Emission(partial(cyclic_slice, sent), lambda _: gains, period)
    faults = Faults(tx_clock_ppm=ppm, rx_clock_ppm=-ppm)
    whole, parts = (Air(np.array([2.0, 5.37, 32.5]) / RATE_HZ, 1e9, faults, 0) for _ in range(2))
    for _ in range(2):
        long = whole.receive(emission, 60_000, RATE_HZ, gapless=True)
        short = np.hstack([parts.receive(emission, 20_000, RATE_HZ, True) for _ in range(3)])
        # A block of either is off by up to 0.014 samples at its ends.
        assert np.std(long - short) < (0.02 if ppm else 1e-5) * np.std(short)
