"""One run of the modem: probe, choose a mode, send block after block, and count."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hil.modem.adaptation import WORKING_FRAME_LOSS, Mode, advice, best_of, eigenbeams
from hil.modem.block import Block, random_bytes
from hil.modem.demodulator import Demodulated
from hil.modem.payload import Payload
from hil.modem.qam import MODULATIONS, QPSK, Modulation
from hil.modem.result import ModemResult
from hil.modem.tally import Tally
from hil.ndarrays import Bytes, Complex
from hil.progress import report_progress
from hil.waveform import FrameFormat

_KEPT_SYMBOLS = 4096
_MOST_CHOSEN_LOSS = 0.5  # up to this share of its frames, a mode may well carry the most


@dataclass(frozen=True, eq=False)
class Link:
    """The aligned link, as the modem sees it."""

    exchange: Callable[[Block, Bytes, Complex], Demodulated]
    """Sends a block's data with a precoder, and demodulates what arrives."""
    format: FrameFormat
    sample_rate_hz: float
    tx_pol: Complex
    most_streams: int
    inband_snr_db: float


def transfer(
    link: Link, payload: Payload, modulation: Modulation | None = None, streams: int | None = None
) -> ModemResult:
    """Send `payload`. What is not given is chosen to carry the most."""
    report_progress("probing the link")
    probes = list(_probes(link))
    modes = [
        Mode(Block(link.format, each, probe.block.streams), probe.sinr)
        for _, probe in probes
        for each in MODULATIONS.values()
    ]
    block = best_of(
        [
            mode
            for mode in modes
            if modulation in (None, mode.block.modulation) and streams in (None, mode.block.streams)
        ]
    ).block
    precoder = probes[block.streams - 1][0]

    tally, received = Tally(block), []
    while (left := payload.bits - tally.bits) > 0:
        data = payload.part(tally.blocks, block.data_bytes)
        got = link.exchange(block, data, precoder)
        tally.add(data, got, left)
        if payload.given is not None:
            received.append(got.data.ravel())
        report_progress(f"{tally.bits:,} of {payload.bits:,} bits, {tally.bit_errors:,} wrong")

    is_chosen = not modulation and block == best_of(modes).block
    most_loss = _MOST_CHOSEN_LOSS if is_chosen else WORKING_FRAME_LOSS
    warnings = dict(_warnings(tally, most_loss, modes, link.sample_rate_hz))
    air_time_s = tally.blocks * block.samples / link.sample_rate_hz
    bins_hz = np.fft.fftfreq(link.format.symbol_samples, 1 / link.sample_rate_hz)
    symbols = got.symbols.reshape(block.streams, -1)
    return ModemResult(
        modulation=block.modulation.name,
        bits=tally.bits,
        bit_errors=tally.bit_errors,
        ber_interval=tally.ber_interval(),
        frames=tally.frames,
        frame_errors=tally.frame_errors,
        throughput_bps=8 * block.frame_bytes * (tally.frames - tally.frame_errors) / air_time_s,
        air_time_s=air_time_s,
        inband_snr_db=link.inband_snr_db,
        warnings=list(warnings.values()),
        warning_codes=list(warnings),
        frequency_hz=bins_hz[block.subcarriers[: block.data_subcarriers]],
        subcarrier_sinr_db=10 * np.log10(tally.sinr),
        symbols=symbols[:, np.linspace(0, symbols.shape[1] - 1, _KEPT_SYMBOLS).astype(int)],
        precoder=precoder,
        received=np.unpackbits(np.concatenate(received))[: payload.bits] if received else None,
    )


def _probes(link: Link) -> Iterator[tuple[Complex, Tally]]:
    """Yield the precoder of one stream and then of two, and how a block of QPSK fared with it.

    A measured SINR has the radios' distortion in it, which a model of the channel would lack.
    """
    precoder = link.tx_pol[:, None]
    for streams in range(1, link.most_streams + 1):
        tally = Tally(Block(link.format, QPSK, streams))
        data = random_bytes(tally.block.data_bytes, streams)
        got = link.exchange(tally.block, data, precoder)
        tally.add(data, got, 0)
        yield precoder, tally
        precoder = eigenbeams(got.channel)


def _warnings(
    tally: Tally, most_loss: float, modes: list[Mode], sample_rate_hz: float
) -> Iterator[tuple[str, str]]:
    if tally.slipped_blocks:
        yield (
            "lost-samples",
            f"The receiver lost or repeated samples at every try in {tally.slipped_blocks} of "
            f"{tally.blocks} blocks, whose errors are counted. Lower radio.sample_rate_hz.",
        )
    if tally.unheard_blocks:
        yield (
            "lost-blocks",
            f"No sync was found in {tally.unheard_blocks} of {tally.blocks} blocks, whose bits are "
            "guesses, and counted. Check that nothing blocks the path.",
        )
    if (loss := tally.frame_errors / tally.frames) > most_loss:
        used = Mode(tally.block, tally.sinr)
        yield (
            "weak-link",
            f"{used} lost {loss:.0%} of its frames. {advice(used, modes, sample_rate_hz)}",
        )
