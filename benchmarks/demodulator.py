"""The modem's receiver from samples to checked frames, beside the air and beside its bare FFTs."""

import numpy as np
from scipy import fft

import hil
from hil.modem.block import Block
from hil.modem.demodulator import demodulate
from hil.modem.qam import MODULATIONS
from timing import Row, best_s, peak_mb


def measure() -> list[Row]:
    captures = []
    with hil.open_bench("emulated-lab", snr_db=48) as bench:
        bench.align("closed-loop")
        few_mb, many_mb = (peak_mb(lambda n=n: bench.modem("16qam", 2, n)) for n in (2e6, 2e7))
        bench.subscribe(lambda event: event.kind == "capture" and captures.append(event.subject))
        link = bench.modem("16qam", 2, 1)
    block = Block(bench.settings.frame, MODULATIONS["16qam"], 2)
    samples, rate_hz = captures[-1].samples, bench.settings.radio.sample_rate_hz
    slots = samples[:, : block.samples].reshape(2, block.frame.slots, -1)
    symbols = np.ascontiguousarray(slots[..., : block.format.symbol_samples])

    def receive() -> np.ndarray:
        return demodulate(samples, block, link.precoder, rate_hz, bench.aligned.offset_hz).is_whole

    assert receive().mean() > 0.99
    ours, bare = (
        block.samples / 1e6 / np.array(best_s([receive, lambda: fft.fft(symbols)], turns=200))
    )
    return [
        ("Demodulator, two streams of 16-QAM, beside the air", ours, rate_hz / 1e6, "MS/s"),
        ("The same, beside its bare FFTs", ours, bare, "MS/s"),
        ("Modem, peak memory for 2e7 bits, beside 2e6", many_mb, few_mb, "MB"),
    ]
