"""From one radio's DAC to the other's ADC, on virtual time.

Time counts in the receiver's samples and moves only with captures, so that a seed fixes every
sample however long the host takes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hil_drivers.capabilities import ArrayRole
from hil_drivers.emulator.antenna import Complex, Real
from hil_drivers.errors import InputError
from hil_drivers.settings import Faults

MAX_DELAY_SPREAD_SAMPLES = 4096

_BLOCK = 576  # where no load pulses cut the waveform; 50 ppm drifts 0.03 samples in one
_BLOCKS_AT_ONCE = 16  # few enough to stay in the cache
_HALF_FILTER = 16  # taps to each side of a fractional delay
_LONG_CAPTURE = 2**15
_SUBSAMPLES = 64  # rounding a delay to this is less than a block's own drift

Samples = NDArray[np.complex64]


@dataclass(frozen=True)
class Paths:
    """A multipath channel. An angle that is left out is 0."""

    angle_deg: Real
    """(paths,): the azimuth from the broadside of `[array]`, with the rotator at 0."""
    delay_s: Real
    """(paths,)."""
    gains: Complex
    """(paths, receive polarization, transmit polarization)."""
    elevation_deg: Real | None = None
    rx_angle_deg: Real | None = None
    """The azimuth from the broadside of `[receive_array]`."""
    rx_elevation_deg: Real | None = None

    def __post_init__(self) -> None:
        parts = [it for field in fields(self) if (it := getattr(self, field.name)) is not None]
        shapes, count = [np.shape(part) for part in parts], np.size(self.angle_deg)
        if not count or shapes != [(count,), (count,), (count, 2, 2), *[(count,)] * len(parts[3:])]:
            raise InputError(
                f"paths have shapes {tuple(shapes)}; give (P,), (P,), (P, 2, 2), and (P,) for any "
                "further angle."
            )
        if not all(np.isfinite(part).all() for part in parts):
            raise InputError("paths hold NaN or infinity; give finite angles, delays and gains.")

    def seen_by(self, role: ArrayRole) -> tuple[Real, Real]:
        """Return the azimuths and the elevations at that array."""
        own = (self.angle_deg, self.elevation_deg)
        azimuth, elevation = (
            np.zeros(len(self.gains)) if angles is None else np.asarray(angles, float)
            for angles in (own if role == "array" else (self.rx_angle_deg, self.rx_elevation_deg))
        )
        return azimuth, elevation


@dataclass(frozen=True)
class Emission:
    """What is on air during a capture."""

    sent: Callable[[int, int], Samples]
    """The (2, count) samples of the transmitter from a first one on."""
    gains: Callable[[NDArray[np.int64] | None], NDArray[np.complex128]]
    """After K counts of load pulses, or with none: (K or 1, rx chain, tx chain, paths)."""
    period: int | None = None
    """The samples repeat after so many, if they do."""
    load_period: int | None = None
    detuning_hz: float = 0.0


class Air:
    def __init__(
        self,
        delay_s: NDArray[np.float64],
        carrier_hz: float,
        faults: Faults,
        seed: int | Sequence[int],
    ) -> None:
        self._delay_s = np.asarray(delay_s, float)
        self._carrier_hz = carrier_hz
        self._rng = np.random.default_rng(seed)
        self.now = 0
        self._phase = self._drifted_hz = 0.0
        self.set_faults(faults)

    def set_faults(self, faults: Faults) -> None:
        self._faults = faults
        self._drift = (1 + 1e-6 * faults.tx_clock_ppm) / (1 + 1e-6 * faults.rx_clock_ppm) - 1

    def receive(
        self, emission: Emission | None, count: int, rate_hz: float, gapless: bool = False
    ) -> Samples:
        """Wait for the host, unless `gapless`, then return (2, count) samples without noise."""
        faults = self._faults
        wait_s = faults.latency_s + faults.latency_jitter_s * self._rng.random()
        period = (emission and emission.period) or 1
        waited = 0 if gapless else round(wait_s * rate_hz) + int(period * self._rng.random())
        start, self.now = self.now + waited, self.now + waited + count
        drifted_hz = self._drifted_hz
        self._drifted_hz += faults.carrier_drift_hz_per_s * (waited + count) / rate_hz
        if emission is None:
            return np.zeros((2, count), np.complex64)
        is_steady = emission.period and not emission.load_period
        is_long = count >= max(_LONG_CAPTURE, _SUBSAMPLES // 2 * period)
        propagate = self._repeat if is_steady and is_long else self._propagate
        samples = propagate(emission, start, count, rate_hz)
        offset_hz = self._carrier_hz * self._drift + drifted_hz + emission.detuning_hz
        if offset_hz or faults.phase_noise_linewidth_hz or faults.carrier_drift_hz_per_s:
            samples *= self._carrier(offset_hz, waited, count, rate_hz)
        return samples

    def add_noise(self, samples: Samples, deviations: NDArray[np.float32]) -> None:
        """Add Gaussian noise with each row's standard deviation in both I and Q.

        Box and Muller's method vectorises, and so is quicker here than `standard_normal`.
        """
        for row, deviation in zip(samples, deviations, strict=True):
            radius, angle = self._rng.random((2, len(row)), np.float32)
            radius = deviation * np.sqrt(-2 * np.log(1 - radius))
            angle *= 2 * math.pi
            row.real += radius * np.cos(angle)
            row.imag += radius * np.sin(angle)

    def _carrier(self, offset_hz: float, waited: int, count: int, rate_hz: float) -> Samples:
        step = 2 * math.pi * offset_hz / rate_hz
        wander = math.sqrt(2 * math.pi * self._faults.phase_noise_linewidth_hz / rate_hz)
        self._phase += step * waited + wander * math.sqrt(waited) * self._rng.standard_normal()
        phase = self._phase + step * np.arange(count + 1)
        if chirp := math.pi * self._faults.carrier_drift_hz_per_s / rate_hz**2:
            phase += chirp * (waited + np.arange(count + 1.0)) ** 2
        if wander:
            phase[1:] += wander * np.cumsum(self._rng.standard_normal(count, np.float32))
        phase -= 2 * math.pi * np.rint(phase / (2 * math.pi))
        self._phase = float(phase[-1])
        wrapped, carrier = phase[:-1].astype(np.float32), np.empty(count, np.complex64)
        carrier.real, carrier.imag = np.cos(wrapped), np.sin(wrapped)
        return carrier

    def _propagate(self, emission: Emission, start: int, count: int, rate_hz: float) -> Samples:
        """Overlap-add, a slot to a block: each has its own beam and its own share of the drift."""
        from scipy import fft

        delays = self._delay_s * rate_hz
        common = math.floor(delays.min())
        spread = min(math.ceil(delays.max()) - common, MAX_DELAY_SPREAD_SAMPLES)
        lead = _HALF_FILTER * (2 if self._drift else 1)
        slot = emission.load_period or _BLOCK
        block = _block_length(slot)
        size = fft.next_fast_len(block + spread + 2 * lead + 2)

        # The capture opens on this sample of the transmitter's.
        opening = start + start * self._drift - common
        first = math.floor((opening - size) / block)
        last = math.floor((opening + count * (1 + self._drift) + lead) / block)
        blocks = np.arange(first, last + 1)
        arrivals = (blocks * block - opening) / (1 + self._drift) - block * self._drift / 2
        places = np.floor(arrivals)

        sent = emission.sent(first * block, len(blocks) * block).reshape(2, -1, block)
        pulses = blocks * block // slot if emission.load_period else None
        gains = emission.gains(pulses).astype(np.complex64)
        responses = _path_responses(tuple(delays - common), size)
        offsets = (places - places[0]).astype(int).tolist()
        begin = lead - int(places[0])
        total = np.zeros((2, max(offsets[-1] + size, begin + count)), np.complex64)
        for low in range(0, len(blocks), _BLOCKS_AT_ONCE):
            some = slice(low, low + _BLOCKS_AT_ONCE)
            spectra = fft.fft(sent[:, some], size)
            if self._drift:
                spectra *= fft.fft(_delay_taps(arrivals[some] - places[some]), size)
            pieces = fft.ifft(_mix(spectra, gains[some] if len(gains) > 1 else gains, responses))
            for index, offset in enumerate(offsets[some]):
                total[:, offset : offset + size] += pieces[:, index]
        return total[:, begin : begin + count]

    def _repeat(self, emission: Emission, start: int, count: int, rate_hz: float) -> Samples:
        """The same for one beam and a short period: filter that once, and copy it as it drifts."""
        from scipy import fft

        period, delays = emission.period or 1, self._delay_s * rate_hz
        common = math.floor(delays.min())
        spectra = fft.fft(emission.sent(0, period))[:, None]
        gains = emission.gains(None).astype(np.complex64)
        spectra = _mix(spectra, gains, _cyclic_responses(tuple(delays - common), period))
        steps = _SUBSAMPLES if self._drift else 1
        if self._drift:
            spectra = spectra * _cyclic_responses(tuple(np.arange(steps) / steps), period)
        delayed = fft.ifft(spectra).take(np.arange(period + _BLOCK), axis=-1, mode="wrap")

        firsts = np.arange(0, count, _BLOCK)
        times = start + firsts - common + (start + firsts + _BLOCK / 2) * self._drift
        wholes, parts = np.divmod(np.rint(-times * steps).astype(np.int64), steps)
        windows = np.lib.stride_tricks.sliding_window_view(delayed, _BLOCK, axis=-1)
        return np.stack([row[parts, -wholes % period].ravel()[:count] for row in windows])


def _mix(spectra: Samples, gains: Samples, responses: Samples) -> Samples:
    """Y[a, k, f] = sum over b and p of gains[k, a, b, p] responses[p, f] spectra[b, k, f]."""
    paths, size = responses.shape
    channel = (gains.transpose(2, 1, 0, 3).reshape(-1, paths) @ responses).reshape(2, 2, -1, size)
    mixed = channel[0] * spectra[0]
    mixed += channel[1] * spectra[1]
    return np.asarray(mixed)


def cyclic_slice(waveform: Samples, start: int, count: int) -> Samples:
    start %= waveform.shape[1]
    repeats, rest = divmod(start + count, waveform.shape[1])
    return np.concatenate([*[waveform] * repeats, waveform[:, :rest]], axis=1)[:, start:]


def _delay_taps(delays: NDArray[np.float64]) -> Samples:
    """Hann-windowed sincs for delays from 0 up, each later by a further `_HALF_FILTER`."""
    lags = np.arange(math.ceil(delays.max()) + 2 * _HALF_FILTER + 1) - _HALF_FILTER
    away = (lags - delays[:, None]).clip(-_HALF_FILTER, _HALF_FILTER)
    taps = np.sinc(away) * np.cos(np.pi / 2 * away / _HALF_FILTER) ** 2
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), np.complex64)


@lru_cache(maxsize=8)
def _path_responses(delays: tuple[float, ...], size: int) -> Samples:
    return np.asarray(np.fft.fft(_delay_taps(np.array(delays)), size), np.complex64)


@lru_cache(maxsize=8)
def _cyclic_responses(delays: tuple[float, ...], period: int) -> Samples:
    """Return the spectrum of each delay at the harmonics of a period, with no further lag."""
    taps = _delay_taps(np.array(delays))
    repeats = -(-taps.shape[1] // period)
    advance = np.exp(2j * np.pi * _HALF_FILTER * np.fft.fftfreq(period))
    return np.asarray(np.fft.fft(taps, repeats * period)[:, ::repeats] * advance, np.complex64)


@lru_cache(maxsize=8)
def _block_length(slot: int) -> int:
    """Cut a long slot into equal parts, so that the drift within one stays small."""
    return next((size for size in range(min(slot, 1024), 31, -1) if slot % size == 0), slot)
