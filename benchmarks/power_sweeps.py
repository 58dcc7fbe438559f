"""Loss and CPU time on the measured sweeps of DeepSense 6G, scenario 1.

    HIL_FIELD_DATA=... python benchmarks/power_sweeps.py [adaptive] [track] [stale] [speed]

It learns on the training half of the drive and scores on the test half. `stale` swaps them.
"""

import logging
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import hil
from hil.power_logs.choice import choose_beams
from hil.power_logs.readings import without_floors
from hil.power_logs.templates import learned_templates, pattern_templates

DATA = Path(os.environ["HIL_FIELD_DATA"]) / "deepsense"
TRAIN, TEST, PATTERNS = (
    DATA / f"{name}.csv" for name in ("sweeps_train", "sweeps_test", "patterns")
)
KNOWN = {"--learn": {"learn": TRAIN}, "--patterns": {"patterns": PATTERNS}, "nothing": {}}
BUDGETS = (3, 4, 6, 8, 12)


def load(file: Path) -> np.ndarray:
    return np.loadtxt(file, delimiter=",", skiprows=1)


def cell(result: dict, prefix: str = "") -> str:
    return f"{result[prefix + 'loss_db']:.2f}, {result[prefix + 'top1']:.0%}"


def adaptive() -> None:
    print("| Beams |", " | ".join(map(str, BUDGETS)), "|")
    runs = [("closed-loop", name) for name in KNOWN] + [("soft", "--learn")]
    for method, name in runs:
        results = [
            hil.simulate(channel=TEST, **KNOWN[name], method=method, soundings=k) for k in BUDGETS
        ]
        print(f"| {method}, {name} |", " | ".join(map(cell, results)), "|")
    for baseline in ("hierarchical", "strongest"):
        print(f"| {baseline} |", " | ".join(cell(r, f"{baseline}_") for r in results), "|")


def track() -> None:
    for name, known in KNOWN.items():
        result = hil.simulate(channel=TEST, **known, track=True, soundings=4)
        print(f"| track, {name} | {cell(result)} | {result['soundings']:.2f} beams a step |")


def stale() -> None:
    learn_db, log_db, patterns = load(TEST), load(TRAIN), load(PATTERNS)
    rng, sounded, best = np.random.default_rng(1), np.arange(4, 64, 8), learn_db.argmax(axis=1)

    def learned(power_db: np.ndarray) -> np.ndarray:
        return learned_templates(without_floors(power_db))

    def of_patterns(rows: np.ndarray) -> np.ndarray:
        return pattern_templates(rows[:, 0], without_floors(rows[:, 1:]))

    good = learned(learn_db)
    two_db = 10 * np.log10(10 ** (log_db / 10) + 10 ** (rng.permutation(log_db) / 10 - 0.2))
    cases = {
        "Good, learned": (good, log_db),
        "Good patterns": (of_patterns(patterns), log_db),
        "Half of the sector": (learned(learn_db[best < 32]), log_db),
        "Its middle third": (learned(learn_db[abs(best - 32) < 11]), log_db),
        "Half of the patterns": (of_patterns(patterns[patterns[:, 0] > 0]), log_db),
        "Another codebook": (learned(learn_db[:, rng.permutation(64)]), log_db),
        "A second path, 2 dB down": (good, two_db),
    }
    print("| Templates | Loss | Strongest | Flagged | Of its misses | Misses | Said |")
    for name, (templates, full_db) in cases.items():
        choice = choose_beams(without_floors(full_db[:, sounded]), sounded, templates)
        loss_db = full_db.max(axis=1) - full_db[np.arange(len(full_db)), choice.beam]
        strongest_db = np.mean(full_db.max(axis=1) - full_db[:, sounded].max(axis=1))
        missed = loss_db > 3
        shares = (choice.misfit, choice.misfit[missed], missed, choice.miss_probability)
        figures = " | ".join(f"{share.mean():.0%}" for share in shares)
        print(f"| {name} | {loss_db.mean():.2f} | {strongest_db:.2f} | {figures} |")


def cpu_s(power_db: np.ndarray, *command: object) -> float:
    """Return the CPU time of a whole command on these sweeps, with its start."""
    header = ",".join(f"beam_{beam}" for beam in range(power_db.shape[1]))
    line = [sys.executable, "-m", "hil", *map(str, command), "log.csv", "--learn", str(TRAIN)]
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "log.csv", power_db, "%.2f", ",", header=header, comments="")
        subprocess.run(line, cwd=folder, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s


def speed() -> None:
    """The sweeps are copies of the test half, each with 0.3 dB of noise of its own."""
    simulate = ("simulate", "--method", "closed-loop", "--soundings", 6, "--channel")
    print("| Sweeps | estimate | estimate, the weaker half missed | simulate, 6 beams |")
    for sweeps in (2000, 20_000):
        log_db = np.random.default_rng(1).normal(np.resize(load(TEST), (sweeps, 64)), 0.3)
        gappy_db = np.where(log_db < np.median(log_db), -100, log_db)
        times_s = cpu_s(log_db, "estimate"), cpu_s(gappy_db, "estimate"), cpu_s(log_db, *simulate)
        print(f"| {sweeps:,} |", " | ".join(f"{each:.1f} s" for each in times_s), "|")


if __name__ == "__main__":
    logging.disable()
    for part in (adaptive, track, stale, speed):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
