"""The modem's signal processing, on an air that shares no code with the emulator."""

import zlib

import numpy as np
import pytest
from scipy import special, stats

from hil.modem import envelope
from hil.modem.adaptation import Mode, best_of, eigenbeams
from hil.modem.block import Block, random_bytes
from hil.modem.demodulator import Demodulated, demodulate
from hil.modem.qam import MODULATIONS, QPSK
from hil.modem.tally import Tally
from hil.waveform import Clocks, FrameFormat, data_frame, data_waveform, measure_link
from plain_air import RATE_HZ, PlainAir, noise_for

FULL = FrameFormat(reference_backoff_db=0)
LAB = {"ppm": 31, "linewidth_hz": 20, "image": 0.017, "dc": 0.01}
SLANT = np.array([[0.6], [0.8j]])
ECHOES = np.array([1, 0.6j, -0.5])[:, None, None] * np.eye(2)
BOTH = np.eye(2) / 2**0.5


def closed_form(order, snr):
    share = 4 / np.log2(order) * (1 - order**-0.5)
    return np.mean(share * special.ndtr(-np.sqrt(3 * snr / (order - 1))))


def through(air, block, precoder, data=None, clocks=None):
    data = random_bytes(block.data_bytes, 7) if data is None else data
    samples = air.capture(block.waveform(data, precoder), block.frame.capture_samples())
    got = demodulate(samples, block, precoder, RATE_HZ, air.offset_hz + 100, clocks)
    tally = Tally(block)
    tally.add(data, got, 8 * len(data))
    return got, tally


@pytest.mark.parametrize("modulation", MODULATIONS.values(), ids=MODULATIONS)
def test_the_mapping_is_grays_with_a_mean_power_of_1(modulation):
    data = random_bytes(6000, 0)
    symbols = modulation.symbols(data)
    assert np.array_equal(modulation.decide(symbols), data)
    assert len(np.unique(symbols)) == len(modulation.points) == 4**modulation.depth
    assert np.mean(np.abs(modulation.points) ** 2) == pytest.approx(1)
    inner = symbols.real < modulation.points.real.max() - 1e-3
    moved = modulation.decide(symbols + 2 * modulation.spacing)
    assert np.unpackbits(moved ^ data).sum() == inner.sum()


def test_the_block_on_air_is_that_of_protocol_1():
    """A receiver must go on understanding older transmitters, and older recordings."""
    block = Block(FULL, MODULATIONS["64qam"], 2)
    assert (block.samples, block.frames, block.frame_bytes) == (82_944, 738, 86)
    symbols = np.concatenate([block.symbols(random_bytes(block.data_bytes, 0)), block.pilots], -1)
    levels = np.rint(symbols.view(np.float32) / block.modulation.spacing).astype(np.int8)
    assert zlib.crc32(levels.tobytes()) == 0x950ED0CE


@pytest.mark.parametrize(
    ("name", "order", "snr_db", "within_db"),
    [
        ("qpsk", 4, 2.2, 0.4),
        ("qpsk", 4, 9.8, 0.4),
        ("16qam", 16, 16.5, 0.5),
        ("64qam", 64, 22.5, 1),
    ],
)
def test_the_ber_is_the_closed_forms(name, order, snr_db, within_db):
    air = PlainAir(noise_variance=noise_for(snr_db), **LAB)
    _, tally = through(air, Block(FULL, MODULATIONS[name], 1), SLANT)
    low, high = tally.ber_interval()
    assert low < closed_form(order, 10 ** ((snr_db - within_db) / 10))
    assert high > closed_form(order, 10 ** (snr_db / 10))
    assert -10 * np.log10(np.mean(1 / tally.sinr)) == pytest.approx(snr_db, abs=within_db)


def test_a_link_too_faint_for_single_syncs_gives_its_true_ber():
    air = PlainAir(noise_variance=noise_for(-15), **LAB)
    got, tally = through(air, Block(FULL, QPSK, 1), SLANT, clocks=Clocks(air.offset_hz, 100, 1e5))
    assert got.heard and not got.is_whole.any()
    assert closed_form(4, 10**-1.4) < tally.bit_errors / tally.bits < closed_form(4, 10**-1.6)


