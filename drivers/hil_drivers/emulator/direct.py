"""The backend that needs no libiio: direct calls into the emulated devices."""

import errno
from collections.abc import Callable
from contextlib import closing

import numpy as np
from numpy.typing import NDArray

from hil_drivers.adi.backend import ADC, DAC, GPIO, PHY, GpioChannel
from hil_drivers.emulator.fpga_cores import Adc, Dac
from hil_drivers.emulator.iio import Context, Device, refusal
from hil_drivers.errors import DeviceError


class DirectBackend:
    def __init__(self, context: Context, role: str) -> None:
        self.name = f"the emulated {role}"
        self.senders: list[Callable[[], None]] = []
        self._context = context
        self._open_dac: Dac | None = None

    def labels(self) -> list[str]:
        return [device.label or device.name for device in self._context.devices]

    def about(self) -> dict[str, str]:
        return self._context.about

    def gpio_channels(self) -> list[GpioChannel]:
        return [
            GpioChannel(f"iio:device{index}", channel, it.label or GPIO, it.read(attribute))
            for index, it in enumerate(self._context.devices)
            if it.name == GPIO
            for attribute in it.attributes
            if (channel := attribute.removesuffix("/label")) != attribute
        ]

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
                dac.open(samples.shape[1], _mask(len(samples)), cyclic=True)
                self._open_dac = dac
                dac.push(np.pad(samples, ((0, 2 - len(samples)), (0, 0))))
        except OSError as error:
            raise self._refused(f"sending {samples.shape[1]} samples", error) from None

    def stop_transmitting(self) -> None:
        with self._context.lock:
            if self._open_dac:
                self._open_dac.close()
                self._open_dac = None

    def receive(self, chains: int, count: int) -> NDArray[np.complex64]:
        adc = self._device(ADC)
        assert isinstance(adc, Adc)
        with self._context.lock:
            adc.kernel_blocks = 1
            try:
                adc.open(count, _mask(chains))
                with closing(adc):
                    return adc.read_block()[:chains]
            except OSError as error:
                raise self._refused(f"capturing {count} samples", error) from None

    def close(self) -> None:
        self.stop_transmitting()

    def _device(self, name: str) -> Device:
        if (device := self._context.find(name)) is None:
            raise refusal(errno.ENODEV)
        return device

    def _refused(self, doing: str, error: OSError) -> DeviceError:
        return DeviceError(f"{self.name} refused {doing} ({error.strerror}).")


def _mask(chains: int) -> int:
    """Each chain has an I and a Q channel."""
    return (1 << 2 * chains) - 1
