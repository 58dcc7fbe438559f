"""The hardware sections of a bench file."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from hil_drivers.wiring import PHASER_WIRING, Wiring, dual_polarized_wiring

MAX_ELEMENTS = 1024
MAX_CLOCK_PPM = 25


def _check_uri(uri: str) -> str:
    # libiio scans the network or the bus when given a bare "ip:" or "usb:".
    if uri and not re.fullmatch(r"(ip|usb|serial):(?!:\d*$)[!-~]+|local:", uri):
        raise ValueError("give a libiio URI with its address, such as ip:HOST or usb:1.2.5")
    return uri


Uri = Annotated[str, AfterValidator(_check_uri)]


class Section(BaseModel):
    """A table of a settings file: unknown keys, NaN and infinity are refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class ArraySettings(Section):
    uri: Uri = ""
    """libiio URI of the board that carries the ADAR1000s, such as ip:HOST."""
    elements: int = Field(default=16, ge=2, le=MAX_ELEMENTS)
    """Elements in each polarization."""
    phase_bits: Literal[6, 7] = 6
    """The ADAR1000 has 128 phase states; 6 bits uses every other one."""
    spacing_wavelengths: float = Field(default=0.5, gt=0, le=4)
    """Distance between neighbouring elements."""
    sector_deg: float = Field(default=60.0, gt=0, le=90)
    """The search covers this angle to each side of broadside."""
    steering_sign: Literal[1, -1] = 1
    """1 if a larger phase setting advances the signal, -1 if it delays it."""
    chip_labels: tuple[str, ...] = ()
    """IIO labels of the chips. Empty means csb1_chip1 to csb1_chip4, csb2_chip1 and so on, or
    BEAM0 and BEAM1 on a Phaser."""
    element_map_v: tuple[int, ...] = ()
    """The channel of each V element, from one end of the array to the other. The first chip has
    channels 1 to 4, the second 5 to 8. Empty means in order, or the Phaser's own wiring."""
    element_map_h: tuple[int, ...] = ()
    """The same for H. Empty means in order, starting on the chip after the last V chip."""


class BiasSettings(Section):
    pa_on_v: float = Field(default=-1.1, ge=-4.8, lt=0)
    """Gate voltage of the power amplifiers in operation. Take it from their data sheet."""
    pa_off_v: float = Field(default=-2.5, ge=-4.8, lt=0)
    """Gate voltage that pinches them off."""
    drain_gpio: str = ""
    """Label of the one-bit-adc-dac output that switches their drain supply. Empty means that
    you switch it by hand, after `hil doctor` has pinched them off."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.pa_off_v >= self.pa_on_v:
            raise ValueError(
                f"pa_off_v ({self.pa_off_v:g}) must be more negative than pa_on_v "
                f"({self.pa_on_v:g}), or the amplifiers never pinch off"
            )
        return self


class RadioSettings(Section):
    carrier_hz: float = Field(default=10e9, gt=0)
    """The frequency on air, after any up-converter."""
    sample_rate_hz: float = Field(default=30.72e6, ge=521e3, le=61.44e6)
    """Of both radios."""


class TransmitterSettings(Section):
    uri: Uri = ""
    """libiio URI of the transmitting AD9361 or Pluto."""
    gain_db: float = Field(default=-10.0, ge=-89.75, le=0)
    """AD9361 transmit gain."""
    lo_hz: float = Field(default=2.2e9, ge=46.875001e6, le=6e9)
    """The AD9361's own frequency, which the up-converter takes to the carrier."""
    inverted_spectrum: bool = False
    """True if the up-converter's LO is above the carrier. A Phaser's always is."""


class ReceiverSettings(Section):
    uri: Uri = ""
    """libiio URI of the receiving AD9361 or Pluto. It may be the transmitter's."""
    gain_db: float = Field(default=30.0, ge=-3, le=71)
    """AD9361 receive gain, always manual."""
    lo_hz: float = Field(default=2.2e9, ge=70e6, le=6e9)
    """The AD9361's own frequency, to which the down-converter takes the carrier."""
    inverted_spectrum: bool = False
    """True if the down-converter's LO is above the carrier. A Phaser's always is."""


