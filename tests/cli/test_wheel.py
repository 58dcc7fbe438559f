import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[2]


def test_the_wheel_aligns_outside_the_checkout_beside_a_strangers_drivers(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    (tmp_path / "lab/drivers").mkdir(parents=True)
    (tmp_path / "lab/drivers/__init__.py").write_text("raise ImportError('not yours')")
    script = (
        "import hil, hil_drivers.firmware as firmware\n"
        "print(hil.open_bench().align().linked, hil.__file__, firmware.firmware_dir(), sep='\\n')"
    )
    linked, *places = subprocess.check_output(
        [sys.executable, "-c", script],
        cwd=tmp_path / "lab",
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        text=True,
    ).splitlines()
    assert linked == "True"
    assert [Path(place).is_relative_to(tmp_path / "site") for place in places] == [True, True]
