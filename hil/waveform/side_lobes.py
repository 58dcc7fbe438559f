"""Catch a carrier offset that lies beyond the search.

A strong sync is then still found, on a side lobe, and all that follows from it would be wrong.
"""

from hil.errors import RunError
from hil.ndarrays import Complex
from hil.waveform.frame import FrameFormat
from hil.waveform.sync import Sync, find_sync, window_energies

_LEAST_SYNC_SHARE = 0.2  # of a window's energy; the side lobes of a fainter sync go undetected
_MOST_LOBE_SHARE = 0.15  # of the sync's energy; the highest side lobe has 0.05
_PERIODS = 2


def refuse_side_lobe(
    sync: Sync | None, samples: Complex, format: FrameFormat, sample_rate_hz: float, period: int
) -> None:
    """Search the whole band if `sync` is in doubt, which is too slow to do every time."""
    samples, most_hz = samples[:, : _PERIODS * period + format.symbol_samples], format.max_offset_hz
    score, share = sync.score if sync else 0.0, _sync_share(samples, format.symbol_samples)
    at_the_edge = sync is not None and abs(sync.offset_hz) > 0.999 * most_hz > 0
    if not at_the_edge and (share < _LEAST_SYNC_SHARE or score > _MOST_LOBE_SHARE * share):
        return
    true = find_sync(
        samples, format.symbols.sync_samples, sample_rate_hz, sample_rate_hz / 2, period
    )
    if true and abs(true.offset_hz) > most_hz + 3 * true.offset_error_hz:
        raise offset_beyond_search(true.offset_hz, format)


def offset_beyond_search(offset_hz: float, format: FrameFormat) -> RunError:
    apart_hz = abs(offset_hz)
    return RunError(
        f"the carriers are about {round(apart_hz, -3):,.0f} Hz apart, beyond frame.max_offset_hz "
        f"({format.max_offset_hz:g}). Raise it to {round(1.3 * apart_hz, -3):.0f}, which leaves "
        "room for drift, or check the LOs of both ends."
    )


def _sync_share(samples: Complex, length: int) -> float:
    """Return how much of the loudest window's energy is signal, judged by the quietest."""
    energies = window_energies(samples - samples.mean(axis=1, keepdims=True), length).sum(axis=0)
    return float(1 - energies.min() / energies.max()) if energies.any() else 0.0
