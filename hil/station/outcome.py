"""What one alignment on a bench came to."""

from dataclasses import asdict, dataclass, field
from typing import Any

from hil.alignment import Estimate
from hil.beams import ArrayModel
from hil.ndarrays import Complex
from hil.viewable import View, Viewable
from hil.waveform import LinkQuality

_OF_SOME_ARRAYS = (
    "elevation_deg",
    "rx_angle_deg",
    "rx_elevation_deg",
    "beam",
    "rx_beam",
    "rx_phase_codes",
)
"""Keys that a result has only on a panel, with an array at each end, or on a codebook."""
_SHOWN = (
    *("angle_deg", "interval_deg", *_OF_SOME_ARRAYS[:-1], "miss_probability", "snr_db"),
    *("inband_snr_db", "rate_bps_hz", "soundings", "beam_changes", "elapsed_s"),
    *("measured_gain", "gain", "true_angle_deg"),
)
"""In a notebook."""


@dataclass(frozen=True)
class Truth:
    """The score against the true channel, which only an in-process emulator knows."""

    gain: float
    true_angle_deg: float
    """Of the strongest path."""
    miss: bool
    true_elevation_deg: float | None = None
    true_rx_angle_deg: float | None = None
    true_rx_elevation_deg: float | None = None


@dataclass(frozen=True)
class MeasuredScore:
    """The score against a channel that was measured after the alignment; None in an outage."""

    measured_gain: float | None
    measured_miss: bool | None
    score_beam_changes: int
    score_listened_s: float


@dataclass(frozen=True, eq=False)
class Outcome(Viewable):
    """Every JSON key of `hil align` is also an attribute."""

    _drawn_by = "hil.report.outcome:outcome_figure"

    estimate: Estimate = field(repr=False)
    angle_deg: float
    soundings: int
    rounds: int
    snr_db: float
    """Measured: that of one slot, before any beam gain."""
    phase_codes: list[int]
    """The beam that was fed back, before calibration; code k is k * 360 / 2**phase_bits degrees.
    On a codebook it holds the beam's index."""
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
    warning_codes: list[str] = field(default_factory=list)
    """A stable name for each of `warnings`."""
    fallback: dict[str, Any] | None = None
    """The beam toward a second path, if there is one."""
    listened_s: float = 0.0
    """The length of all captures: probes, repeats and retries too."""
    beam_changes: int = 0
    elapsed_s: float = 0.0
    """Wall-clock time, the one figure that a seed does not fix."""
    check_beams: list[Complex] = field(default_factory=list, repr=False)
    """The rounds that the check of the result sounded."""
    rx_phase_codes: list[int] | None = None
    """`phase_codes` of the receive array, with an array at each end."""
    slots_per_sounding: int = 1
    """What each column of `y` gathers: more than one slot on a faint link at full power."""
    method_sha256: str | None = None
    """Of the code of a user's method."""
    score: MeasuredScore | None = None

    @property
    def weights(self) -> Complex:
        return self.estimate.weights

    @property
    def elevation_deg(self) -> float | None:
        return _real(self.estimate.elevation_deg)

    @property
    def rx_angle_deg(self) -> float | None:
        return _real(self.estimate.rx_angle_deg)

    @property
    def rx_elevation_deg(self) -> float | None:
        return _real(self.estimate.rx_elevation_deg)

    @property
    def beam(self) -> str | None:
        return None if self.estimate.beam is None else str(self.estimate.beam)

    @property
    def rx_beam(self) -> str | None:
        return None if self.estimate.rx_beam is None else str(self.estimate.rx_beam)

    @property
    def check_soundings(self) -> int:
        return sum(map(len, self.check_beams)) * self.slots_per_sounding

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
    def inband_snr_db(self) -> float | None:
        return self.link.inband_snr_db if self.link else None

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
    def true_elevation_deg(self) -> float | None:
        return self.truth.true_elevation_deg if self.truth else None

    @property
    def true_rx_angle_deg(self) -> float | None:
        return self.truth.true_rx_angle_deg if self.truth else None

    @property
    def true_rx_elevation_deg(self) -> float | None:
        return self.truth.true_rx_elevation_deg if self.truth else None

    @property
    def miss(self) -> bool | None:
        return self.truth.miss if self.truth else None

    @property
    def measured_gain(self) -> float | None:
        return self.score.measured_gain if self.score else None

    @property
    def measured_miss(self) -> bool | None:
        return self.score.measured_miss if self.score else None

    @property
    def score_beam_changes(self) -> int | None:
        return self.score.score_beam_changes if self.score else None

    @property
    def score_listened_s(self) -> float | None:
        return self.score.score_listened_s if self.score else None

    def as_record(self, *, timed: bool = False) -> dict[str, Any]:
        """Return the JSON object of `hil align`. A complex weight is [real, imaginary].

        Only with `timed` does it hold `elapsed_s`, so that runs of one seed compare equal.
        """
        return {
            "angle_deg": self.angle_deg,
            **_given({key: getattr(self, key) for key in _OF_SOME_ARRAYS}),
            "interval_deg": list(self.interval_deg),
            "miss_probability": self.miss_probability,
            "linked": self.linked,
            "soundings": self.soundings,
            "rounds": self.rounds,
            "air_time_s": self.air_time_s,
            "sync_air_time_s": self.sync_air_time_s,
            "listened_s": self.listened_s,
            **({"elapsed_s": self.elapsed_s} if timed else {}),
            "check_soundings": self.check_soundings,
            "beam_changes": self.beam_changes,
            "snr_db": self.snr_db,
            "offset_hz": self.offset_hz,
            "coherent": self.coherent,
            "link_snr_db": self.link_snr_db,
            "inband_snr_db": self.inband_snr_db,
            "evm_percent": self.evm_percent,
            "rate_bps_hz": self.rate_bps_hz,
            "phase_codes": self.phase_codes,
            "tx_pol": [[weight.real, weight.imag] for weight in self.tx_pol.tolist()],
            "rx_pol": [[weight.real, weight.imag] for weight in self.rx_pol.tolist()],
            "warnings": self.warnings,
            "warning_codes": self.warning_codes,
            "fallback": self.fallback,
            **_given({"method_sha256": self.method_sha256}),
            **(_given(asdict(self.truth)) if self.truth else {}),
            **(asdict(self.score) if self.score else {}),
        }

    def _view(self) -> View:
        record = _given(self.as_record(timed=True))
        shown = {key: record[key] for key in _SHOWN if key in record}
        return View("Alignment" if self.linked else "No link", [shown], self.warnings)


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _real(value: Any) -> float | None:
    return None if value is None else float(value)