def test_qpsk_follows_its_subcarriers_through_multipath_and_phase_noise():
    air = PlainAir(ECHOES, (0, 170e-9, 400e-9), noise_for(10), ppm=20, linewidth_hz=100)
    block = Block(FULL, QPSK, 1)
    _, tally = through(air, block, SLANT)
    response = air.response(np.fft.fftfreq(512, 1 / RATE_HZ)[block.subcarriers[:360]]) @ SLANT
    snr = 10 * np.sum(np.abs(response) ** 2, axis=(1, 2))
    low, high = tally.ber_interval()
    assert closed_form(4, snr) < high and low < closed_form(4, snr / 10**0.05)


def test_a_cfo_that_one_sync_misjudges_is_settled_by_the_others():
    air, block = PlainAir(noise_variance=noise_for(30), ppm=20), Block(FULL, QPSK, 1)
    sent = block.waveform(random_bytes(block.data_bytes, 0), SLANT)
    samples = air.capture(sent, block.frame.capture_samples())
    samples[:, :6000] *= np.exp(2j * np.pi * 4e3 / RATE_HZ * np.arange(-6000, 0))
    got = demodulate(samples, block, SLANT, RATE_HZ, air.offset_hz)
    assert got.offset_hz == pytest.approx(air.offset_hz, abs=500)


def test_the_sfo_is_undone_when_the_two_ends_share_only_their_lo():
    class SharedLo(PlainAir):
        offset_hz = 0.0

    got, _ = through(SharedLo(ppm=30), Block(FULL, MODULATIONS["64qam"], 1), SLANT)
    assert got.is_whole.all() and not got.slipped


def test_two_streams_see_the_singular_values():
    gains = np.array([[[1, 0.5j], [0.4, -0.3]]])
    air, block = PlainAir(gains, noise_variance=noise_for(20), **LAB), Block(FULL, QPSK, 2)
    _, tally = through(air, block, eigenbeams(through(air, block, BOTH)[0].channel))
    expected_db = 20 + 10 * np.log10(np.linalg.svd(gains[0])[1] ** 2 / 2)
    assert -10 * np.log10(np.mean(1 / tally.sinr, axis=1)) == pytest.approx(expected_db, abs=0.4)


@pytest.mark.parametrize(
    "format",
    [
        FrameFormat(symbol_samples=256, sync_every=2),
        FrameFormat(symbol_samples=2048, prefix_samples=128, sync_every=32, reference_backoff_db=9),
        FrameFormat(prefix_samples=24, reference_backoff_db=0),
    ],
)
def test_zeros_cross_in_any_frame_format_and_never_clip(format):
    block = Block(format, MODULATIONS["64qam"], 2)
    zeros = np.zeros(block.data_bytes, np.uint8)
    assert np.abs(block.waveform(zeros, BOTH)).max() < 1
    got, _ = through(PlainAir(ppm=10, dc=0.01), block, BOTH, zeros)
    assert got.is_whole.all() and not got.data.any()


def test_the_crc_fails_in_just_the_frames_that_have_an_error():
    block = Block(FULL, MODULATIONS["16qam"], 2)
    data = random_bytes(block.data_bytes, 7)
    got, _ = through(PlainAir(noise_variance=noise_for(20)), block, BOTH, data)
    is_wrong = (got.data != data.reshape(got.data.shape)).any(axis=1)
    assert 50 < is_wrong.sum() < 400 and not got.is_whole[is_wrong].any()
    assert got.is_whole[~is_wrong].mean() > 0.94  # the rest have an error in the CRC itself


@pytest.mark.parametrize("burst", [1, 30])
def test_the_interval_covers_the_ber_when_errors_come_in_bursts(burst):
    block, rng, ber, covered = Block(FULL, QPSK, 1), np.random.default_rng(0), 0.01, 0
    data = np.zeros(block.data_bytes, np.uint8)
    symbols, is_whole = block.symbols(data), np.ones(block.frames, bool)
    for _ in range(150):
        wrong = np.packbits(
            np.resize((rng.random(8 * len(data)) < ber).repeat(burst), 8 * len(data))
        )
        tally = Tally(block)
        tally.add(data, Demodulated(True, False, 0, symbols, symbols, wrong, is_whole), 10**9)
        low, high = tally.ber_interval()
        covered += low < ber < high
    assert stats.binom.ppf(0.001, 150, 0.95) <= covered < 150


