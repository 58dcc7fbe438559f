"""The check of a result, on emulated benches with a known fault."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import hil
from benches import dotted, outcomes
from hil.beams import steering_beams, weights_of
from hil.channel.paths import Paths
from hil.core.check import diagnostics

HARD = Path(__file__).parents[2] / "examples" / "hard-benches"
DEAD = ["V3", "V4", "V9", "V12", "H0", "H5", "H6", "H13"]
methods = pytest.mark.parametrize("method", ["soft", "hierarchical", "closed-loop"])


def is_sure(run):
    return run.linked and not run.warnings and run.miss_probability < 0.1


def covers(run, angle_deg):
    return run.interval_deg[0] <= angle_deg <= run.interval_deg[1]


def commonest(runs):
    return Counter(code for run in runs for code in run.warning_codes).most_common(1)[0][0]


def scene(*paths):
    """Each path is (angle_deg, amplitude), on VV and HH."""
    angles_deg, amplitudes = np.array(paths).T
    gains = amplitudes[:, None, None] * np.diag([1, 1j]) ** np.arange(len(paths))[:, None, None]
    return Paths(angles_deg, np.zeros(len(paths)), gains * np.eye(2) / np.linalg.norm(amplitudes))


@methods
@pytest.mark.parametrize(
    "code, word, fault",
    [
        ("model-misfit", "calibrate", {"emulator__faults__element_phase_deg": 180.0}),
        ("outside-sector", "array.sector_deg", {"emulator__channel": str(HARD / "path-at-75.csv")}),
        ("beams-did-not-step", "clocks", {"emulator__faults__missing_burst_clocks": True}),
    ],
)
def test_a_fault_that_spoils_the_beam_is_named_and_never_sure(method, code, word, fault):
    runs = outcomes("emulated", 4, {"method": method}, emulator__snr_db=15, **fault)
    assert commonest(runs) == code
    assert all(word in run.warnings[0] for run in runs if run.warning_codes == [code])
    assert all(run.warnings and run.miss_probability > 0.1 for run in runs)
    assert sum(covers(run, run.true_angle_deg) for run in runs) >= 3


@methods
def test_a_grating_lobe_gives_both_angles_and_a_right_beam(method):
    wide = {"array__spacing_wavelengths": 0.7, "emulator__channel": str(HARD / "path-at-50.csv")}
    twin_deg = np.degrees(np.arcsin(np.sin(np.radians(50)) - 1 / 0.7))
    for run in outcomes("emulated", 3, {"method": method}, emulator__snr_db=25, **wide):
        assert run.warning_codes == ["grating-lobe"]
        assert "+50 and -4" in run.warnings[0]
        assert covers(run, 50) and covers(run, twin_deg)
        assert not run.miss and run.miss_probability < 0.1


def test_a_grating_lobe_outside_the_sector_is_no_doubt():
    wide = {"array__spacing_wavelengths": 0.7, "emulator__angle_deg": 10}
    assert all(map(is_sure, outcomes("emulated", 3, **wide)))


@pytest.mark.parametrize(
    "code, fault",
    [("dead-elements", {"dead_elements": DEAD}), ("element-map", {"reversed_elements": ["V"]})],
)
def test_faults_that_leave_a_useful_beam_are_named(code, fault):
    faults = {f"emulator__faults__{name}": value for name, value in fault.items()}
    runs = outcomes("emulated", 4, emulator__snr_db=20, emulator__angle_deg=25, **faults)
    assert [run.warning_codes for run in runs] == 4 * [[code]]
    assert all(covers(run, 25) for run in runs)


def test_lasting_sample_loss_is_named():
    runs = outcomes("emulated", 8, emulator__faults__sample_loss_rate=1.0)
    assert commonest(runs) == "lost-samples"
    assert not any(is_sure(run) and run.miss for run in runs)


def test_phase_noise_in_a_burst_is_not_taken_for_a_wrong_beam():
    noisy = {"radio__carrier_hz": 28e9, "emulator__faults__phase_noise_linewidth_hz": 2000.0}
    runs = outcomes("emulated-free", 10, sweep="burst", **noisy)
    assert sum(bool(run.warnings) and not run.miss for run in runs) <= 1


@pytest.mark.parametrize("profile", ["emulated", "emulated-free"])
@pytest.mark.parametrize("amplitude, codes", [(1.0, ["two-paths"]), (0.4, [])])
def test_the_second_path_is_the_fallback(profile, amplitude, codes):
    with hil.open_bench(profile, snr_db=20) as bench:
        bench.set_scene(scene((-27, 1), (18, amplitude)))
        run = bench.align(soundings=32)
    assert run.warning_codes == codes and not run.miss and run.miss_probability < 0.1
    assert sorted([run.angle_deg, run.fallback["angle_deg"]]) == pytest.approx([-27, 18], abs=1)
    assert run.fallback["level_db"] == pytest.approx(20 * np.log10(amplitude), abs=1.5)
    beam = weights_of(np.array(run.fallback["phase_codes"]), 6)
    toward = bench.array.response(np.sin(np.radians(run.fallback["angle_deg"])))
    assert abs(toward @ beam) ** 2 > 15.5
    assert covers(run, 18) == bool(codes)


def test_one_path_has_no_fallback():
    runs = outcomes("emulated", 5, emulator__channel="single-path", emulator__snr_db=20)
    assert [run.as_record()["fallback"] for run in runs] == 5 * [None]


class Stubborn:
    """Sounds a few angles, and is sure of the last."""

    def __init__(self, angles_deg, reported_deg=None):
        self.beams = steering_beams(hil.IdealArray(16), np.sin(np.radians(angles_deg)))
        self.reported_deg, self.told = reported_deg or angles_deg[-1], False

    def ask(self):
        return None if self.told else self.beams

    def tell(self, y):
        self.told = True

    def result(self):
        return hil.Estimate(self.reported_deg, self.beams[-1])


@pytest.mark.parametrize("angles_deg", [[-20], [-24, -16, -20], [*range(-55, 60, 7), -20]])
def test_a_method_that_settles_on_an_echo_is_not_believed(angles_deg):
    with hil.open_bench("emulated", snr_db=15) as bench:
        bench.set_scene(scene((30, 1), (-20, 0.3)))
        run = bench.run(Stubborn(angles_deg))
    assert run.miss and run.warnings and run.miss_probability > 0.5
    assert run.angle_deg == -20 and run.soundings == len(angles_deg)


def test_a_right_beam_with_a_wrong_angle_is_not_believed():
    with hil.open_bench("emulated", snr_db=15) as bench:
        bench.set_scene(scene((30, 1)))
        run = bench.run(Stubborn([*range(-55, 60, 7), 30], reported_deg=-30))
    assert run.warning_codes == ["angle-mismatch"] and covers(run, 30)


def test_a_path_that_is_blocked_after_the_soundings_shows_in_the_data_burst():
    with hil.open_bench("emulated", snr_db=15) as bench:
        bench.set_scene(scene((30, 1)))

        class Blocked(Stubborn):
            def result(self):
                bench.set_scene(scene((-10, 1)))
                return super().result()

        run = bench.run(Blocked([*range(-55, 60, 7), 30]))
    assert run.miss and run.warning_codes == ["weak-data"] and run.miss_probability >= 0.5


def test_a_carrier_in_gigahertz_is_a_warning_of_the_result():
    (run,) = outcomes("emulated", 1, radio__carrier_hz=28)
    assert run.warning_codes == ["unit-slip"] and "carrier_hz" in run.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["emulated", "emulated-free"])
def test_the_soundings_of_the_check_replay_exactly(tmp_path, profile):
    faulty = dotted({"emulator__faults__element_phase_deg": 180.0, "emulator__snr_db": 0})
    with (
        hil.open_bench(profile, overrides=faulty) as bench,
        hil.Recorder(bench, tmp_path / "take") as recorder,
    ):
        live = [recorder.align(soundings=32) for _ in bench.trials(4)]
    assert any(run.check_soundings for run in live)
    assert [run.as_record() for run in hil.replay(tmp_path / "take")] == [
        run.as_record() for run in live
    ]
    by_hard = list(hil.replay(tmp_path / "take", "hard"))
    assert [run.check_soundings for run in by_hard] == [run.check_soundings for run in live]
    assert not any(map(is_sure, by_hard))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["phaser", "panel", "both-ends", "codebook"])
def test_other_arrays_are_sure_when_clean(kind):
    runs = outcomes(f"emulated-{kind}", 3, {"method": "closed-loop"}, emulator__snr_db=20)
    assert all(is_sure(run) and not run.miss for run in runs)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["panel", "both-ends"])
def test_two_angles_are_not_sure_when_uncalibrated(kind):
    faulty = {"emulator__faults__element_phase_deg": 180.0, "emulator__snr_db": 15}
    runs = outcomes(f"emulated-{kind}", 3, {"method": "closed-loop"}, **faulty)
    assert commonest(runs) == "model-misfit" and not any(map(is_sure, runs))


@pytest.mark.slow
@methods
def test_a_clean_bench_is_seldom_warned_of_and_cheaply_checked(method):
    runs = outcomes("emulated", 60, {"method": method}, emulator__snr_db=0)
    assert sum(bool(run.warnings) and not run.miss for run in runs) <= 2
    assert np.mean([run.check_soundings for run in runs]) <= 2


def test_the_manual_lists_every_code():
    page = (HARD.parents[1] / "docs" / "warnings.md").read_text()
    source = "".join(path.read_text() for path in Path(hil.__file__).parent.rglob("*.py"))
    codes = set(re.findall(r'Alert\(\s*"([a-z-]+)"', source))
    assert len(codes) >= 14 and not {code for code in codes if f"| `{code}` |" not in page}


@pytest.mark.slow
def test_intervals_cover_the_strongest_path_of_a_street(field_data):
    """There two paths may cancel between neighbouring beams, and magnitudes point beside both."""
    street = field_data / "street-canyon" / "paths.csv"
    with hil.open_bench("emulated-free", snr_db=10, channel=street) as bench:
        runs = [bench.align() for _ in bench.trials(50)]
    covered = [run.interval_deg[0] < run.true_angle_deg < run.interval_deg[1] for run in runs]
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(runs))


@pytest.mark.slow
def test_an_uncalibrated_array_near_the_noise_is_seldom_sure():
    """There its diffuse power may pass for two paths, or go unheard."""
    runs = outcomes("emulated-uncalibrated", 40, {"method": "closed-loop"}, emulator__snr_db=0)
    assert np.mean([is_sure(run) and run.miss for run in runs]) <= 0.03 + 2 * np.sqrt(0.03 / 40)
    assert commonest(runs) == "model-misfit"


@pytest.mark.parametrize(
    "profile, angle_deg, count", [("emulated-panel", 25, 2), ("emulated-lab", -40, 3)]
)
def test_one_bit_phases_give_both_angles_and_a_right_beam(profile, angle_deg, count):
    bench = {"array__phase_bits": 1, "emulator__snr_db": 10, "emulator__angle_deg": angle_deg}
    for run in outcomes(profile, count, **bench):
        assert run.warning_codes == ["mirror-lobe"] and not run.miss
        named = re.search(r"may be \+(\d+) or -\1 degrees", run.warnings[0])
        assert int(named[1]) == pytest.approx(abs(angle_deg), abs=4)
        assert covers(run, angle_deg) and covers(run, -angle_deg)


def test_the_carrier_phase_tells_an_angle_from_its_mirror_image():
    bench = {"array__phase_bits": 1, "emulator__snr_db": 15, "emulator__angle_deg": -40}
    assert all(is_sure(run) and not covers(run, 40) for run in outcomes("emulated", 3, **bench))


def test_a_diagnostic_is_one_file(tmp_path, monkeypatch):
    (tmp_path / "leftward.py").write_text(
        "from hil.core.check.diagnostics import Finding\n"
        "from hil.core.sounder import Alert\n"
        "ORDER = 0\n"
        "def diagnose(evidence):\n"
        "    if evidence.estimate.angle_deg < 0:\n"
        "        return Finding(Alert('leftward', 'Turn.'), 0.3, [55])\n"
    )
    monkeypatch.setattr(diagnostics, "__path__", [*diagnostics.__path__, str(tmp_path)])
    monkeypatch.setattr(diagnostics, "_diagnostics", diagnostics._diagnostics.__wrapped__)
    (left,), (right,) = (outcomes("emulated", 1, emulator__angle_deg=at) for at in (-20, 20))
    assert (left.warning_codes, left.miss_probability) == (["leftward"], 0.3) and covers(left, 55)
    assert is_sure(right)
