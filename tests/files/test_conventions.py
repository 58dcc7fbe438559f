"""A unit or a convention is stated in the file, given after its name, or checked by the values."""

import json

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from hil.beams import IdealArray
from hil.channel.path_file import read_path_file
from hil.errors import InputError
from hil.files.corrections import corrections_of
from hil.files.formats import read_any
from hil.files.patterns import read_pattern_table
from hil.files.response import read_response
from hil.power_logs.files import learn_templates

LINE = IdealArray(8)
HEADER = "snapshot,angle_deg,delay_ns,vv_re,vv_im\n"


def strongest_deg(path):
    return [float(paths.strongest_angle_deg) for paths in read_path_file(path, LINE)]


@pytest.mark.parametrize(
    ("name", "remedy", "old", "new", "right_deg"),
    [
        ("radians.csv", "in radians, name the columns aod_rad, ", "_deg", "_rad", [35, -20]),
        ("zenith.csv", "from the zenith, name it zenith_deg", "elevation", "zenith", [30, -25]),
    ],
)
def test_a_mistaken_angle_is_refused_and_the_remedy_works(
    cases, saved, name, remedy, old, new, right_deg
):
    with pytest.raises(InputError, match=remedy):
        strongest_deg(cases / "paths" / name)
    mended = saved((cases / "paths" / name).read_text().replace(old, new))
    assert strongest_deg(mended) == pytest.approx(right_deg, abs=0.01)


@pytest.mark.parametrize(
    ("columns", "row", "cause"),
    [
        ("angle_deg,elevation_deg,delay_ns", "30,95,10", "name it zenith_deg"),
        ("angle_rad,elevation_rad,delay_ns", "0.5,1.55,10", "name it zenith_rad"),
        ("aod_deg,zod_deg,delay_ns", "30,-4,10", "from the horizon, name it elevation_deg"),
        ("angle_deg,delay_ns", "30,3.3e-8", "name the column delay_s"),
    ],
)
def test_other_mistaken_columns_of_paths_are_refused(saved, columns, row, cause):
    with pytest.raises(InputError, match=cause):
        strongest_deg(saved(f"snapshot,{columns},vv_re,vv_im\n0,{row},1,0\n"))


def test_a_receiver_overhead_is_no_mistake(saved, notes):
    text = "snapshot,aod_deg,zod_deg,aoa_deg,zoa_deg,delay_s,vv_re,vv_im\n0,30,5,210,175,1e-8,1,0\n"
    assert read_path_file(saved(text), LINE)[0].elevation_deg.tolist() == [85]
    assert not notes()


@pytest.mark.parametrize(
    ("read", "text", "doubt"),
    [
        (strongest_deg, HEADER + "0,0.6109,10,1,0\n", "as in angle_rad"),
        (
            lambda path: corrections_of(read_any(path, "a calibration")),
            "element,phase\n0,0\n1,-2.71\n",
            "as in phase_rad",
        ),
        (
            read_response,
            "angle,mag0,mag1,phase0,phase1\n-20,1,1,0,0.5\n20,1,1,0,-3\n",
            "phase0_rad",
        ),
        (read_pattern_table, "theta,a,b\n30,0,-9\n90,-3,-3\n150,-9,0\n", "subtract 90"),
    ],
)
def test_values_that_may_be_meant_either_way_get_a_warning(saved, notes, read, text, doubt):
    read(saved(text))
    assert doubt in notes()


def test_a_response_follows_a_row_of_units_and_has_no_negative_magnitude(saved):
    rows = "-20,-6.0206,1.5708,0,0\n20,0,3.14159,0,0\n"
    _, response = read_response(saved("angle,mag0,phase0,mag1,phase1\ndeg,dB,rad,dB,rad\n" + rows))
    np.testing.assert_allclose(response[:, 0], [0.5j, -1], atol=1e-4)
    with pytest.raises(InputError, match="in dB, name them e0_db"):
        read_response(saved("angle,mag0,phase0,mag1,phase1\n" + rows))


def test_the_horizon_of_a_pattern_is_at_90_if_elevation_counts_from_the_zenith(saved):
    rows = [f"{az},{el},{-abs(el - 90)},-9" for el in (0, 90, 180) for az in (-20, 20)]
    table = read_pattern_table(saved("\n".join(["azimuth,elevation,a,b", *rows])))
    assert table.gain_db[:, 0].tolist() == [0, 0]


