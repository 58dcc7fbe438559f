"""The door that needs no libiio: direct calls into the emulated devices."""

import errno

import numpy as np
from numpy.typing import NDArray

from hil_drivers.adi.door import ADC, DAC, PHY
from hil_drivers.emulator.ad9361 import Adc, Dac
from hil_drivers.emulator.iio import Context, Device, refusal
from hil_drivers.errors import DeviceError

_BOTH_CHANNELS = 0b1111


class DirectDoor:
    def __init__(self, context: Context, role: str) -> None:
        self.name = f"the emulated {role}"
        self._context = context
        self._open_dac: Dac | None = None

    def labels(self) -> list[str]:
        return [device.label or device.name for device in self._context.devices]

    def has(self, device: str, attribute: str) -> bool:
        found = self._context.find(device)
        return found is not None and attribute in found.attributes

    def read(self, device: str, attribute: str) -> str:
        try:
            with self._context.lock:
                return self._device(device).read(attribute)
        except OSError as error:
            raise self._refused(f"reading {device} {attribute}", error) from None

    def write(self, device: str, attribute: str, value: str) -> None:
        try:
            with self._context.lock:
                self._device(device).write(attribute, value)
        except OSError as error:
            raise self._refused(f"setting {device} {attribute} to {value}", error) from None

    def set_sample_rate(self, rate_hz: int) -> None:
        self.write(PHY, "in/out/voltage_filter_fir_en", "1")
        self.write(PHY, "in/voltage0/sampling_frequency", str(rate_hz))

    def transmit(self, samples: NDArray[np.complex64]) -> None:
        dac = self._device(DAC)
        assert isinstance(dac, Dac)
        try:
            with self._context.lock:
                dac.open(samples.shape[1], _BOTH_CHANNELS, cyclic=True)
                self._open_dac = dac
                dac.push(samples)
        except OSError as error:
            raise self._refused(f"sending {samples.shape[1]} samples", error) from None

    def stop_transmitting(self) -> None:
        with self._context.lock:
            if self._open_dac:
                self._open_dac.close()
                self._open_dac = None

    def receive(self, count: int) -> NDArray[np.complex64]:
        adc = self._device(ADC)
        assert isinstance(adc, Adc)
        with self._context.lock:
            adc.kernel_blocks = 1
            try:
                adc.open(count, _BOTH_CHANNELS)
            except OSError as error:
                raise self._refused(f"capturing {count} samples", error) from None
            try:
                return adc.read_block()
            finally:
                adc.close()

    def close(self) -> None:
        self.stop_transmitting()

    def _device(self, name: str) -> Device:
        if (device := self._context.find(name)) is None:
            raise refusal(errno.ENODEV)
        return device

    def _refused(self, doing: str, error: OSError) -> DeviceError:
        return DeviceError(f"{self.name} refused {doing} ({error.strerror}).")
