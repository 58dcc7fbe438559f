"""The jobs that use the aligned beam: the modem, and a user's own samples."""

from base64 import b64decode, b64encode
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hil.errors import InputError, NoSyncError, RunError
from hil.limits import check_count
from hil.link.messages import Feedback
from hil.modem import envelope
from hil.modem.block import Block
from hil.modem.demodulator import Demodulated, demodulate
from hil.modem.payload import Payload
from hil.modem.qam import Modulation, find_modulation
from hil.modem.result import ModemResult
from hil.modem.transfer import Link, transfer
from hil.ndarrays import Bytes, Complex
from hil.settings.bench import BenchSettings
from hil.station.carried import block_message, samples_message
from hil.station.listening.dwell import SINGLE_SYNC_SNR
from hil.station.outcome import Outcome
from hil.station.sounder import BenchSounder


@dataclass(frozen=True, eq=False)
class Aim:
    """What an alignment chose."""

    codes: list[int]
    tx_pol: Complex
    rx_pol: Complex
    doubts: dict[str, str] = field(default_factory=dict)
    """Its warnings, by code."""

    @classmethod
    def of(cls, outcome: Outcome) -> Self:
        codes = outcome.phase_codes + (outcome.rx_phase_codes or [])
        doubts = dict(zip(outcome.warning_codes, outcome.warnings, strict=True))
        return cls(codes, outcome.tx_pol, outcome.rx_pol, doubts)

    def beam(self, sounder: BenchSounder) -> Complex:
        return sounder.steering.beamformer.beams_of(np.array(self.codes))

    def command(self, sounder: BenchSounder) -> Feedback:
        return sounder.steering.feedback(self.beam(sounder), self.tx_pol)

    def as_record(self) -> dict[str, Any]:
        polarizations = {"tx_pol": _packed(self.tx_pol), "rx_pol": _packed(self.rx_pol)}
        return {"codes": self.codes, **polarizations, "doubts": self.doubts}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        tx_pol, rx_pol = _unpacked(record["tx_pol"]), _unpacked(record["rx_pol"])
        return cls(record["codes"], tx_pol, rx_pol, record.get("doubts", {}))


