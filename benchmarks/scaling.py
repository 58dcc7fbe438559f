"""Whole alignments on the emulated bench, and replays, at ten times the usual size."""

import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import hil
from timing import Row, Work, best_s, peak_mb


def measure() -> list[Row]:
    comparisons = {
        "Alignment, 930 soundings, beside 93": (_aligning(16, 930), _aligning(16, 93)),
        "Alignment, 160 elements, beside 16": (_aligning(160, 160), _aligning(16, 160)),
        "Replay, 200 alignments, beside 20": (_replaying(200), _replaying(20)),
    }
    rows = []
    for work, (large, usual) in comparisons.items():
        with large as large_job, usual as usual_job:
            ours_s, beside_s = best_s([large_job, usual_job], turns=4)
            rows.append((work, 1e3 * ours_s, 1e3 * beside_s, "ms"))
            rows.append((f"{work}: memory", peak_mb(large_job), peak_mb(usual_job), "MB"))
    return rows


@contextmanager
def _aligning(elements: int, soundings: int) -> Iterator[Work]:
    with hil.open_bench(overrides={"array.elements": elements}) as bench:
        yield lambda: bench.align(soundings=soundings).as_record()


@contextmanager
def _replaying(alignments: int) -> Iterator[Work]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "take")
        with hil.open_bench() as bench, hil.Recorder(bench, path) as recorder:
            for _ in bench.trials(alignments):
                recorder.align(soundings=32)
        yield lambda: deque(hil.replay(path), maxlen=1)
