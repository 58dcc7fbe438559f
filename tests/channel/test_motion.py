from itertools import islice

import numpy as np
import pytest

from hil import IdealArray, InputError
from hil.channel.motion import Blockage, Motion, blocked, drive, moved
from hil.channel.paths import Paths

LINE = IdealArray(16)
SCENE = Paths(
    angle_deg=np.array([-30.0, 10.0, 11.0]),
    delay_s=np.zeros(3),
    gains=np.array([0.4, 1.0, 0.5])[:, None, None] * np.eye(2, dtype=complex),
)


def scenes(channel, motion, count):
    return list(islice(drive(channel, LINE, motion, np.random.default_rng(0)), count))


def test_a_drive_has_one_scale_and_keeps_its_outages(tmp_path):
    rows = [(10, 3e-5), (10, 3e-5), (10, 3e-7), (10, 0), (170, 3e-5), (10, 3e-5)]
    lines = [f"{n},{angle},0,{gain},0,{gain},0" for n, (angle, gain) in enumerate(rows)]
    (file := tmp_path / "paths.csv").write_text(
        "\n".join(["snapshot,angle_deg,delay_ns,vv_re,vv_im,hh_re,hh_im", *lines])
    )
    powers = [2 * np.mean(np.abs(it.matrix(LINE)) ** 2) for it in scenes(file, Motion(), 6)]
    assert 10 * np.log10(powers) == pytest.approx([0, 0, -40, -240, -240, 0], abs=1e-6)


def test_a_walk_stops_and_turns_at_about_its_pace():
    walk = scenes("single-path", Motion(0.1, walk=True), 600)
    strides = np.diff([scene.angle_deg[0] for scene in walk])
    assert strides.min() < -0.05 and 0.05 < strides.max() <= 0.15
    assert np.mean(strides == 0) == pytest.approx(1 / 3, abs=0.3)  # of about 40 legs


@pytest.mark.parametrize(
    ("path", "left"), [(1, [0.4, 0.1, 0.05]), (2, [0.04, 1, 0.5]), (3, [0.4, 1, 0.5])]
)
def test_an_obstacle_hides_one_path_and_its_shadow(path, left):
    assert blocked(SCENE, {path: 20}).gains[:, 0, 0].real == pytest.approx(left)


def test_a_path_moves_with_its_shadow():
    assert moved(SCENE, angle_deg=20).angle_deg == pytest.approx([-30, 20, 21])
    assert moved(SCENE, 2, elevation_deg=5).elevation_deg == pytest.approx([5, 0, 0])
    with pytest.raises(InputError, match="has no path 3"):
        moved(SCENE, 3, angle_deg=0)


def test_a_blockage_is_read_from_text():
    assert Blockage.parsed(" 4 - 6 ") == Blockage(range(4, 7), 1)
    assert Blockage.parsed("4:all") == Blockage(range(4, 5), "all")
    for text in "6-4", "4-6:0", "4-6:second", "4 6":
        with pytest.raises(InputError):
            Blockage.parsed(text)
