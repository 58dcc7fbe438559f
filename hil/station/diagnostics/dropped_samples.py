"""A receiver that loses or repeats samples, and raises no flag."""

from collections.abc import Iterator

from hil.core.sounder import Alert
from hil.station.diagnostics import Reception


def diagnose(reception: Reception) -> Iterator[Alert]:
    if (found := reception.band.interference) and found.is_bursty:
        return  # a burst hides syncs too
    # Where many were seen, some may have gone unseen. One among many may be only noise.
    is_frequent = reception.slipped_captures > len(reception.readings) / 10
    if reception.broken_captures or is_frequent:
        yield Alert(
            "lost-samples",
            "The receiver lost or repeated samples in mid-capture, and capturing again did not "
            "cure it. Lower radio.sample_rate_hz, and check the radio's cable and the host's load.",
            spoils=True,
            is_certain=bool(reception.broken_captures),
        )
