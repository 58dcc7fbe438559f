"""The hardware sections of a bench file."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

MAX_ELEMENTS = 1024


class Section(BaseModel):
    """A table of a settings file: unknown keys, NaN and infinity are refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class ArraySettings(Section):
    elements: int = Field(16, ge=2, le=MAX_ELEMENTS)
    """Elements in each polarization."""
    phase_bits: Literal[6, 7] = 6
    """The ADAR1000 has 128 phase states; 6 bits uses every other one."""
    spacing_wavelengths: float = Field(0.5, gt=0, le=4)
    """Distance between neighbouring elements."""
    sector_deg: float = Field(60.0, gt=0, le=90)
    """The search covers this angle to each side of broadside."""


class RadioSettings(Section):
    carrier_hz: float = Field(10e9, gt=0)
    """The frequency on air, after any up-converter."""
    sample_rate_hz: float = Field(30.72e6, ge=521e3, le=61.44e6)
    """Of both radios."""


class TransmitterSettings(Section):
    gain_db: float = Field(-10.0, ge=-89.75, le=0)
    """AD9361 transmit gain."""


class ReceiverSettings(Section):
    gain_db: float = Field(30.0, ge=-3, le=71)
    """AD9361 receive gain, always manual."""


class Hardware(Section):
    """Which devices a bench has and how they are set."""

    backend: Literal["emulated", "pyadi"] = "emulated"
    """`emulated` calls the chip model in this process; `pyadi` goes to the URIs."""
    board: Literal["adar1000-pluto", "phaser"] = "adar1000-pluto"
    """A dual-polarized transmit array, or a CN0566, whose array receives."""
    array: ArraySettings = ArraySettings()
    radio: RadioSettings = RadioSettings()
    transmitter: TransmitterSettings = TransmitterSettings()
    receiver: ReceiverSettings = ReceiverSettings()
