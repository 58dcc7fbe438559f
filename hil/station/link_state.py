"""What is known of the link. Acquisition returns it, and each capture gives a better one."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from hil.waveform import Clocks, Reading


@dataclass(frozen=True)
class LinkState:
    """Levels are what a sync delivers through a gain of 1, over all pairs, in noise variances."""

    codes: list[int]
    """The best beam known, as `Beamformer.codes` gives it."""
    gain: float
    """The power gain that it is taken to have toward the other end."""
    level: float
    """From the strongest transmit output. It sets the length of captures."""
    total_level: float
    """Summed over the outputs."""
    noise_variance: float
    clocks: Clocks
    """The carrier frequency offset (CFO) and the sampling frequency offset (SFO)."""
    runs_free: bool
    """The carriers of the two ends differ for sure."""
    level_is_rough: bool = False
    """The beam is narrow and may have been detected on a side lobe, so `gain` may be far out."""

    def after(self, reading: Reading, duration_s: float) -> Self:
        """Return what is known once a capture of that length has been read."""
        if not reading.heard or reading.slipped:
            return self
        # Free carriers wander. A capture says the more of that, the longer it is.
        clocks = reading.clocks or self.clocks
        blur_hz = 1 / duration_s if reading.clocks else reading.offset_error_hz
        share = 0.5 * clocks.offset_reach_hz**2 / (clocks.offset_reach_hz**2 + blur_hz**2)
        offset_hz = clocks.offset_hz + share * (reading.offset_hz - clocks.offset_hz)
        return replace(self, clocks=replace(clocks, offset_hz=offset_hz))

    def as_record(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Memory:
    """What outlasts one job, and so where its replay starts. As it is made, a cold start."""

    link: LinkState | None = None
    has_beacon: bool = True
    """False once the transmitter has proved too old to send one."""
