"""One emulated radio, with the methods of SoapySDR::Device that the module forwards."""

from collections.abc import Callable

import numpy as np

from hil_drivers.emulator.air import Samples
from hil_drivers.emulator.bench import EmulatedBench
from hil_drivers.emulator.converter import FULL_SCALE
from hil_drivers.emulator.soapy.make import Kind, Make, Trouble
from hil_drivers.emulator.soapy.sending import Sending
from hil_drivers.settings import Hardware
from hil_drivers.soapy.library import HAS_TIME, RX, TX, Status

GAINS_DB = {TX: (0.0, 89.75), RX: (0.0, 76.0)}
PACKET_SAMPLES = 2040

_GAIN_STEPS_DB = {TX: 0.25, RX: 1.0}
_HIGHEST_HZ = 6e9
_LOST_SAMPLES = 333
_IDLE_SAMPLES = 10_000
_AUTOMATIC_RMS = 0.2


class RefusalError(Exception):
    """What a module would throw."""


class SoapyRadio:
    """It starts as another program might leave it: at full gain, with gain control on."""

    def __init__(
        self,
        bench: EmulatedBench,
        hardware: Hardware,
        make: Make,
        sender: "SoapyRadio | None" = None,
    ) -> None:
        """It hears `sender`, or else itself, at the bench's level when set as `hardware` says."""
        self.make = make
        self.trouble: Trouble | None = None
        self.on_capture: Callable[[], None] = lambda: None
        self.has_vanished = False
        self.opened = 0
        """How often a program has made a device of it."""
        self.clock_source = "internal"
        self.sending = Sending(make)
        self.sending_channels = [0]
        self.streams: dict[int, list[int]] = {}
        """The channels of the stream that is set up in each direction."""
        self.calibrated_at_db: dict[int, float] = {}
        """The gain of each direction when it was last calibrated."""
        self._uncalibrated: set[int] = set()
        self._master_hz = make.master_clock_hz
        self._aligns_phase, self._second_phasor = False, 1 + 0j
        self.settings: dict[tuple[str, int, int], float | str] = {}
        """By name, direction and channel."""
        self._bench, self.hardware, self._sender = bench, hardware, sender or self
        self._now, self._rate_hz = 0, hardware.radio.sample_rate_hz
        self._left_over: tuple[int, Samples] | None = None
        self._given: int | None = None  # samples since the stream started; None while it is stopped
        self._due: Kind | None = None
        for direction in (TX, RX):
            for channel in range(make.channels):
                left = {"rate": 1e6, "frequency": 1e9, "bandwidth": 56e6, "gain": 0, "automatic": 1}
                self.settings |= {(name, direction, channel): it for name, it in left.items()}
                self.settings["antenna", direction, channel] = "RX2" if direction else "TX/RX"
                self.set("gain", direction, channel, "90")

    @property
    def is_radiating(self) -> bool:
        """At its least gain, a radio's output counts as off."""
        return self.sending.has_samples and self.loudest_db > GAINS_DB[TX][0]

    @property
    def loudest_db(self) -> float:
        return max(self._number("gain", TX, channel) for channel in self.sending_channels)

    def get(self, name: str, direction: int, channel: int) -> float | str:
        if (name, direction, channel) not in self.settings:
            raise RefusalError(f"LookupError: IndexError: channel {channel} out of range")
        return self.settings[name, direction, channel]

    def set(self, name: str, direction: int, channel: int, text: str) -> None:
        """Like UHD, take the nearest value without complaint."""
        self.get(name, direction, channel)
        value = text if name == "antenna" else self._nearest(name, direction, float(text))
        if (name, direction, channel) == ("gain", TX, 0) and value and self.opened:
            self._bench.hangs.reach("play")
        self.settings[name, direction, channel] = value
        if (name, direction) == ("rate", TX):
            self.sending.rate_hz = float(value)
        if (name, direction) == ("gain", TX):
            above_db = float(value) - self.hardware.transmitter.gain_db
            self.sending.amplitudes[channel] = 10 ** (above_db / 20)

    def open(self, master_clock_rate: str) -> None:
        self.opened += 1
        self._master_hz = float(master_clock_rate or 0) or self.make.master_clock_hz
        if self._master_hz not in (self.make.master_clock_hz, *self.make.other_master_clocks_hz):
            raise RefusalError("RuntimeError: Invalid master clock rate")

    def set_up(self, direction: int, channels: list[int], arguments: dict[str, str]) -> None:
        self.get("gain", direction, max(channels))
        in_use = sum(map(len, (self.streams | {direction: channels}).values()))
        if in_use == 3 and not self.make.mixes_chains:
            raise RefusalError(
                "RuntimeError: b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible"
            )
        self.streams[direction] = channels
        self._uncalibrated.add(direction)
        if direction == TX:
            self.sending_channels = channels
            self.sending.set_up(arguments)
        else:
            self._aligns_phase = arguments.get("alignPhase") == "true"
            self._left_over = None if self.make.kept_samples else self._left_over

    def calibrate(self) -> None:
        while self.make.calibrates and self._uncalibrated:
            direction = self._uncalibrated.pop()
            self.calibrated_at_db[direction] = self._number("gain", direction)

    def clock_ns(self) -> int:
        if self.make.timestamps == "lagging":
            return self.time_ns(self._left_over[0] if self._left_over else None)
        self._now += self._given is None  # between streams, time passes as it is asked for
        return self.time_ns()

    def time_ns(self, samples: int | None = None) -> int:
        return round(1e9 * (self._now if samples is None else samples) / self._rate_hz)

    def start(self, channels: int, at_ns: int | None) -> None:
        self._bench.hangs.reach("capture")
        if at_ns is None and channels > 1 and self.make.timestamps == "true":  # UHD's rx streamers
            raise RefusalError("RuntimeError: two channels cannot start now and stay aligned")
        self._due = self.trouble.kind if self.trouble and self.trouble.strikes() else None
        if at_ns is not None and at_ns < self.time_ns():
            self._due = "late"
        elif at_ns is not None:
            self._now = round(1e-9 * at_ns * self._rate_hz)
        self._given = 0
        if self.make.calibrates and not self._aligns_phase:
            self._second_phasor = np.exp(2j * np.pi * np.random.default_rng(self._now).random())
        self._sender.sending.listen(True)

    def stop(self) -> None:
        """A packet is still on its way to the host, and the next read gets it."""
        if self._given and not self.has_vanished:
            self._left_over = self._now, self._hear(self.make.kept_samples or PACKET_SAMPLES)
        self._now += _IDLE_SAMPLES
        self._given = None
        self._sender.sending.listen(False)

    def read(self, most: int, wait: Callable[[], object]) -> tuple[int, int, int, Samples | None]:
        """Return the count or status, the flags, the time, and the samples of both channels."""
        if self._left_over:
            first, samples = self._left_over
            self._left_over = (first + most, samples[:, most:]) if most < len(samples[0]) else None
            return self._stamped(first, samples[:, :most])
        if self._given is None or self._due == "read timeout":
            wait()
            return Status.TIMEOUT, 0, 0, None
        if not self._given:
            self.on_capture()
        if self._due == "late":
            return Status.STREAM_ERROR, 0, 0, None
        if self._due and self._given > PACKET_SAMPLES and (status := self._suffer()):
            return status, 0, 0, None
        first, count = self._now, min(most, max(PACKET_SAMPLES, min(self._given, 2**15)))
        return self._stamped(first, self._hear(count))

    def _suffer(self) -> int:
        kind, self._due = self._due, None
        if kind == "underflow":
            self._sender.sending.underflow()
        elif kind == "write timeout":
            self._sender.sending.is_stalled = True
        elif kind == "vanish":
            self.vanish()
            raise ConnectionAbortedError
        else:
            self._hear(_LOST_SAMPLES)
        return Status.OVERFLOW if kind == "overflow" else 0

    def vanish(self) -> None:
        """Pull its cable. It keeps its gain, and runs out of samples."""
        self.has_vanished = True
        self.sending.abandon()

    def _stamped(self, first: int, samples: Samples) -> tuple[int, int, int, Samples]:
        stamps = self.make.timestamps
        flags, time_ns = HAS_TIME * (stamps != "none"), self.time_ns(first) * (stamps != "zero")
        return samples.shape[1], flags, time_ns, samples

    def _hear(self, count: int) -> Samples:
        sent = self._sender.sending.sent
        listening = self.tuned_channels(RX)
        is_tuned = bool(listening and self._sender.tuned_channels(TX))
        gain_db = self._number("gain", RX, min(listening, default=0))
        samples = self._bench.hear(
            lambda first, count: sent(first, count) * is_tuned,
            count,
            gapless=bool(self._given),
            rx_gain_db=gain_db - self.hardware.receiver.gain_db,
        )
        self._now, self._given = self._now + count, (self._given or 0) + count
        samples /= FULL_SCALE
        samples[1] *= self._second_phasor
        for channel in range(self.make.channels):
            if self._number("automatic", RX, channel):
                samples[channel] *= _AUTOMATIC_RMS / (np.std(samples[channel]) or 1)
        return samples

    def tuned_channels(self, direction: int) -> list[int]:
        """Those that are within a crystal's error of the bench's rate and frequency."""
        hardware = self.hardware
        end = hardware.receiver if direction == RX else hardware.transmitter
        wanted = {"rate": hardware.radio.sample_rate_hz, "frequency": end.lo_hz}
        return [
            channel
            for channel in range(self.make.channels)
            if all(
                abs(self._number(k, direction, channel) - hz) <= 1e-5 * hz
                for k, hz in wanted.items()
            )
        ]

    def _number(self, name: str, direction: int, channel: int = 0) -> float:
        return float(self.settings[name, direction, channel])

    def _nearest(self, name: str, direction: int, value: float) -> float:
        if name == "gain":
            return _rounded(value, _GAIN_STEPS_DB[direction], *GAINS_DB[direction])
        if name == "frequency":
            return _rounded(value, self.make.tuning_step_hz, self.make.lowest_hz, _HIGHEST_HZ)
        if name == "rate" and (master_hz := self._master_hz):
            return master_hz / max(round(master_hz / value), 1)
        return value


def _rounded(value: float, step: float, least: float, most: float) -> float:
    return min(max(round(value / step) * step, least), most)
