"""The driver of the emulator's plain array, in this process or through `hil emulate`."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil_drivers.adapters import ElementOrder
from hil_drivers.adi import backend as backends
from hil_drivers.adi.pyadi import PyadiBackend
from hil_drivers.capabilities import ArrayRole, Role
from hil_drivers.driver import Driver, Traits
from hil_drivers.emulator.plain_array import DEVICE
from hil_drivers.errors import DeviceError
from hil_drivers.settings import Hardware
from hil_drivers.settings.devices import check_iio_uri

_CODES_A_WRITE = 768  # iiod takes 4096 bytes


class PlainArray(backends.Driver):
    def __init__(self, backend: backends.Backend, hardware: Hardware, role: ArrayRole) -> None:
        super().__init__(backend)
        self._order = ElementOrder(hardware, role)
        self._is_powered = False
        self._perform(lambda: None)

    def steer(self, codes: NDArray[np.int64]) -> None:
        self.load_sequence(np.asarray(codes)[None])

    def select(self, index: int) -> None:
        self.load_sequence([index])

    def load_sequence(self, codes: NDArray[np.int64] | Sequence[int]) -> None:
        self._perform(partial(self._store, np.asarray(self._order.wired(codes))))

    def power(self, on: bool) -> None:
        self._is_powered = on
        self._perform(self._apply_power)

    def describe(self) -> dict[str, Any]:
        return {"devices": self._perform(self._backend.labels)}

    def close(self) -> None:
        self._close_after(lambda: self.power(False))

    def _set_up(self) -> None:
        if not self._backend.has(DEVICE, "store"):
            raise DeviceError(
                f"{self._backend.name} has no {DEVICE}. Write the bench file again, with "
                "`hil emulate --write`."
            )
        self._apply_power()

    def _apply_power(self) -> None:
        self._set(DEVICE, "power", str(int(self._is_powered)))

    def _store(self, beams: NDArray[np.int64]) -> None:
        codes = beams.ravel().tolist()
        for first in range(0, len(codes), _CODES_A_WRITE):
            words = [first, *codes[first : first + _CODES_A_WRITE]]
            self._backend.write(DEVICE, "stage", " ".join(map(str, words)))
        self._backend.write(DEVICE, "store", str(len(beams)))


class PlainArrayDriver(Driver):
    def __init__(self, open_backend: Callable[[Role], backends.Backend] | None = None) -> None:
        """`open_backend` gives the backend of a role, in place of libiio's."""
        self._open_backend = open_backend

    def traits(self, hardware: Hardware, role: Role) -> Traits:
        return Traits(address_key="uri")

    def check(self, hardware: Hardware, role: Role) -> None:
        if not hardware.is_emulated:  # else the URI is that of the array that it stands in for
            check_iio_uri(hardware.section(role).uri, f"{role}.uri")

    def array(self, hardware: Hardware, role: ArrayRole, radio: object) -> PlainArray:
        backend = self._open_backend(role) if self._open_backend else PyadiBackend(hardware, role)
        with ExitStack() as on_failure:
            on_failure.callback(backend.close)
            array = PlainArray(backend, hardware, role)
            on_failure.pop_all()
        return array


DRIVER = PlainArrayDriver()
