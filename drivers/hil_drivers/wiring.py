"""Which ADAR1000 channel drives which element."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

CHIP_CHANNELS = 4
POLARIZATIONS = "VH"


@dataclass(frozen=True)
class Wiring:
    labels: tuple[str, ...]
    maps: tuple[tuple[int, ...], ...]
    """For each polarization and element, its channel, counted from 1 through all the chips."""

    @property
    def channels(self) -> NDArray[np.int64]:
        """(polarizations, elements), counted from 0 as registers and IIO channels are."""
        return np.array(self.maps, dtype=np.int64) - 1

    def overridden(self, labels: tuple[str, ...], maps: tuple[tuple[int, ...], ...]) -> "Wiring":
        """Replace whichever parts are not empty, and check the result."""
        chosen = tuple(given or own for own, given in zip(self.maps, maps, strict=False))
        wiring = Wiring(labels or self.labels, chosen)
        wiring._check(elements=len(self.maps[0]))
        return wiring

    def _check(self, elements: int) -> None:
        if len({label.lower() for label in self.labels}) < len(self.labels):
            raise ValueError("array.chip_labels names a chip twice")
        last = CHIP_CHANNELS * len(self.labels)
        for name, channels in zip("vh", self.maps, strict=False):
            key = f"array.element_map_{name}"
            if len(channels) != elements:
                raise ValueError(f"{key} has {len(channels)} entries for {elements} elements")
            if len(set(channels)) < elements:
                raise ValueError(f"{key} uses a channel twice")
            if stray := [channel for channel in channels if not 1 <= channel <= last]:
                raise ValueError(
                    f"{key} needs channel {stray[0]}, but the {len(self.labels)} chips of "
                    f"array.chip_labels have channels 1 to {last}"
                )
        chips = [set(row) for row in (self.channels // CHIP_CHANNELS).tolist()]
        if len(chips) == 2 and (shared := chips[0] & chips[1]):
            raise ValueError(
                f"the element maps put V and H on chip {self.labels[min(shared)]}, which has one "
                "RF port; give each polarization its own chips"
            )


def dual_polarized_wiring(elements: int) -> Wiring:
    """V in order from the first chip, then H from the next free one; four chips to a select."""
    chips_each = -(-elements // CHIP_CHANNELS)
    labels = tuple(f"csb{chip // 4 + 1}_chip{chip % 4 + 1}" for chip in range(2 * chips_each))
    firsts = (1, 1 + chips_each * CHIP_CHANNELS)
    return Wiring(labels, tuple(tuple(range(first, first + elements)) for first in firsts))


PHASER_WIRING = Wiring(("BEAM0", "BEAM1"), ((7, 8, 5, 6, 3, 4, 1, 2),))
