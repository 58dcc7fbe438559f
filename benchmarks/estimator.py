"""Time the estimator beside pyargus, beside its own matrix product, and at ten times the size."""

import contextlib
import io

import numpy as np

from hil.alignment import estimate, plan
from hil.alignment.grid import fine_sines
from hil.beams import IdealArray, sweep_beams
from timing import Row, Work, best_s, peak_mb

BATCH = 10_000


def measure() -> list[Row]:
    return [*_beside_pyargus(), *_beside_the_product(), *_at_ten_times()]


def _beside_pyargus() -> list[Row]:
    from pyargus import directionEstimation as doa

    y, beams = _sweep((), 16, 16)
    snapshots = y.reshape(4, 16)
    scan = doa.gen_ula_scanning_vectors(np.arange(16) * 0.5, np.linspace(30, 150, 64))

    def bartlett() -> object:
        return doa.DOA_Bartlett(doa.corr_matrix_estimate(snapshots, imp="fast"), scan).argmax()

    jobs: dict[str, Work] = {
        "One estimate": lambda: estimate(y, beams),
        "One estimate with its confidence": lambda: estimate(y, beams).interval_deg,
        "One phase-blind estimate": lambda: estimate(y, beams, coherent=False),
    }
    with contextlib.redirect_stdout(io.StringIO()):  # it warns of so few snapshots
        *ours, theirs = best_s([*jobs.values(), bartlett], calls=10, turns=150)
    return [
        (f"{work}, beside pyargus Bartlett", taken * 1e6, theirs * 1e6, "us")
        for work, taken in zip(jobs, ours, strict=True)
    ]


def _beside_the_product() -> list[Row]:
    y, beams = _sweep((BATCH,), 16, 16)
    array = IdealArray(16)
    rows, filters = y.reshape(-1, 16), beams @ array.response(fine_sines(array)).T
    ours, product = best_s([lambda: estimate(y, beams), lambda: rows @ filters], turns=30)
    (assessed,) = best_s([lambda: estimate(y, beams).interval_deg], turns=2)
    beside = "beside their matrix product"
    return [
        (f"{BATCH:,} estimates, {beside}", ours * 1e3, product * 1e3, "ms"),
        (
            f"{BATCH:,} estimates with their confidence, {beside}",
            assessed * 1e3,
            product * 1e3,
            "ms",
        ),
    ]


def _at_ten_times() -> list[Row]:
    """Beside 16 elements and 16 beams. The search is a product of soundings by 4 N directions."""
    rows = []
    usual = _sweep((100,), 16, 16)
    for elements, soundings in ((16, 160), (160, 160)):
        large = _sweep((100,), elements, soundings)
        jobs = [lambda sweep=sweep: estimate(*sweep) for sweep in (large, usual)]
        work = f"100 estimates, {elements} elements and {soundings} beams, beside 16 and 16"
        ours, beside = best_s(jobs, turns=20)
        rows.append((work, ours * 1e3, beside * 1e3, "ms"))
        rows.append((f"{work}: memory", peak_mb(jobs[0]), peak_mb(jobs[1]), "MB"))
    ours, beside = best_s([lambda: plan(320, -20.0), lambda: plan(32, -10.0)], turns=10)
    return [*rows, ("One plan, 160 elements, beside 16", ours * 1e3, beside * 1e3, "ms")]


def _sweep(batch: tuple[int, ...], elements: int, soundings: int) -> tuple[np.ndarray, np.ndarray]:
    """Return one path at about 10 dB, and the beams that saw it."""
    rng = np.random.default_rng(0)
    array = IdealArray(elements)
    beams = sweep_beams(array, soundings)
    pattern = array.response(rng.uniform(-0.8, 0.8, (*batch, 1, 1))) @ beams.T
    pol_matrix = rng.standard_normal((*batch, 2, 2, 2)).view(complex)
    noise = rng.standard_normal((*batch, 2, 2, 2 * soundings)).view(complex) / np.sqrt(2)
    return pol_matrix * pattern + noise, beams
