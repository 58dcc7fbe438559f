"""The calibration file: what was measured, on which array, and the array model that follows."""

import datetime
import re
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from hil.beams import ArrayFit, CalibratedArray, IdealArray, MeasuredArray, PlanarArray
from hil.calibration.fit import in_phase_with
from hil.errors import InputError
from hil.files.corrections import corrections_of, has_a_row_an_element
from hil.files.formats import read_any
from hil.files.response import response_of
from hil.files.settings import read_toml, to_toml, validated
from hil.files.source import Source, note
from hil.files.tables import Table
from hil.files.text import write_atomically
from hil.limits import MAX_TABLE_BYTES
from hil.ndarrays import Complex, Flags
from hil.settings.arrays import ideal_array, joined_fit, nominal_end
from hil_drivers.capabilities import ArrayRole
from hil_drivers.settings import ArraySettings, Hardware, Section
from hil_drivers.wiring import POLARIZATIONS

CALIBRATION_FORMAT = 1

_CARRIER_TOLERANCE = 0.001  # turns a feed line of ten wavelengths by 3.6 degrees
_LOOPBACK_URI = re.compile(r"ip:(127\.[\d.]+|localhost|\[?::1\]?)(:\d+)?")
_PREAMBLE = """\
# beamhil array calibration. Use it with --calibration, or as `calibration` in a bench file.
# gain_db and phase_deg are each element's error against an ideal array, with a row for each of
# angles_deg. Gains count from a typical element, phases from the first working one.
"""


class ArrayIdentity(Section):
    """The settings that decide which element is which, and what its phase setting does."""

    board: str
    elements: int
    spacing_wavelengths: float = Field(gt=0)
    steering_sign: int
    chip_labels: list[str]
    element_maps: list[list[int]]
    rows: int = Field(default=1, ge=1)

    @classmethod
    def of(cls, settings: Hardware, role: ArrayRole = "array") -> Self:
        array, wiring = settings.array_settings(role), settings.wiring(role)
        return cls(
            board=settings.board,
            elements=array.elements,
            rows=array.rows,
            spacing_wavelengths=array.spacing_wavelengths,
            steering_sign=array.steering_sign,
            chip_labels=list(wiring.labels),
            element_maps=[list(channels) for channels in wiring.maps],
        )

    @property
    def polarizations(self) -> int:
        return len(self.element_maps)


class ElementErrors(Section):
    """Of one polarization: a row an angle, a column an element."""

    dead: list[Annotated[int, Field(ge=0)]]
    gain_db: list[list[Annotated[float, Field(ge=-200, le=100)]]]
    phase_deg: list[list[float]]

    @classmethod
    def of(cls, errors: Complex, dead: Flags) -> Self:
        gain_db = 20 * np.log10(np.maximum(np.abs(errors), 1e-5))
        return cls(
            dead=np.flatnonzero(dead).tolist(),
            gain_db=(gain_db.round(2) + 0.0).tolist(),  # adding 0 turns -0.0 into 0.0
            phase_deg=(np.angle(errors, deg=True).round(1) + 0.0).tolist(),
        )

    def values(self) -> Complex:
        """Return the complex errors, with dead elements at zero."""
        errors: Complex = 10 ** (np.array(self.gain_db) / 20) * np.exp(
            1j * np.radians(self.phase_deg)
        )
        errors[:, self.dead] = 0
        return errors


