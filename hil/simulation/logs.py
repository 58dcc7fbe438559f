"""A method on a measured log: each full sweep is a trial, or with `track` a step in time."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field, field_serializer, field_validator

from hil.alignment import Estimate, Strategy
from hil.alignment.registry import Method, find_method
from hil.alignment.strategies.search import Search
from hil.alignment.tracking.registry import DEFAULT_TRACKER, TRACKERS, AnyTracker, find_tracker
from hil.channel.models import MODELS
from hil.core.loop import run_search
from hil.errors import InputError
from hil.files.source import note
from hil.files.sweeps import holds_sweeps
from hil.limits import MAX_SOUNDINGS
from hil.ndarrays import Real
from hil.power_logs.files import Layout
from hil.power_logs.folds import Fold, read_folds
from hil.power_logs.loss import losses_db
from hil.power_logs.methods import METHODS, Hierarchical, Soft, Strongest
from hil.power_logs.sounder import LoggedCodebook, LogSounder
from hil.power_logs.tracker import LogTracker
from hil.progress import report_progress
from hil.simulation.arrays import saved_ns
from hil.simulation.experiment import Experiment, Figures
from hil.simulation.montecarlo import BOUNDS, Simulation

LOG_FILE_OPTIONS = ("learn", "patterns")
OTHER_METHODS = (*BOUNDS, *TRACKERS)
"""Names that the registry of methods lacks."""
BASELINES = {"strongest": Strongest, "hierarchical": Hierarchical}
"""Each is run beside the method, on the same budget, and its figures carry its name."""

_BLOCK_TRIALS = 64  # whose posteriors stay in the processor's cache
_OUR_TRACKER = ("closed-loop", DEFAULT_TRACKER)


class LogSimulation(Experiment):
    channel: str
    method: str | Method = "soft"
    soundings: int | None = Field(None, ge=1, le=MAX_SOUNDINGS)
    """With `track`, the mean of a step. Without it, an eighth of the beams, or 4 in a step."""
    track: bool = False
    # The rest are the options of `hil estimate`.
    learn: str | None = None
    patterns: str | None = None
    floor_db: float | None = None
    beam_column: str | None = None
    power_column: str | None = None
    beams: str | None = None
    probes: str | None = None
    sounded: str | None = None
    linear: bool = False
    header: bool | None = None

    @classmethod
    def is_meant_by(cls, options: Mapping[str, Any]) -> bool:
        """Tell whether the channel is a log, and refuse options of the other kind."""
        channel = str(options.get("channel", "ricean"))
        own = [name for name in options if name not in Simulation.model_fields]
        own = [name for name in own if name in cls.model_fields]
        if channel in MODELS or not holds_sweeps(channel, is_likely=bool(own)):
            if own:
                raise InputError(
                    f"{own[0]} goes with a measured log of sweeps, and the channel is {channel}. "
                    "Give a log as the channel, or leave it out."
                )
            return False
        if foreign := [name for name in options if name not in cls.model_fields]:
            raise InputError(
                f"{channel} is read as a measured log of sweeps, which fixes the array and the "
                f"SNR. Leave out {', '.join(foreign)}. A table of paths needs the columns "
                "snapshot, angle_deg, delay_ns, vv_re and vv_im."
            )
        return True

    @field_validator("channel", *LOG_FILE_OPTIONS, mode="before")
    @classmethod
    def _as_text(cls, file: Any) -> Any:
        return str(file) if hasattr(file, "__fspath__") else file

    @field_validator("method", mode="before")
    @classmethod
    def _found(cls, method: Any) -> str | Method:
        if isinstance(method, str) and method in OTHER_METHODS:
            return method
        found = find_method(method, list(TRACKERS))
        return found if found.plugin or found.options else found.name

    @field_serializer("method")
    def _by_name(self, _method: str | Method) -> str:
        return self._name

    @property
    def _name(self) -> str:
        return self.method if isinstance(self.method, str) else self.method.name

    def trials_within(self, wanted: int | None) -> int:
        """Return so many trials, or all that there are: a sweep that came again adds nothing."""
        sweeps = sum(len(fold.power_db) for fold in self._folds())
        if wanted and wanted > sweeps:
            note(f"{self.channel} has {sweeps:,} sweeps, so that is the number of trials.")
        return min(wanted or sweeps, sweeps)

    def values_per_trial(self) -> int:
        method, array = self.method, self._folds()[0].array
        if isinstance(method, Method) and (not method.plugin or method.name in _OUR_TRACKER):
            raise InputError(f"on a log, {method.name} takes no options; leave them out.")
        if self._name in TRACKERS:
            if not self.track:
                raise InputError(f"{self._name} is a tracker; add --track.")
        elif isinstance(method, str):
            if method not in METHODS:
                raise InputError(
                    f"{method} needs the phases of the channel, and {self.channel} holds only "
                    f"powers. Choose from {', '.join(METHODS)}, or give your own."
                )
            METHODS[method](self._search(array))
        return array.prior.shares.size

    def block_trials(self) -> int:
        self.values_per_trial()
        return _BLOCK_TRIALS

    def run_block(self, rng: np.random.Generator, first: int, trials: int) -> Figures:
        """The last block ends with the log."""
        if self.track and (self._name not in METHODS or self._name in _OUR_TRACKER):
            steps = _tracked(self, tuple(fold.array for fold in self._folds()))
            return {name: values[first : first + trials] for name, values in steps.items()}
        parts = []
        for power_db, array in self._folds():
            if len(part_db := power_db[max(first, 0) : max(first + trials, 0)]):
                parts.append(self._trials(part_db, array, rng))
            first -= len(power_db)
        return _joined(parts)

    def _trials(self, power_db: Real, array: LoggedCodebook, rng: np.random.Generator) -> Figures:
        method = self.method
        if isinstance(method, str):
            figures = _run(METHODS[method](self._search(array)), power_db, array, rng)[0]
        else:  # a user's method takes one trial at a time
            searches = (method.build(self._search(array, rng)) for _ in power_db)
            pairs = zip(searches, power_db, strict=True)
            figures = _joined([_run(*each, array, rng)[0] for each in pairs])
        for name, baseline in BASELINES.items():
            if all(f.array.prior.is_ordered for f in self._folds()) or baseline is Strongest:
                theirs = _run(baseline(self._search(array)), power_db, array, rng)[0]
                figures |= {f"{name}_{figure}": theirs[figure] for figure in ("loss_db", "top1")}
        return figures

    def _steps(self) -> Figures:
        rng = np.random.default_rng(0)  # a track is one run, whoever asks for its steps
        steps: list[Figures] = []
        is_ours = self.method in _OUR_TRACKER
        for power_db, array in self._folds():
            tracker = LogTracker() if is_ours else AnyTracker(find_tracker(self.method))
            search = self._search(array)
            for sweep_db in power_db[:, None] if is_ours else power_db:
                report_progress(f"step {len(steps) + 1:,}")
                figures, best = _run(tracker.step(search), sweep_db, array, rng)
                tracker.update(best)
                steps.append(figures)
        return _joined(steps)

    def _search(self, array: LoggedCodebook, seed: np.random.Generator | int = 0) -> Search:
        soundings = self.soundings or (4 if self.track else max(array.elements // 8, 2))
        told = LogSounder.conditions_of(array)
        # The baseline trackers fix their own number of probes.
        budget = None if self._name in TRACKERS and self._name not in _OUR_TRACKER else soundings
        return Search(
            array, told.snr_db, budget, None, "joint", seed, False, told.phase_bits, told.pairs
        )

    def _folds(self) -> list[Fold]:
        layout = Layout(self.beam_column, self.power_column, self.beams, self.linear, self.header)
        files = self.channel, self.learn, self.patterns
        sounded = tuple(map(str.strip, self.sounded.split(","))) if self.sounded else None
        saved = tuple(saved_ns(file) for file in files if file)
        return _read_once(saved, *files, self.floor_db, layout, self.probes, sounded)


def method_of(options: Mapping[str, Any]) -> Any:
    """Return the method that a simulation's options name, or else the default for them."""
    return options.get("method", _OUR_TRACKER[0] if options.get("track") else "soft")


