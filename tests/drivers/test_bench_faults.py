"""The faults that users report of real benches, against closed forms, through either backend."""

import threading

import numpy as np
import pytest
from scipy import signal

from hil_drivers.emulator.interference import interference
from hil_drivers.errors import InputError
from hil_drivers.settings import Faults

RATE_HZ = 30.72e6
BEAMS = np.random.default_rng(0).integers(64, size=(3, 2, 4))


def db(ratio):
    return 10 * np.log10(ratio)


def weights(codes, levels=64):
    return np.exp(2j * np.pi * codes / levels) / 2


@pytest.mark.parametrize("array", [{}, {"options": {"recall": False}}, {"phase_levels": 72}])
@pytest.mark.parametrize("twice", [False, True])
def test_a_late_array_is_one_beam_behind_unless_it_is_steered_twice(direct, array, twice):
    rig = direct(faults={"late_latch": True}, array={**array, "steer_twice": twice})
    for codes in BEAMS:
        rig.tx.array.steer(codes)
    expected = weights(BEAMS[2 if twice else 1], array.get("phase_levels", 64))
    assert rig.bench.applied_weights() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "duty", "width_hz"),
    [("tone", 1, 0), ("qpsk", 1, 1.35 * RATE_HZ / 40), ("bursty-qpsk", 0.25, 1.35 * RATE_HZ / 4)],
)
def test_interference_has_its_level_and_band_while_we_are_silent(direct, kind, duty, width_hz):
    rig = direct(faults={"interference": kind, "interference_db": 13, "interference_hz": -4e6})
    rig.scene(snr_db=0)
    assert rig.tx
    capture = rig.rx.radio.capture(2**20)
    hertz, density = signal.welch(capture.samples[1], RATE_HZ, nperseg=512, return_onesided=False)
    noise = density[abs(hertz + 4e6) > width_hz / 2 + 1e6].mean()
    within = density[abs(hertz + 4e6) < width_hz / 2 + 2e5] - noise
    # Of 256 places for a burst, the share that is filled is known to 11%, or 0.5 dB.
    tolerance_db = 0.1 if duty == 1 else 1.5
    assert db(within.sum() / (512 * noise * duty)) == pytest.approx(13, abs=tolerance_db)
    assert not capture.clipped


def test_interference_is_one_stream_however_it_is_cut():
    faults = Faults(interference="bursty-qpsk")
    whole = interference(faults, 5, 1001, 60_000, RATE_HZ)
    parts = [
        interference(faults, 5, 1001 + first, 2003, RATE_HZ) for first in range(0, 60_000, 2003)
    ]
    assert whole.any()
    np.testing.assert_allclose(np.hstack(parts)[:, :60_000], whole, atol=1e-4)


def test_faults_are_switched_on_a_running_bench(either):
    rig = either()
    rig.scene(gains=[[1, 0], [0.5j, 0]])
    rig.send_tone()
    v, h = rig.mean()
    for changes, expected in [
        ({"silent_transmitter": True}, [0, 0]),
        ({"silent_transmitter": False, "swapped_iq": "H"}, [v, h.imag + 1j * h.real]),
        ({"swapped_iq": [], "dead_chains": ["V"]}, [0, h]),
        ({"dead_chains": [], "agc": True}, [0.195 * v / abs(v), 0.195 * h / abs(h)]),
    ]:
        rig.bench.set_faults(**changes)
        assert rig.mean() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "changes",
    [{"agk": True}, {"dead_elements": ["V9"]}, {"interference": "tone", "interference_hz": 2e9}],
)
def test_a_fault_that_is_refused_changes_nothing(direct, changes):
    bench = direct().bench
    with pytest.raises(InputError, match=[*changes][-1]):
        bench.set_faults(**changes)
    assert bench.faults == Faults()


def test_a_leak_is_the_same_on_every_beam(direct):
    rig = direct(faults={"leakage_db": -6})
    rig.send_tone()
    broadside = rig.mean()
    rig.tx.array.steer(np.array([[0, 32, 0, 32]] * 2))  # a null toward the path
    leak = rig.mean()
    one_element = np.linalg.norm(broadside - leak) / 2
    assert 2 * db(np.linalg.norm(leak) / one_element) == pytest.approx(-6, abs=0.05)


def test_the_carrier_drifts_at_its_rate_between_captures_too(direct):
    rig = direct(faults={"carrier_drift_hz_per_s": 2e3, "latency_s": 0.5})
    rig.send_tone()
    times_s = np.arange(30_720) / RATE_HZ
    for middle_s in (0.5005, 1.0015):
        phase = np.unwrap(np.angle(rig.rx.radio.capture(30_720).samples[0]))
        assert np.polyfit(times_s, phase, 1)[0] / (2 * np.pi) == pytest.approx(
            2e3 * middle_s, abs=1
        )


@pytest.mark.parametrize("call", ["steer", "play", "capture"])
def test_a_call_hangs_until_the_fault_is_cleared(either, call):
    rig = either()
    calls = {
        "steer": lambda turn: rig.tx.array.steer(BEAMS[turn]),
        "play": lambda turn: rig.send_tone(cycles=turn + 1),
        "capture": lambda turn: rig.mean(),
    }
    calls[call](0)
    rig.bench.set_faults(hang=call, hang_after=1)
    calls[call](1)
    stuck = threading.Thread(target=calls[call], args=(2,), daemon=True)
    stuck.start()
    stuck.join(0.2)
    assert stuck.is_alive()
    rig.bench.set_faults(hang=None)
    stuck.join(5)
    assert not stuck.is_alive()
