"""A trial that tracks a user along a walk, so that trackers compare on the same walks."""

from typing import Any

from pydantic import Field, InstanceOf, StrictBool, StrictInt

from hil.alignment.registry import Method
from hil.alignment.tracking.registry import find_tracker
from hil.beams import ArrayModel
from hil.beams.beamformer import Beamformer
from hil.campaign.records import BY_STEP
from hil.campaign.rigs.rig import Event
from hil.campaign.rigs.trials import Action, Trial, result_of
from hil.channel.motion import Blockage, Motion
from hil.core.track import Tracking
from hil.limits import MAX_SOUNDINGS, MAX_TRIALS
from hil.settings.bench import BenchSettings
from hil.station.bench import Bench
from hil.station.sounder import conditions_of
from hil.station.track import checked_motion, main_figures, score_every

_MOVES = {"speed_deg", "turn_deg", "walk", "blockage_db"}
_CURVES = "gain", "link_snr_db", "beam_changes"


class Tracked(Action):
    method: InstanceOf[Method] = Field(default_factory=find_tracker)
    steps: int = Field(default=100, ge=1, le=MAX_TRIALS)
    soundings: int | None = Field(default=None, ge=1, le=MAX_SOUNDINGS)
    epsilon: float | None = Field(default=None, gt=0, lt=1)
    score: StrictBool | StrictInt = False
    speed_deg: float | None = None
    turn_deg: float | None = None
    walk: bool | None = None
    blockage: str | list[str] | None = None
    """As `hil track` takes it. Text may hold several, with commas between."""
    blockage_db: float | None = None

    def check(self, settings: BenchSettings, array: ArrayModel, snr_db: float) -> None:
        """Start the tracker, with no device touched."""
        checked_motion(self._motion(settings), settings.is_emulated)
        score_every(self.score)
        conditions = conditions_of(settings, Beamformer(array, settings.phase_bits), snr_db)
        tracking = Tracking(self.method, soundings=self.soundings, epsilon=self.epsilon)
        tracking.start(conditions).ask()

    def measure(self, bench: Bench) -> dict[str, Any]:
        return result_of(self.perform(bench, {}))

    def perform(self, bench: Bench, place: Event) -> Trial:
        """Yield each step as it ends, so that a run which is stopped keeps them."""
        options = self.model_dump(include={"soundings", "epsilon", "score"})
        track = bench.track(self.steps, self.method, motion=self._motion(bench.settings), **options)
        alerts: dict[str, str] = {}
        for step in track:
            record = step.as_record()
            if record["linked"]:
                alerts |= zip(record["warning_codes"], record["warnings"], strict=True)
            yield {"event": "step", **place, **main_figures(record)}
        means = track.summary()
        # A score stands in where the bench knows no truth.
        scores = {k.removeprefix("measured_"): v for k, v in means.items() if "measured_" in k}
        records = [{"gain": each.get("measured_gain"), **each} for each in track.records]
        return (
            scores
            | means
            | {
                "warnings": list(alerts.values()),
                "warning_codes": list(alerts),
                BY_STEP: {name: [each[name] for each in records] for name in ("step", *_CURVES)},
            }
        )

    def _motion(self, settings: BenchSettings) -> Motion | None:
        moves = self.model_dump(include=_MOVES, exclude_none=True)
        if blockage := self.blockage:
            texts = blockage.split(",") if isinstance(blockage, str) else blockage
            moves["blocked"] = tuple(map(Blockage.parsed, texts))
        return Motion(**moves) if moves or settings.is_emulated else None
