"""How many frames a capture needs, so that its own syncs give it the timing.

Every capture starts at an unknown time. A strong sync is found in one frame; at full power it takes
the more, the fainter the link. Energies are over all pairs, in noise variances.
"""

import math
from dataclasses import dataclass

from hil.waveform import Frame, FrameFormat
from hil.waveform.band import NOTCH_TAPS

MOST_CAPTURE_SAMPLES = 2**21 - NOTCH_TAPS
"""What a radio's buffer holds, less what a notch filter takes to settle."""
LONGER = 4
"""After detecting nothing, listen so many times longer."""
SINGLE_SYNC_SNR = 30.0
"""A sync with this energy is found and followed without coherent integration."""
_STEP_SNR = 180.0  # at a beam's peak; timing takes 18, so it is had down to a tenth of the peak
_SYNCS_SNR = 75.0  # of a burst's syncs together; detecting them takes about 35
_MARKER_SNR = 16.0  # a wrong start is then rarer than 1 in 1,000
_FEWEST_FRAMES = 8  # they cost less than the steering, and time the side lobes of a strong link
_MOST_SLOTS = 1024  # of one sounding


@dataclass(frozen=True)
class Dwell:
    format: FrameFormat
    level: float = math.inf
    """What a sync delivers through a gain of 1. A strong sync is taken to be strong enough."""

    @property
    def is_faint(self) -> bool:
        """Whether syncs may be too faint to be found one by one."""
        return self.level < math.inf

    def step_frames(self, peak_gain: float) -> int:
        """Return the frames for a stepped beam, whose prefixes and sounding help to time it."""
        if not self.is_faint:
            return 1
        frames = max(self._timing_frames(peak_gain), _FEWEST_FRAMES)
        return min(frames, most_repeats(Frame(self.format, 1)))

    def sounding_slots(self, peak_gain: float) -> int:
        """Return the slots that a sounding may as well have, since they are captured anyway."""
        return min(max(self._timing_frames(peak_gain), 1), self.step_frames(peak_gain), _MOST_SLOTS)

    def repeats(self, frame: Frame, sync_gain: float, needs_marker: bool = True) -> int:
        """Return the frames for a burst, whose syncs go out with `sync_gain`."""
        wanted = max(_SYNCS_SNR / frame.groups, _MARKER_SNR * (frame.has_marker and needs_marker))
        return min(max(math.ceil(wanted / (self.level * sync_gain)), 1), most_repeats(frame))

    def _timing_frames(self, peak_gain: float) -> int:
        format = self.format
        share = (1 + 1 / format.backoff) * format.slot_samples / format.symbol_samples
        return round(_STEP_SNR / (self.level * peak_gain * share))


def most_repeats(frame: Frame) -> int:
    return max(frame.repeats_in(MOST_CAPTURE_SAMPLES), 1)
