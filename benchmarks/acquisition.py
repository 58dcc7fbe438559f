"""Alignment at full power from a cold start, on waveforms. An outage counts as a gain of 0.

    python benchmarks/acquisition.py [--trials 200] [PART ...]

The street needs HIL_FIELD_DATA. All parts together take over an hour of one core.
"""

import argparse
import os
import resource
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from hil import Event, NoSyncError, Recorder, open_bench, replay
from hil.calibration.measure import calibrate
from hil.station.doctor import diagnose

FULL_POWER = {"frame.reference_backoff_db": 0}
SWEEPS = ("emulated", "emulated-stepped", "emulated-lab")
METHODS = ("soft", "closed-loop")


def listened_for(event: Event) -> dict[str, int]:
    if event.kind != "capture":
        return {}
    sent = event.subject.transmission
    part = "acquisition" if sent.kind == "mute" or getattr(sent, "beacon", False) else sent.kind
    return {part: event.subject.samples.shape[1]}


def figures(profile: str, snr_db: float, method: str, trials: int, **overrides: object) -> str:
    rows, samples = [], Counter()
    with open_bench(profile, snr_db=snr_db, overrides=FULL_POWER | overrides) as bench:
        bench.subscribe(lambda event: samples.update(listened_for(event)))
        ms_a_sample = 1e3 / bench.settings.radio.sample_rate_hz / trials
        for _ in bench.trials(trials):
            try:
                run = bench.align(method)
                spent, linked, gain = run, run.linked, run.gain * run.linked
            except NoSyncError as outage:
                spent, linked, gain = outage, False, 0.0
            rows.append((gain, linked, spent.listened_s, spent.beam_changes))
    gains, linked, listened_s, changes = np.transpose(rows)
    return (
        f"{profile:19}{snr_db:4g} dB  {method:12}gain {gains.mean():.3f} +- "
        f"{gains.std() / trials**0.5:.3f}  linked {linked.sum():3.0f} of {trials}  listened "
        f"{1e3 * listened_s.mean():5.1f} ms (most {1e3 * listened_s.max():.0f})  "
        f"{changes.mean():.1f} beam changes; "
        + ", ".join(f"{part} {count * ms_a_sample:.1f} ms" for part, count in samples.items())
    )


def lines(trials: int) -> Iterator[str]:
    for profile in SWEEPS:
        for snr_db in (0, -10):
            for method in METHODS:
                yield figures(profile, snr_db, method, trials)


def faintest(trials: int) -> Iterator[str]:
    yield figures("emulated-stepped", -20, "soft", trials)
    yield figures("emulated-phaser", -5, "soft", trials)
    if folder := os.environ.get("HIL_FIELD_DATA"):
        street = {"emulator.channel": f"{folder}/street-canyon/paths.csv"}
        for profile in SWEEPS:
            yield figures(profile, -10, "soft", 50, **street) + "  (street)"


def noise(trials: int) -> Iterator[str]:
    """The search is the same in bursts and stepped, and tries the most offsets on free clocks."""
    yield figures("emulated-lab", -100, "soft", trials)


def arithmetic(trials: int) -> Iterator[str]:
    """A replay is the receiver with no devices, so its CPU time is the receiver's arithmetic."""
    count = max(trials // 20, 2)
    for method in METHODS:
        with tempfile.TemporaryDirectory() as folder:
            take = Path(folder, "take")
            with (
                open_bench("emulated-lab", snr_db=-10, overrides=FULL_POWER) as bench,
                Recorder(bench, take) as recorder,
            ):
                live = [recorder.align(method).as_record() for _ in bench.trials(count)]
            began_s = time.process_time()
            is_exact = [again.as_record() for again in replay(take)] == live
            taken_s = (time.process_time() - began_s) / count
        yield f"emulated-lab -10 dB {method}: {taken_s:.2f} s an alignment, exact: {is_exact}"
    yield f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"


def service(_trials: int) -> Iterator[str]:
    for profile, snr_db in [*((profile, -10) for profile in SWEEPS), ("emulated-phaser", -5)]:
        with open_bench(profile, snr_db=snr_db, overrides=FULL_POWER) as bench:
            settings = bench.settings
        problems = [each.check for each in diagnose(settings) if each.status == "problem"]
        faulty = FULL_POWER | {"emulator.faults.element_phase_deg": 180}
        with open_bench(profile, snr_db=snr_db, channel="single-path", overrides=faulty) as bench:
            run = calibrate(bench, bench.emulation.true_angle_deg)
        yield (
            f"{profile} {snr_db} dB: doctor finds {problems or 'nothing'}; calibrated to "
            f"{run.calibration.error_deg} degrees with {run.soundings:,} soundings"
        )


PARTS: dict[str, Callable[[int], Iterator[str]]] = {
    part.__name__: part for part in (arithmetic, lines, faintest, noise, service)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--trials", type=int, default=200)
    arguments = parser.parse_args()
    for name in arguments.parts or PARTS:
        for line in PARTS[name](arguments.trials):
            print(line, flush=True)
