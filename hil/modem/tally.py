"""What came of the blocks so far, as sums whose size does not grow."""

import numpy as np
from scipy import special

from hil.modem.block import Block
from hil.modem.demodulator import Demodulated
from hil.modem.training import TINY
from hil.ndarrays import Bytes, Real

_CONFIDENCE = 0.95


class Tally:
    def __init__(self, block: Block) -> None:
        self.block = block
        self.blocks = self.unheard_blocks = self.slipped_blocks = 0
        self.bits = self.bit_errors = self.frame_errors = 0
        self._products = np.zeros((3, block.streams, block.data_subcarriers))
        """Error by error, error by symbol, and symbol by symbol."""
        self._moments = np.zeros((2, 2))
        """Of each OFDM symbol's errors and bits."""

    def add(self, data: Bytes, got: Demodulated, bits: int) -> None:
        """Count the errors in the first `bits` of `data`. All else is of the whole block."""
        wrong = np.unpackbits(got.data.ravel() ^ data)
        wrong[bits:] = 0
        errors = np.count_nonzero(wrong.reshape(self.block.data_slots, -1), axis=1)
        each = len(wrong) // len(errors)
        counts = np.stack([errors, np.clip(bits - each * np.arange(len(errors)), 0, each)])
        self._moments += counts @ counts.T
        self.bit_errors += int(errors.sum())
        self.bits += int(counts[1].sum())
        self.frame_errors += int(np.count_nonzero(~got.is_whole))
        sent = self.block.symbols(data)
        error = got.symbols - sent
        pairs = (error, error), (error, sent), (sent, sent)
        self._products += [(one * other.conj()).real.mean(axis=1) for one, other in pairs]
        self.blocks += 1
        self.unheard_blocks += not got.heard
        self.slipped_blocks += got.slipped

    @property
    def frames(self) -> int:
        return self.blocks * self.block.frames

    @property
    def sinr(self) -> Real:
        """(streams, data subcarriers), against the symbols that were sent.

        On a faint link the equaliser's gain falls short of 1, which is lost signal and no error.
        """
        errors, crossed, sent = self._products / self.blocks
        bias = crossed.sum(axis=1, keepdims=True) / sent.sum(axis=1, keepdims=True)
        rest = errors - 2 * bias * crossed + bias**2 * sent
        return np.asarray(np.maximum((1 + bias) ** 2, TINY) / np.maximum(rest, TINY))

    def ber_interval(self) -> tuple[float, float]:
        """Return Clopper and Pearson's interval, for as many bits as are in effect independent.

        Phase noise makes errors come in bursts. Their scatter between OFDM symbols, over that of
        a binomial, is the factor by which the count overstates the evidence (Korn and Graubard).
        """
        ber = self.bit_errors / self.bits
        excess = np.array([1, -ber])
        factor = max(excess @ self._moments @ excess / (self.bits * ber * (1 - ber) + TINY), 1)
        wrong, right = self.bit_errors / factor, (self.bits - self.bit_errors) / factor
        tail = (1 - _CONFIDENCE) / 2
        low = special.betaincinv(wrong, right + 1, tail) if wrong else 0
        high = special.betaincinv(wrong + 1, right, 1 - tail) if right else 1
        return float(low), float(high)
