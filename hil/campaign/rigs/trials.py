"""Trials on a bench, kept going through its faults."""

import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from pydantic import Field, InstanceOf

from hil.alignment.registry import Method
from hil.beams import ArrayModel, CodebookArray
from hil.campaign.definition import Campaign, Point
from hil.campaign.records import Record
from hil.campaign.rigs.figures import figures_of
from hil.campaign.rigs.rig import Event
from hil.errors import HilError, InputError, NoSyncError, RunError
from hil.files.source import some
from hil.limits import MAX_SOUNDINGS
from hil.ndarrays import Complex, Real
from hil.settings.bench import BenchSettings
from hil.station.bench import Bench
from hil.station.failure import FAILED_SCORE
from hil.station.sounder import BenchSounder
from hil_drivers.settings import Section

_FIRST_WAIT_S = 1.0
_LONGEST_WAIT_S = 60.0
_PATTERN_DEPTH_DB = 25.0
"""With no strong sync a beam must time itself, so a pattern dwells until this much less would."""


Trial = Generator[Event, None, dict[str, Any]]
"""Yields events, and returns the result."""


def result_of(trial: Trial) -> dict[str, Any]:
    while True:
        try:
            next(trial)
        except StopIteration as end:
            return dict(end.value)


class Action(Section, ABC):
    """What a trial does. The fields are the options of a point that are not bench settings."""

    rotator_deg: float | None = None

    @abstractmethod
    def measure(self, bench: Bench) -> dict[str, Any]: ...

    def perform(self, bench: Bench, place: Event) -> Trial:
        """A long trial overrides this, to have its progress saved as events that name `place`."""
        yield from ()
        return self.measure(bench)

    def turned(self, settings: BenchSettings, reported_deg: float) -> dict[str, float]:
        """Return what a result says of the angle that the rotator reported."""
        return {"rotator_deg": reported_deg}

    def outage(self, bench: Bench, silence: NoSyncError) -> dict[str, Any]:
        """Return the result of a trial that heard no transmitter."""
        return {"linked": False, "error": str(silence), **silence.costs()}


class Alignment(Action):
    method: InstanceOf[Method] = Method("soft")
    soundings: int | None = Field(default=None, ge=1, le=MAX_SOUNDINGS)
    epsilon: float | None = Field(default=None, gt=0, lt=1)
    rule: str = "joint"
    score: bool = False

    def measure(self, bench: Bench) -> dict[str, Any]:
        options = self.model_dump(include={"soundings", "epsilon", "rule", "score"})
        return bench.align(self.method, **options).as_record()

    def outage(self, bench: Bench, silence: NoSyncError) -> dict[str, Any]:
        scored = {"gain": 0.0, "miss": True} if bench.emulation else {}
        scored |= FAILED_SCORE if self.score else {}
        warned = {"warnings": [str(silence)], "warning_codes": [*silence.warning_codes, "no-link"]}
        nothing = {"rate_bps_hz": 0.0, "miss_probability": 1.0}
        return super().outage(bench, silence) | nothing | warned | scored


class Pattern(Action):
    beam_deg: float = Field(default=0.0, ge=-90, le=90)
    """Where the beam is steered. A second array, at the receiver, looks straight ahead."""
    beam_elevation_deg: float = Field(default=0.0, ge=-90, le=90)
    beam: str | int | None = None
    """On a codebook array, the name or the index of the beam, in place of `beam_deg`."""

    def turned(self, settings: BenchSettings, reported_deg: float) -> dict[str, float]:
        """Turning the array one way moves the receiver, as the array sees it, the other way."""
        ahead_deg = settings.is_emulated and settings.emulator.angle_deg
        return {"rotator_deg": reported_deg, "direction_deg": (ahead_deg or 0.0) - reported_deg}

    def row(self, array: ArrayModel, phase_bits: float) -> Complex:
        """Return the beam, or refuse one that the array does not have."""
        turned = array.end_models[0]
        direction = array.direction_of(self.beam_deg, self.beam_elevation_deg)
        row = array.beams_toward(direction, phase_bits)
        if self.beam_elevation_deg and len(turned.factors) == 1:
            raise InputError("only a panel steers in elevation; leave out beam_elevation_deg.")
        if self.beam is None:
            if not turned.patterns_known:
                raise InputError("the codebook has no patterns to steer by; give beam, its index.")
            return row
        if not isinstance(turned, CodebookArray):
            raise InputError("beam names a stored beam, and this array has none; give beam_deg.")
        index = turned.names.index(self.beam) if self.beam in turned.names else self.beam
        if index not in range(turned.width):
            raise InputError(
                f"there is no beam {self.beam!r}; give one of {some(turned.names)}, or an index "
                f"from 0 to {turned.width - 1}."
            )
        return array.joined(turned.rows_of(index), array.ends(row)[1])

    def measure(self, bench: Bench) -> dict[str, Any]:
        """Return one slot's power over the noise: the mean of the pairs, and each one's."""
        beam = self.row(bench.array, bench.settings.phase_bits)

        def listen(sounder: BenchSounder) -> Real:
            faintest_gain = bench.array.peak_power() * 10 ** (-_PATTERN_DEPTH_DB / 10)
            slots = sounder.slots_to_hear(faintest_gain)
            energy: Real = np.abs(sounder.measure(beam[None], slots).y[..., 0]) ** 2
            return energy / slots

        power = bench.listen(listen)
        with np.errstate(divide="ignore"):
            return {"power_db": 10 * np.log10(power.mean()), "pairs_db": 10 * np.log10(power)}


