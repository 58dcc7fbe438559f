"""What can be wrong with an emulated bench."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from hil_drivers.settings.section import Section, Usual

MAX_CLOCK_PPM = 25

Ppm = Annotated[float, Usual(1e-4, MAX_CLOCK_PPM, "parts per million, as in 18")]
Seconds = Annotated[float, Usual(0, 0.999, "seconds, as in 0.005")]
Chains = Annotated[
    tuple[Literal["V", "H"], ...], BeforeValidator(lambda it: [it] if isinstance(it, str) else it)
]


class Faults(Section):
    """What is wrong with an emulated bench. Everything is off by default."""

    tx_clock_ppm: Ppm = Field(default=0.0, ge=-MAX_CLOCK_PPM, le=MAX_CLOCK_PPM)
    """Error of the transmitter's reference, which moves its carrier and its sample clock."""
    rx_clock_ppm: Ppm = Field(default=0.0, ge=-MAX_CLOCK_PPM, le=MAX_CLOCK_PPM)
    """The same at the receiver."""
    phase_noise_linewidth_hz: float = Field(default=0.0, ge=0, le=1e6)
    """The carrier phase is a random walk with variance 2 pi linewidth t."""
    latency_s: Seconds = Field(default=0.0, ge=0, le=10)
    """Host time between captures."""
    latency_jitter_s: Seconds = Field(default=0.0, ge=0, le=10)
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
    true_spacing_wavelengths: float | None = Field(default=None, gt=0, le=4)
    """The elements are this far apart, whatever array.spacing_wavelengths says."""
    reversed_elements: Chains = ()
    """These polarizations are wired from the last element to the first."""
    sample_loss_rate: float = Field(default=0.0, ge=0, le=1)
    """The share of captures that lose a run of samples in mid-capture, and raise no flag."""
    sample_repeat_rate: float = Field(default=0.0, ge=0, le=1)
    """The share of captures in which a run of samples comes twice, with no flag."""
    missing_burst_clocks: bool = False
    """Load pulses reach the chips but SPI clocks do not, so a burst stays on its first beam."""
    dead_spi_reads: Literal[0, 255] | None = None
    """The array's SPI bus is dead: writes are lost, and every register reads this."""
    overdrive_db: float = Field(default=0.0, ge=0, le=60)
    """The strongest beam is this far past clipping, at the receive gain of the bench file."""
    late_latch: bool = False
    """The array applies each beam one command late, and in a burst one slot late."""
    interference: Literal["tone", "qpsk", "bursty-qpsk"] | None = None
    """Someone else's signal on both receive chains, whether or not we transmit. Bursts last 4096
    samples, and fill a quarter of the time at random."""
    interference_db: float = Field(default=10.0, ge=-60, le=60)
    """Its power while it is on, over the noise in the whole sampled band."""
    interference_hz: float = 1.1e6
    """Its frequency, from the centre of the band."""
    interference_symbol_hz: float | None = Field(default=None, ge=1e3)
    """Its symbol rate: a 40th of the sample rate unless set, and a quarter for bursts."""
    silent_transmitter: bool = False
    """The transmitter takes every command, and nothing of it reaches the air."""
    leakage_db: float | None = Field(default=None, ge=-100, le=40)
    """The transmitter reaches the receiver past the arrays too, this far over an average beam."""
    carrier_drift_hz_per_s: float = Field(default=0.0, ge=-1e7, le=1e7)
    """The CFO grows at this rate. Time passes only in captures and in latency_s."""
    agc: bool = False
    """The receiver levels each capture of each chain, whatever gain mode it is given."""
    dead_chains: Chains = ()
    """These receive chains give zeros."""
    swapped_iq: Chains = ()
    """These receive chains have I and Q swapped."""
    hang: Literal["steer", "play", "capture"] | None = None
    """The device stops answering this call: the array, the transmitter or the receiver."""
    hang_after: int = Field(default=1, ge=0)
    """It answers so many of them first."""
