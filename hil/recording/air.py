"""A recording in place of the air, so that the live receiver runs on it."""

from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.files.settings import validated
from hil.files.sigmf import Stream
from hil.link.messages import Feedback, Mute, Transmission
from hil.ndarrays import Complex
from hil.recording import format as keys
from hil.station.air import Spent
from hil.station.link_state import Memory
from hil.station.sounder import BenchSounder
from hil.waveform import LinkQuality


@dataclass(frozen=True, eq=False)
class Captures:
    """Those of one job, in order. Samples stay on disk until they are read."""

    streams: list[Stream]
    stored: list[Any]
    source: str

    def segments(self) -> list[keys.Segment]:
        return [validated(keys.Segment, each, self.source) for each in self.stored]

    def read(self, segment: keys.Segment) -> Complex:
        return np.concatenate([each.read(segment.start, segment.count) for each in self.streams])

    def diverged(self) -> InputError:
        return InputError(
            f"the receiver asks for a capture that {self.source} does not hold: its samples were "
            "changed, or its method now chooses other beams. For the latter, give --method soft."
        )


class _OtherBeam(InputError):
    """The data burst that was recorded went out on another beam."""


class RecordedAir:
    """Gives the captures in order, as long as the receiver asks for what it did live."""

    def __init__(self, captures: Captures, memory: Memory) -> None:
        self._captures = captures
        self._segments = iter(captures.segments())
        self.memory, self.spent = memory, Spent()

    def begin(self) -> None:
        """A recording needs no greeting."""

    def send(self, transmission: Transmission | Mute) -> None:
        """What was not captured left no trace."""

    def take(self, transmission: Transmission | Mute, count: int) -> Complex:
        if (segment := next(self._segments, None)) is None:
            raise self._captures.diverged()
        if isinstance(transmission, Feedback) and isinstance(segment.transmission, Feedback):
            if not is_same_feedback(transmission, segment.transmission):
                raise _OtherBeam(*self._captures.diverged().args)
        elif transmission != segment.transmission:
            raise self._captures.diverged()
        if segment.count != count:
            raise self._captures.diverged()
        self.spent.add(transmission, count)
        return self._captures.read(segment)

    def end(self) -> None:
        """Nor is there anything to mute."""

    def attending(self) -> AbstractContextManager[object]:
        return nullcontext()

    def restore_levels(self) -> None:
        """Or any level to set."""


class ReplayingSounder(BenchSounder):
    """A method that now chooses another beam gets no data burst."""

    def feed_back(self, beam: Complex, tx_pol: Complex, rx_pol: Complex) -> LinkQuality | None:
        with suppress(_OtherBeam):
            return super().feed_back(beam, tx_pol, rx_pol)
        return None


def is_same_feedback(asked: Feedback, sent: Feedback) -> bool:
    same_beams = (asked.beam, asked.rx_beam) == (sent.beam, sent.rx_beam)
    return same_beams and np.allclose(asked.tx_pol, sent.tx_pol, atol=0.01)
