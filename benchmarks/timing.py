"""What the speed benchmarks share."""

import math
import time
import tracemalloc
from collections.abc import Callable

Row = tuple[str, float, float, str]
"""The work, our figure, the figure beside it, and their unit."""
Work = Callable[[], object]


def best_s(jobs: list[Work], *, turns: int, calls: int = 1) -> list[float]:
    """Return each job's best time. They take turns, so a busy machine slows them alike."""
    best = [math.inf] * len(jobs)
    for _ in range(turns):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            for _ in range(calls):
                job()
            best[index] = min(best[index], (time.perf_counter() - start) / calls)
    return best


def peak_mb(job: Work) -> float:
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