@dataclass(frozen=True, eq=False)
class Modem:
    """None leaves a choice to the modem."""

    aim: Aim
    payload: Payload
    modulation: Modulation | None
    streams: int | None
    kind = "modem"

    def __call__(self, sounder: BenchSounder) -> ModemResult:
        settings, aim = sounder.settings, self.aim
        quality = sounder.feed_back(aim.beam(sounder), aim.tx_pol, aim.rx_pol)
        if quality is None:
            raise InputError("the recording's data burst is of another beam than its modem run.")
        command = aim.command(sounder)
        link = Link(
            _Exchange(sounder, command, quality.inband_snr_db),
            settings.frame,
            settings.radio.sample_rate_hz,
            tx_pol=np.array(command.tx_pol) @ [1, 1j],
            most_streams=1 if _obstacle_to_two_streams(settings) else 2,
            inband_snr_db=quality.inband_snr_db,
        )
        result = transfer(link, self.payload, self.modulation, self.streams)
        # Causes come first: what the bench shows now, and on a poor link what its alignment saw.
        warnings = {each.code: each.text for each in sounder.alerts() if not each.spoils}
        if result.warnings:
            warnings = aim.doubts | warnings
        warnings |= zip(result.warning_codes, result.warnings, strict=True)
        return replace(result, warnings=list(warnings.values()), warning_codes=list(warnings))

    def as_record(self) -> dict[str, Any]:
        given = self.payload.given
        return self.aim.as_record() | {
            "modulation": self.modulation and self.modulation.name,
            "streams": self.streams,
            "bits": self.payload.bits,
            "seed": self.payload.seed,
            "given": None if given is None else b64encode(given.tobytes()).decode(),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        given = np.frombuffer(b64decode(record["given"]), np.uint8) if record["given"] else None
        modulation = find_modulation(record["modulation"]) if record["modulation"] else None
        payload = Payload(record["bits"], record["seed"], given)
        return cls(Aim.from_record(record), payload, modulation, record["streams"])


def checked_mode(
    settings: BenchSettings, modulation: str | None, streams: int | None
) -> tuple[Modulation | None, int | None]:
    streams = None if streams is None else check_count("streams", streams, 2)
    if streams == 2 and (obstacle := _obstacle_to_two_streams(settings)):
        raise InputError(
            f"two streams need both polarizations at once at each end, and {obstacle}. Ask for one "
            "stream, or leave the number out."
        )
    return None if modulation is None else find_modulation(modulation), streams


class _Exchange:
    """Sends a block and demodulates it, following the CFO from one to the next."""

    def __init__(self, sounder: BenchSounder, aim: Feedback, inband_snr_db: float) -> None:
        self._sounder, self._aim, self._clocks = sounder, aim, sounder.link.clocks
        sync_snr = 10 ** (inband_snr_db / 10) * len(sounder.settings.frame.symbols.carriers)
        self._is_faint = sync_snr < SINGLE_SYNC_SNR

    def __call__(self, block: Block, data: Bytes, precoder: Complex) -> Demodulated:
        got = self._sounder.front_end.take_whole(
            block_message(self._aim, block, data, precoder),
            block.frame.capture_samples(),
            partial(self._read, block, precoder),
        )
        if got.heard and not got.slipped:
            self._clocks = replace(self._clocks, offset_hz=got.offset_hz)
        return got

    def _read(self, block: Block, precoder: Complex, samples: Complex) -> Demodulated:
        rate_hz, clocks = self._sounder.settings.radio.sample_rate_hz, self._clocks
        read = partial(demodulate, samples, block, precoder, rate_hz, clocks.offset_hz)
        got = read(clocks if self._is_faint else None)
        # The link may have faded since, and a noisy carrier cannot be integrated.
        return got if got.heard else read(None if self._is_faint else clocks)


@dataclass(frozen=True, eq=False)
class Sending:
    aim: Aim
    samples: Complex
    """A row for V and one for H, or a single row for the aligned polarization."""
    kind = "send"

    def __call__(self, sounder: BenchSounder) -> Complex:
        command, is_one_row = self.aim.command(sounder), self.samples.size == self.samples.shape[-1]
        tx_pol = np.array(command.tx_pol) @ [1, 1j]
        wrapped = envelope.wrap(np.outer(tx_pol, self.samples) if is_one_row else self.samples)
        cycles = sounder.link.clocks.offset_hz / sounder.settings.radio.sample_rate_hz
        got = sounder.front_end.take_whole(
            samples_message(command, wrapped),
            envelope.capture_samples(wrapped),
            lambda capture: envelope.unwrap(capture, wrapped, cycles),
        )
        if not got.heard:
            raise NoSyncError(
                "the preamble of the samples was not found, so they cannot be timed. It needs "
                "about -20 dB in the band: raise transmitter.gain_db, or align again."
            )
        if got.slipped:
            raise RunError(
                "the receiver lost or repeated samples at every try. Lower radio.sample_rate_hz, "
                "or send fewer samples at a time."
            )
        if is_one_row:
            combined = self.aim.rx_pol.conj().astype(np.complex64) @ got.samples
            return combined.reshape(self.samples.shape)
        return np.pad(got.samples, ((0, 2 - len(got.samples)), (0, 0)))

    def as_record(self) -> dict[str, Any]:
        text = b64encode(self.samples.astype("<c8").tobytes()).decode()
        return self.aim.as_record() | {"shape": list(self.samples.shape), "samples": text}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        samples = np.frombuffer(b64decode(record["samples"]), "<c8").reshape(record["shape"])
        return cls(Aim.from_record(record), samples)


def sendable_samples(settings: BenchSettings, samples: ArrayLike) -> Complex:
    rows, can = envelope.checked_samples(samples), settings.capabilities
    is_used = [row.any() for row in rows] if rows.shape[:-1] == (2,) else [False, False]
    if (can.pairs[1] == 1 and is_used[1]) or (can.switched_outputs and all(is_used)):
        raise InputError(
            f"the samples use H as well as V, and {_obstacle_to_two_streams(settings)}. Give a "
            "single row, which goes out on the aligned polarization."
        )
    return rows


def _obstacle_to_two_streams(settings: BenchSettings) -> str:
    can = settings.capabilities
    if can.switched_outputs:
        return "this bench switches one transmit chain between its outputs"
    ends = [end for end, count in zip(("receives", "sends"), can.pairs, strict=True) if count < 2]
    return f"this bench {' and '.join(reversed(ends))} on one polarization" if ends else ""


def _packed(weights: Complex) -> list[list[float]]:
    return [[weight.real, weight.imag] for weight in weights.tolist()]


def _unpacked(pairs: list[list[float]]) -> Complex:
    return np.asarray(np.array(pairs) @ [1, 1j])