def test_padding_is_left_out(cases, saved, notes):
    assert strongest_deg(cases / "paths" / "padded.csv") == [20, -15, 42]
    rows = "0,20,10,1,0\n0,0,0,0,0\n0,inf,inf,0,0\n1,,,,\n2,0,-1,0,0\n3,5,7,1,0\n3,9,9,0.5,0\n"
    first, last = read_path_file(saved(HEADER + rows), LINE)
    assert (first.delay_s.tolist(), last.angle_deg.tolist()) == ([0], [5, 9])
    assert "left out: snapshot 1, 2." in notes()
    with pytest.raises(InputError, match="line 3: vv_re is empty"):
        strongest_deg(saved(HEADER + "0,20,10,1,0\n0,30,12,,\n"))


def qd_text(azimuths_deg):
    return "".join(f"1\n1e-08\n-80\n0\n90\n{azimuth}\n90\n180\n" for azimuth in azimuths_deg)


def test_qd_text_with_several_arrays_asks_how_many(cases):
    file = cases / "qd-two-arrays" / "Tx0Rx1.txt"
    with pytest.raises(InputError, match=r"groups of 4.*how many arrays.*Tx0Rx1.txt:2x2"):
        strongest_deg(file)
    assert strongest_deg(f"{file}:2x2") == [10, 25, 40]
    assert strongest_deg(f"{file}:2x2.1.0") == [10.6, 25.6, 40.6]
    assert len(strongest_deg(f"{file}:1x1")) == 12
    with pytest.raises(InputError, match="12 blocks"):
        strongest_deg(f"{file}:5x1")


def test_qd_arrays_that_face_apart_are_told_from_a_walk(saved):
    with pytest.raises(InputError, match="groups of 2"):
        strongest_deg(saved(qd_text([10, 70, 11, 71, 12, 72])))
    for walk in ([10, 13, 16, 19, 22, 25], [10] * 6):
        assert strongest_deg(saved(qd_text(walk))) == walk


@pytest.mark.parametrize(
    ("carrier_hz", "enabled", "stated"),
    [(60e9, 0, False), (28e9, 1, False), (28e9, 0, True), (28e9, 1, True)],
)
def test_a_qd_ray_lags_by_its_length_however_the_run_was_set(tmp_path, carrier_hz, enabled, stated):
    delay_s, bounces = np.array([1.00123e-8, 1.30456e-8]), np.array([0, 1])
    written = (np.pi * bounces + enabled * 2 * np.pi * carrier_hz * delay_s) % (2 * np.pi)
    link = {"PAA_TX": 0, "Delay": [*delay_s], "Gain": [-80, -100], "Phase": [*written]}
    link |= {"AODEL": [90, 90], "AODAZ": [10, 40], "AOAEL": [90, 90], "AOAAZ": [190, 140]}
    file = tmp_path / "Output" / "Ns3" / "QdFiles" / "qdOutput.json"
    file.parent.mkdir(parents=True)
    file.write_text(json.dumps(link))
    if stated:
        (tmp_path / "Input").mkdir()
        (tmp_path / "Input" / "paraCfgCurrent.txt").write_text(
            f"carrierFrequency\t{carrier_hz:g}\nenablePhaseOutput\t{enabled}\n"
        )
    direct, echo = read_path_file(file, LINE)[0].gains[:, 0, 0]
    assert echo / direct == pytest.approx(-0.1 * np.exp(-2j * np.pi * carrier_hz * np.ptp(delay_s)))


@pytest.fixture(params=["npz", "mat"])
def scenario(request, tmp_path):
    """Three users, of whom the second is not reached, and a link of the station to itself."""
    gap = np.nan
    users = {
        "power": [[-90, -110], [gap, gap], [-95, gap]],
        "phase": [[10, 100], [gap, gap], [0, gap]],
        "delay": [[1e-7, 1.5e-7], [gap, gap], [2e-7, gap]],
        "aod_az": [[30, -10], [gap, gap], [-25, gap]],
        "aod_el": [[100, 95], [gap, gap], [92, gap]],
        "aoa_az": [[-150, 160], [gap, gap], [155, gap]],
        "aoa_el": [[80, 85], [gap, gap], [88, gap]],
    }
    (tmp_path / "params.json").write_text('{"version": "4.0.0"}')
    save = savemat if request.param == "mat" else lambda file, arrays: np.savez(file, **arrays)
    for key, rows in users.items():
        for link, kept in (("t001_tx000_r000", rows[2:]), ("t001_tx000_r002", rows)):
            save(tmp_path / f"{key}_{link}.{request.param}", {key: np.float32(kept)})
    return tmp_path


