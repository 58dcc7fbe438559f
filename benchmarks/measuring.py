"""The channel sounder against the emulator's truth. A snapshot that fails counts as wrong.

    python benchmarks/measuring.py [--trials 120] [PART ...]

All parts together take about 20 minutes of one core.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from itertools import combinations
from pathlib import Path

import numpy as np

from hil import open_bench, simulate
from hil.channel.paths import Paths
from hil.station.measure import Measuring

UNCALIBRATED = {"emulator.faults.element_phase_deg": 180.0, "emulator.faults.element_gain_db": 1.0}
BENCHES = {
    "2 x 16": ("emulated-lab", {}),
    "uncalibrated": ("emulated-lab", UNCALIBRATED),
    "one polarization": ("emulated-lab", {"array.polarizations": 1}),
}
TOLERANCES = 1.5, 15.0, 1.5  # degrees, ns, dB


def three_paths(rng: np.random.Generator) -> tuple[Paths, np.ndarray]:
    """Draw paths that are 10 degrees or 60 ns apart, often by little more, the last 12 dB down."""
    while True:
        spread = rng.choice([0.25, 1.0])
        angles_deg = rng.uniform(-45, 45) + spread * rng.uniform(-60, 60, 3)
        delays_ns = rng.choice([0.2, 1.0]) * rng.uniform(0, 600, 3)
        if np.abs(angles_deg).max() < 60 and all(
            abs(angles_deg[a] - angles_deg[b]) >= 10 or abs(delays_ns[a] - delays_ns[b]) >= 60
            for a, b in combinations(range(3), 2)
        ):
            break
    levels_db = np.array([0, rng.uniform(-12, -2), -12])
    gains = np.array([[1, 0.4], [0.4, 1]]) * np.exp(2j * np.pi * rng.random((3, 2, 2)))
    gains *= 10 ** (levels_db / 20)[:, None, None]
    gains *= np.sqrt(2) / np.linalg.norm(gains)
    scene = Paths(angles_deg, 1e-9 * (delays_ns - delays_ns.min()), gains)
    return scene, np.column_stack([angles_deg, delays_ns - delays_ns[0], levels_db])


def paths(trials: int) -> Iterator[str]:
    rng, errors, phantoms, changes = np.random.default_rng(7), [], 0, []
    with open_bench("emulated-lab", snr_db=20) as bench:
        for _ in bench.trials(trials):
            scene, truth = three_paths(rng)
            bench.set_scene(scene)
            snapshot = bench.listen(Measuring())
            found = np.column_stack(list(snapshot.path_figures().values()))
            apart = np.abs(found[:, None] - truth)
            nearest = (apart[..., :2] / TOLERANCES[:2]).max(axis=-1).argmin(axis=0)
            errors.append(apart[nearest, range(3)].max(axis=0))
            phantoms += len(found) > len(set(nearest))
            changes.append(snapshot.beam_changes)
    right = (np.array(errors) <= TOLERANCES).all(axis=1).sum()
    yield (
        f"three paths at 20 dB: all within tolerance in {right} of {trials}, a path too many in "
        f"{phantoms}; worst degrees, ns, dB {np.max(errors, axis=0).round(2)}; beam changes "
        f"{np.mean(changes):.1f}, most {max(changes)}"
    )


def bound(trials: int) -> Iterator[str]:
    """One path of energy E over the noise, on N elements: var(pi sine) >= 6 / (E (N^2 - 1))."""
    errors, bounds = [], []
    with open_bench("emulated-lab", snr_db=20, channel="single-path") as bench:
        for _ in bench.trials(trials):
            snapshot = bench.listen(Measuring())
            true = np.abs(bench.emulation.devices.true_channel()) ** 2 * 10**2 / 2
            energy = np.sum(true / snapshot.swept.variance)
            true_deg = bench.emulation.true_angle_deg
            errors.append(snapshot.path_figures()["angle_deg"][0] - true_deg)
            deviation = np.sqrt(6 / (energy * (16**2 - 1))) / np.pi / np.cos(np.radians(true_deg))
            bounds.append(np.degrees(deviation))
    error_deg, bound_deg = np.sqrt(np.mean(np.square([errors, bounds]), axis=1))
    yield f"one path: RMS error {error_deg:.4f} degrees, Cramer-Rao bound {bound_deg:.4f}"


def scores(trials: int) -> Iterator[str]:
    for name, (profile, overrides) in BENCHES.items():
        snapshots, rows = [], []
        with open_bench(profile, snr_db=10, seed=11, overrides=overrides) as bench:
            bench.subscribe(lambda e, to=snapshots: e.kind == "snapshot" and to.append(e.subject))
            for _ in bench.trials(trials // 2):
                run, true = bench.align(score=True), bench.emulation.devices.true_channel()
                found = snapshots.pop().swept.carrier
                match = abs(np.vdot(true, found)) / np.linalg.norm(true) / np.linalg.norm(found)
                moved = "channel-moved" in run.warning_codes
                agrees, cost = run.measured_miss == run.miss, run.score_beam_changes
                rows.append((run.measured_gain - run.gain, match, agrees, cost, moved))
        error, match, agrees, changes, moved = np.transpose(rows)
        yield (
            f"{name:17} at 10 dB: within 0.05 in {np.sum(abs(error) <= 0.05)} of {len(rows)}, "
            f"bias {error.mean():+.4f}, worst {abs(error).max():.3f}; miss agrees in "
            f"{agrees.sum():.0f}; correlation {np.median(match):.3f}, least {match.min():.3f}; "
            f"beam changes {changes.mean():.1f}, most {changes.max():.0f}; moved {moved.sum():.0f}"
        )


def replayed(trials: int) -> Iterator[str]:
    """Each method on the bench, then on the emulator and in the simulator with its file."""
    for name in ("2 x 16", "uncalibrated"):
        profile, overrides = BENCHES[name]
        count = trials // 5
        with tempfile.TemporaryDirectory() as folder:
            room = Path(folder, "room.nc")
            with open_bench(profile, snr_db=20, seed=12, overrides=overrides) as bench:
                bench.measure(room, repeat=count).close()
            for method in ("soft", "hard", "closed-loop"):
                means = []
                for options in ({"overrides": overrides}, {"channel": room}):
                    with open_bench(profile, snr_db=10, seed=12, **options) as bench:
                        runs = [bench.align(method, soundings=32) for _ in bench.trials(count)]
                    means.append(np.mean([run.gain for run in runs]))
                options = {"soundings": 32, "snr_db": 10, "trials": 10 * count, "seed": 0}
                simulated = simulate(method=method, channel=room, clock="free", **options)
                yield (
                    f"{name:13}{method:12} bench {means[0]:.3f}, emulator on the file "
                    f"{means[1]:.3f}, simulator {simulated['gain']:.3f}"
                )


def memory(_trials: int) -> Iterator[str]:
    command = [sys.executable, "-m", "hil", "measure", "emulated-lab", "--snr-db=30", "--overwrite"]
    with tempfile.TemporaryDirectory() as folder:
        for count in (100, 1000):
            options = ["--set=array.elements=4", f"--repeat={count}", f"--out={folder}/room.nc"]
            subprocess.run([*command, *options], stdout=subprocess.DEVNULL, check=True)
            peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
            yield f"{count} snapshots: peak memory {peak_mb:.1f} MB"


PARTS: dict[str, Callable[[int], Iterator[str]]] = {
    part.__name__: part for part in (paths, bound, scores, replayed, memory)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=120)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    arguments = parser.parse_args()
    for part in arguments.parts:
        for line in PARTS[part](arguments.trials):
            print(line, flush=True)
