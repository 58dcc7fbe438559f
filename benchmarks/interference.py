"""Other signals in the band of `emulated-lab`: what a tone costs, and whether any passes for us.

python benchmarks/interference.py [--trials 50]
"""

import argparse
import time

import numpy as np

from hil import NoSyncError, open_bench

KINDS = ("tone", "qpsk", "bursty-qpsk")
BAND_HZ = 11e6
BEACON_HZ = 1.4e6, 2.2e6


def gains(method: str, trials: int, kind: str | None) -> np.ndarray:
    """At 5 dB, with the signal 10 dB over the noise and somewhere else in each trial."""
    rng, found = np.random.default_rng(0), []
    with open_bench("emulated-lab", snr_db=5) as bench:
        for _ in bench.trials(trials):
            place_hz = rng.uniform(-BAND_HZ, BAND_HZ)
            bench.emulation.devices.set_faults(interference=kind, interference_hz=place_hz)
            try:
                found.append(bench.align(method).gain)
            except NoSyncError:
                found.append(0.0)
    return np.array(found)


def alone(kind: str, trials: int) -> str:
    """Our transmitter is silent, and every other trial has the signal where our beacon would be."""
    rng, links, named, cpu_s = np.random.default_rng(1), 0, 0, []
    with open_bench(
        "emulated-lab", overrides={"emulator.faults.silent_transmitter": True}
    ) as bench:
        for trial in bench.trials(trials):
            bench.emulation.devices.set_faults(
                interference=kind,
                interference_hz=rng.uniform(*BEACON_HZ if trial % 2 else (-BAND_HZ, BAND_HZ)),
                interference_db=rng.uniform(0, 20),
            )
            began_s = time.process_time()
            try:
                ended = bench.align("closed-loop")
                links += ended.linked
            except NoSyncError as outage:
                ended = outage
            named += "interference" in ended.warning_codes
            cpu_s.append(time.process_time() - began_s)
    return f"{kind} alone: {links} links in {trials}, named in {named}, {max(cpu_s):.1f} s at most"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    trials = parser.parse_args().trials
    for method in ("soft", "closed-loop"):
        clean, spoiled = (gains(method, trials, kind).mean() for kind in (None, "tone"))
        print(f"{method}: gain {spoiled:.3f} with a tone, and {clean:.3f} without", flush=True)
    for kind in KINDS:
        print(alone(kind, trials), flush=True)
