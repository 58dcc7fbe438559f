"""ADI's devices as the registry sees them: ADAR1000 arrays, AD9361 radios and the Phaser."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from typing import Concatenate, ParamSpec, TypeVar

from hil_drivers.adi.ad9361 import Ad9361Receiver, Ad9361Transmitter
from hil_drivers.adi.adar1000 import ReceiveArray, TransmitArray
from hil_drivers.adi.backend import Backend
from hil_drivers.adi.checks import check_device, check_library
from hil_drivers.adi.phaser import OutputSwitch, PhaserArray, PhaserTransmitter
from hil_drivers.adi.pyadi import PyadiBackend
from hil_drivers.adi.registers import PHASE_STATES
from hil_drivers.capabilities import ArrayRole, Role
from hil_drivers.driver import Driver, Traits
from hil_drivers.findings import Finding
from hil_drivers.interfaces import SEQUENCE_PLACES, PhasedArray, Receiver, Transmitter
from hil_drivers.settings import Hardware
from hil_drivers.settings.devices import check_iio_uri
from hil_drivers.wiring import PHASER_WIRING, Wiring, chip_wiring

Arguments = ParamSpec("Arguments")
Device = TypeVar("Device")

AD9361_RANGES = {
    "radio.sample_rate_hz": (521e3, 61.44e6),
    "transmitter.gain_db": (-89.75, 0),
    "transmitter.lo_hz": (46.875001e6, 6e9),
    "receiver.gain_db": (-3, 71),
    "receiver.lo_hz": (70e6, 6e9),
}

_PHASER = Traits(
    address_key="uri",
    burst_obstacle="a Phaser has no load pulses for a burst",
    end="receiver",
    polarizations=1,
    switched_outputs=True,
    summed_channels=True,
    inverts_spectrum=True,
)


class AdiDriver(Driver):
    def __init__(self, open_backend: Callable[[Role], Backend] | None = None) -> None:
        """`open_backend` gives the backend of a role, in place of pyadi-iio's."""
        self._open_backend = open_backend

    def traits(self, hardware: Hardware, role: Role) -> Traits:
        if role == "array" and hardware.board == "phaser":
            return _PHASER
        has_pulses = hardware.is_emulated or hardware.driver_name("transmitter") == "adi"
        obstacle = "ADAR1000s take the load pulses of a burst from a Pluto"
        return Traits(
            address_key="uri",
            burst_obstacle=obstacle if role == "array" and not has_pulses else "",
            beam_memory=SEQUENCE_PLACES,
        )

    def check(self, hardware: Hardware, role: Role) -> None:
        check_iio_uri(hardware.section(role).uri, f"{role}.uri")
        if role == "array" or role == "receive_array":
            _check_array(hardware, role)
            return
        if options := hardware.section(role).options:
            raise ValueError(f"{role}.options has {', '.join(options)}; an AD9361 takes none")
        for key, (least, most) in AD9361_RANGES.items():
            section, name = key.split(".")
            value = getattr(getattr(hardware, section), name)
            if section in (role, "radio") and not least <= value <= most:
                raise ValueError(f"{key} is {value:g}; an AD9361 takes {least:g} to {most:g}")

    def wiring(self, hardware: Hardware, role: ArrayRole) -> Wiring:
        if role == "array" and hardware.board == "phaser":
            return PHASER_WIRING
        return chip_wiring(hardware.array_settings(role).elements, hardware.polarizations(role))

    def transmitter(self, hardware: Hardware) -> Transmitter:
        radio = _opened(Ad9361Transmitter, self._backend(hardware, "transmitter"), hardware)
        if hardware.board != "phaser":
            return radio
        with ExitStack() as on_failure:
            on_failure.callback(radio.close)
            switch = OutputSwitch(self._backend(hardware, "array"))
            on_failure.pop_all()
        return PhaserTransmitter(radio, switch)

    def receiver(self, hardware: Hardware) -> Receiver:
        return _opened(Ad9361Receiver, self._backend(hardware, "receiver"), hardware)

    def array(self, hardware: Hardware, role: ArrayRole, radio: object) -> PhasedArray:
        backend = self._backend(hardware, role)
        if hardware.end_of(role) == "receiver":
            kind = PhaserArray if hardware.board == "phaser" else ReceiveArray
            return _opened(kind, backend, hardware, role)
        if not isinstance(radio, Ad9361Transmitter):
            return _opened(TransmitArray, backend, hardware, lambda: None)
        array = _opened(TransmitArray, backend, hardware, radio.stop_pulses)
        radio.rewind_array = array.rewind
        return array

    def diagnose(self, hardware: Hardware, role: Role) -> Iterator[Finding]:
        emulated = Finding("libiio", "skipped", "This bench is emulated in the process.")
        yield (library := emulated if self._open_backend else check_library())
        if library.status != "problem":
            with closing(self._backend(hardware, role)) as backend:
                yield from check_device(backend, hardware, role)

    def _backend(self, hardware: Hardware, role: Role) -> Backend:
        return self._open_backend(role) if self._open_backend else PyadiBackend(hardware, role)


def _opened(
    kind: Callable[Concatenate[Backend, Arguments], Device],
    backend: Backend,
    *arguments: Arguments.args,
    **keywords: Arguments.kwargs,
) -> Device:
    with ExitStack() as on_failure:
        on_failure.callback(backend.close)
        device = kind(backend, *arguments, **keywords)
        on_failure.pop_all()
    return device


def _check_array(hardware: Hardware, role: ArrayRole) -> None:
    array = hardware.array_settings(role)
    if array.is_codebook:
        raise ValueError(f"{role} has a codebook, so {role}.driver must name the code that selects")
    if PHASE_STATES % array.levels:
        raise ValueError(
            f"{role} has {array.levels} phase levels, and an ADAR1000 has {PHASE_STATES}; set "
            f"{role}.phase_bits from 1 to 7, or name another {role}.driver"
        )
    if any(key != "recall" or not isinstance(it, bool) for key, it in array.options.items()):
        raise ValueError(f"{role}.options is {array.options}; ADAR1000s take only recall = false")
    if (array.beam_memory or 0) > SEQUENCE_PLACES:
        raise ValueError(f"{role}.beam_memory is above the {SEQUENCE_PLACES} of an ADAR1000")
    if hardware.board != "phaser":
        return
    if array.elements != 8 or array.element_map_h or array.polarizations == 2 or array.rows > 1:
        raise ValueError(
            "a Phaser has 8 elements of one polarization; set array.elements = 8 and leave "
            "array.element_map_h empty"
        )
    chains = {hardware.chains("transmitter"), hardware.chains("receiver")}
    if hardware.end_of("array") != "receiver" or chains != {2}:
        raise ValueError("a Phaser receives, on both chains; leave out array.end and chains")
    if hardware.driver_name("transmitter") != "adi":
        raise ValueError("a Phaser sends from its own Pluto; leave out transmitter.driver")


DRIVER = AdiDriver()