@dataclass(frozen=True)
class Setup:
    """A point, checked and ready for a bench."""

    point: Point
    settings: BenchSettings
    action: Action

    @property
    def bench_state(self) -> tuple[BenchSettings, bool]:
        """Points that share this can share an open bench."""
        return self.settings, self.action.rotator_deg is None


class Operator:
    """Does what a person at the bench would: turns, measures, and reconnects after a fault."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._bench: Bench | None = None
        self._state: tuple[BenchSettings, bool] | None = None
        self._turned: dict[float, float] = {}
        """The angle that the rotator was last sent to, and the one that it reported."""

    def run(self, setup: Setup, numbers: range) -> Iterator[Record | Event]:
        """Yield each trial's record, and events. A trial that keeps failing has no record."""
        key = setup.point.key
        for trial in numbers:
            place = {"point": key, "trial": trial}
            for _ in range(1 + self._campaign.retries):
                bench = yield from self._connected(setup)
                try:
                    result = yield from self.perform(bench, setup, trial)
                except HilError as error:
                    yield {"event": "fault", **place, "message": str(error)}
                    self.close()
                    continue
                result["time"] = datetime.now(UTC).isoformat(timespec="milliseconds")
                alone, paired = range(trial, trial + 1), self._campaign.paired
                yield Record.of(key, alone, figures_of(result), paired=paired, result=result)
                for warning in result.get("warnings") or filter(None, [result.get("error")]):
                    yield {"event": "warning", **place, "message": warning}
                break

    def perform(self, bench: Bench, setup: Setup, trial: int) -> Trial:
        target_deg = setup.action.rotator_deg
        if target_deg is not None and target_deg not in self._turned:
            self._turned = {target_deg: bench.turn_to(target_deg)}
        seed = self._campaign.seed_of(setup.point, trial)
        bench.start_trial(seed, trial)
        try:
            result = yield from setup.action.perform(
                bench, {"point": setup.point.key, "trial": trial}
            )
        except NoSyncError as silence:  # no fault of a device, but what this link came to
            result = setup.action.outage(bench, silence)
        result["seed"] = seed
        if target_deg is None:
            return result
        return result | setup.action.turned(bench.settings, self._turned[target_deg])

    def close(self) -> None:
        bench, self._bench, self._turned = self._bench, None, {}
        if bench:
            with suppress(RunError):  # a bench that has gone away cannot be told to stop
                bench.close()

    def _connected(self, setup: Setup) -> Generator[Event, None, Bench]:
        """Return the open bench. One that has worked before is waited for."""
        if setup.bench_state != self._state:
            self.close()
        deadline_s = time.monotonic() + (self._campaign.patience_s if self._state else 0)
        wait_s = _FIRST_WAIT_S
        while self._bench is None:
            try:
                self._bench = Bench(setup.settings)
                devices = self._bench.readback()
            except RunError as error:
                self.close()
                if time.monotonic() + wait_s > deadline_s:
                    raise
                yield {"event": "fault", "point": setup.point.key, "message": str(error)}
                time.sleep(wait_s)
                wait_s = min(2 * wait_s, _LONGEST_WAIT_S)
            else:
                self._state = setup.bench_state
                yield {"event": "readback", "point": setup.point.key, "devices": devices}
        return self._bench
