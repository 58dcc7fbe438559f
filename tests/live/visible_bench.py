"""The devices of `own_bench.py`, whose state a test in another process sees and sets by files."""

import runpy
import time
from pathlib import Path

own = runpy.run_path(str(Path(__file__).with_name("own_bench.py")))
ON_AIR, UNPLUGGED, DAWDLING = map(Path(__file__).with_name, ("on-air", "unplugged", "dawdling"))
Receiver = own["Receiver"]


def check_cable():
    if UNPLUGGED.exists():
        raise OSError(UNPLUGGED.read_text())


class Array(own["Array"]):
    def __init__(self):
        check_cable()
        super().__init__()

    def steer(self, codes):
        check_cable()
        super().steer(codes)


class Transmitter(own["Transmitter"]):
    def play(self, samples):
        ON_AIR.touch()
        super().play(samples)

    def mute(self):
        super().mute()
        ON_AIR.unlink(missing_ok=True)

    def close(self):
        """It leaves the file alone, so only a real mute counts."""


def dawdle(**keywords):
    """A method that thinks, with RF on, for as long as its file is there."""
    import hil

    DAWDLING.touch()
    while DAWDLING.exists():
        time.sleep(0.01)
    return hil.strategy("soft", snr_db=keywords["snr_db"], array=keywords["array"], coherent=False)
