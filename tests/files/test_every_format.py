"""What holds for every reader: any way of saving reads alike, and damage is an InputError."""

import contextlib
import os
import pickle
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from hil.beams import IdealArray
from hil.channel.path_file import read_path_file
from hil.errors import InputError
from hil.files import formats
from hil.files.beams import Layout
from hil.files.corrections import corrections_of
from hil.files.patterns import read_pattern_table
from hil.files.response import read_response
from hil.files.sigmf import open_streams
from hil.power_logs.files import learn_templates

CASES = Path(__file__).with_name("cases")


def sweeps(path, **layout):
    return learn_templates(path, layout=Layout(**layout)).source.readings.power_db


def paths(path):
    snapshots = read_path_file(path, IdealArray(4))
    return np.hstack([[*each.angles().values(), each.gains[:, 0, 0]] for each in snapshots])


def corrections(path):
    return corrections_of(formats.read_any(path, "a calibration"))


def sectors(path):
    return read_pattern_table(path.parent, Layout(power_column="snr_mean")).gain_db


def samples(path):
    return open_streams(path)[0].read(0, 64)


TEXT = {
    "long-log/log.csv": lambda path: sweeps(path, beam_column="rx_beam", power_column="pRx"),
    "headerless/sweeps.csv": sweeps,
    "deepsense-folder/scenario.csv": sweeps,
    "deepsense-folder/unit1/mmWave_data/mmWave_power_2.txt": lambda path: sweeps(
        path.parents[2] / "scenario.csv"
    ),
    "hfss-pattern/gain.csv": lambda path: read_pattern_table(path).amplitudes()[1],
    "sector-files/sector_01.csv": sectors,
    "chamber-response/response.csv": lambda path: read_response(path)[1],
    "phaser-cal/per-element.csv": corrections,
    "single-pol-paths/paths.csv": paths,
    "paths/padded.csv": paths,
    "nist-qd/Tx0Rx1.txt": paths,
    "nist-qd/qdOutput.json": paths,
    "insite-paths/room.paths.t001_01.r002.p2m": paths,
    "made/r.sigmf-meta": samples,
}
BINARY = {
    "mat-sweeps/walk.mat": sweeps,
    "vendor/walk-v73.mat": sweeps,
    "made/struct.mat": sweeps,
    "made/packed.mat": sweeps,
    "made/old.mat": sweeps,
    "made/m.npy": sweeps,
    "made/m.npz": sweeps,
    "phaser-cal/phase_cal_val.pkl": corrections,
    "made/numpy.pkl": corrections,
    **{f"made/a.sigmf{ending}": samples for ending in ("", ".gz", ".xz", ".zip")},
}
SAVED = {
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "spaced": lambda text: text.replace(",", ", ").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "semicolons": lambda text: text.replace(",", ";").encode(),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = shutil.copytree(CASES, tmp_path_factory.mktemp("formats") / "cases")
    (folder / "sector-files" / "renamed.csv").unlink()
    made, power_db = folder / "made", -np.arange(12.0).reshape(3, 4) - 50
    made.mkdir()
    savemat(made / "struct.mat", {"s": {"p": power_db, "who": "me", "h": [1j, 2]}})
    savemat(made / "packed.mat", {"p": power_db}, do_compression=True)
    savemat(made / "old.mat", {"p": power_db}, format="4")
    np.save(made / "m.npy", power_db)
    np.savez_compressed(made / "m.npz", power_db)
    (made / "numpy.pkl").write_bytes(pickle.dumps([0.0, *power_db[0]]))
    recording = sigmf.fromarray(np.arange(64, dtype=np.complex64))
    recording.tofile(made / "r")
    for ending in ("", ".gz", ".xz", ".zip"):
        recording.archive(made / f"a.sigmf{ending}")
    return folder


@contextlib.contextmanager
def changed(path, change):
    original = path.read_bytes()
    path.write_bytes(change(original))
    try:
        yield path
    finally:
        path.write_bytes(original)


@pytest.mark.parametrize("name", TEXT)
def test_the_ordinary_ways_of_saving_read_alike(folder, name):
    expected = TEXT[name](folder / name)
    is_json = name.endswith(("json", "meta"))
    for way, save in SAVED.items():
        if not (is_json and way in ("tabs", "semicolons")):
            with changed(folder / name, lambda raw, save=save: save(raw.decode())) as path:
                np.testing.assert_array_equal(TEXT[name](path), expected, way)


PIECES = [b"", b"\n", b",", b'"', b"-", b"0", b"9e307", b"1e-320", b"nan", b"inf", b"[", b"null"]
# Near the start, where a format keeps its structure, or anywhere.
PLACES = st.integers(0, 300) | st.integers(0, 2**16)
EDITS = st.tuples(PLACES, st.integers(0, 4), st.sampled_from(PIECES) | st.binary(max_size=4))


@pytest.mark.slow
@pytest.mark.parametrize("name", TEXT | BINARY)
@settings(max_examples=int(os.environ.get("HIL_GARBLED_FILES", 40)))
@given(st.lists(EDITS, max_size=3), st.none() | PLACES)
def test_a_cut_or_garbled_file_gives_a_result_or_an_input_error(folder, name, edits, cut):
    def garble(raw):
        content = bytearray(raw)
        for place, length, piece in edits:
            place %= len(raw)
            content[place : place + (len(piece) if name in BINARY else length)] = piece
        return content if cut is None else content[: cut % len(raw)]

    with (
        changed(folder / name, garble) as path,
        contextlib.suppress(InputError),
        warnings.catch_warnings(action="error", category=RuntimeWarning),
    ):
        result = (TEXT | BINARY)[name](path)
        assert result.size
        assert "sigmf" in name or not np.isinf(result).any()


def test_a_format_is_one_new_file(saved, monkeypatch):
    module = saved(
        "from hil.files.tables import Table\n"
        "NAME, HOLDS = 'a Touchstone file', 'a calibration'\n"
        "recognises = lambda source: source.path.suffix == '.s2p'\n"
        "read = lambda source: Table.of(source.path, {'element': [0], 'phase_deg': [84.5]}, [4])\n",
        name="more/touchstone.py",
    )
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(module.parent)])
    monkeypatch.setattr(formats, "formats", formats.formats.__wrapped__)
    assert corrections(CASES / "touchstone" / "el0.s2p").tolist() == [[84.5]]
    del sys.modules["hil.files.formats.touchstone"]


def test_a_pipe_is_read_once():
    reading, writing = os.pipe()
    os.write(writing, b"a,b\n-50,-60\n")
    os.close(writing)
    assert sweeps(f"/dev/fd/{reading}").tolist() == [[-50, -60]]
    os.close(reading)
