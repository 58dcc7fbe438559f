"""A SoapySDR radio as a transmitter."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress

import numpy as np

from hil_drivers.errors import DeviceError, InputError
from hil_drivers.findings import Finding
from hil_drivers.settings import Hardware
from hil_drivers.soapy.feeder import Feeder
from hil_drivers.soapy.options import DeviceKey, device_key
from hil_drivers.soapy.radio import FULL_SCALE, Radio
from hil_drivers.soapy.stream import Samples

FEEDERS: dict[DeviceKey, Feeder] = {}
"""Of the transmitters that are open in this process."""
UNDERFLOW_REMEDY = (
    "Lower radio.sample_rate_hz, stop other programs, or deepen the radio's queue: on a USRP, "
    "add num_send_frames=256 to the uri."
)


class SoapyTransmitter(Radio):
    """If this process dies, the radio runs out of samples and so falls silent by itself."""

    def __init__(self, hardware: Hardware) -> None:
        self._playing: Samples | None = None
        self._has_played = False
        super().__init__(hardware, "transmitter")

    def play(self, samples: Samples, load_period: int | None = None) -> None:
        """Send (chains, count) samples over and over. They are on air when this returns."""
        self._require_open()
        if load_period is not None:
            raise InputError('a SoapySDR radio has no load pulses; set sweep = "stepped".')
        is_new = self._playing is None or not np.array_equal(samples, self._playing)
        prepared = self._prepared(samples) if is_new else None
        try:
            if self._playing is not None:
                self._check_stream()
            if prepared is not None:
                self._change_to(prepared)
                self._playing = np.array(samples)
        except BaseException:
            with suppress(DeviceError):
                self._silence()
            raise

    def mute(self) -> None:
        if self._stack:
            self._silence()

    def diagnose(self) -> Iterator[Finding]:
        yield from super().diagnose()
        if not self._module.reports_underflows:
            detail = "It reports none, so they are told by the host's clock, which may miss one."
            yield Finding("transmitter underflows", "note", detail)

    def _prepare(self, stack: ExitStack) -> None:
        if (key := device_key(self._end.uri)) in FEEDERS:
            raise InputError(f"{self._end.uri} is already open as a transmitter; close that first.")
        self._feeder = Feeder(
            self._stream, self._module, self._rate_hz, self._hardware.device_timeout_s
        )
        FEEDERS[key] = self._feeder
        stack.callback(FEEDERS.pop, key)
        stack.callback(self._silence)

    def _silence(self) -> None:
        """The gain acts at once, whereas the queue takes a while to empty."""
        self._playing = None
        try:
            self._each("setGain", self._gains_db[0])
        finally:
            self._feeder.stop()

    def _change_to(self, samples: Samples) -> None:
        if self._module.calibrates_at_start and not self._has_played:
            self._stream.close()  # it may have calibrated at the least gain, as a receiver started
            self._each("setGain", self._end.gain_db)
        self._feeder.play(samples)
        self._has_played = True
        if self._playing is None:
            self._each("setGain", self._end.gain_db)
        time.sleep(self._options.settle_s)
        self._feeder.forget_underflows()  # nobody was listening yet

    def _check_stream(self) -> None:
        self._feeder.check()
        if self._feeder.is_watched or self._options.allow_underflows:
            return
        if self._feeder.take_underflows():
            raise DeviceError(
                f"the transmitter {self._end.uri} ran out of samples (underflow), so the receiver "
                f"may have measured a gap. {UNDERFLOW_REMEDY} To go on regardless, set "
                "transmitter.options.allow_underflows = true."
            )

    def _prepared(self, samples: Samples) -> Samples:
        samples = np.array(samples, dtype=np.complex64, order="C")
        if samples.ndim != 2 or len(samples) != len(self._channels) or not samples.size:
            raise InputError(
                f"samples have shape {samples.shape}; give ({len(self._channels)}, count)."
            )
        parts = samples.view(np.float32)
        if not (peak := np.abs(parts).max()) <= 1:
            raise InputError(f"samples reach {peak:g}; scale them so that I and Q lie in [-1, 1].")
        parts.clip(-FULL_SCALE, FULL_SCALE, out=parts)
        return samples.conj() if self._hardware.inverts(self._end) else samples
