"""A codebook's beams go by index, and two hosts must hold the same patterns."""

import numpy as np
import pytest

from hil import InputError, open_bench
from hil.files.codebooks import codebook_fingerprint, read_codebook
from hil.link.messages import Hello
from hil.settings.bench import load_settings

ANGLES_DEG = np.arange(-60, 61, 2)
AIMS = np.sin(np.radians(np.linspace(-55, 55, 14)))
TURNS = 0.5 * np.arange(8) * (np.sin(np.radians(ANGLES_DEG))[:, None, None] - AIMS[:, None])
GAINS_DB = (20 * np.log10(abs(np.exp(2j * np.pi * TURNS).sum(-1)) + 0.1)).round(1)
BY_TEXT = sorted(range(14), key=str)


def table(path, order=range(14), name="b{}".format, gains_db=GAINS_DB, long=False):
    if long:
        rows = [["angle_deg", "beam", "gain"]]
        rows += [
            [a, name(k), row[k]] for k in order for a, row in zip(ANGLES_DEG, gains_db, strict=True)
        ]
    else:
        rows = [["angle_deg", *map(name, order)]]
        rows += [[a, *row[list(order)]] for a, row in zip(ANGLES_DEG, gains_db, strict=True)]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return str(path)


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("order", [BY_TEXT, range(13, -1, -1)])
@pytest.mark.parametrize("name", ["b{}".format, "tx1_beam-{}".format, lambda k: f"Sector {k + 1}"])
def test_beams_go_by_the_index_in_their_names(tmp_path, order, name, long):
    path = table(tmp_path / "mixed.csv", order, name, long=long)
    assert read_codebook(path).names == tuple(map(name, range(14)))
    np.testing.assert_array_equal(read_codebook(path).gain_db, GAINS_DB)
    assert codebook_fingerprint(path) == codebook_fingerprint(table(tmp_path / "plain.csv"))


def test_names_that_are_no_indices_keep_their_places_with_a_note(tmp_path, caplog):
    path = table(tmp_path / "aims.csv", name=lambda k: f"toward{130 - 10 * k}")
    np.testing.assert_array_equal(read_codebook(path).gain_db, GAINS_DB)
    assert "Beams 0 to 13 are taken to be toward130, toward120" in caplog.text


def overrides(codebook):
    return {"sweep": "stepped", "array.polarizations": 1, "array.codebook": codebook}


@pytest.mark.parametrize("long", [False, True])
def test_an_alignment_finds_the_angle_whatever_the_order_of_the_table(tmp_path, long):
    scene = {"emulator.patterns": table(tmp_path / "true.csv"), "emulator.angle_deg": -23}
    given = overrides(table(tmp_path / "mixed.csv", BY_TEXT, long=long)) | scene
    with open_bench(snr_db=20, channel="single-path", overrides=given) as bench:
        assert bench.align().as_record()["angle_deg"] == pytest.approx(-23, abs=3)


def test_two_hosts_need_the_same_patterns_unless_one_cannot_tell(station, tmp_path):
    def greeting(codebook):
        return load_settings("emulated", overrides(codebook)).shared()

    client = station(**overrides(table(tmp_path / "ours.csv"))).client()
    client.send(Hello(settings=greeting(table(tmp_path / "same.csv", BY_TEXT, long=True))))
    other = greeting(table(tmp_path / "other.csv", gains_db=GAINS_DB[:, ::-1]))
    with pytest.raises(InputError, match=r"array\.codebook names hold different patterns"):
        client.send(Hello(settings=other))
    station(sweep="stepped", array__polarizations=1, array__beams=14).client().send(
        Hello(settings=other)
    )
    del other["array.codebook"]  # as a released receiver greets
    client.send(Hello(settings=other))
