"""What each element, stored beam and polarization of an array delivers."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from hil.alignment.grid import unit_rows
from hil.beams import ArrayFit, ArrayModel, fine_beams
from hil.calibration.element_meter import ElementMeter
from hil.calibration.fit import find_dead
from hil.calibration.pattern_meter import PatternMeter
from hil.ndarrays import Complex, Real
from hil.station.bench import Bench
from hil.station.doctor.beams import dwell_for
from hil.station.sounder import BenchSounder
from hil_drivers.findings import Finding
from hil_drivers.wiring import POLARIZATIONS

PREFIXES = ("", "receive ")
"""Before the name of a check, for `[array]` and `[receive_array]`."""

_LEAST_FIT = 0.6  # of an array model to what was measured; multipath alone seldom takes it lower
_ERROR_DEG = 6.0  # a dead element then stands out from its noise
_FINE_BITS = 8
_PHASES_DO_NOT_FIT = (
    "The slots' powers follow the beams, but their phases do not. If the carrier phase holds, both "
    "converters mirror the spectrum: turn inverted_spectrum over at both ends."
)


def check_array(
    bench: Bench, fit: ArrayFit, end: int, known_dead: list[str]
) -> Generator[Finding, None, Complex]:
    """Return the array's beam toward the other end.

    `fit` is the bench's own calibration, and `known_dead` the elements that it does without.
    """
    role, model = bench.settings.array_roles[end], fit.model.end_models[end]
    if bench.settings.capabilities.arrays[end].is_codebook:
        powers = 10 ** (PatternMeter(bench, role).measure() / 10)
        yield _pattern_table(powers, model, end, role)
        return np.asarray(np.arange(len(powers)) == powers.argmax(), dtype=complex)
    meter = ElementMeter(bench, _ERROR_DEG, role)
    gains = np.array([each.gains for each in meter.measure()])
    if meter.warnings:  # it had to do without the phases
        yield Finding(f"{PREFIXES[end]}slot phases", "note", _PHASES_DO_NOT_FIT)
    yield _dead_elements(gains, end, known_dead)
    correction = fit.model.ends(np.exp(1j * np.radians(fit.correction_deg)))[end]
    assert correction is not None
    yield _array_model(gains * correction[: len(gains)], model, end, role)
    return np.asarray(np.exp(-1j * np.angle(gains[0])) / math.sqrt(model.elements))


def check_polarizations(bench: Bench, beam: Complex, end: int) -> Finding:
    """Throw the V elements off the other end, then the H ones, and see when chain 1 fades."""
    check, can = f"{PREFIXES[end]}polarizations", bench.settings.capabilities
    array = can.arrays[end]
    if array.polarizations == 1 or array.is_codebook:
        reason = "has one polarization" if array.polarizations == 1 else "steers V and H together"
        return Finding(check, "skipped", f"This array {reason}.")
    side, axis = ("transmit", 1) if array == can.transmit_array else ("receive", 0)
    spoiled = [_powers(bench, beam, end, polarization) for polarization in (0, 1)]
    if spoiled[0].take(0, axis).sum() > spoiled[1].take(0, axis).sum():
        return Finding(
            check,
            "problem",
            f"V and H are swapped: the first {side} chain has the elements of "
            f"{array.role}.element_map_h. Swap the two {side} cables, or the two element maps.",
        )
    found = "The chains have their own elements."
    if side == "receive" or can.pairs[0] == 1:
        return Finding(check, "ok", found)
    # Swapped receive cables look just like a receiver on its side, and cost as little.
    ratio_db = 10 * math.log10(spoiled[1][0, 0] / spoiled[1][1, 0])
    found += f" V arrives {abs(ratio_db):.1f} dB stronger on the"
    if ratio_db >= 0:
        return Finding(check, "ok", f"{found} V input.")
    return Finding(
        check,
        "note",
        f"{found} H input: the receiver is on its side, or its cables are swapped. That changes "
        "only the order of rx_pol.",
    )


def _powers(bench: Bench, beam: Complex, end: int, spoiled: int) -> Real:
    """Return (receive, transmit) powers with every other element of one polarization inverted."""

    def sound(sounder: BenchSounder) -> Real:
        dwell = dwell_for(sounder, bench.array.peak_power() / 4)
        return np.asarray(np.abs(sounder.measure(beam[None], dwell).y[..., 0]) ** 2)

    fit, widths = bench.fit, [model.width for model in bench.array.end_models]
    correction_deg = np.zeros_like(fit.correction_deg)
    correction_deg[spoiled, sum(widths[:end]) : sum(widths[: end + 1]) : 2] = 180
    bench.fit = replace(fit, correction_deg=correction_deg)
    try:
        return bench.listen(sound)
    finally:
        bench.fit = fit


def _dead_elements(gains: Complex, end: int, known: list[str]) -> Finding:
    check = f"{PREFIXES[end]}dead elements"
    dead = [f"{POLARIZATIONS[row]}{n}" for row, n in np.argwhere(find_dead(gains[None]))]
    if not dead:
        return Finding(check, "ok", f"All {gains.size} elements work.")
    if not (dead := [name for name in dead if name not in known]):
        return Finding(check, "note", f"The calibration does without {', '.join(known)}.")
    return Finding(
        check,
        "problem",
        f"{', '.join(dead)}, counted from 0, {'is' if len(dead) == 1 else 'are'} dead. Check the "
        "cable, the bias and the element map. `hil calibrate` lets the others carry on.",
    )


def _array_model(gains: Complex, model: ArrayModel, end: int, role: str) -> Finding:
    """Judge the beams that would be steered by how much of the elements' gain they gather."""
    shares = np.abs(unit_rows(gains) @ fine_beams(model, _FINE_BITS).T) ** 2
    share = shares.min(axis=0).max()  # V and H get one beam, so they must agree on the direction
    found = f"The best steered beam gathers {share:.0%} of the elements' gain."
    rows = f"{role}.rows, " if len(model.factors) > 1 else ""
    suspects = f"the element maps, {rows}{role}.spacing_wavelengths and {role}.sector_deg"
    return _judged(end, share, found, suspects)


def _pattern_table(powers: Real, model: ArrayModel, end: int, role: str) -> Finding:
    if not model.patterns_known:
        return Finding(
            f"{PREFIXES[end]}array model",
            "note",
            f"Beam {powers.argmax()} is the strongest. With no pattern table every alignment "
            "sweeps all the beams; `hil calibrate` measures one.",
        )
    tabled = np.abs(model.beam_gains(np.eye(len(powers), dtype=complex))) ** 2
    match = float(np.abs(unit_rows(tabled + 0j) @ unit_rows(powers + 0j)).max() ** 2)
    found = f"The beams' powers match the pattern table by {match:.0%}, in its best direction."
    return _judged(end, match, found, f"that {role}.codebook has its columns in the driver's order")


def _judged(end: int, fit: float, found: str, suspects: str) -> Finding:
    check = f"{PREFIXES[end]}array model"
    if fit >= _LEAST_FIT:
        return Finding(check, "ok", found)
    remedy = f"Check {suspects}, clear the path of strong reflectors, and run `hil calibrate`."
    return Finding(check, "problem", f"{found} {remedy}")
