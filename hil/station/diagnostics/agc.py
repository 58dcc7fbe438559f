"""A receiver whose automatic gain control (AGC) levels each capture."""

from collections.abc import Iterator

from hil.core.sounder import Alert
from hil.station.diagnostics import Reception

_LEAST_SHARE = 0.05
"""Of a capture's power. Under it an AGC does no harm, and half of it is three times the spread of
the shortest capture's own power."""


def diagnose(reception: Reception) -> Iterator[Alert]:
    """At a fixed gain, a capture with a signal has that much more power than one without."""
    if reception.resumed:  # then there is no capture with the transmitter off
        return
    format, powers = reception.settings.frame, reception.powers
    stepped = (each.sync_energy for each in reception.readings if each.outputs.shape[-1] == 1)
    # Half of such a capture's slots are syncs, and half soundings.
    signal = max(stepped, default=0.0) * (format.backoff + 1) / 2 / format.symbol_samples
    if (
        signal > _LEAST_SHARE * max(powers, default=0.0) > 0
        and max(powers) - min(powers) < signal / 2
    ):
        yield Alert(
            "agc",
            "Every capture has the same power, with the transmitter off too, so the receiver's AGC "
            "is levelling them and the beams cannot be compared. Set its gain mode to manual.",
            spoils=True,
        )
