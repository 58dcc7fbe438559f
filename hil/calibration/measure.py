"""Measure an array's errors over the air, toward one still source."""

import datetime
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from hil.beams import CodebookArray
from hil.calibration.element_meter import TARGET_ERROR_DEG, USELESS_ERROR_DEG, ElementMeter
from hil.calibration.end_meter import REMEDY, Bench, TooFaintError
from hil.calibration.file import ArrayIdentity, Calibration, ElementErrors
from hil.calibration.fit import (
    ElementFit,
    find_dead,
    typical_magnitude,
)
from hil.calibration.pattern_meter import PatternMeter
from hil.errors import InputError, NoSyncError
from hil.files.patterns import write_pattern_table
from hil.ndarrays import Real
from hil.settings.arrays import ideal_array
from hil.settings.bench import BenchSettings
from hil_drivers.capabilities import ArrayRole
from hil_drivers.settings import RotatorSettings
from hil_drivers.wiring import POLARIZATIONS

__all__ = [
    "TARGET_ERROR_DEG",
    "USELESS_ERROR_DEG",
    "CalibrationRun",
    "ElementMeter",
    "PatternRun",
    "calibrate",
    "check_source",
    "measure_patterns",
    "rotator_turns",
]

_LEAST_STEP_DEG = 0.1
_STEP_DEG = 3.0
_CODEBOOK_STEP_DEG = 1.0

Measured = TypeVar("Measured")


class _Meter(Protocol[Measured]):
    def measure(self) -> Measured: ...

    def verify(self, measured: Measured, /) -> None: ...

    def warn(self, message: str) -> None: ...


@dataclass(frozen=True)
class CalibrationRun:
    calibration: Calibration
    soundings: int
    warnings: list[str]

    def save(self, path: str | Path) -> None:
        self.calibration.save(path)

    def as_record(self) -> dict[str, Any]:
        first, *second = (
            end.model_dump(mode="json", exclude={"array", "format", "receive_array"})
            | {"dead_elements": end.dead_elements}
            for end in self.calibration.ends
        )
        both = first | ({"receive_array": second[0]} if second else {})
        return both | {"soundings": self.soundings, "warnings": self.warnings}


@dataclass(frozen=True, eq=False)
class PatternRun:
    names: tuple[str, ...]
    angles_deg: Real
    gain_db: Real
    """(angles, beams), from the highest of all."""
    soundings: int
    warnings: list[str]

    def save(self, path: str | Path) -> None:
        write_pattern_table(path, self.names, self.angles_deg, self.gain_db)

    def as_record(self) -> dict[str, Any]:
        return {
            "beams": list(self.names),
            "angles_deg": self.angles_deg.tolist(),
            "soundings": self.soundings,
            "warnings": self.warnings,
        }


def rotator_turns(
    settings: BenchSettings, source_deg: float = 0.0, step_deg: float | None = None
) -> Real:
    """Return rotator angles that show the source all over the sector, as travel allows."""
    check_source(source_deg)
    array = settings.array
    if settings.rotator is None and not settings.is_emulated:
        raise InputError("this bench has no rotator; add a [rotator] section with its port.")
    travel = settings.rotator or RotatorSettings()
    # One beamwidth on, the ends of the array have turned a cycle apart and cannot be interpolated.
    beamwidth_deg = math.degrees(1 / (array.spacing_wavelengths * array.elements))
    if step_deg is None:
        step_deg = min(_CODEBOOK_STEP_DEG if array.is_codebook else _STEP_DEG, beamwidth_deg / 2)
    elif not _LEAST_STEP_DEG <= step_deg <= 0.9 * beamwidth_deg:
        raise InputError(
            f"step_deg is {step_deg:g}; give {_LEAST_STEP_DEG:g} to {0.9 * beamwidth_deg:.1f}, "
            "which is just under this array's beamwidth."
        )
    low = max(source_deg - array.sector_deg, travel.min_deg)
    high = min(source_deg + array.sector_deg, travel.max_deg)
    if low >= high:
        raise InputError(
            f"the rotator's travel ({travel.min_deg:g} to {travel.max_deg:g} degrees) never brings "
            f"a source at {source_deg:g} into the sector. Move the source, or widen the travel."
        )
    return np.linspace(low, high, math.ceil((high - low) / step_deg) + 1)


