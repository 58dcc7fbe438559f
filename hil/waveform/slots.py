"""A capture cut into symbols, with the two clocks' errors taken out as each is read."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import fft

from hil.ndarrays import Complex, Ints, Real
from hil.waveform.frame import FrameFormat
from hil.waveform.symbols import delay_spectra, phasors


@dataclass(frozen=True, eq=False)
class Slots:
    """Every result is about the middle of its own symbol, and without that symbol's DC.

    A mean over the whole capture would carry the loud sync into the soundings.
    """

    symbols: Complex
    """(receive, slots, samples): a view of the capture."""
    from_middle: Real
    """(slots,): each one's time from the middle of them all, in samples."""
    carrier: Complex
    """(samples,): undoes the carrier offset within a symbol."""
    drift: float = 0.0
    """Samples of delay gained a sample."""

    @classmethod
    def cut(
        cls, samples: Complex, format: FrameFormat, start: int, count: int, cycles: float
    ) -> Self:
        """`cycles` is the carrier offset, in cycles a sample."""
        length, step = format.symbol_samples, format.slot_samples
        rows = samples[:, start : start + count * step].reshape(len(samples), count, step)
        carrier = phasors(-cycles * (np.arange(length) - (length - 1) / 2))
        return cls(rows[..., :length], (np.arange(count) - (count - 1) / 2) * step, carrier)

    def spectra(self, which: slice | Ints) -> Complex:
        """Return (receive, chosen slots, bins)."""
        symbols = self.symbols[:, which]
        symbols = (symbols - symbols.mean(axis=-1, keepdims=True)) * self.carrier
        spectra: Complex = fft.fft(symbols, norm="ortho", overwrite_x=True)
        if self.drift:
            spectra *= delay_spectra(-self.drift * self.from_middle[which], len(self.carrier))
        return spectra

    def correlate(
        self, known: Complex, which: slice = slice(None), timing_step: float = 0.125
    ) -> Complex:
        """Return (receive, slots, signals): each slot's spectrum against (signals, bins) ones.

        The few signals go to the time domain, which spares a transform of each slot. They follow
        the drift in steps of `timing_step` samples; the default costs at most 0.4% in amplitude.
        """
        steps = np.rint(self.drift * self.from_middle[which] / timing_step)
        edges = [0, *(np.flatnonzero(np.diff(steps)) + 1).tolist(), len(steps)]
        late = delay_spectra(steps[edges[:-1]] * timing_step, len(self.carrier))
        filters = fft.ifft(known * late[:, None], norm="ortho", overwrite_x=True)
        filters *= self.carrier.conj()
        filters -= filters.mean(axis=-1, keepdims=True)
        symbols = self.symbols[:, which, None]
        stretches = zip(filters, pairwise(edges), strict=True)
        return np.hstack([np.vecdot(each, symbols[:, a:b]) for each, (a, b) in stretches])
