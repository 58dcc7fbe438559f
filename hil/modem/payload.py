"""The bits to send: seeded ones, which are made a block at a time, or a user's own."""

from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hil.errors import InputError
from hil.limits import check_count
from hil.modem.block import random_bytes
from hil.ndarrays import Bytes

USUAL_BITS = 10**6
MOST_BITS = 10**12
MOST_GIVEN_BYTES = 2**26


@dataclass(frozen=True, eq=False)
class Payload:
    bits: int
    seed: int = 0
    given: Bytes | None = None
    """Packed, with the first bit at the top of the first byte."""

    @classmethod
    def of(cls, bits: int | bytes | ArrayLike, seed: int) -> Self:
        """Take a count of seeded bits, bytes, or a row of zeros and ones."""
        if isinstance(bits, bytes | bytearray | memoryview):
            bits = np.unpackbits(np.frombuffer(bits, np.uint8))
        if isinstance(bits, Real) and not isinstance(bits, bool) and float(bits).is_integer():
            return cls(check_count("bits", int(float(bits)), MOST_BITS), seed)
        try:
            row = np.asarray(bits)
        except ValueError:
            row = np.empty(0)
        if row.ndim != 1 or not row.size or not ((row == 0) | (row == 1)).all():
            raise InputError(
                "bits must be a count of seeded bits, bytes, or one row of zeros and ones, and "
                "not empty."
            )
        return cls(row.size, seed, np.packbits(row == 1))

    def part(self, index: int, size: int) -> Bytes:
        """Return the `size` bytes of a block. Seeded ones fill up the last."""
        data = random_bytes(size, self.seed, index)
        if self.given is not None:
            own = self.given[index * size :][:size]
            data[: len(own)] = own
        return data
