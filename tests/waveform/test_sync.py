import numpy as np
import pytest

from hil.errors import InputError
from hil.waveform import find_sync


def lte_sync_symbol(root):
    """The primary sync signal of 3GPP TS 36.211, section 6.11.1."""
    n = np.arange(63)
    spectrum = np.zeros(128, complex)
    spectrum[n - 31] = np.exp(-1j * np.pi * root * n * (n + 1) / 63)
    spectrum[0] = 0
    return np.fft.ifft(spectrum)


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


@pytest.fixture
def lte_capture(field_data):
    return np.fromfile(field_data / "lte-hackrf/cell.sigmf-data", np.complex64)


@pytest.mark.parametrize("max_offset_hz", [20e3, 50e3, 60e3, 100e3])
def test_finds_an_lte_cell_recorded_over_the_air(lte_capture, max_offset_hz):
    sync = find_sync(lte_capture, lte_sync_symbol(29), 1.92e6, max_offset_hz, period=9600)
    assert abs(sync.index - 8596) <= 1
    assert sync.offset_hz == pytest.approx(14.2e3, abs=500)


def test_finds_one_of_the_cells_syncs_without_a_period(lte_capture):
    sync = find_sync(lte_capture, lte_sync_symbol(29), 1.92e6, 20e3)
    assert abs(sync.index % 9600 - 8596) <= 2  # the recorder's clock drifts


@pytest.mark.parametrize("period", [None, 9600])
@pytest.mark.parametrize("kind", ["white", "narrow", "offset", "tone", "bursts", "silence"])
def test_finds_nothing_in_noise(kind, period):
    for seed in range(3):
        samples = noise(np.random.default_rng(seed), 40_000)
        if kind == "narrow":
            samples = np.fft.ifft(np.fft.fft(samples) * (abs(np.fft.fftfreq(40_000)) < 0.25))
        samples += {"offset": 30, "tone": 30 * np.exp(0.3j * np.arange(40_000))}.get(kind, 0)
        samples *= {"bursts": 1 + 30 * (np.arange(40_000) % 5000 < 900), "silence": 0}.get(kind, 1)
        assert find_sync(samples, lte_sync_symbol(29), 1.92e6, 60e3, period) is None


@pytest.mark.parametrize("scale", [1e-6, 1.0, 2048.0])
def test_offset_reaches_the_cramer_rao_bound_at_any_level(scale):
    rng = np.random.default_rng(1)
    reference = np.exp(2j * np.pi * rng.random(256))
    errors = []
    for _ in range(100):
        index, offset_hz = rng.integers(700), rng.uniform(-20e3, 20e3)
        samples = noise(rng, 1000)
        samples[index : index + 256] += reference * np.exp(2e-6j * np.pi * offset_hz * np.r_[:256])
        sync = find_sync(scale * samples, reference, 1e6, 25e3)
        assert sync.index == index
        errors.append(sync.offset_hz - offset_hz)
    bound_hz = 1e6 * np.sqrt(6 / 256**3) / (2 * np.pi)
    assert np.std(errors) == pytest.approx(bound_hz, rel=3 / np.sqrt(200))
    assert sync.offset_error_hz == pytest.approx(bound_hz, rel=0.2)


def test_a_clean_signal_between_silences_scores_one():
    reference = lte_sync_symbol(25)
    sync = find_sync(np.pad(reference, (300, 500)), reference, 1.92e6, 60e3)
    assert (sync.index, round(sync.offset_hz), round(sync.score, 3)) == (300, 0, 1.0)


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [
        (np.ones(10), {}, "at least as long"),
        (np.full(500, np.nan), {}, "finite"),
        (np.ones(500), {"max_offset_hz": 2e6}, "half"),
        (np.ones(500), {"period": 0}, "period"),
    ],
)
def test_bad_input_is_named(samples, options, words):
    with pytest.raises(InputError, match=words):
        find_sync(samples, lte_sync_symbol(29), 1.92e6, **options)
