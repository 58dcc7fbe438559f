"""Tracking on `emulated-lab` at 0 dB, through pyadi-iio, with its round trips counted by iiod.

Run: python benchmarks/tracking.py [DRIVES] [STEPS]
"""

import sys
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

import hil
from hil.channel.motion import Blockage, Motion, drive
from hil.settings.bench import load_settings
from hil.settings.writing import write_rehearsal_file
from hil.station.emulation import Emulation
from hil_drivers.emulator import BenchServer

DRIVES = int(sys.argv[1]) if sys.argv[1:] else 5
STEPS = int(sys.argv[2]) if sys.argv[2:] else 50
FIRST_SEED = 100
TWO_PATHS = str(Path(__file__).parent.parent / "examples" / "tracking" / "two-paths.csv")
CASES = {
    "standing still": ("ricean", Motion(0)),
    "1 degree a step": ("ricean", Motion(1)),
    "3 degrees a step": ("ricean", Motion(3)),
    "a walk at 1 degree": ("ricean", Motion(1, walk=True)),
    "first path blocked": (TWO_PATHS, Motion(blocked=(range(20, 30),))),
    "both blocked": (TWO_PATHS, Motion(blocked=(Blockage(range(20, 23), "all"),), blockage_db=60)),
}


def steps_of(channel: str, motion: Motion, seed: int) -> Iterator[tuple[float, ...]]:
    """Yield each step's gain, miss, beam changes and round trips. The tracker knows no truth."""
    settings = load_settings("emulated-lab", {"emulator.snr_db": 0, "emulator.seed": seed})
    emulation = Emulation(settings)
    scenes = drive(channel, emulation.array, motion, np.random.default_rng(seed))
    with BenchServer(emulation.devices) as server, tempfile.TemporaryDirectory() as folder:
        write_rehearsal_file(file := Path(folder, "served.toml"), server.addressed(settings))
        with hil.open_bench(file) as bench:
            track = bench.track(STEPS)
            for scene in islice(scenes, STEPS):
                emulation.set_scene(scene)
                before, step = server.round_trips, next(track)
                gain, miss = 0.0, True
                if step.outcome and step.outcome.linked:
                    truth = emulation.score(step.outcome.tx_pol, step.outcome.rx_pol)
                    gain, miss = truth.gain, truth.miss
                yield gain, miss, step.as_record()["beam_changes"], server.round_trips - before


if __name__ == "__main__":
    for name, (channel, motion) in CASES.items():
        seeds = range(FIRST_SEED, FIRST_SEED + DRIVES)
        rows = np.array([list(steps_of(channel, motion, seed)) for seed in seeds])
        gain, miss, changes, trips = rows.mean(axis=(0, 1))
        after = rows[:, [not motion.is_blocked(step) for step in range(STEPS)], 1].sum()
        print(
            f"{name}: gain {gain:.3f}, {1 - miss:.1%} within 3 dB ({after:.0f} clear steps are "
            f"not), {changes:.2f} beam changes and {trips:.0f} round trips a step; the first "
            f"step takes {rows[:, 0, 2].mean():.0f} and {rows[:, 0, 3].mean():.0f}.",
            flush=True,
        )
