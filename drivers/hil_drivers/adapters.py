"""Between the station, which treats all benches alike, and devices that have less."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil_drivers.capabilities import ArrayRole
from hil_drivers.errors import InputError
from hil_drivers.settings import Hardware


class Adapter:
    """Whatever it does not define is the device's own, optional methods included."""

    def __init__(self, device: Any) -> None:
        self._device = device

    def __getattr__(self, name: str) -> Any:
        return getattr(self._device, name)


class OneChain(Adapter):
    """The station always plays two rows. Only V has a chain here."""

    def play(self, samples: NDArray[np.complex64], load_period: int | None = None) -> None:
        self._device.play(np.asarray(samples)[:1], load_period)


class StoredBeams(Adapter):
    """A codebook array as one that is steered: the code of a beam is [[index]]."""

    def __init__(self, device: Any, beams: int) -> None:
        super().__init__(device)
        self._beams = beams

    def steer(self, codes: NDArray[np.int64]) -> None:
        self._device.select(self._indices(np.asarray(codes)[None])[0])

    def load_sequence(self, codes: NDArray[np.int64]) -> None:
        self._device.load_sequence(self._indices(np.asarray(codes)))

    def _indices(self, codes: NDArray[np.int64]) -> list[int]:
        if codes.shape[1:] != (1, 1) or not ((codes >= 0) & (codes < self._beams)).all():
            raise InputError(
                f"a beam of this codebook is [[index]], with an index from 0 to {self._beams - 1}."
            )
        return [int(index) for index in codes.ravel()]


class SteeredTwice(Adapter):
    """An array that applies each beam one command late: the repeat pushes it through."""

    def steer(self, codes: NDArray[np.int64]) -> None:
        self._device.steer(codes)
        self._device.steer(codes)


class ElementOrder:
    """The steering sign and the element maps, for an array whose own code knows neither."""

    def __init__(self, hardware: Hardware, role: ArrayRole) -> None:
        self._array = hardware.array_settings(role)
        self._element_of_channel = np.argsort(hardware.wiring(role).channels)

    def wired(self, beams: Any) -> Any:
        """Take (beams, polarizations, elements) codes. A codebook's indices pass as they are."""
        if self._array.is_codebook:
            return beams
        codes, levels, order = np.asarray(beams), self._array.levels, self._element_of_channel
        is_whole = codes.shape[1:] == order.shape and codes.dtype.kind in "iu"
        if not is_whole or not ((codes >= 0) & (codes < levels)).all():
            raise InputError(
                f"a beam needs whole numbers from 0 to {levels - 1}, of shape {order.shape}."
            )
        signed = codes.astype(np.int64) * self._array.steering_sign % levels
        return np.take_along_axis(signed, order[None], axis=-1)
