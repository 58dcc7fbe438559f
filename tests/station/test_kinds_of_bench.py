"""Each kind of array and each mix of devices, from the bench file to the beam."""

import shutil
from pathlib import Path

import pytest

from hil import HilError, InputError, open_bench
from hil.settings.bench import load_settings
from hil.settings.writing import write_rehearsal_file
from hil.station.bench import Bench
from hil.station.emulation import Emulation
from hil_drivers import plugins
from hil_drivers.emulator import BenchServer
from running import hil, hil_json

OWN_BENCH = """\
format = 1
clock = "free"
array = { driver = "own_bench.py:Array", elements = 16 }
transmitter.driver = "own_bench.py:Transmitter"
receiver.driver = "own_bench.py:Receiver"
rotator.driver = "own_bench.py:Rotator"
"""
ANGLES = {"angle_deg": 25, "elevation_deg": -15, "rx_angle_deg": -40}
ONE_CHAIN = {"array.polarizations": 1}


@pytest.fixture
def own_bench(tmp_path):
    shutil.copy(Path(__file__).with_name("own_bench.py"), tmp_path)
    (tmp_path / "bench.toml").write_text(OWN_BENCH)
    return tmp_path / "bench.toml"


@pytest.mark.parametrize("backend", ["direct", "served"])
@pytest.mark.parametrize(
    ("profile", "overrides", "seen"),
    [
        ("emulated-panel", {}, ["elevation_deg"]),
        ("emulated-both-ends", {}, ["rx_angle_deg"]),
        ("emulated-codebook", {}, []),
        ("emulated-free", {"array.phase_bits": 2, **ONE_CHAIN}, []),
        ("emulated", {"array.phase_levels": 72, "receiver.chains": 1}, []),
        ("emulated-stepped", {"array.end": "receiver"}, []),
    ],
)
def test_a_known_direction_is_found_with_its_signs(request, backend, profile, overrides, seen):
    angles = {name: ANGLES[name] for name in ("angle_deg", *seen)}
    scene = {"snr_db": 20, "channel": "single-path", **angles}
    settings = load_settings(profile, overrides | {f"emulator.{k}": v for k, v in scene.items()})
    if backend == "served":
        request.getfixturevalue("adi")
        server = BenchServer(Emulation(settings).devices)
        request.addfinalizer(server.close)
        settings = server.addressed(settings)
    with Bench(settings) as bench:
        outcome = bench.align("closed-loop")
    # A quarter of the beam's width, which is 6 degrees for 16 elements and 13 for 8.
    within_deg = 3 if settings.array.rows > 1 else 1.5
    assert {it: getattr(outcome, it) for it in angles} == pytest.approx(angles, abs=within_deg)


@pytest.mark.parametrize(
    "overrides", [{}, {"array.phase_bits": 2, "array.options.bits": 2, **ONE_CHAIN}]
)
def test_a_bench_of_own_devices_aligns_and_turns(own_bench, overrides):
    with open_bench(own_bench, overrides=overrides) as bench:
        assert bench.turn_to(35) == 35
        assert bench.align().angle_deg == pytest.approx(-10, abs=1.5)


def test_an_own_codebook_with_no_table_gives_its_strongest_beam(own_bench):
    with open_bench(own_bench, overrides={"array.beams": 25, **ONE_CHAIN}) as bench:
        assert bench.align().beam == "17"


def test_rf_is_off_as_soon_as_own_code_has_raised(own_bench):
    state = plugins.load(f"{own_bench.parent}/own_bench.py:state", plugins.DEVICES).code
    with open_bench(own_bench, overrides={"array.options.fails_at": 2}) as bench:
        with pytest.raises(HilError, match=r"own_bench\.py, line \d+: OSError: the port is gone"):
            bench.align()
        assert state["samples"] is None and not state["is_powered"]
        assert bench.align().angle_deg == pytest.approx(25, abs=1.5)


@pytest.mark.slow
def test_a_recording_of_own_devices_replays_and_loads_none_of_them(own_bench):
    folder, mark = own_bench.parent, own_bench.with_name("own_bench.loaded")
    (live,) = hil_json("align", own_bench, "--record", folder / "take")
    mark.unlink()
    (replayed,) = hil_json("replay", folder / "take")
    assert replayed["angle_deg"] == live["angle_deg"] and not mark.exists()


def test_a_burst_is_refused_before_it_goes_on_the_air(own_bench):
    with pytest.raises(InputError, match='which a burst needs; set sweep = "stepped"'):
        open_bench(own_bench, overrides={"sweep": "burst"})


@pytest.mark.slow
def test_a_track_with_no_angles_shows_its_beams(own_bench):
    options = [f"--set={key}={value}" for key, value in {"array.beams": 25, **ONE_CHAIN}.items()]
    plot = own_bench.with_name("track.svg")
    printed = hil("track", own_bench, "--steps", 1, "--plot", plot, *options).stdout
    assert "beam 17" in printed and "nan" not in printed
    assert "Stored beam" in plot.read_text()


@pytest.mark.parametrize(
    ("method", "overrides", "remedy"),
    [
        ("select", {}, "set one of array.codebook and array.beams"),
        ("steer", {"array.beams": 4}, "leave out array.codebook and array.beams"),
    ],
)
def test_an_array_of_the_other_kind_is_told_the_setting(own_bench, method, overrides, remedy):
    code = own_bench.with_name("other.py")
    code.write_text(f"class Array:\n    {method} = power = close = lambda *_: None\n")
    other = {"array.driver": f"{code}:Array", "array.options": {}}
    with pytest.raises(InputError, match=remedy):
        open_bench(own_bench, overrides=other | overrides)


@pytest.mark.slow
def test_with_no_rotator_the_phases_opposite_a_codebook_are_calibrated(tmp_path, adi):
    ends = {"array.beams": 4, "receive_array.elements": 4, "emulator.snr_db": 30}
    settings = load_settings("emulated-codebook", ends | {"array.codebook": None})
    with BenchServer(Emulation(settings).devices) as server:
        served = server.addressed(settings).model_copy(update={"rotator": None})
        write_rehearsal_file(tmp_path / "bench.toml", served)
        (line,) = hil_json("calibrate", "bench.toml", cwd=tmp_path)
    assert line["role"] == "receive_array"