class RotatorSettings(Section):
    port: str = ""
    """Serial port of the controller, such as /dev/ttyUSB0 or COM3."""
    protocol: Literal["gs232a", "gs232b", "easycomm2"] = "easycomm2"
    """GS-232 steps by 1 degree, EasyComm II by 0.1."""
    baud: int = Field(default=9600, ge=150, le=921_600)
    """With 8 data bits, no parity and one stop bit."""
    broadside_deg: float = Field(default=180.0, ge=0, le=450)
    """The controller's azimuth at what beamhil calls 0 degrees."""
    min_deg: float = -90.0
    """Travel limit, from broadside."""
    max_deg: float = 90.0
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


class Hardware(Section):
    """Which devices a bench has and how they are set."""

    backend: Literal["emulated", "pyadi"] = "emulated"
    """`emulated` calls the chip model in this process; `pyadi` goes to the URIs."""
    board: Literal["adar1000-pluto", "phaser"] = "adar1000-pluto"
    """A dual-polarized transmit array, or a CN0566, whose array receives."""
    device_timeout_s: float = Field(default=3.0, ge=0.05, le=600)
    """Longest wait for an IIO device, which then gets one more try on a new connection."""
    array: ArraySettings = ArraySettings()
    bias: BiasSettings = BiasSettings()
    radio: RadioSettings = RadioSettings()
    transmitter: TransmitterSettings = TransmitterSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    rotator: RotatorSettings | None = None

    @model_validator(mode="after")
    def _check_wiring(self) -> Self:
        self.wiring()
        return self

    def wiring(self) -> Wiring:
        """Return the chips and element maps, with the board's defaults filled in."""
        array = self.array
        if self.board == "phaser":
            if array.elements != 8 or array.element_map_h:
                raise ValueError(
                    "a Phaser has 8 elements of one polarization; set array.elements = 8 and "
                    "leave array.element_map_h empty"
                )
            default = PHASER_WIRING
        else:
            default = dual_polarized_wiring(array.elements)
        return default.overridden(array.chip_labels, (array.element_map_v, array.element_map_h))

    def inverts(self, end: TransmitterSettings | ReceiverSettings) -> bool:
        """Tell whether that end's converter mirrors the spectrum."""
        return end.inverted_spectrum or self.board == "phaser"


class Faults(Section):
    """What is wrong with an emulated bench. Everything is off by default."""

    tx_clock_ppm: float = Field(default=0.0, ge=-MAX_CLOCK_PPM, le=MAX_CLOCK_PPM)
    """Error of the transmitter's reference, which moves its carrier and its sample clock."""
    rx_clock_ppm: float = Field(default=0.0, ge=-MAX_CLOCK_PPM, le=MAX_CLOCK_PPM)
    """The same at the receiver."""
    phase_noise_linewidth_hz: float = Field(default=0.0, ge=0, le=1e6)
    """The carrier phase is a random walk with variance 2 pi linewidth t."""
    latency_s: float = Field(default=0.0, ge=0, le=10)
    """Host time between captures."""
    latency_jitter_s: float = Field(default=0.0, ge=0, le=10)
    """A further wait, uniform from zero to this."""
    dc_offset: float = Field(default=0.0, ge=0, le=0.5)
    """On each receive channel, as a fraction of full scale."""
    iq_gain_db: float = Field(default=0.0, ge=-6, le=6)
    """Gain of the receiver's Q branch over its I branch."""
    iq_phase_deg: float = Field(default=0.0, ge=-45, le=45)
    """Quadrature error of the receiver."""
    chain_phase_deg: float = Field(default=0.0, ge=-360, le=360)
    """Phase of the second chain over the first, in each radio."""
    element_phase_deg: float = Field(default=0.0, ge=0, le=180)
    """Each element has a fixed phase error, uniform within plus and minus this."""
    element_gain_db: float = Field(default=0.0, ge=0, le=20)
    """Each element has a fixed gain error, uniform within plus and minus this."""
    element_seed: int = Field(default=0, ge=0)
    """Fixes the element errors, whatever the run's seed, so that a calibration stays valid."""
    dead_elements: tuple[Annotated[str, Field(pattern=r"^[VH][0-9]{1,4}$")], ...] = ()
    """Such as ["V3", "H0"], counted from 0."""
    swapped_chains: bool = False
    """The first transmit chain is cabled to the H chips, and the second to the V chips."""
    coupling_db: float | None = Field(default=None, ge=-100, le=-6)
    """Mutual coupling between neighbouring elements."""
