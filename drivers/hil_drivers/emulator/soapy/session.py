"""The module's requests, carried out on a radio.

A request is a line of tab-separated words: the size of the samples that follow it, a name, and its
arguments. A reply is the same, with `ok` or `error` as its name.
"""

import time
from collections.abc import Sequence
from io import BufferedRWPair

import numpy as np

from hil_drivers.emulator.soapy.radio import GAINS_DB, RefusalError, SoapyRadio
from hil_drivers.emulator.soapy.sending import MOST_A_WRITE
from hil_drivers.soapy.library import END_BURST, HAS_TIME, RX, TX
from hil_drivers.soapy.options import device_arguments


class Session:
    """One connection. The device has one, and so has each stream, as they run in other threads."""

    def __init__(self, radio: SoapyRadio, file: BufferedRWPair) -> None:
        self._radio, self._file = radio, file
        self._direction: int | None = None
        self._channels: list[int] = []
        self._payload = b""

    def serve(self) -> None:
        try:
            while (line := self._file.readline()) and not self._radio.has_vanished:
                size, name, *words = line.decode().rstrip("\n").split("\t")
                self._payload = self._file.read(int(size))
                try:
                    reply = ["ok", *self._answer(name, words)]
                except RefusalError as error:
                    reply = ["error", error]
                payload = self._payload if name == "read" else b""
                self._file.write("\t".join(map(str, [len(payload), *reply])).encode() + b"\n")
                self._file.write(payload)
                self._file.flush()
        finally:
            self._close_stream()

    def _close_stream(self) -> None:
        direction, self._direction = self._direction, None
        if direction == TX:
            self._radio.sending.abandon()
        elif direction == RX:
            self._radio.stop()
        if direction is not None:
            self._radio.streams.pop(direction, None)

    def _answer(self, name: str, words: list[str]) -> Sequence[object]:
        radio, make = self._radio, self._radio.make
        match name, words:
            case "find", []:
                return [make.copies]
            case "make", [master_clock_rate]:
                radio.open(master_clock_rate)
                flags = int(make.full_duplex), int(make.timestamps != "none")
                return [make.channels, *flags, make.driver_key, MOST_A_WRITE]
            case "stream", [arguments, direction, *channels]:
                self._channels = [int(each) for each in channels]
                radio.set_up(int(direction), self._channels, device_arguments(arguments))
                self._direction = int(direction)
            case "close", []:
                self._close_stream()
            case "get", [key, direction, channel]:
                return [radio.get(key, int(direction), int(channel))]
            case "set", [key, direction, channel, value]:
                radio.set(key, int(direction), int(channel), value)
            case "gains", [direction]:
                return GAINS_DB[int(direction)]
            case "clock", _:
                radio.clock_source = words[0] if words else radio.clock_source
                return [radio.clock_source]
            case "locked", []:
                return [str(radio.clock_source != "internal" and make.has_reference).lower()]
            case "time", []:
                return [radio.clock_ns()]
            case _:
                return self._stream(name, [int(word) for word in words])
        return []

    def _stream(self, name: str, numbers: list[int]) -> Sequence[int]:
        radio = self._radio
        match name, numbers:
            case "activate", [flags, time_ns] if self._direction == RX:
                radio.calibrate()
                radio.start(len(self._channels), time_ns if flags & HAS_TIME else None)
            case "deactivate", [] if self._direction == RX:
                radio.stop()
            case "activate", _:
                radio.calibrate()
                radio.sending.start()
            case "deactivate", []:
                radio.sending.stop()
            case "read", [most, timeout_us]:
                *reply, samples = radio.read(most, lambda: time.sleep(1e-6 * timeout_us))
                self._payload = b"" if samples is None else samples[self._channels].tobytes()
                return [int(each) for each in reply]
            case "write", [count, flags, timeout_us]:
                both = np.zeros((2, count), np.complex64)
                both[self._channels] = np.frombuffer(self._payload, np.complex64).reshape(-1, count)
                return [int(radio.sending.write(both, bool(flags & END_BURST), 1e-6 * timeout_us))]
            case "status", []:
                return [int(radio.sending.status())]
            case _:
                raise RefusalError(f"unknown request {name}")
        return []
