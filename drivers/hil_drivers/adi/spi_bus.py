"""The ADAR1000s of an array, as their SPI bus reaches them."""

from collections.abc import Sequence
from itertools import takewhile

from hil_drivers.adi.backend import Backend, read_register, write_register
from hil_drivers.errors import DeviceError

_SCRATCH = 0x0A
_PATTERNS = (0x5A, 0xA5)
_WRITE_ALL = 0x800


def require_chips(backend: Backend, labels: Sequence[str], role: str = "array") -> None:
    present = backend.labels()
    known = {label.lower() for label in present}
    if missing := [chip for chip in labels if chip.lower() not in known]:
        raise DeviceError(
            f"{backend.name} has no chip labelled {', '.join(missing)}; it has "
            f"{', '.join(present)}. Set {role}.chip_labels to the labels in its device tree."
        )


def require_answers(backend: Backend, chips: Sequence[str]) -> None:
    """A dead bus reads as all ones or all zeros, and either could pass for a setting."""
    silent = {}
    for chip in chips:
        for pattern in _PATTERNS:
            write_register(backend, chip, _SCRATCH, pattern)
            if (found := read_register(backend, chip, _SCRATCH)) != pattern:
                silent[chip] = f"{chip} (0x{found:02X})"
    if silent:
        raise DeviceError(
            f"{backend.name} reads a wrong scratch register from {', '.join(silent.values())}, so "
            "nothing is known of the gates there. Keep the drain supply off, and check the chips' "
            "supplies and SPI lines."
        )


class Broadcast:
    """Writes one register of every chip, in one write for each select line where that works.

    The chip at address 0 can write to all four on its line. Which chips hear it is tried on the
    scratch register, just after `require_answers`, and any other is written to by itself.
    """

    def __init__(self, backend: Backend, chips: Sequence[str]) -> None:
        self._backend = backend
        self._senders: dict[str, int] = {}
        waiting = list(chips)
        while waiting:
            reached = self._count_reached(waiting, token=1 + len(self._senders) % 64)
            self._senders[waiting[0]] = _WRITE_ALL if reached else 0
            del waiting[: max(reached, 1)]

    def write(self, address: int, value: int) -> None:
        for chip, flag in self._senders.items():
            write_register(self._backend, chip, flag | address, value)

    def clock(self) -> None:
        """Give the spare clocks with which a chip fetches a beam from its RAM."""
        for chip in self._senders:
            self._backend.write(chip, "gen_clk_cycles", "")

    def _count_reached(self, chips: Sequence[str], token: int) -> int:
        write_register(self._backend, chips[0], _WRITE_ALL | _SCRATCH, token)
        tokens = (read_register(self._backend, chip, _SCRATCH) for chip in chips)
        return len(list(takewhile(token.__eq__, tokens)))
