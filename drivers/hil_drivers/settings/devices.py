"""The section of each device in a bench file."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, JsonValue, model_validator

from hil_drivers.capabilities import End
from hil_drivers.settings.section import Section, Usual

MAX_ELEMENTS = 1024
MAX_BEAMS = 4096

Hertz = Annotated[float, Usual(1e6, 1e12, "hertz, as in 2.2e9")]
Travel = Annotated[float, Usual(3.2, 450, "degrees")]
Sector = Annotated[float, Usual(1.6, 90, "degrees")]


def check_iio_uri(uri: str, key: str = "the URI") -> str:
    # libiio scans the network or the bus when given a bare "ip:" or "usb:".
    if uri and not re.fullmatch(r"(ip|usb|serial):(?!:\d*$)[!-~]+|local:", uri):
        raise ValueError(
            f"{key} is {uri!r}; give a libiio URI with its address, such as ip:HOST or usb:1.2.5"
        )
    return uri


Uri = Annotated[str, AfterValidator(lambda uri: check_iio_uri(uri))]


class DeviceSettings(Section):
    driver: str = ""
    """A built-in driver such as soapy, your own code as file.py:name or package.module:name, or
    an installed plug-in. Empty means ADI's devices, and a rotator on a serial port."""
    options: dict[str, JsonValue] = Field(default={})
    """Keywords for that driver."""
    uri: str = ""
    """Its address: a libiio URI such as ip:HOST, or what the driver takes. Both radios may have
    the same one."""

    def __hash__(self) -> int:
        return hash(tuple(value for key, value in self if key != "options"))


class ArraySettings(DeviceSettings):
    elements: int = Field(default=16, ge=2, le=MAX_ELEMENTS)
    """Elements in each polarization. On a panel, rows times columns."""
    rows: int = Field(default=1, ge=1)
    """More than 1 makes a panel, whose elements count row by row from the bottom."""
    polarizations: Literal[1, 2] | None = None
    """2 unless set, and 1 on a Phaser. A single one is called V."""
    end: End | None = None
    """Where a bench's only array stands: at the transmitter unless set, or on a Phaser."""
    phase_bits: int = Field(default=6, ge=1, le=8)
    """The resolution of the phase shifters. An ADAR1000 has up to 7 bits."""
    phase_levels: int | None = Field(default=None, ge=2, le=4096)
    """In place of phase_bits, the number of equal steps in a turn, such as 72."""
    codebook: str | None = None
    """A pattern table, for an array that can only select a stored beam."""
    beams: int | None = Field(default=None, ge=2, le=MAX_BEAMS)
    """The number of stored beams, for such an array that has no table yet."""
    beam_memory: int | None = Field(default=None, ge=1, le=MAX_BEAMS)
    """The most beams that it holds for a burst: 121 unless set."""
    spacing_wavelengths: Annotated[float, Usual(0.1, 2, "wavelengths, as in 0.5")] = Field(
        default=0.5, gt=0, le=4
    )
    """Distance between neighbouring elements."""
    sector_deg: Sector = Field(default=60.0, gt=0, le=90)
    """The search covers this angle to each side of broadside."""
    elevation_sector_deg: Sector = Field(default=30.0, gt=0, le=90)
    """On a panel, it covers this angle up and down."""
    steering_sign: Literal[1, -1] = 1
    """1 if a larger phase setting advances the signal, -1 if it delays it."""
    steer_twice: bool = False
    """Send each beam twice, for an array that applies it one command late. It needs a stepped
    sweep."""
    chip_labels: tuple[str, ...] = ()
    """IIO labels of the chips. Empty means csb1_chip1 to csb1_chip4, csb2_chip1 and so on, or
    BEAM0 and BEAM1 on a Phaser."""
    element_map_v: tuple[int, ...] = ()
    """The channel of each V element, from one end of the array to the other. The first chip has
    channels 1 to 4, the second 5 to 8. Empty means in order, or the Phaser's own wiring."""
    element_map_h: tuple[int, ...] = ()
    """The same for H. Empty means in order, starting on the chip after the last V chip."""

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.elements % self.rows or self.rows == self.elements:
            raise ValueError(
                f"elements is {self.elements} and rows is {self.rows}; give elements as rows times "
                "columns, with 2 columns or more"
            )
        return self

    @property
    def is_codebook(self) -> bool:
        return bool(self.codebook or self.beams)

    @property
    def levels(self) -> int:
        """Codes lie below this. It is 0 for a codebook whose table has not been counted."""
        if self.is_codebook:
            return self.beams or 0
        return self.phase_levels or 1 << self.phase_bits


class RadioSettings(Section):
    carrier_hz: Annotated[float, Usual(100e6, 1e12, "hertz, as in 28e9")] = Field(
        default=10e9, gt=0
    )
    """The frequency on air, after any up-converter."""
    sample_rate_hz: Annotated[float, Usual(100e3, 20e9, "hertz, as in 30.72e6")] = Field(
        default=30.72e6, gt=0
    )
    """Of both radios."""


class TransmitterSettings(DeviceSettings):
    chains: Literal[1, 2] | None = None
    """Transmit channels in use: one for each polarization of the array, unless set."""
    gain_db: float = Field(default=-10.0, ge=-200, le=200)
    """Transmit gain, on the radio's own scale: -89.75 to 0 on an AD9361."""
    lo_hz: Hertz = Field(default=2.2e9, ge=0)
    """The radio's own frequency, which the up-converter takes to the carrier; 0 for baseband."""
    inverted_spectrum: bool = False
    """True if the up-converter's LO is above the carrier. A Phaser's always is."""


class ReceiverSettings(DeviceSettings):
    chains: Literal[1, 2] | None = None
    """Receive channels in use: one for each polarization of the array, unless set."""
    gain_db: float = Field(default=30.0, ge=-200, le=200)
    """Manual receive gain, on the radio's own scale: -3 to 71 on an AD9361."""
    lo_hz: Hertz = Field(default=2.2e9, ge=0)
    """The radio's own frequency, to which the down-converter takes the carrier; 0 for baseband."""
    inverted_spectrum: bool = False
    """True if the down-converter's LO is above the carrier. A Phaser's always is."""


class RotatorSettings(DeviceSettings):
    port: str = ""
    """Serial port of the controller, such as /dev/ttyUSB0 or COM3."""
    protocol: Literal["gs232a", "gs232b", "easycomm2"] = "easycomm2"
    """GS-232 steps by 1 degree, EasyComm II by 0.1."""
    baud: int = Field(default=9600, ge=150, le=921_600)
    """With 8 data bits, no parity and one stop bit."""
    broadside_deg: float = Field(default=180.0, ge=0, le=450)
    """The controller's azimuth at what beamhil calls 0 degrees."""
    min_deg: Travel = -90.0
    """Travel limit, from broadside."""
    max_deg: Travel = 90.0
    """Travel limit, from broadside."""
    tolerance_deg: float = Field(default=1.0, ge=0, le=10)
    """The rotator has arrived once it stands still this close to its target."""
    timeout_s: float = Field(default=2.0, gt=0, le=60)
    """Longest wait for a reply."""
    stall_s: float = Field(default=5.0, gt=0, le=600)
    """A rotator that gets no closer for this long is stopped and reported as stuck."""

    @model_validator(mode="after")
    def _check_travel(self) -> Self:
        low, high = self.broadside_deg + self.min_deg, self.broadside_deg + self.max_deg
        if not 0 <= low < high <= 450:
            raise ValueError(
                f"min_deg and max_deg give azimuths from {low:g} to {high:g}; they must rise, "
                "and lie within 0 to 450"
            )
        return self
