"""Proof over the air that the arrays take the beams that they are given."""

import math
from dataclasses import dataclass

import numpy as np

from hil.beams.beamformer import Beamformer
from hil.errors import HilError, NoSyncError
from hil.ndarrays import Complex, Real
from hil.station.bench import Bench
from hil.station.sounder import BenchSounder
from hil_drivers.findings import Finding

_TRIES = 16
_SNR = 40.0  # of a beam with a gain of 1, once it has dwelt
_MOST_DWELL = 1024
_MOST_WEAK_SHARE = 0.5
_SETTLING_DB = 2.0
_PATTERNS = ("110100011", "1000101100111")
"""Strong and weak slots. No shift of one is like it, and the second burst finds the sequencer
wherever the first has left it."""
_WRONG_SLOTS = (
    "Beams come in the wrong slots if the sequence does not begin at its first one, or if the "
    "array misses load pulses or sees too many."
)
_WIRING = 'See "Burst sweeps" in docs/hardware.md, or set sweep = "stepped".'


@dataclass(frozen=True, eq=False)
class Contrast:
    """Two beams that differ at one end, and their SNRs in one slot, measured afresh."""

    beams: Complex
    strong: float
    weak: float

    @property
    def is_clear(self) -> bool:
        return self.weak < _MOST_WEAK_SHARE * self.strong


def dwell_for(sounder: BenchSounder, gain: float = 1.0) -> int:
    """Return the slots in which a beam with this gain stands well above the noise."""
    snr = gain * 10 ** (sounder.snr_db() / 10) * math.prod(sounder.settings.pairs) / 4
    return min(max(math.ceil(_SNR / snr), sounder.slots_to_hear(gain)), _MOST_DWELL)


def find_contrasts(sounder: BenchSounder) -> list[Contrast]:
    """Return one for each array. Random beams serve an array that is not calibrated too."""
    model, beamformer, dwell = sounder.model, sounder.steering.beamformer, dwell_for(sounder)
    stored = sum(end.elements for end in model.end_models if end.is_codebook)
    rows = beamformer.ragged(max(_TRIES, stored))
    snrs, contrasts = _snrs(sounder, rows, dwell), []
    for end in range(len(model.end_models)):
        if len(model.end_models) > 1:
            rows = _holding_the_other(beamformer, rows, end, held=rows[snrs.argmax()])
            snrs = _snrs(sounder, rows, dwell)
        pair = rows[[snrs.argmax(), snrs.argmin()]]
        strong, weak = _snrs(sounder, np.tile(pair, (2, 1)), dwell).reshape(2, 2).mean(axis=0)
        contrasts.append(Contrast(pair, float(strong), float(weak)))
    return contrasts


def beam_change(contrast: Contrast, prefix: str) -> Finding:
    check = f"{prefix}beam change"
    if contrast.is_clear:
        return Finding(check, "ok", "One beam is strong and another weak, each time.")
    return Finding(
        check,
        "problem",
        "The strongest and the weakest of many beams arrive alike, so the array does not take "
        "them, or the signal gets past it. Check its control lines and its driver, and that no "
        'other antenna sends. "Assumptions to check" in docs/hardware.md has more.',
    )


def beam_stepping(bench: Bench, contrast: Contrast) -> Finding:
    """Send the two beams in bursts. They are known to differ when the host steps them."""
    is_strong = np.array([digit == "1" for digit in "".join(_PATTERNS)])
    bursts = np.split(contrast.beams[1 - is_strong], [len(_PATTERNS[0])])
    dwell = min(math.ceil(_SNR / contrast.strong), _MOST_DWELL)

    def sound(sounder: BenchSounder) -> Real:
        return np.concatenate([_snrs(sounder, rows, dwell) for rows in bursts])

    try:
        snrs = bench.listen(sound)
    except NoSyncError:
        found = f"Stepped beams are detected, but a burst is not. It may not start. {_WRONG_SLOTS}"
        return Finding("beam stepping", "problem", f"{found} {_WIRING}")
    except HilError as error:
        found = f"Stepped beams are detected, but a burst fails: {error}"
        return Finding("beam stepping", "problem", f"{found} {_WIRING}")
    strong, weak = snrs[is_strong].mean(), snrs[~is_strong].mean()
    amplitudes = np.sqrt(np.maximum(snrs * dwell, 0))  # each has a deviation of about 1
    if strong - weak > (contrast.strong - contrast.weak) / 3:
        return _settling(10 * math.log10(contrast.strong / strong))
    if amplitudes.std() < 1.3 + 0.1 * amplitudes.mean():
        cause = (
            "Every slot of a burst comes from the same beam, so the array does not step. It needs "
            "a load pulse in every slot, and ADAR1000s need six SPI clocks between two pulses."
        )
    else:
        cause = f"The beams of a burst change, but not as they should. {_WRONG_SLOTS}"
    return Finding("beam stepping", "problem", f"{cause} {_WIRING}")


def _settling(loss_db: float) -> Finding:
    found = "Each slot of two bursts has its own beam"
    if loss_db < _SETTLING_DB:
        return Finding("beam stepping", "ok", f"{found}, as strong as when it is stepped.")
    return Finding(
        "beam stepping",
        "note",
        f"{found}, but {loss_db:.1f} dB weaker than when it is stepped. If the scene was still, "
        "the beams settle late: raise frame.prefix_samples.",
    )


def _holding_the_other(beamformer: Beamformer, rows: Complex, end: int, held: Complex) -> Complex:
    model = beamformer.array
    parts = list(model.ends(np.tile(held, (len(rows), 1))))
    parts[end] = model.ends(beamformer.ragged(len(rows)))[end]
    assert parts[0] is not None
    return model.joined(parts[0], parts[1])


def _snrs(sounder: BenchSounder, rows: Complex, dwell: int) -> Real:
    """Return each beam's SNR in one slot, over all polarizations."""
    above_noise = np.abs(sounder.measure(rows, dwell).y) ** 2 - 1
    return np.asarray(above_noise.sum(axis=(0, 1)) / dwell)