class Calibration(Section):
    format: int = CALIBRATION_FORMAT
    date: datetime.datetime
    carrier_hz: float = Field(gt=0)
    emulated: bool
    """Whether the array was one emulated in the process."""
    error_deg: float = Field(ge=0)
    """The standard error of a phase, at the angle and polarization where it is largest."""
    angles_deg: list[Annotated[float, Field(ge=-90, le=90)]] = Field(min_length=1)
    elevation_deg: float = Field(default=0.0, ge=-90, le=90)
    role: ArrayRole = "array"
    array: ArrayIdentity
    errors: dict[str, ElementErrors]
    """By polarization."""
    receive_array: "Calibration | None" = None

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        names, elements = POLARIZATIONS[: self.array.polarizations], self.array.elements
        if sorted(self.errors) != sorted(names):
            raise ValueError(f"errors must have a section for {' and '.join(names)}")
        if self.array.rows > 1 and len(self.angles_deg) > 1:
            raise ValueError("a panel is calibrated at one angle")
        if len(set(self.angles_deg)) < len(self.angles_deg):
            raise ValueError("angles_deg names an angle twice")
        for name, errors in self.errors.items():
            for rows in (errors.gain_db, errors.phase_deg):
                if [len(row) for row in rows] != [elements] * len(self.angles_deg):
                    raise ValueError(f"errors.{name} needs a row of {elements} for each angle")
            if not set(errors.dead) < set(range(elements)):
                raise ValueError(f"errors.{name}.dead must name some of 0 to {elements - 1}")
        return self

    @property
    def dead_elements(self) -> list[str]:
        """Such as ["V3"], counted from 0."""
        return [f"{name}{n}" for name, errors in self.errors.items() for n in errors.dead]

    @property
    def ends(self) -> tuple["Calibration", ...]:
        """This one and, where both ends were measured, that of the receive array."""
        return (self, self.receive_array) if self.receive_array else (self,)

    @property
    def reference_row(self) -> int:
        """The row nearest to broadside, from which the phase corrections come."""
        return int(np.abs(self.angles_deg).argmin())

    def fit(self, sector_deg: float, elevation_sector_deg: float = 30.0) -> ArrayFit:
        """Undo each polarization's phase errors, and model what is left, which V and H share."""
        array = self.array
        errors = np.array([self.errors[p].values() for p in POLARIZATIONS[: array.polarizations]])
        correction = -np.angle(errors[:, self.reference_row])
        corrected = errors * np.exp(1j * correction[:, None])
        left = in_phase_with(corrected, corrected[0]).mean(axis=0)
        if array.rows > 1:
            size = array.rows, array.elements // array.rows
            panel = PlanarArray(*size, array.spacing_wavelengths, sector_deg, elevation_sector_deg)
            return ArrayFit(panel.calibrated(np.abs(left[0])), np.degrees(correction))
        if len(self.angles_deg) == 1:
            line = CalibratedArray(np.abs(left[0]), array.spacing_wavelengths, sector_deg)
            return ArrayFit(line, np.degrees(correction))
        ideal = IdealArray(array.elements, array.spacing_wavelengths)
        response = left * ideal.response(np.sin(np.radians(self.angles_deg)))
        return ArrayFit(MeasuredArray(self.angles_deg, response), np.degrees(correction))

    def save(self, path: str | Path) -> None:
        data = {"format": self.format, **self.model_dump(exclude_defaults=True)}
        write_atomically(path, _PREAMBLE + to_toml(data))


def read_calibration(path: str | Path) -> Calibration:
    data = read_toml(path, MAX_TABLE_BYTES)
    if "errors" not in data and "carrier_hz" not in data:
        raise InputError(f"{path} is not a calibration; make one with `hil calibrate`.")
    if data.get("format") != CALIBRATION_FORMAT:
        raise InputError(
            f"{path} has format {data.get('format')!r}, and this beamhil reads format "
            f"{CALIBRATION_FORMAT}. Install a newer one, or calibrate again."
        )
    return validated(Calibration, data, str(path))


def load_calibration(path: str | Path, settings: Hardware) -> ArrayFit:
    """Read a calibration, or a table of [array], and refuse one of another array.

    The table holds a response, phase corrections, or the patterns of a codebook.
    """
    source = Source.of(path)
    if _is_ours(source):
        ends = read_calibration(path).ends
        return joined_fit(settings, {end.role: _checked_fit(end, path, settings) for end in ends})
    if settings.array.is_codebook:
        return joined_fit(settings, {"array": _fit_of_patterns(path, settings.array)})
    return joined_fit(
        settings, {"array": _fit_of_table(read_any(source, "a calibration"), settings)}
    )