def _run(
    search: Strategy, power_db: Real, array: LoggedCodebook, rng: np.random.Generator
) -> tuple[Figures, Estimate]:
    """Run a search on (..., beams) sweeps, and score it against all of their cells."""
    rounds = run_search(LogSounder(power_db, array, rng), search)
    best = search.result()
    beams = np.abs(np.atleast_2d(best.weights)).argmax(axis=-1)
    loss_db = losses_db(np.atleast_2d(power_db), array.useful)[np.arange(len(beams)), beams]
    figures: Figures = {
        "loss_db": loss_db,
        "top1": loss_db <= 0,
        "within_1db": loss_db <= 1,
        "gain": 10 ** (-loss_db / 10),
        "miss_rate": loss_db > 3,
        "soundings": np.full(len(beams), sum(each.y.shape[-1] for each in rounds)),
        "rounds": np.full(len(beams), len(rounds)),
    }
    if isinstance(search, Soft):
        figures["mean_miss_probability"] = np.asarray(best.miss_probability)
    return figures, best


def _joined(parts: list[Figures]) -> Figures:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@lru_cache(maxsize=4)
def _read_once(_saved_ns: tuple[int | None, ...], *arguments: Any) -> list[Fold]:
    return read_folds(*arguments)


@lru_cache(maxsize=4)
def _tracked(simulation: LogSimulation, _arrays: tuple[LoggedCodebook, ...]) -> Figures:
    """Each step follows from those before it, so all are run at once, and again for new files."""
    return simulation._steps()
