"""What one alignment on a bench came to."""

from dataclasses import asdict, dataclass, field
from typing import Any

from hil.alignment import Estimate
from hil.beams import ArrayModel
from hil.ndarrays import Complex
from hil.waveform import LinkQuality


@dataclass(frozen=True)
class Truth:
    """The score against the true channel, which only an in-process emulator knows."""

    gain: float
    true_angle_deg: float
    """Of the strongest path."""
    miss: bool


@dataclass(frozen=True, eq=False)
class Outcome:
    """Every JSON key of `hil align` is also an attribute."""

    estimate: Estimate = field(repr=False)
    angle_deg: float
    soundings: int
    rounds: int
    snr_db: float
    """Measured: that of one slot, before any beam gain."""
    phase_codes: list[int]
    """The beam that was fed back, before calibration; code k is k * 360 / 2**phase_bits degrees."""
    tx_pol: Complex
    rx_pol: Complex
    link: LinkQuality | None = field(repr=False)
    """None in a replay that chose another beam than the recorded one."""
    linked: bool
    """False when the soundings look like noise alone, and no data came through either."""
    coherent: bool
    offset_hz: float
    air_time_s: float
    sync_air_time_s: float
    warnings: list[str]
    y: Complex = field(repr=False)
    beams: Complex = field(repr=False)
    array: ArrayModel = field(repr=False)
    truth: Truth | None = None

    @property
    def weights(self) -> Complex:
        return self.estimate.weights

    @property
    def interval_deg(self) -> tuple[float, float]:
        return self.estimate.interval_deg

    @property
    def miss_probability(self) -> float:
        return float(self.estimate.miss_probability)

    @property
    def link_snr_db(self) -> float | None:
        return self.link.snr_db if self.link else None

    @property
    def evm_percent(self) -> float | None:
        return self.link.evm_percent if self.link else None

    @property
    def rate_bps_hz(self) -> float | None:
        return self.link.rate_bps_hz if self.link else None

    @property
    def gain(self) -> float | None:
        return self.truth.gain if self.truth else None

    @property
    def true_angle_deg(self) -> float | None:
        return self.truth.true_angle_deg if self.truth else None

    @property
    def miss(self) -> bool | None:
        return self.truth.miss if self.truth else None

    def as_record(self) -> dict[str, Any]:
        """Return the JSON object of `hil align`. A complex weight is [real, imaginary]."""
        return {
            "angle_deg": self.angle_deg,
            "interval_deg": list(self.interval_deg),
            "miss_probability": self.miss_probability,
            "linked": self.linked,
            "soundings": self.soundings,
            "rounds": self.rounds,
            "air_time_s": self.air_time_s,
            "sync_air_time_s": self.sync_air_time_s,
            "snr_db": self.snr_db,
            "offset_hz": self.offset_hz,
            "coherent": self.coherent,
            "link_snr_db": self.link_snr_db,
            "evm_percent": self.evm_percent,
            "rate_bps_hz": self.rate_bps_hz,
            "phase_codes": self.phase_codes,
            "tx_pol": [[weight.real, weight.imag] for weight in self.tx_pol.tolist()],
            "rx_pol": [[weight.real, weight.imag] for weight in self.rx_pol.tolist()],
            "warnings": self.warnings,
            **(asdict(self.truth) if self.truth else {}),
        }
