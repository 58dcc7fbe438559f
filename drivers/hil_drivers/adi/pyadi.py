"""The backend to real hardware: pyadi-iio's objects on a libiio context."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hil_drivers.adi.backend import GPIO, PHY, TDD, GpioChannel
from hil_drivers.adi.connection import Connection
from hil_drivers.adi.libiio import channel_labels, load_pyadi, quietly
from hil_drivers.capabilities import Role
from hil_drivers.errors import ConnectionLostError, DeviceError, InputError
from hil_drivers.settings import Hardware
from hil_drivers.sharing import Pool

__all__ = ["PyadiBackend", "load_pyadi"]

_CONNECTIONS: Pool[Connection] = Pool()

T = TypeVar("T")


class PyadiBackend:
    """Backends with the same URI share its connection. Each has buffers of its own."""

    def __init__(self, hardware: Hardware, role: Role) -> None:
        self._uri = hardware.section(role).uri
        if not self._uri:
            raise InputError(
                f'{role}.uri is empty. Give the address of the {role}, as in uri = "ip:HOST"; '
                "`hil emulate --write FILE` makes a bench file for the emulator."
            )
        self.name = f"the {role.replace('_', ' ')} at {self._uri}"
        self._timeout_s = hardware.device_timeout_s
        self._rate_hz = hardware.radio.sample_rate_hz
        self._chains = hardware.chains(hardware.end_of(role))
        self._taken: Connection | None = None
        self._missed_a_loss = False
        self._parts: dict[str, Any] = {}
        self._attributes: dict[tuple[str, str], Any] = {}
        self._gpio_channels: list[GpioChannel] | None = None

    @property
    def senders(self) -> list[Callable[[], None]]:
        return self._connection.senders

    def labels(self) -> list[str]:
        return self._use("listing", lambda it: [d.label or d.name or d.id for d in it.devices])

    def about(self) -> dict[str, str]:
        return self._use("listing", lambda context: dict(context.attrs))

    def gpio_channels(self) -> list[GpioChannel]:
        if self._gpio_channels is None:
            self._gpio_channels = self._use("reading the GPIO labels", self._read_gpio_channels)
        return self._gpio_channels

    def has(self, device: str, attribute: str) -> bool:
        return self._use("listing", lambda it: self._find(it, device, attribute) is not None)

    def read(self, device: str, attribute: str) -> str:
        return self._use(
            f"reading {device} {attribute}",
            lambda context: str(self._require(context, device, attribute).value),
        )

    def write(self, device: str, attribute: str, value: str) -> None:
        self._use(
            f"setting {device} {attribute} to {value}",
            lambda context: setattr(self._require(context, device, attribute), "value", value),
        )

    def set_sample_rate(self, rate_hz: int) -> None:
        self._use(
            f"setting the sample rate to {rate_hz} Hz",
            lambda context: setattr(self._part(context, PHY), "sample_rate", rate_hz),
        )

    def transmit(self, samples: NDArray[np.complex64]) -> None:
        def send(context: Any) -> None:
            radio = self._part(context, PHY)
            radio.tx_cyclic_buffer = True
            radio.tx(list(samples) if len(samples) > 1 else samples[0])
            # `tx` turns the DDS off tone by tone for each buffer, in eight round trips. Once will
            # do: opening a buffer selects DMA by itself (`cf_axi_dds_update_scan_mode`).
            radio.disable_dds = lambda: None

        self._use(f"sending {samples.shape[1]} samples", send)

    def stop_transmitting(self) -> None:
        if PHY in self._parts:
            with self._connection.lock, quietly():
                if radio := self._parts.get(PHY):
                    radio.tx_destroy_buffer()

    def receive(self, chains: int, count: int) -> NDArray[np.complex64]:
        rows = self._use(f"capturing {count} samples", partial(self._receive, count))
        samples = np.array(rows, dtype=np.complex64).reshape(chains, -1)
        if samples.shape[1] != count:
            error = self._connection.lost(self.name, f"sent {samples.shape[1]} of {count} samples")
            self._missed_a_loss = False
            raise error
        return samples

    def close(self) -> None:
        if connection := self._taken:
            with connection.lock, quietly():
                self._let_go()
                connection.on_loss.remove(self._let_go)
            self._taken, self._missed_a_loss = None, False
            _CONNECTIONS.give_back(self._uri, Connection.close)

    @property
    def _connection(self) -> Connection:
        if self._taken is None:
            self._taken = _CONNECTIONS.take(
                self._uri, partial(Connection, self._uri, self._timeout_s)
            )
            self._taken.on_loss.append(self._let_go)
        return self._taken

    def _use(self, doing: str, action: Callable[[Any], T]) -> T:
        """Call `action` with the context. A loss that another backend met is raised once."""
        connection = self._connection
        with connection.lock:
            try:
                if self._missed_a_loss:
                    raise ConnectionLostError(f"the connection to {self.name} was lost in mid-run.")
                return connection.call(
                    self.name, doing, lambda: action(connection.context(self.name))
                )
            except ConnectionLostError:
                self._missed_a_loss = False
                raise

    def _let_go(self) -> None:
        self._missed_a_loss |= bool(self._attributes)
        if radio := self._parts.get(PHY):
            radio.tx_destroy_buffer()
            radio.rx_destroy_buffer()
        self._attributes.clear()
        self._parts.clear()
        self._gpio_channels = None

    def _receive(self, count: int, context: Any) -> Any:
        """Keep the stream for the next capture of this size, where that cannot make it stale.

        iiod 0.x hands its one block to the kernel when asked for samples, and 1.x right after.
        """
        radio = self._part(context, PHY)
        if not radio._rxbuf or radio.rx_buffer_size != count:
            radio.rx_destroy_buffer()
            radio.rx_buffer_size = count
            duration_s = count / self._rate_hz
            self._connection.allow(self.name, duration_s * (duration_s > self._timeout_s / 4))
            # The count belongs to the device, so another client may have changed it.
            radio._rxadc.set_kernel_buffers_count(1)
        keeps_stream = False
        try:
            rows = radio.rx()
            keeps_stream = context.version[0] == 0
        finally:
            if not keeps_stream:
                radio.rx_destroy_buffer()
        return rows

    def _read_gpio_channels(self, context: Any) -> list[GpioChannel]:
        channels = {
            (device.id, f"{'out' if it.output else 'in'}/{it.id}"): (device.label or GPIO, it)
            for device in context.devices
            if device.name == GPIO
            for it in device.channels
        }
        labels = {
            key: it.attrs["label"].value for key, (_, it) in channels.items() if "label" in it.attrs
        }
        if channels and not labels and context.version[0] > 0:
            if not self._uri.startswith("ip:"):
                raise DeviceError(
                    f"{self.name} runs iiod {context.version[0]}.x, whose GPIO labels libiio 0.x "
                    "can get only over the network. Give its ip: URI."
                )
            labels = channel_labels(self._uri, self._timeout_s)
        return [
            GpioChannel(*key, device_label, labels[key])
            for key, (device_label, _) in channels.items()
            if key in labels
        ]

    def _part(self, context: Any, name: str) -> Any:
        """Return pyadi-iio's object for a device, or None where it has no class that we use."""
        if name not in self._parts:
            adi = load_pyadi()[0]
            if name == PHY:
                self._parts[name] = (adi.ad9361 if self._chains == 2 else adi.ad9364)(context)
            elif name == TDD:  # its constructor takes only a URI, and its class holds the channels
                engine = adi.tddn.__new__(adi.tddn)
                vars(engine).update(_ctx=context, channel=[])
                engine.__init__(self._uri)
                self._parts[name] = engine
            elif "beam_mem_enable" in _device(context, name).attrs:
                channels = [1, 2, 3, 4]
                self._parts[name] = adi.adar1000(self._uri, context, name, 1, [channels], channels)
        return self._parts.get(name)

    def _find(self, context: Any, name: str, attribute: str) -> Any:
        if (name, attribute) not in self._attributes:
            if name not in self._parts and _device(context, name) is None:
                return None
            part = self._part(context, name)
            device = part._ctrl if part else _device(context, name)
            match attribute.split("/"):
                case ["debug", leaf]:
                    found = device.debug_attrs.get(leaf)
                case [side, channel_id, leaf]:
                    channel = device.find_channel(channel_id, side == "out")
                    found = channel and channel.attrs.get(leaf)
                case _:
                    found = device.attrs.get(attribute)
            self._attributes[name, attribute] = found
        return self._attributes[name, attribute]

    def _require(self, context: Any, device: str, attribute: str) -> Any:
        if (found := self._find(context, device, attribute)) is None:
            raise DeviceError(
                f"{self.name} has no attribute {attribute} on {device}. Check the URI, and update "
                "the board's kernel or firmware."
            )
        return found


def _device(context: Any, name: str) -> Any:
    for device in context.devices:
        if name.lower() in ((device.label or "").lower(), device.name, device.id):
            return device
    return None
