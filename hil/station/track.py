"""Tracking on a bench: one short alignment a step, for as long as the caller asks."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.alignment import Estimate
from hil.alignment.strategies.track import State, Tracker
from hil.beams import Angles
from hil.channel.motion import Motion, drive
from hil.errors import InputError, NoSyncError
from hil.limits import MAX_TRIALS, check_count
from hil.station.bench import Bench
from hil.station.failure import Failure
from hil.station.outcome import Outcome
from hil.station.sounder import beam_change_slots


@dataclass(frozen=True, eq=False)
class TrackStep:
    step: int
    state: State
    outcome: Outcome | None
    """None if the search heard no transmitter."""
    held: Estimate | None
    """The last result that was a link. A lost step keeps its beam."""
    emulated: dict[str, Any]
    """What only an emulator knows: the true angles, and `blocked`."""

    failure: Failure | None = None
    """The search that heard nothing, in place of `outcome`."""

    def as_record(self, *, timed: bool = False) -> dict[str, Any]:
        """Return the JSON object of `hil track`: that of `hil align`, with the step and state."""
        result = self.outcome or self.failure or Failure(NoSyncError(), 0.0)
        record = result.as_record(timed=timed)
        if not self.outcome:  # it searched by listening for a sync on each beam
            record["soundings"] = max(record["soundings"], record["beam_changes"])
        held = self.held.angles._asdict() if self.held else {}
        return {
            "step": self.step,
            "state": self.state,
            **record,
            **({"gain": None} if self.emulated and not self.outcome else {}),
            **{key: None for key in Angles._fields if key in record},
            **{key: float(angle) for key, angle in held.items() if angle is not None},
            **self.emulated,
        }


def track(
    bench: Bench,
    steps: int,
    *,
    motion: Motion | None = None,
    soundings: int | None = None,
    epsilon: float | None = None,
) -> Iterator[TrackStep]:
    """Keep the bench aligned, and yield each step as it ends.

    `soundings` is the most that a step may spend. `motion` moves the receiver of a bench that is
    emulated in this process.
    """
    check_count("steps", steps, MAX_TRIALS)
    if motion and not bench.emulation:
        raise InputError(
            "this bench drives devices, whose receiver cannot be moved or blocked from here. "
            "Leave out --speed-deg, --turn-deg, --blockage and --blockage-db."
        )
    tracker = Tracker(
        bench.array,
        soundings=soundings,
        epsilon=epsilon,
        phase_bits=bench.settings.phase_bits,
        pairs=bench.settings.pairs,
        beam_change_slots=beam_change_slots(bench.settings),
    )
    return _steps(bench, tracker, steps, motion or Motion())


def _steps(bench: Bench, tracker: Tracker, steps: int, motion: Motion) -> Iterator[TrackStep]:
    emulator, held = bench.settings.emulator, None
    if bench.emulation:
        rng = np.random.default_rng(emulator.seed)
        scenes = drive(
            emulator.channel,
            bench.array,
            motion,
            rng,
            emulator.angle_deg,
            boresight_deg=emulator.boresight_deg,
            rx_boresight_deg=emulator.rx_boresight_deg,
        )
    for step in range(steps):
        emulated: dict[str, Any] = {}
        if bench.emulation:
            bench.set_scene(next(scenes))
            emulated |= bench.emulation.true_angles()
            emulated["blocked"] = motion.is_blocked(step)
        outcome, failure, began_s = None, None, time.perf_counter()
        try:
            outcome = bench.run(tracker.step, fallback=held)
        except NoSyncError as error:
            failure = Failure(error, time.perf_counter() - began_s)
        state = tracker.update(outcome.estimate if outcome else None)
        if outcome and outcome.linked:
            held = outcome.estimate
        yield TrackStep(step, state, outcome, held, emulated, failure)