def known_dead(path: str | Path | None, role: ArrayRole) -> list[str]:
    """Return the elements of an array, such as ["V3"], that a calibration has found dead."""
    if not (path and _is_ours(Source.of(path))):
        return []
    ends = read_calibration(path).ends
    return [name for end in ends if end.role == role for name in end.dead_elements]


def _checked_fit(calibration: Calibration, path: str | Path, settings: Hardware) -> ArrayFit:
    if differences := _differences(calibration, settings):
        raise InputError(
            f"{path} does not fit this bench: {'; '.join(differences)}. "
            "Run `hil calibrate` on this bench."
        )
    array = settings.array_settings(calibration.role)
    return calibration.fit(array.sector_deg, array.elevation_sector_deg)


def _fit_of_patterns(path: str | Path, array: ArraySettings) -> ArrayFit:
    codebook = nominal_end(array.model_copy(update={"codebook": str(path)}))
    if codebook.width != array.levels:
        raise InputError(
            f"{path} does not fit this bench: it has {codebook.width} beams, and the array stores "
            f"{array.levels}."
        )
    return ArrayFit(codebook, np.zeros((1, codebook.width)))


def _is_ours(source: Source) -> bool:
    """Go by the content, since people name a calibration as they like."""
    toml = re.search(r"^\s*(format\s*=|\[[a-z][\w.]*\]\s*(#|$))", source.head_text, re.MULTILINE)
    return bool(toml) or not source.head.strip()


def _fit_of_table(table: Table, settings: Hardware) -> ArrayFit:
    array = ArrayIdentity.of(settings)
    correction_deg = np.zeros((array.polarizations, array.elements))

    def check(count: int, what: str, ours: int) -> None:
        if count != ours:
            raise InputError(
                f"{table.path} does not fit this bench: it has {count} {what}, and "
                f"array.{what} is {ours}."
            )

    if not has_a_row_an_element(table):
        if array.rows > 1:
            raise InputError(
                f"{table.path} is a response in one angle, and this array is a panel. Give a row "
                "for each element, or run `hil calibrate`."
            )
        angles_deg, response = response_of(table)
        check(response.shape[1], "elements", array.elements)
        return ArrayFit(MeasuredArray(angles_deg, response), correction_deg)
    phases_deg = corrections_of(table)
    check(phases_deg.shape[1], "elements", array.elements)
    if len(phases_deg) > 1:
        check(len(phases_deg), "polarizations", array.polarizations)
    elif array.polarizations > 1:
        note(f"{table.path} names no polarization, so V and H get the same corrections.")
    # The file's phases are added to the chips' settings, and ours to the signal.
    return ArrayFit(ideal_array(settings.array), correction_deg + array.steering_sign * phases_deg)


def _differences(calibration: Calibration, settings: Hardware) -> list[str]:
    role = calibration.role
    if role not in settings.array_roles or settings.array_settings(role).is_codebook:
        return [f"it is of phase shifters in [{role}], and there are none here"]
    theirs: dict[str, Any] = calibration.array.model_dump()
    ours: dict[str, Any] = ArrayIdentity.of(settings, role).model_dump()
    keys = [key for key in ours if ours[key] != theirs[key]]
    # Another board or size has other wiring too, which is not worth listing.
    keys = [key for key in keys if key in ("board", "elements", "rows")] or keys
    where = "" if role == "array" else f"{role}."
    differences = [
        f"{where}{key} is {theirs[key]} in the file and {ours[key]} here" for key in keys
    ]
    if abs(settings.radio.carrier_hz / calibration.carrier_hz - 1) > _CARRIER_TOLERANCE:
        differences.append(
            f"its frequency is {calibration.carrier_hz / 1e9:g} GHz, and radio.carrier_hz is "
            f"{settings.radio.carrier_hz / 1e9:g} GHz, more than {_CARRIER_TOLERANCE:.1%} away"
        )
    is_real = not settings.is_emulated and not _LOOPBACK_URI.fullmatch(settings.section(role).uri)
    if calibration.emulated and is_real:
        differences.append("it was measured on an emulated array")
    return differences
