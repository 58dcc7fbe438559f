"""The FPGA cores that stream samples to and from an AD9361."""

import errno
from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from hil_drivers.emulator.iio import Attribute, Device, parse_decimal, parse_flag, refusal
from hil_drivers.emulator.tdd import Tdd

MAX_BUFFER_BYTES = 16 * 2**20
MAX_QUEUE_BYTES = 4 * MAX_BUFFER_BYTES

_ALIGNMENT_BYTES = 8
_FILTER_FACTOR = 8
_STATUS, _OVERFLOW = 0x88, 0x4
_DATA_SELECT, _DDS, _DMA, _ZERO = 0x418, 0, 2, 3
_DDS_STEPS = 2**16

Samples = NDArray[np.complex64]


class Core(Device):
    """An FPGA core with one buffer. A frame holds one int16 for each enabled channel."""

    def __init__(self, name: str, side: str, form: str, chains: int, tdd: Tdd) -> None:
        super().__init__(name)
        self.kernel_blocks = 4
        self.is_open = False
        self._tdd = tdd
        self._count = 0
        self._enabled: list[int] = []
        self._factor = 1
        for channel in range(2 * chains):
            self.scan_formats[f"{side}/voltage{channel}"] = form
            self.attributes[f"{side}/voltage{channel}/sampling_frequency"] = Attribute(
                lambda: tdd.rate_hz() // self._factor, self._set_rate
            )
        self.add_register_access(self._read_register, lambda _address, _value: None)

    @property
    def block_s(self) -> float:
        return self._count * self._factor / self._tdd.rate_hz()

    @property
    def frame_bytes(self) -> int:
        return 2 * len(self._enabled)

    @property
    def buffer_bytes(self) -> int:
        return self._count * self.frame_bytes

    def open(self, count: int, mask: int, cyclic: bool = False) -> None:
        if self.is_open:
            raise refusal(errno.EBUSY)
        enabled = [channel for channel in range(len(self.scan_formats)) if mask >> channel & 1]
        if count < 1 or not enabled or mask >> len(self.scan_formats):
            raise refusal()
        size = 2 * len(enabled) * count
        if size % _ALIGNMENT_BYTES:
            raise refusal()
        if size > MAX_BUFFER_BYTES or size * self.kernel_blocks > MAX_QUEUE_BYTES:
            raise refusal(errno.ENOMEM)
        self.is_open, self._count, self._enabled, self._is_cyclic = True, count, enabled, cyclic

    def close(self) -> None:
        self.is_open = False

    def _read_register(self, address: int) -> int:
        return 0

    def _set_rate(self, text: str) -> None:
        """A Pluto's FPGA has a filter that divides the AD9361's rate by 8."""
        factor = round(self._tdd.rate_hz() / parse_decimal(text, 1, 1e9))
        if factor not in (1, _FILTER_FACTOR):
            raise refusal()
        self._factor = factor


class Adc(Core):
    """The kernel keeps its blocks full, so all but one of them predate any change."""

    def __init__(self, chains: int, tdd: Tdd, digitise: Callable[[int], Samples]) -> None:
        super().__init__("cf-ad9361-lpc", "in", "le:S12/16>>0", chains, tdd)
        self._digitise = digitise
        self._queue: deque[Samples] = deque()

    def fill_blocks(self) -> None:
        if self._tdd.holds_receiver:
            raise refusal(errno.ETIMEDOUT)
        while len(self._queue) < self.kernel_blocks:
            block = self._digitise(self._count * self._factor)
            self._queue.append(np.ascontiguousarray(block[:, :: self._factor]))

    def read_block(self) -> Samples:
        """Return the oldest block as (2, count) converter integers."""
        self.fill_blocks()
        return self._queue.popleft()

    def read_bytes(self) -> bytes:
        frames = np.ascontiguousarray(self.read_block().T).view(np.float32)
        return frames[:, self._enabled].astype("<i2").tobytes()

    def close(self) -> None:
        super().close()
        self._queue.clear()

    def _read_register(self, address: int) -> int:
        """Once channels are enabled, each sample that no block waits for counts as an overflow.

        That is `src_fifo_inf.v` in ADI's HDL. Clearing the flag is no use, as it rises again.
        """
        return _OVERFLOW if address & 0xFFFF == _STATUS and self._enabled else 0