def calibrate(
    bench: Bench,
    source_deg: float = 0.0,
    turns_deg: Real | None = None,
    advance: Callable[[int], None] = lambda _angles: None,
    *,
    source_elevation_deg: float = 0.0,
    rx_source_deg: float = 0.0,
) -> CalibrationRun:
    """Measure every element, at each of the rotator's `turns_deg` or with the array at rest.

    `source_deg` is where the other end stands with the rotator at 0. It is the reference of every
    angle that is reported later: no measurement can tell a phase ramp from a turned source. A
    panel also needs the elevation. A receive array is measured at rest, with the transmitter at
    `rx_source_deg` and level with it.
    """
    settings = bench.settings
    check_source(source_deg)
    check_source(source_elevation_deg, "source_elevation_deg")
    check_source(rx_source_deg, "rx_source_deg")
    if turns_deg is not None and (settings.array.rows > 1 or settings.array.is_codebook):
        raise InputError(
            "only a line array's elements are measured against angle; give --no-rotate."
        )
    steered = [array.role for array in settings.capabilities.arrays if not array.is_codebook]
    if not steered:
        raise InputError(
            "a codebook array has no phases to correct. Its patterns are measured with a rotator: "
            "add a [rotator] section, and leave out --no-rotate."
        )
    turned_deg = bench.turn_to(0.0) if settings.rotator and turns_deg is None else 0.0
    meters = [ElementMeter(bench, role=role) for role in steered]
    records = []
    for meter in meters:
        if meter.array.role == "receive_array":
            record = _record(settings, "receive_array", {rx_source_deg: _verified(meter)})
        elif turns_deg is None:
            fits = {source_deg - turned_deg: _verified(meter)}
            record = _record(settings, "array", fits, source_elevation_deg)
        else:
            fits = _measure_turning(bench, meter, source_deg, turns_deg, advance)
            record = _record(settings, "array", fits)
        if record.error_deg > TARGET_ERROR_DEG:
            meter.warn(f"The phases are known only to {record.error_deg:g} degrees. {REMEDY}")
        records.append(record)
    return CalibrationRun(
        records[0].model_copy(update={"receive_array": records[1]} if records[1:] else {}),
        sum(meter.soundings for meter in meters),
        [warning for meter in meters for warning in meter.warnings],
    )


def measure_patterns(
    bench: Bench,
    source_deg: float,
    turns_deg: Real,
    advance: Callable[[int], None] = lambda _angles: None,
) -> PatternRun:
    """Measure every stored beam of [array] at each of the rotator's `turns_deg`."""
    codebook = bench.fit.model.end_models[0]
    if not isinstance(codebook, CodebookArray):
        raise InputError("this array stores no beams; `calibrate` measures its elements.")
    meter = PatternMeter(bench)
    rows = _measure_turning(bench, meter, check_source(source_deg), turns_deg, advance)
    angles_deg = np.array(sorted(rows))
    gain_db = np.array([rows[angle] for angle in angles_deg])
    return PatternRun(
        codebook.names, angles_deg, gain_db - gain_db.max(), meter.soundings, meter.warnings
    )


def _verified(meter: _Meter[Measured]) -> Measured:
    measured = meter.measure()
    meter.verify(measured)
    return measured


def _measure_turning(
    bench: Bench,
    meter: _Meter[Measured],
    source_deg: float,
    turns_deg: Real,
    advance: Callable[[int], None],
) -> dict[float, Measured]:
    """Carry on past an angle at which the elements themselves have a null."""
    fits: dict[float, Measured] = {}
    faint_deg, is_verified = [], False
    verified_from = len(turns_deg) // 2  # in the middle of the sector, the signal is strong
    for place, turn_deg in enumerate(turns_deg):
        angle_deg = round(source_deg - bench.turn_to(float(turn_deg)), 3)
        if angle_deg not in fits and abs(angle_deg) <= 90:  # a coarse rotator repeats angles
            try:
                is_due = place >= verified_from and not is_verified
                fits[angle_deg] = _verified(meter) if is_due else meter.measure()
                is_verified |= is_due
            except (NoSyncError, TooFaintError):
                faint_deg.append(angle_deg)
                if len(faint_deg) > len(turns_deg) / 4:
                    raise
        advance(1)
    bench.turn_to(float(np.clip(0, min(turns_deg), max(turns_deg))))
    if faint_deg:
        angles = ", ".join(f"{angle:g}" for angle in faint_deg)
        meter.warn(f"The signal was too faint at {angles} degrees, which are left out.")
    return fits


def _record(
    settings: BenchSettings,
    role: ArrayRole,
    fits: dict[float, list[ElementFit]],
    elevation_deg: float = 0.0,
) -> Calibration:
    angles_deg = sorted(fits)
    gains = np.array([[fit.gains for fit in fits[angle]] for angle in angles_deg])
    ideal = ideal_array(settings.array_settings(role))
    errors = gains / ideal.response_toward(ideal.direction_of(angles_deg, elevation_deg))[:, None]
    errors /= typical_magnitude(np.abs(errors[np.abs(angles_deg).argmin()]))
    by_name = {}
    for name, each, dead in zip(
        POLARIZATIONS, errors.swapaxes(0, 1), find_dead(errors), strict=False
    ):
        first_working = each[:, [dead.argmin()]]
        by_name[name] = ElementErrors.of(each * np.exp(-1j * np.angle(first_working)), dead)
    return Calibration(
        date=datetime.datetime.now(datetime.UTC).replace(microsecond=0),
        carrier_hz=settings.radio.carrier_hz,
        emulated=settings.is_emulated,
        error_deg=round(max(fit.error_deg for each in fits.values() for fit in each), 2),
        angles_deg=angles_deg,
        elevation_deg=elevation_deg,
        role=role,
        array=ArrayIdentity.of(settings, role),
        errors=by_name,
    )


def check_source(source_deg: float, name: str = "source_deg") -> float:
    if not abs(source_deg) < 90:
        raise InputError(f"{name} is {source_deg:g}; give an angle between -90 and 90.")
    return source_deg
