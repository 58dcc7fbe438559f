"""Proof that a phase written to an ADAR1000 reaches its registers.

Reading `phase` back proves nothing: the kernel answers from a cache.
"""

from collections.abc import Iterable

from hil_drivers.adi.backend import Backend, read_register
from hil_drivers.adi.registers import PHASE_STATES, PHASE_TEXTS, RECEIVE, TRANSMIT, Side
from hil_drivers.capabilities import ArrayRole
from hil_drivers.errors import DeviceError
from hil_drivers.firmware import phase_table
from hil_drivers.settings import Hardware
from hil_drivers.wiring import CHIP_CHANNELS

_SPOT_CHECK = (16, 49, 82, 115, 80, 113, 18, 51)  # each channel gets both signs of I and Q


def check_phase_registers(backend: Backend, hardware: Hardware, role: ArrayRole = "array") -> int:
    """Write phases, compare I and Q with the data sheet's table, and return how many were tried.

    Nothing is latched, and each channel gets its own phase back.
    """
    side = RECEIVE if hardware.end_of(role) == "receiver" else TRANSMIT
    first, *others = hardware.wiring(role).labels
    # The kernel has one table for every chip, so one chip tries all of it.
    trials = {first: range(PHASE_STATES), **dict.fromkeys(others, _SPOT_CHECK)}
    wrong = {chip: _misread(backend, chip, side, states) for chip, states in trials.items()}
    if faults := [
        f"{chip} at {len(states)} of {len(trials[chip])} phases, first at "
        f"{float(PHASE_TEXTS[states[0]]):g} degrees"
        for chip, states in wrong.items()
        if states
    ]:
        raise DeviceError(
            f"I and Q registers differ from the data sheet on {'; '.join(faults)}. If most do, "
            "check that chip's supply and SPI lines; if a few, the kernel's phase table file."
        )
    return sum(map(len, trials.values()))


def _misread(backend: Backend, chip: str, side: Side, states: Iterable[int]) -> list[int]:
    phases = [f"{side.iio}/voltage{channel}/phase" for channel in range(CHIP_CHANNELS)]
    before = {phase: backend.read(chip, phase) for phase in phases}
    wrong = []
    for place, state in enumerate(states):
        channel = place % CHIP_CHANNELS
        backend.write(chip, phases[channel], PHASE_TEXTS[state])
        address = side.first_phase + 2 * channel
        if tuple(read_register(backend, chip, address + q) for q in (0, 1)) != phase_table()[state]:
            wrong.append(state)
    for phase, value in before.items():
        backend.write(chip, phase, value)
    return wrong