@pytest.mark.parametrize(
    ("sinrs_db", "wanted"),
    [
        ((-5, -8, -15), "QPSK on one stream"),
        ((14, 11, 0), "QPSK on one stream"),
        ((20, 17, 5), "16-QAM on one stream"),
        ((30, 27, 20), "16-QAM on two streams"),
        ((30, 27, 0), "64-QAM on one stream"),
        ((35, 32, 27), "64-QAM on two streams"),
    ],
)
def test_the_mode_that_carries_the_most_is_chosen(sinrs_db, wanted):
    one, two = np.split(10 ** (np.array(sinrs_db)[:, None] / 10) * np.ones(360), [1])
    modes = [
        Mode(Block(FULL, each, len(s)), s) for s in (one, two) for each in MODULATIONS.values()
    ]
    assert str(best_of(modes)) == wanted


@pytest.mark.parametrize(
    "faults",
    [{}, LAB | {"linewidth_hz": 100}, LAB | {"gains": ECHOES, "delays_s": (0, 170e-9, 400e-9)}],
    ids=["ideal", "phase noise", "multipath"],
)
@pytest.mark.parametrize("snr_db", [-15, 0, 15, 30])
def test_the_snr_in_the_band_counts_no_gain_and_no_distortion(snr_db, faults):
    air, pol = PlainAir(noise_variance=noise_for(snr_db), **faults), SLANT[:, 0]
    samples = air.capture(data_waveform(FULL, pol), data_frame(FULL).capture_samples())
    clocks = Clocks(air.offset_hz, 100, 1e5) if snr_db < -10 else None
    link = measure_link(samples, FULL, pol, RATE_HZ, air.offset_hz, 1, clocks)
    response = air.response(np.fft.fftfreq(512, 1 / RATE_HZ)[FULL.symbols.carriers])[:, 0, 0]
    true_db = snr_db + 10 * np.log10(np.mean(np.abs(response) ** 2))
    assert link.inband_snr_db == pytest.approx(true_db, abs=0.8)  # 3 standard errors at -15 dB
    assert link.rate_bps_hz == pytest.approx(np.log2(1 + 10 ** (link.inband_snr_db / 10)))


def band_limited(count):
    white = np.random.default_rng(count).normal(0, 0.15, (2, 2 * count)).view(complex)
    return np.fft.ifft(np.fft.fft(white) * (np.abs(np.fft.fftfreq(count)) < 0.4))


@pytest.mark.parametrize(
    "samples",
    [band_limited(1), band_limited(60_000), np.full((2, 5000), 0.5), np.eye(2, 3000, 1500)],
    ids=["one", "long", "constant", "impulse"],
)
def test_own_samples_come_back_at_their_time_and_frequency(samples):
    air, wrapped = PlainAir(ppm=50, dc=0.01), envelope.wrap(samples.astype(np.complex64))
    capture = air.capture(wrapped, envelope.capture_samples(wrapped))
    got = envelope.unwrap(capture, wrapped, (air.offset_hz + 300) / RATE_HZ)
    turn = np.exp(1j * np.angle(np.vdot(samples, got.samples)))
    assert got.heard and not got.slipped
    assert np.linalg.norm(got.samples - turn * samples) < 0.03 * np.linalg.norm(samples)


@pytest.mark.parametrize("lost", [5, 100, 900])
def test_samples_that_were_dropped_between_the_preambles_are_noticed(lost):
    wrapped = envelope.wrap(band_limited(8000).astype(np.complex64))
    capture = np.roll(np.tile(wrapped, 4), 2000, axis=1)
    capture = np.delete(capture, range(22_000, 22_000 + lost), axis=1)
    assert envelope.unwrap(capture[:, : envelope.capture_samples(wrapped)], wrapped, 0).slipped
