"""The arrays of a simulated link, from the options that describe them."""

import math
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Self

from pydantic import ConfigDict, Field, model_validator

from hil.beams import (
    DEFAULT_PHASE_BITS,
    ArrayModel,
    ArrayPair,
    CodebookArray,
    IdealArray,
    PlanarArray,
)
from hil.errors import InputError
from hil.files.codebooks import read_codebook
from hil.files.source import Source
from hil.limits import MAX_ANTENNAS, antennas_of, check_count, elements_of
from hil_drivers.settings import Section

FILE_OPTIONS = ("codebook", "rx_codebook")


class Arrays(Section):
    """A line, a panel or a codebook transmits, and one of them or a single antenna receives."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    elements: int | None = Field(None, exclude=True)
    """In each polarization."""
    antennas: int = 32
    """Counts both polarizations. Results and run folders keep the size under this name."""
    rows: int = Field(1, ge=1)
    """More than one makes the array a panel."""
    codebook: str | None = None
    """A pattern table. The array can then only select its beams, and `antennas` is not used."""
    rx_elements: int | None = Field(None, exclude=True)
    rx_antennas: int | None = None
    rx_rows: int = Field(1, ge=1)
    rx_codebook: str | None = None
    mono: bool = False
    """Every antenna at both ends is vertical, and one chain has all the power."""
    phase_bits: int = Field(DEFAULT_PHASE_BITS, ge=1, le=16)
    phase_levels: int | None = Field(None, ge=2, le=2**16)
    """In place of `phase_bits`."""
    sector_deg: float = Field(60.0, gt=0, le=90)
    elevation_sector_deg: float = Field(30.0, gt=0, le=90)
    tx_model: ArrayModel | None = Field(None, alias="array", exclude=True)
    """From Python, the model itself in place of the options above."""
    rx_model: ArrayModel | None = Field(None, alias="rx_array", exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _as_stored(cls, options: Any) -> Any:
        if not isinstance(options, dict):
            return options
        stored: dict[str, Any] = {
            name: str(v) if isinstance(v, Path) else v for name, v in options.items()
        }
        for end in ("", "rx_"):
            sizes = stored.get(f"{end}elements"), stored.pop(f"{end}antennas", None)
            if (antennas := antennas_of(*sizes, end, 1 if stored.get("mono") else 2)) is not None:
                stored[f"{end}antennas"] = antennas
        return stored

    @model_validator(mode="after")
    def _buildable(self) -> Self:
        self.array  # noqa: B018
        return self

    @property
    def polarizations(self) -> int:
        return 1 if self.mono else 2

    @property
    def bits(self) -> float:
        return math.log2(self.phase_levels) if self.phase_levels else self.phase_bits

    @cached_property
    def array(self) -> ArrayModel:
        """The model of the whole link."""
        tx = self.tx_model or self._end("", self.antennas, self.rows, self.codebook)
        if self.rx_model:
            return ArrayPair(tx, self.rx_model)
        if self.rx_antennas is None and self.rx_codebook is None:
            if self.rx_rows > 1:
                raise InputError("rx_rows needs rx_elements, the size of the receiver's panel.")
            return tx
        return ArrayPair(tx, self._end("rx_", self.rx_antennas, self.rx_rows, self.rx_codebook))

    def _end(self, prefix: str, antennas: Any, rows: int, codebook: str | None) -> ArrayModel:
        if codebook is not None:
            if rows > 1:
                raise InputError(f"a codebook has patterns in one angle; leave out {prefix}rows.")
            return _read_codebook(codebook, self.sector_deg, saved_ns(codebook))
        if self.mono:
            elements = check_count(f"{prefix}antennas", antennas, MAX_ANTENNAS // 2, least=2)
        else:
            elements = elements_of(antennas, f"{prefix}antennas")
        if rows == 1:
            return IdealArray(elements, sector_deg=self.sector_deg)
        if elements % rows or elements < 2 * rows:
            raise InputError(
                f"{elements} elements do not fill {rows} rows of 2 or more. For {rows} x {rows}, "
                f"give {rows**2} as {prefix}elements."
            )
        sectors = self.sector_deg, self.elevation_sector_deg
        return PlanarArray(rows, elements // rows, 0.5, *sectors)


def saved_ns(name: str) -> int | None:
    """Return when a file was saved: a key under which to cache what was read from it."""
    path = Source.of(name).path
    return path.stat().st_mtime_ns if path.exists() else None


@lru_cache(maxsize=8)
def _read_codebook(file: str, sector_deg: float, _saved_ns: int | None) -> CodebookArray:
    table = read_codebook(file)
    return CodebookArray(table.names, *table.amplitudes(), sector_deg)
