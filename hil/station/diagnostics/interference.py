"""Someone else's signal in the band."""

from collections.abc import Iterator

from hil.core.sounder import Alert
from hil.station.diagnostics import Reception

LEAST_LEVEL_DB = -6.0
"""Over the band's noise. A weaker signal, such as a radio's own spur, costs under 1 dB."""
_BURST_RATIO = 2.0  # the noise of one capture is known to 0.1 dB, so this is never chance


def diagnose(reception: Reception) -> Iterator[Alert]:
    found = reception.band.interference
    if found and found.level_db >= LEAST_LEVEL_DB:
        is_bursty = found.is_bursty
    elif not (is_bursty := _noise_comes_and_goes(reception)):
        return
    if is_bursty:
        effect = "It comes in bursts, which may hide the best beam"
    elif reception.band.notches:
        effect = "It is narrow, and was filtered out"
    else:
        effect = "It is too wide to filter out, and counts as noise"
    yield Alert(
        "interference",
        f"Another signal is in the band. {effect}. `hil doctor` gives its frequency and level: "
        "switch it off, or move radio.carrier_hz.",
    )


def _noise_comes_and_goes(reception: Reception) -> bool:
    """A signal near the noise of the band adds distortion of its own, so it does not count."""
    format = reception.settings.frame
    noise = [
        each.noise_variance
        for each in reception.readings
        if each.heard
        and not each.slipped
        and each.sync_energy * format.backoff < each.noise_variance * format.symbol_samples
    ]
    return len(noise) > 1 and max(noise) > _BURST_RATIO * min(noise)
