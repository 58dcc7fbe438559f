"""The channel model as a `Sounder`: matched-filter outputs with no waveform behind them."""

import math

import numpy as np

from hil.channel.noise import complex_noise, random_phasors
from hil.core.sounder import Alert, Conditions, Measurement
from hil.ndarrays import Complex, Ints
from hil.waveform import LinkQuality


class ModelSounder:
    """`channels` is (trials, receive, transmit, columns), or one trial's alone, scaled so that the
    noise has variance 1. A trial that has finished asks for beams of zeros, and receives nothing.
    """

    def __init__(
        self,
        conditions: Conditions,
        channels: Complex,
        rng: np.random.Generator,
        *,
        free_clock: bool = False,
    ) -> None:
        self.conditions = conditions
        self._channels, self._rng, self._free_clock = channels, rng, free_clock
        batch, width = channels.shape[:-3], conditions.array.end_models[0].width
        self._pairs = channels.astype(np.complex64).reshape(*batch, -1, width)
        self.rounds: Ints = np.zeros(batch, dtype=np.int64)
        """Those in which each trial has sent a beam."""

    def measure(self, beams: Complex, dwell: int = 1) -> Measurement:
        pairs, batch = self._pairs, self.rounds.shape
        tx_beams, rx_beams = self.conditions.array.ends(beams.astype(np.complex64))
        # Beams common to all trials take one large product instead of many small ones.
        rows = pairs.reshape(-1, pairs.shape[-1]) if beams.ndim == 2 else pairs
        y = (rows @ tx_beams.mT).reshape(*pairs.shape[:-1], -1)
        if rx_beams is not None:
            by_element = y.reshape(*batch, -1, *rx_beams.mT.shape[-2:])
            y = np.einsum("...pml,...lm->...pl", by_element, rx_beams)
        if self._free_clock:
            y *= random_phasors(self._rng, (*batch, 1, y.shape[-1]))
        y *= dwell**0.5
        y += complex_noise(self._rng, y.shape)
        sent = np.asarray(beams.any(axis=-1))
        if not sent.all():
            y *= sent[..., None, :]
        self.rounds += sent.any(axis=-1)
        return Measurement(beams, y.reshape(*self._channels.shape[:-1], -1), dwell)

    def confirm(self) -> bool:
        return True

    def feed_back(self, beam: Complex, tx_pol: Complex, rx_pol: Complex) -> LinkQuality | None:
        """The data burst is so long that its level is exact. A batch has one for each trial."""
        pol_matrix = np.einsum(
            "...abn,...n->...ab", self._channels, self.conditions.array.expanded(beam)
        )
        field = np.einsum("...a,...ab,...b->...", rx_pol.conj(), pol_matrix, tx_pol)
        level_db = 10 * np.log10(2 * np.abs(field) ** 2 + 1e-30)
        return LinkQuality(True, level_db, math.nan, np.empty(0, complex), level_db)

    def alerts(self) -> list[Alert]:
        return []
