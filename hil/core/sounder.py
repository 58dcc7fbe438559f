"""Beams in, a measurement out. A bench, a recording and the channel model all meet this."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from hil.beams import ArrayModel
from hil.beams.beamformer import Beamformer
from hil.ndarrays import Complex, Flags
from hil.waveform import LinkQuality, Reading


@dataclass(frozen=True)
class Conditions:
    """What a search is told before it chooses a beam."""

    beamformer: Beamformer
    pairs: tuple[int, int]
    """How many polarizations receive and transmit."""
    snr_db: float
    """Of one sounding, before any beam gain."""
    coherent: bool
    """Whether soundings share a carrier phase."""
    beam_change_slots: float = 0.0
    """What a change of beam costs, in soundings."""
    dwell: int = 1
    """The slots that a sounding may as well gather, since its timing takes so many anyway."""
    phase_is_tracked: bool = False
    """`coherent` rests on syncs that follow a free carrier, whose phase wanders between them."""
    has_faults: bool = True
    """The array may be unlike its model. A simulated one is not, and is spared the diagnostics."""

    @property
    def array(self) -> ArrayModel:
        return self.beamformer.array

    @property
    def phase_bits(self) -> float:
        return self.beamformer.phase_bits

    def gathering(self, dwell: int) -> Self:
        """Return the conditions of soundings that each gather so many slots."""
        snr_db, cost = self.snr_db + 10 * math.log10(dwell), self.beam_change_slots / dwell
        return replace(self, snr_db=snr_db, beam_change_slots=cost, dwell=dwell)


@dataclass(frozen=True, eq=False)
class Measurement:
    """One round of soundings, and what it cost. A simulated one may have leading batch axes."""

    beams: Complex = field(repr=False)
    """(soundings, width), as they were sent."""
    y: Complex = field(repr=False)
    """(receive, transmit, soundings): the matched filter's outputs, in noise of variance 1."""
    dwell: int = 1
    """The slots that each sounding gathers."""
    censored: Flags | None = field(default=None, repr=False)
    """(soundings,): True where the signal was too faint to be timed, so that `y` is noise alone."""
    readings: tuple[Reading, ...] = field(default=(), repr=False)
    """The captures behind `y`, each with its impulse response, noise, level and CFO."""
    listened_s: float = 0.0
    beam_changes: int = 0

    def as_record(self) -> dict[str, Any]:
        """`power_db` is each sounding's, over the noise and averaged over the pairs."""
        power = np.mean(np.abs(self.y) ** 2, axis=(-3, -2))
        return {
            "soundings": self.y.shape[-1] * self.dwell,
            "power_db": (10 * np.log10(power + 1e-12)).round(2).tolist(),
            "listened_s": self.listened_s,
            "beam_changes": self.beam_changes,
        }


class Alert(NamedTuple):
    """A warning. Its text holds no figure that varies, so that a long run can count each once."""

    code: str
    """Stable, for scripts."""
    text: str
    """The cause and a remedy."""
    spoils: bool = False
    """The soundings cannot be trusted, so this cause explains whatever else looks wrong."""
    is_certain: bool = True
    """If not, it is named only beside a result that looks wrong."""


class Sounder(Protocol):
    @property
    def conditions(self) -> Conditions: ...

    def measure(self, beams: Complex, dwell: int = 1) -> Measurement:
        """Sound (soundings, width) beams, each for `dwell` slots."""

    def confirm(self) -> bool:
        """Tell whether `conditions` held through a search. If not, they are corrected by now."""

    def feed_back(self, beam: Complex, tx_pol: Complex, rx_pol: Complex) -> LinkQuality | None:
        """Apply a beam, and measure its data burst if this source has one."""

    def alerts(self) -> list[Alert]:
        """Return what the source itself has found wrong so far."""
