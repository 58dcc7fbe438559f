"""How SoapySDR radios differ from each other, and what can go wrong with one."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "overflow", "unreported loss", "underflow", "read timeout", "write timeout", "late", "vanish"
]


@dataclass(frozen=True)
class Make:
    """The defaults are like a USRP B210 behind SoapyUHD."""

    channels: int = 2
    timestamps: Literal["true", "none", "zero", "lagging"] = "true"
    """SoapyHackRF gives none. SoapyBladeRF stamps a stream of two channels with 0. LimeSuite's
    clock lags: it tells the time of the last packet that reached the host."""
    full_duplex: bool = True
    master_clock_hz: float | None = None
    """If set, sample rates are whole fractions of it."""
    tuning_step_hz: float = 2.4
    queue_samples: int = 2**16
    """Of the transmitter."""
    reports: Literal["status", "write", "none"] = "status"
    """Where an underflow shows. SoapyHackRF may return it from a write."""
    has_reference: bool = True
    """Whether a signal is at its external clock input."""
    copies: int = 1
    """How many devices discovery finds."""
    driver_key: str = "beamhil"
    other_master_clocks_hz: tuple[float, ...] = ()
    """What the argument master_clock_rate can choose in place of `master_clock_hz`."""
    lowest_hz: float = 50e6
    """A USRP with an LFTX and an LFRX tunes down to 0."""
    queue_argument: tuple[str, int] | None = None
    """The stream argument that sets `queue_samples`, and the samples in one of its units."""
    samples_ahead: int = 0
    """libhackrf starts with four transfers of silence in flight."""
    kept_samples: int = 0
    """SoapyHackRF keeps its rings until a stream is closed. A stopped transmitter sends the rest
    later. A receiver gives the rest of a half-read buffer, and then at least one whole old one."""
    mixes_chains: bool = False
    """Whether it streams two channels one way and one the other: `b200_impl::update_enables`."""
    calibrates: bool = False
    """SoapyLMS7 calibrates each new stream's channels when any stream next starts. Each start
    also resets its logic, and the phase between receive channels is put right by alignPhase."""


@dataclass
class Trouble:
    """Strikes `times` captures in mid-stream, once `after` of them have gone well."""

    kind: Kind
    after: int = 0
    times: int = 1

    def strikes(self) -> bool:
        self.after -= 1
        return -self.times <= self.after < 0


HACKRF = Make(
    driver_key="HackRF",
    channels=1,
    timestamps="none",
    full_duplex=False,
    queue_samples=15 * 2**17,
    queue_argument=("buffers", 2**17),
    samples_ahead=4 * 2**17,
    kept_samples=3 * 2**16,
)
BLADERF = Make(driver_key="bladeRF", timestamps="zero", reports="none", mixes_chains=True)
LIMESDR = Make(
    driver_key="FX3",
    timestamps="lagging",
    queue_samples=2**22,
    queue_argument=("bufferLength", 1),
    reports="none",
    mixes_chains=True,
    calibrates=True,
)
X310 = Make(
    driver_key="x300",
    master_clock_hz=200e6,
    other_master_clocks_hz=(184.32e6,),
    lowest_hz=0.0,
    mixes_chains=True,
)
