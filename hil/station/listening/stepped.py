"""A stepped sweep: the host sets each beam, and takes one capture of it."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hil.ndarrays import Complex, Flags, Ints
from hil.station.listening.dwell import LONGER, most_repeats
from hil.station.listening.listener import Captured, Listener, Request
from hil.waveform import Frame, Reading

_SWEEP_TRIES = 3

Swept = tuple[Complex, Flags, tuple[Reading, ...]]
"""(receive, 2, soundings) outputs, which soundings were timed, and the captures behind them."""


class Stepper:
    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._spare: dict[str, Captured] = {}
        self.frame = Frame(listener.settings.frame, 1, is_one_beam=True)

    def sound(self, beams: Complex, slots: int) -> Swept:
        """Each output is the sum of so many slots. A run of equal beams is one capture.

        A beam whose sync is not found points away from the receiver: its reading is noise.
        """
        listener, outputs = self._listener, len(self._listener.steering.outputs)
        starts = run_starts(beams, most_repeats(self.frame) // slots)
        runs = np.diff([*starts, len(beams)])
        for _ in range(_SWEEP_TRIES):
            captures = self.step_through(beams[starts], slots=runs * slots)
            if listener.has_detected or not (listener.may_persist and listener.dwell.is_faint):
                break
            # The beacon was detected, so these beams have less gain than the model says.
            listener.link = replace(listener.link, level=listener.link.level / LONGER)
        readings = tuple(each.reading for each in captures)
        dwells = [
            reading.repeated[:, :, : run * slots, 0]
            for reading, run in zip(readings, np.tile(runs, outputs), strict=True)
        ]
        timed = np.reshape([reading.heard for reading in readings], (outputs, -1)).any(axis=0)
        return summed_dwells(dwells, outputs, slots), timed.repeat(runs), readings

    def step_through(
        self, beams: Complex, peak_gain: float | None = None, slots: Ints | int = 1
    ) -> list[Captured]:
        """Capture `beams` on each output, for at least `slots` and as long as timing takes."""
        steering, dwell = self._listener.steering, self._listener.dwell
        if peak_gain is None and dwell.is_faint:
            # One length for all spares the radio a new buffer each time.
            rows = beams.reshape(-1, beams.shape[-1])
            powers = np.abs(steering.beamformer.array.beam_gains(rows)) ** 2
            peak_gain = max(float(np.median(powers.max(axis=0))), 1.0)
        least = np.full(len(beams), dwell.step_frames(peak_gain or 1.0))
        requests = [
            Request(
                steering.sound(beam, output), beam, self.frame, frames, dwell.is_faint or frames > 1
            )
            for output in steering.outputs
            for beam, frames in zip(beams, np.maximum(least, slots).tolist(), strict=True)
        ]
        if self._spare and len(np.unique(beams, axis=0)) < len(beams):
            self._spare = {}  # a sweep that returns to a beam is after its own order
        kept = [self._spare_for(request) for request in requests]
        fresh = self._listener.capture_each(
            [a for a, b in zip(requests, kept, strict=True) if not b]
        )
        return [each or fresh.pop(0) for each in kept]

    def keep(self, captures: list[Captured]) -> None:
        """Let each of these captures stand in, once, for a later one that is no longer."""
        self._spare = {each.request.command.model_dump_json(): each for each in captures}

    def _spare_for(self, request: Request) -> Captured | None:
        spare = self._spare.pop(request.command.model_dump_json(), None) if self._spare else None
        return spare if spare and spare.request.repeats >= request.repeats else None


def run_starts(beams: Complex, longest: int) -> list[int]:
    """Return where each run of equal beams begins, with none over `longest`."""
    changed = (beams[1:] != beams[:-1]).any(axis=tuple(range(1, beams.ndim)))
    changes = [0, *(np.flatnonzero(changed) + 1), len(beams)]
    return [at for first, end in pairwise(changes) for at in range(first, end, longest)]


def summed_dwells(dwells: list[Complex], outputs: int, slots: int) -> Complex:
    """Join (receive, 2, slots) captures, those of each transmit output in turn, into soundings."""
    y = np.concatenate(dwells, axis=-1)
    y = y.reshape(len(y), 2, outputs, -1, slots).sum(axis=-1)
    by_output: Complex = y[:, :, 0] if outputs == 1 else y[:, [0, 1], [0, 1]]
    return by_output
