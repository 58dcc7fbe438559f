"""The `beamhil` SigMF extension: all that the receiver needs to run again."""

from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from hil.beams import (
    ArrayFit,
    ArrayModel,
    CalibratedArray,
    CodebookArray,
    MeasuredArray,
    PlanarArray,
)
from hil.link.messages import Mute, Transmission
from hil.settings.arrays import ideal_array, joined_ends
from hil.settings.bench import BenchSettings
from hil.station.steering import Steering
from hil_drivers.settings.devices import MAX_BEAMS, MAX_ELEMENTS, ArraySettings

EXTENSION = {"name": "beamhil", "version": "1.2.0", "optional": True}
SETTINGS_KEY = "beamhil:settings"
ARRAY_KEY = "beamhil:array"
ALIGNMENTS_KEY = "beamhil:alignments"
JOBS_KEY = "beamhil:jobs"
TRANSMISSION_KEY = "beamhil:transmission"

Codes = Annotated[
    list[Annotated[int, Field(ge=0, lt=MAX_BEAMS)]], Field(max_length=2 * MAX_ELEMENTS)
]
"""One beam before calibration: the codes of [array], then those of [receive_array]."""

_GEOMETRY = {"spacing_wavelengths", "sector_deg"}


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Segment(Stored):
    """A SigMF capture segment: one capture, and what was on air during it."""

    start: int = Field(alias="core:sample_start", ge=0)
    count: int = Field(alias="beamhil:sample_count", ge=1)
    transmission: Annotated[Transmission | Mute, Field(discriminator="kind")] = Field(
        alias="beamhil:transmission"
    )


class StoredProcedure(Stored):
    method: str = "soft"
    """Only a name: a replay loads no code for it."""
    method_options: dict[str, Any] = Field(default_factory=dict)
    soundings: int | None = None
    epsilon: float | None = None
    rule: str = "joint"
    seed: int = 0
    gathers: bool | None = None
    """Whether a sounding gathered many slots. Before version 1.2, one with no budget did."""


class StoredCaptures(Stored):
    """Those of one job."""

    memory: dict[str, Any] | None = None
    """What the receiver knew beforehand. Version 1.0 has none."""
    resume: bool = False
    first_capture: int = Field(ge=0)
    captures: int = Field(ge=0)


class StoredJob(StoredCaptures):
    """Any job but an alignment."""

    job: str
    options: dict[str, Any] = {}
    rounds: list[Any] = []
    """The codes of each beam of each round that it sounded."""


class StoredAlignment(StoredCaptures):
    procedure: StoredProcedure
    beam_change_slots: float = Field(default=0.0, ge=0)
    """Of version 1.1; since then it follows from the settings."""
    searches: list[list[list[Codes]]] = Field(min_length=1)
    """The phase codes of each beam of each round of each search, before calibration. There is a
    second search when the first showed that the clocks were not locked."""
    checks: list[list[Codes]] = []
    """The same for each round that the check of the result sounded."""
    result: dict[str, Any]
    """What the live run printed."""


class StoredResult(Stored):
    """The part of a result that a replay takes as it was stored."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=True)

    phase_codes: Codes
    rx_phase_codes: Codes = []
    tx_pol: list[tuple[float, float]]
    rx_pol: list[tuple[float, float]]
    soundings: int
    coherent: bool
    snr_db: float
    offset_hz: float
    air_time_s: float
    sync_air_time_s: float
    link_snr_db: float | None
    warnings: list[str] = []
    warning_codes: list[str] = []
    listened_s: float | None = None
    beam_changes: int | None = None
    elapsed_s: float | None = None


class StoredModel(Stored):
    """The model of one array, whose size is in the settings. Complex values are pairs."""

    spacing_wavelengths: float = 0.5
    sector_deg: float = 60.0
    element_gains: list[tuple[float, float]] | None = None
    angles_deg: list[float] | None = None
    response: list[list[tuple[float, float]]] | None = None
    beam_names: list[str] | None = None
    patterns: list[list[float]] | None = None
    """Of a codebook, in amplitude: a row an angle."""

    def model(self, array: ArraySettings) -> ArrayModel:
        if self.beam_names:
            return CodebookArray(self.beam_names, self.angles_deg, self.patterns, self.sector_deg)
        if self.response and self.angles_deg:
            return MeasuredArray(self.angles_deg, np.array(self.response) @ [1, 1j])
        ideal = ideal_array(array.model_copy(update=self.model_dump(include=_GEOMETRY)))
        return (
            ideal.calibrated(np.array(self.element_gains) @ [1, 1j])
            if self.element_gains
            else ideal
        )


class StoredArray(StoredModel):
    """The array model and the correction that the receiver used."""

    correction_deg: list[list[float]]
    wide_codes: list[Codes]
    receive_array: StoredModel | None = None

    @classmethod
    def of(cls, settings: BenchSettings, fit: ArrayFit) -> Self:
        first, *second = map(_fields_of, fit.model.end_models)
        steering = Steering(settings, fit)
        return cls(
            **first,
            correction_deg=fit.correction_deg.tolist(),
            wide_codes=steering.beamformer.codes(steering.wide).tolist(),
            receive_array=StoredModel(**second[0]) if second else None,
        )

    def fit(self, settings: BenchSettings) -> ArrayFit:
        ends = [self.model(settings.array)]
        if self.receive_array and settings.receive_array:
            ends.append(self.receive_array.model(settings.receive_array))
        fit = ArrayFit(joined_ends(settings, ends), np.array(self.correction_deg))
        return replace(
            fit, wide_beams=Steering(settings, fit).beamformer.beams_of(np.array(self.wide_codes))
        )


def _fields_of(model: ArrayModel) -> dict[str, Any]:
    if isinstance(model, MeasuredArray):
        return {"angles_deg": model.angles_deg.tolist(), "response": _pairs(model.given)}
    if isinstance(model, CalibratedArray):
        return _fields_of(model.ideal) | {"element_gains": _pairs(model.given)}
    if isinstance(model, CodebookArray):
        table = {"angles_deg": model.angles_deg, "patterns": model.patterns}
        known = {key: values.tolist() for key, values in table.items() if values is not None}
        return {"beam_names": list(model.names), "sector_deg": model.sector_deg, **known}
    fields = {key: getattr(model, key) for key in _GEOMETRY}
    if isinstance(model, PlanarArray) and model.element_gains:
        fields["element_gains"] = _pairs(np.array(model.element_gains))
    return fields


def _pairs(values: np.ndarray) -> Any:
    return np.stack([values.real, values.imag], axis=-1).tolist()
