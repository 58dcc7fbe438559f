import shutil
from pathlib import Path

import pytest

BENCH = """\
format = 1
clock = "free"
array = { driver = "visible_bench.py:Array", elements = 16 }
transmitter.driver = "visible_bench.py:Transmitter"
receiver.driver = "visible_bench.py:Receiver"
"""


@pytest.fixture
def lab(tmp_path):
    """A folder with `bench.toml`, of a user's own devices."""
    here = Path(__file__).parent
    for file in (here / "visible_bench.py", here.parent / "station/own_bench.py"):
        shutil.copy(file, tmp_path)
    (tmp_path / "bench.toml").write_text(BENCH)
    return tmp_path
