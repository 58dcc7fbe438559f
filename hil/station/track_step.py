"""One step of tracking: its job, what it came to, and the figures of many."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from hil.alignment import Estimate
from hil.alignment.tracking.step import State
from hil.alignment.tracking.tracker import FollowedPath
from hil.beams import Angles
from hil.core.track import Tracking
from hil.errors import NoSyncError
from hil.ndarrays import Real
from hil.station.aligning import Aligning, outcome_of
from hil.station.failure import Failure
from hil.station.outcome import MeasuredScore, Outcome
from hil.station.sounder import BenchSounder

_MEANS = (
    *("gain", "miss", "measured_gain", "measured_miss", "link_snr_db", "inband_snr_db"),
    *("rate_bps_hz", "beam_changes", "soundings", "listened_s", "score_beam_changes"),
)


@dataclass(frozen=True, eq=False)
class Stepping:
    """The job of one step."""

    tracking: Tracking
    step: int
    is_retry: bool = False
    kind = "track"

    def __call__(self, sounder: BenchSounder) -> Outcome:
        tracker = self.tracking.tracker
        plugin = None if tracker.is_ours else tracker.method.plugin
        if sounder.settings.frame.has_strong_sync:  # then a burst's syncs time every path alike
            sounder.listener.aim(sounder.steering.wide[0], 1.0)
        outcome = outcome_of(self.tracking.sound(sounder), sounder, plugin)
        if outcome.linked:
            _carry_level(sounder, outcome.snr_db)
        return outcome

    def as_record(self) -> dict[str, Any]:
        procedure = Aligning(self.tracking.procedure).as_record()
        return {"step": self.step, "is_retry": self.is_retry, **procedure}


def _carry_level(sounder: BenchSounder, snr_db: float) -> None:
    """The level sets the length of the next step's captures."""
    link, ratio = sounder.link, math.pow(10, (snr_db - sounder.snr_db()) / 10)
    level, total_level = link.level * ratio, link.total_level * ratio
    sounder.listener.link = replace(link, level=level, total_level=total_level)


@dataclass(frozen=True, eq=False)
class TrackStep:
    step: int
    state: State
    outcome: Outcome | None
    """None if the search detected no transmitter."""
    held: Estimate | None
    """The last result that was a link. A lost step keeps its beam."""
    emulated: dict[str, Any]
    """What only an emulator knows: the true angles, and `blocked`."""
    failure: Failure | None = None
    """The search that detected nothing, in place of `outcome`."""
    held_codes: dict[str, Any] = field(default_factory=dict, repr=False)
    """The beam of `held`, under the keys of a record."""
    paths: list[FollowedPath] = field(default_factory=list, repr=False)
    """Those that our tracker follows: the serving path, and then the fall-backs."""
    posterior: Real | None = field(default=None, repr=False)
    """Our tracker's probability of each direction of `bench.array.space.grid`."""
    score: MeasuredScore | None = None
    """In a step that was scored. An outage scores 0."""

    def as_record(self, *, timed: bool = False) -> dict[str, Any]:
        """Return the JSON object of `hil track`: that of `hil align`, with the step and state."""
        result = self.outcome or self.failure or Failure(NoSyncError(), 0.0)
        record = result.as_record(timed=timed)
        if not self.outcome:  # it searched by listening for a sync on each beam
            record["soundings"] = max(record["soundings"], record["beam_changes"])
            record |= self.held_codes
        if not record["linked"]:
            record["rate_bps_hz"] = 0.0
            record |= {"gain": 0.0, "miss": True} if self.emulated else {}
        held = self.held.angles._asdict() if self.held else {}
        return {
            "step": self.step,
            "state": self.state,
            **record,
            **{key: None for key in Angles._fields if key in record},
            **{key: getattr(self.held, key, None) for key in ("beam", "rx_beam") if key in record},
            **{key: float(angle) for key, angle in held.items() if angle is not None},
            **(asdict(self.score) if self.score else {}),
            **self.emulated,
        }


class TrackTally:
    """Sums up the records of a track's steps, in constant memory."""

    def __init__(self) -> None:
        self.states: Counter[str] = Counter()
        self._sums: Counter[str] = Counter()
        self._counts: Counter[str] = Counter()
        self._was_blocked = False
        self._failed_steps: int | None = None
        """Since the upset from which the link has yet to recover."""

    def add(self, record: Mapping[str, Any]) -> None:
        self.states[record["state"]] += 1
        self._note("outage", not record["linked"])
        for name in _MEANS:
            self._note(name, record.get(name))
        is_blocked = bool(record.get("blocked"))
        has_failed = not record["linked"] or record.get("miss")
        if is_blocked != self._was_blocked or (has_failed and self._failed_steps is None):
            self._failed_steps = 0
        self._was_blocked = is_blocked
        if self._failed_steps is not None and has_failed:
            self._failed_steps += 1
        elif self._failed_steps is not None:
            self._note("recovery_steps", self._failed_steps)
            self._failed_steps = None

    def summary(self) -> dict[str, float]:
        """Return the means over the steps that have each figure.

        `recovery_steps` is the mean number of steps that are lost or miss after an upset: the
        start or the end of an emulated blockage, or else a first such step. An upset that outlasts
        the track counts with the steps that it has had.
        """
        sums, counts = Counter(self._sums), Counter(self._counts)
        if self._failed_steps and not self._was_blocked:
            sums["recovery_steps"] += self._failed_steps
            counts["recovery_steps"] += 1
        means = {
            f"{name}_rate" if name.endswith(("miss", "outage")) else name: sums[name] / count
            for name, count in counts.items()
        }
        return {"steps": self.states.total(), **means}

    def _note(self, name: str, value: Any) -> None:
        if value is not None and math.isfinite(value):
            self._sums[name] += value
            self._counts[name] += 1
