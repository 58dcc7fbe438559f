"""What the page shows, against closed forms."""

from itertools import islice

import numpy as np
import pytest

import hil
from hil.beams import CodebookArray, IdealArray, PlanarArray
from hil.beams.cuts import Cuts
from hil.station.pointing import levels
from hil.waveform.spectrum import spectrum


def test_a_spectrum_reads_a_tone_and_noise_at_their_levels():
    count, rng = 2**16, np.random.default_rng(0)
    tone = 0.1 * np.exp(-2j * np.pi * np.arange(count) / 8)
    noise = 0.01 * rng.standard_normal(2 * count).view(complex) / np.sqrt(2)
    seen = spectrum(np.stack([tone, noise]), 8e6)
    assert seen.frequency_hz[seen.power_dbfs[0].argmax()] == -1e6
    assert seen.power_dbfs[0].max() == pytest.approx(-20) == seen.peak_dbfs[0]
    assert seen.rms_dbfs == pytest.approx([-20, -40], abs=0.15)
    # A Hann window's noise bandwidth is 1.5 bins.
    assert seen.power_dbfs[1].mean() == pytest.approx(-40 + 10 * np.log10(1.5 / 256), abs=0.2)


def test_a_line_has_the_pattern_of_a_dirichlet_kernel():
    cuts = Cuts(IdealArray(16))
    (pattern_db,) = cuts.pattern_db(cuts.beam({"angle_deg": 20}, 12), {})
    apart = (np.sin(np.radians(cuts.axes[0].fine_places)) - np.sin(np.radians(20))) / 2
    expected = (np.sinc(16 * apart) / np.sinc(apart)) ** 2
    assert 10 ** (pattern_db / 10) == pytest.approx(expected, abs=1e-3)


def test_a_panel_is_shown_in_azimuth_and_elevation_and_not_in_their_sines():
    array = PlanarArray(8, 8)
    cuts, truth = Cuts(array), {"angle_deg": 50.0, "elevation_deg": 25.0}
    apart = array.space.grid - array.direction_of(**truth)
    posterior = array.space.prior * np.exp(-np.sum(apart**2, axis=-1) / 0.005)
    patterns_db = cuts.pattern_db(cuts.beam(truth, 7), truth)
    shown = zip(cuts.axes, cuts.marginals_db(posterior), patterns_db, strict=True)
    for axis, marginal_db, pattern_db in shown:
        assert axis.places[marginal_db.argmax()] == pytest.approx(truth[axis.name], abs=3)
        assert axis.fine_places[pattern_db.argmax()] == pytest.approx(truth[axis.name], abs=0.5)


def test_a_codebook_with_no_patterns_is_shown_by_index():
    cuts = Cuts(CodebookArray(list("abcde")))
    (marginal_db,) = cuts.marginals_db(np.array([0.01, 0.01, 0.01, 0.96, 0.01]))
    (pattern_db,) = cuts.pattern_db(cuts.beam({"angle_deg": 3}, 7), {})
    assert marginal_db.argmax() == pattern_db.argmax() == 3


def test_pointing_reads_silence_and_then_the_level_once_the_cable_is_in():
    scene = {"emulator.angle_deg": 20, "emulator.faults.silent_transmitter": True}
    options = {"snr_db": 25, "seed": 1, "channel": "single-path", "overrides": scene}
    with hil.open_bench("emulated-stepped", **options) as bench:
        readings = levels(bench, lambda: {"angle_deg": 20.0})
        assert next(readings)["inband_snr_db"] is None
        bench.emulation.devices.set_faults(silent_transmitter=False)
        levels_db = [each["inband_snr_db"] for each in islice(readings, 3)]
        assert not bench.emulation.devices.rf_on
        # Each figure rests on the noise of one capture, and scatters by about 0.25 dB.
        assert np.mean(levels_db) == pytest.approx(bench.align().inband_snr_db, abs=1)