def test_a_deepmimo_scenario_gives_a_snapshot_for_each_user(scenario, notes):
    first, _ = read_path_file(scenario, LINE)
    assert first.strongest_angles() == pytest.approx(
        {"angle_deg": 30, "elevation_deg": -10, "rx_angle_deg": 30, "rx_elevation_deg": 10}
    )
    assert first.gains[1, 0, 0] / first.gains[0, 0, 0] == pytest.approx(0.1j, abs=1e-6)
    assert first.delay_s == pytest.approx([0, 50e-9])
    assert "left out: user 1." in notes()
    assert strongest_deg(scenario / "params.json") == [30, -25]
    one_file = next(scenario.glob("delay_*_r000.*"))
    for name in (f"{scenario}:t001_tx000_r000", f"{scenario}:t001_tx000_r002,1-2", one_file):
        assert strongest_deg(name) == [-25]


def test_a_deepmimo_scenario_is_a_channel(scenario, run):
    (result,) = run(f"simulate --channel {scenario} --trials 4 --snr-db 20 --seed 1")
    assert result["gain"] > 0.9


def test_a_broken_deepmimo_scenario_is_refused_with_its_cause(scenario):
    with pytest.raises(InputError, match="has users 0-2"):
        strongest_deg(f"{scenario}:1-9")
    next(scenario.glob("phase_*_r002.*")).unlink()
    with pytest.raises(InputError, match="lacks phase_t001_tx000_r002"):
        strongest_deg(scenario)
    np.savez(scenario / "phase_t001_tx000_r002.npz", phase=np.zeros((2, 2)))
    with pytest.raises(InputError, match="differ in shape"):
        strongest_deg(scenario)


def test_matlab_73_gives_sweeps_by_beams(cases):
    source = learn_templates(cases / "vendor" / "walk-v73.mat").source
    assert source.readings.power_db.shape == (12, 32)


def test_matlab_73_takes_the_one_real_matrix_among_its_other_classes(tmp_path):
    power_db, file = -np.arange(6.0).reshape(2, 3) - 50, tmp_path / "m.mat"
    held = {
        "log/rssi": (power_db.T, "double"),
        "log/who": (np.full((4, 2), 65, np.uint16), "char"),
        "valid": (np.ones((3, 2), np.uint8), "logical"),
        "h": (np.ones((3, 2), [("real", float), ("imag", float)]), "double"),
        "#refs#/a": (np.ones((3, 2)), "double"),
    }
    with h5py.File(file, "w", userblock_size=512) as saved:
        for name, (data, kind) in held.items():
            saved.create_dataset(name, data=data).attrs["MATLAB_class"] = np.bytes_(kind)
    file.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + file.read_bytes()[512:])
    for name in (file, f"{file}:log.rssi"):
        np.testing.assert_array_equal(learn_templates(name).source.readings.power_db, power_db)
    with pytest.raises(InputError, match=r"h \(2 x 3 complex"):
        learn_templates(f"{file}:h")


@pytest.mark.parametrize(
    ("name", "what"),
    [
        ("network-analyser.csv", "a network analyser's trace.*make a CSV table"),
        ("antenna-kit.csv", "TMYTEK antenna kit.*OFFSET_TX.*element, phase_deg"),
    ],
)
@pytest.mark.parametrize("read", [read_response, learn_templates, read_pattern_table])
def test_a_vendors_file_is_named(cases, name, what, read):
    with pytest.raises(InputError, match=what):
        read(cases / "vendor" / name)


def test_a_trace_with_no_preamble_is_named_too(saved):
    with pytest.raises(InputError, match="network analyser"):
        learn_templates(saved("freq[Hz];re:Trc1_S21;im:Trc1_S21;\n1e9;0.1;0.2;\n2e9;0.1;0.3;\n"))