class Dac(Core):
    """Plays its buffer, or else the tones of its DDS, which are on at boot.

    As in `cf_axi_dds.c`, `raw` reads back whatever was last written to it, and only the
    data-select register follows a buffer's opening and closing.
    """

    def __init__(self, chains: int, tdd: Tdd) -> None:
        super().__init__("cf-ad9361-dds-core-lpc", "out", "le:S16/16>>0", chains, tdd)
        self._buffer: Samples | None = None
        self._source, self._raw = _DDS, 1
        self.on_play: Callable[[], None] = lambda: None
        for tone in range(4 * chains):
            path, branch = f"out/altvoltage{tone}", "IQ"[tone // 2 % 2]
            self.channel_names[path] = f"TX{tone // 4 + 1}_{branch}_F{tone % 2 + 1}"
            self.add_number(f"{path}/frequency", 1e6, partial(parse_decimal, least=0, most=30.72e6))
            parse_phase = partial(parse_decimal, least=0, most=360_000)
            self.add_number(f"{path}/phase", 90_000 * (branch == "I"), parse_phase)
            parse_scale = partial(parse_decimal, least=0, most=1)
            self.add_number(f"{path}/scale", 0.25 * (tone % 2 == 0), parse_scale, "{:.6f}")
            self.attributes[f"{path}/raw"] = Attribute(lambda: self._raw, self._enable_dds)

    def open(self, count: int, mask: int, cyclic: bool = False) -> None:
        super().open(count, mask, cyclic)
        self._source = _DMA

    def push(self, integers: Samples) -> None:
        """Take (2, count) 16-bit values, of which the converter keeps the top 12 bits."""
        self.on_play()
        if self._is_cyclic and self._buffer is not None:
            raise refusal(errno.EBUSY)
        if self._is_cyclic:  # one that plays once is over before any capture can begin
            parts = np.ascontiguousarray(integers).view(np.float32)
            self._buffer = (np.floor(parts / 16) / 2048).view(np.complex64)
        if self._buffer is not None and self._factor > 1:
            self._buffer = self._buffer.repeat(self._factor, axis=1)
        if self._buffer is not None and self._tdd.is_running:  # it missed the first pulse
            self._buffer = np.roll(self._buffer, self._tdd.frame_samples, axis=1)

    def push_bytes(self, data: bytes) -> None:
        if not data or len(data) % self.frame_bytes:
            raise refusal()
        frames = np.zeros((len(data) // self.frame_bytes, 4), np.float32)
        frames[:, self._enabled] = np.frombuffer(data, "<i2").reshape(len(frames), -1)
        self.push(frames.view(np.complex64).T)

    def close(self) -> None:
        super().close()
        self._buffer, self._source = None, _DDS

    def waveform(self) -> Samples | None:
        """Return one period of both chains, with 1 as full scale, or None for silence."""
        if self._source != _DDS:
            return None if self._source == _ZERO or self._tdd.holds_transmitter else self._buffer
        tones = tuple(
            (tone, *(self.values[f"{path}/{name}"] for name in ("frequency", "phase", "scale")))
            for tone, path in enumerate(self.channel_names)
            if self.values[f"{path}/scale"]
        )
        return _dds_waveform(tones, self._tdd.rate_hz()) if tones else None

    def _enable_dds(self, text: str) -> None:
        self._raw = parse_flag(text)
        self._source = _DDS if self._raw else _ZERO

    def _read_register(self, address: int) -> int:
        return self._source if address & 0xFFFF == _DATA_SELECT else 0


@lru_cache(maxsize=2)
def _dds_waveform(tones: tuple[tuple[float, ...], ...], rate_hz: int) -> Samples:
    waveform = np.zeros((2, _DDS_STEPS), np.complex64)
    for tone, frequency_hz, millidegrees, scale in tones:
        cycles = round(frequency_hz / rate_hz * _DDS_STEPS) * np.arange(_DDS_STEPS) / _DDS_STEPS
        sine = scale * np.sin(2 * np.pi * (cycles + millidegrees / 360_000))
        waveform[int(tone) // 4] += sine * (1j if tone // 2 % 2 else 1)
    return waveform
