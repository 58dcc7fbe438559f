"""What `hil doctor` asks of ADI's devices before anything goes on the air."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial

from hil_drivers.adi.ad9361 import require_radio
from hil_drivers.adi.adar1000 import TransmitArray
from hil_drivers.adi.backend import PHY, Backend
from hil_drivers.adi.libiio import load_pyadi
from hil_drivers.adi.load_pulses import firmware_version, require_load_pulses
from hil_drivers.adi.phase_registers import check_phase_registers
from hil_drivers.adi.registers import VOLTS_PER_BIAS_CODE, bias_code
from hil_drivers.adi.spi_bus import require_chips
from hil_drivers.capabilities import ArrayRole, End, Role
from hil_drivers.errors import DeviceError
from hil_drivers.findings import Finding, attempt
from hil_drivers.settings import Hardware


def check_library() -> Finding:
    def versions() -> str:
        adi, iio = load_pyadi()
        return f"libiio {iio.version[0]}.{iio.version[1]} and pyadi-iio {adi.__version__}."

    return attempt("libiio", versions)


def check_device(backend: Backend, hardware: Hardware, role: Role) -> Iterator[Finding]:
    connection = attempt(
        f"{role} connection", lambda: f"{len(backend.labels())} devices on {backend.name}."
    )
    yield connection
    if connection.status != "ok":
        return
    if role == "array" or role == "receive_array":
        yield from _check_array(backend, hardware, role)
    elif role != "rotator":
        yield from _check_radio(backend, hardware, role)


def _check_array(backend: Backend, hardware: Hardware, role: ArrayRole) -> Iterator[Finding]:
    labels, prefix = hardware.wiring(role).labels, "" if role == "array" else "receive "

    def chips() -> str:
        require_chips(backend, labels, role)
        return f"All {len(labels)} chips are there."

    yield (found := attempt(f"{prefix}chip labels", chips))
    if found.status != "ok":
        return
    yield attempt(
        f"{prefix}register read-back",
        lambda: f"{check_phase_registers(backend, hardware, role)} phases match the data sheet.",
    )
    if hardware.end_of(role) == "transmitter":
        yield attempt("amplifier bias", partial(_pinch_off, backend, hardware))


def _pinch_off(backend: Backend, hardware: Hardware) -> str:
    """Opening the array is the proof."""
    with closing(TransmitArray(backend, hardware, stop_pulses=lambda: None)):
        volts = VOLTS_PER_BIAS_CODE * bias_code(hardware.bias.pa_off_v)
    return f"Every gate is pinched off at {volts:.2f} V, so the drain supply may be on."


def _check_radio(backend: Backend, hardware: Hardware, end: End) -> Iterator[Finding]:
    def chains() -> str:
        require_radio(backend, hardware, end)
        return "Both channels are there." if hardware.chains(end) == 2 else "One channel will do."

    yield (found := attempt(f"{end} 2r2t", chains))
    if found.status != "ok":
        return
    yield attempt(f"{end} firmware", partial(_firmware, backend))
    if end == "transmitter" and hardware.transmitter.uri.startswith("usb:"):
        detail = (
            "Over usb: iiod cannot tell that its client has died, so the radio sends on after "
            "a crash or kill -9. Give its ip: URI, which works over the same cable."
        )
        yield Finding("transmitter after a crash", "note", detail)
    if end == "transmitter" and hardware.capabilities.can_burst:
        yield _load_pulses(backend)


def _firmware(backend: Backend) -> str:
    found = f"It is {backend.about().get('fw_version', 'of no stated version')}"
    if backend.has(PHY, "xo_correction"):
        found += f", with an xo_correction of {int(backend.read(PHY, 'xo_correction')):,} Hz"
    return f"{found}."


def _load_pulses(backend: Backend) -> Finding:
    """A note at worst: a bench that sweeps in bursts proves them over the air."""
    try:
        require_load_pulses(backend)
    except DeviceError as error:
        return Finding("load pulses", "note", f"No bursts: {error}")
    if firmware_version(backend) is None:
        detail = "The FPGA has a TDD engine, which is taken to be wired as in Pluto firmware 0.39."
        return Finding("load pulses", "note", detail)
    return Finding("load pulses", "ok", "The FPGA has a TDD engine.")
