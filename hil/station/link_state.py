"""What is known of the link. Acquisition returns it, and each capture gives a better one."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from hil.waveform import Clocks, Reading
from hil.waveform.band import Interference, Notches

WANDER_HZ = 150.0
"""Of free carriers within an alignment, and of the beacon's tones by the sample clock."""
_DRIFT_HZ = 30.0  # from one capture to the next: 2 kHz a second, and 15 ms
_BLUR = 0.5  # cycles over a capture: its CFO is within this of the truth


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
        clocks = reading.clocks or self.clocks
        offset_hz, reach_hz = clocks.offset_hz, clocks.offset_reach_hz
        if reach_hz and reading.heard and not reading.slipped:
            # A Kalman filter's step. A capture says the more of the CFO, the longer it is.
            share = reach_hz**2 / (reach_hz**2 + (_BLUR / duration_s) ** 2)
            offset_hz += share * (reading.offset_hz - offset_hz)
            reach_hz = max(reach_hz * math.sqrt(1 - share), WANDER_HZ)
        reach_hz += _DRIFT_HZ if reach_hz else 0.0  # locked clocks have none
        return replace(self, clocks=replace(clocks, offset_hz=offset_hz, offset_reach_hz=reach_hz))

    def as_record(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Band:
    """What the receiver's own samples show, whoever sends."""

    interference: Interference | None = None
    notches: Notches = ()
    dead_chains: tuple[int, ...] = ()
    mirrored_chains: tuple[int, ...] = ()


@dataclass(frozen=True)
class Memory:
    """What outlasts one job, and so where its replay starts. As it is made, a cold start."""

    link: LinkState | None = None
    band: Band = Band()
    has_beacon: bool = True
    """False once the transmitter has proved too old to send one."""
