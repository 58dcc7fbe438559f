"""A campaign on a bench, real or emulated."""

import difflib
import json
from collections.abc import Generator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from hil.alignment import strategy
from hil.alignment.registry import Method
from hil.alignment.tracking.registry import TRACKERS, find_tracker
from hil.beams import ArrayModel
from hil.blas import one_blas_thread
from hil.campaign.definition import BENCH, Campaign, Point, flattened
from hil.campaign.inputs import Inputs
from hil.campaign.journal import as_json
from hil.campaign.records import Record
from hil.campaign.rigs.rig import Event, Pending, Rig, checking
from hil.campaign.rigs.throughput import Throughput
from hil.campaign.rigs.tracks import Tracked
from hil.campaign.rigs.trials import Action, Alignment, Operator, Pattern, Setup, result_of
from hil.channel.models import MODELS
from hil.channel.source import open_channel, sectors_deg
from hil.errors import InputError
from hil.files.settings import read_toml, validated
from hil.limits import elements_of
from hil.settings.arrays import nominal_array
from hil.settings.bench import PATH_KEYS, BenchSettings, load_settings, profiles
from hil.simulation.workers import map_jobs
from hil.station.bench import Bench, array_fit
from hil_drivers import plugins
from hil_drivers.driver import built_in_names
from hil_drivers.settings.hardware import ROLES

_ACTIONS: dict[str, type[Action]] = {
    "alignment": Alignment,
    "pattern": Pattern,
    "modem": Throughput,
    "track": Tracked,
}
_SHORTHAND = {
    "snr_db": "emulator.snr_db",
    "channel": "emulator.channel",
    "elements": "array.elements",
    "rx_elements": "receive_array.elements",
    "antennas": "array.elements",
    "rows": "array.rows",
    "codebook": "array.codebook",
    "rx_antennas": "receive_array.elements",
}
_SECRET_KEY = "link.keys"
_DRIVER_KEYS = tuple(f"{role}.driver" for role in ROLES)
_REHEARSED_SNR_DB = 20.0
"""A point is checked by starting its method, before any SNR has been measured."""
_TRIALS_PER_JOB = 25


class BenchRig(Rig):
    def __init__(self, campaign: Campaign, inputs: Inputs, kept_defaults: dict[str, Any]) -> None:
        super().__init__(campaign, inputs)
        self._kept_defaults = kept_defaults
        self._action = _ACTIONS[campaign.measure]
        self._loaded: dict[str, tuple[BenchSettings, ArrayModel]] = {}
        """Under the JSON of the options that gave them."""
        self._settings: dict[str, Any] = {}
        self._setups: dict[str, Setup] = {}
        for point in self.points:
            with checking(point):
                self._setups[point.key] = self._checked(point)

    @property
    def settings(self) -> dict[str, Any]:
        return self._settings

    @property
    def shareable(self) -> bool:
        return all(s.is_emulated and not s.link.connect for s, _ in self._loaded.values())

    def run(
        self, pending: Pending, workers: int, scheduler: str | None
    ) -> Generator[Record | Event, None, None]:
        # A bench is slow to open and a rotator slow to turn, so each changes as seldom as it can.
        order = {settings: place for place, (settings, _) in enumerate(self._loaded.values())}
        work = sorted(
            ((self._setups[point.key], numbers) for point, numbers in pending),
            key=lambda job: (order[job[0].settings], job[0].action.rotator_deg or 0),
        )
        if workers == 1 and scheduler is None:
            with one_blas_thread(), closing(Operator(self.campaign)) as operator:
                for setup, numbers in work:
                    yield from operator.run(setup, numbers)
            return
        jobs = (
            (setup, numbers[first : first + _TRIALS_PER_JOB])
            for setup, numbers in work
            for first in range(0, len(numbers), _TRIALS_PER_JOB)
        )
        read_back = set()
        for items in map_jobs(partial(_run_job, self.campaign), jobs, workers, scheduler):
            for item in items:
                if isinstance(item, dict) and item["event"] == "readback":
                    if (settings := self._setups[item["point"]].settings) in read_back:
                        continue
                    read_back.add(settings)
                yield item

    def run_alone(self, point: Point, trial: int) -> dict[str, Any]:
        setup = self._setups[point.key]
        with one_blas_thread(), Bench(setup.settings) as bench:
            result: dict[str, Any] = as_json(
                result_of(Operator(self.campaign).perform(bench, setup, trial))
            )
        return result

    def _checked(self, point: Point) -> Setup:
        options, of_method = point.split()
        own = {n: v for n, v in options.items() if n in self._action.model_fields}
        if "method" in own or of_method:
            own["method"] = self._method(own.get("method")).with_options(of_method)
        action = validated(self._action, own, self.campaign.measure)
        others = {n: v for n, v in options.items() if n not in own}
        if (key := json.dumps(others, sort_keys=True)) not in self._loaded:
            self._loaded[key] = self._load(others)
        settings, array = self._loaded[key]
        if isinstance(action, Alignment):
            strategy(
                action.method,
                array=array,
                snr_db=_REHEARSED_SNR_DB,
                soundings=action.soundings,
                rule=action.rule,
                seed=0,
                phase_bits=settings.phase_bits,
                pairs=settings.pairs,
            ).ask()
        elif isinstance(action, Tracked):
            action.check(settings, array, _REHEARSED_SNR_DB)
        elif isinstance(action, Pattern):
            action.row(array, settings.phase_bits)
        if isinstance(action, Throughput):
            action.check(settings)
        if action.rotator_deg is not None:
            settings.check_travel(action.rotator_deg)
        return Setup(point, settings, action)

    def _method(self, name: Any) -> Method:
        if self._action is not Tracked:
            return self.inputs.method("soft" if name is None else name)
        is_ours = name is None or name in list(TRACKERS)
        return find_tracker(name) if is_ours else self.inputs.method(name, list(TRACKERS))

    def _overrides(self, options: dict[str, Any]) -> dict[str, Any]:
        overrides = {}
        for name, value in options.items():
            key = _SHORTHAND.get(name, name)
            if key in overrides:
                raise InputError(f"{key} is given twice, under two names; keep one.")
            if key == "emulator.seed":
                raise InputError("every trial has a seed of its own; set the campaign's seed.")
            if key.split(".")[0] not in BenchSettings.model_fields:
                known = [*self._action.model_fields, *_SHORTHAND, *BenchSettings.model_fields]
                close = difflib.get_close_matches(name, known, n=1)
                hint = f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(known)}."
                raise InputError(f"{name} is not an option on a bench. {hint}")
            if isinstance(value, str):
                value = self._located(key, value)
            overrides[key] = elements_of(value, name) if name.endswith("antennas") else value
        return overrides

    def _located(self, key: str, name: str, known_as: str | None = None) -> str:
        """Find the file or the code that a setting names, and note it unless it is secret."""
        if key in _DRIVER_KEYS and name not in built_in_names():
            located = self.inputs.locate(name) if plugins.file_of(name) else name
            self.inputs.note_driver(located, known_as or name)
            return located
        if key == _SECRET_KEY:
            return self.inputs.locate(name)
        if key in PATH_KEYS and name not in MODELS:
            return self.inputs.read_from(name, known_as)
        return name

    def _load(self, options: dict[str, Any]) -> tuple[BenchSettings, ArrayModel]:
        name = options.get(BENCH, self.campaign.bench)
        if not isinstance(name, str):
            raise InputError('it has no bench. Give it one, or put bench = "emulated" at the top.')
        bench = name if name in profiles() else self.inputs.locate(name)
        given = self._overrides({n: v for n, v in options.items() if n != BENCH})
        overrides = given if BENCH in options else self._defaults_for(bench) | given
        settings = load_settings(bench, overrides)
        array, emulator = array_fit(settings).model, settings.emulator
        if not settings.is_emulated:
            if emulated := [key for key in overrides if key.startswith("emulator.")]:
                raise InputError(f"{emulated[0]} means nothing to real devices; leave it out.")
        elif emulator.channel not in MODELS or self._action is not Pattern:
            open_channel(
                emulator.channel,
                nominal_array(settings),
                boresight_deg=emulator.boresight_deg,
                rx_boresight_deg=emulator.rx_boresight_deg,
            )
        else:  # a pattern needs a receiver that stays where it is
            unset = [key for key in sectors_deg(array) if getattr(emulator, key, 0) is None]
            settings = load_settings(bench, overrides | {f"emulator.{key}": 0.0 for key in unset})
        self._note_settings(settings, given, f"{name}: " if BENCH in options else "")
        return settings, array

    def _defaults_for(self, bench: str) -> dict[str, Any]:
        """Return the kept defaults, but for those that a user's bench file now sets."""
        is_users = self._kept_defaults and bench not in profiles()
        written = dict(flattened(read_toml(bench))) if is_users else {}
        return {key: value for key, value in self._kept_defaults.items() if key not in written}

    def _note_settings(self, settings: BenchSettings, given: dict[str, Any], prefix: str) -> None:
        """Keep what a point leaves to its bench file, with files known by their content."""
        for key, value in flattened(settings.model_dump(mode="json")):
            if key in given:
                continue
            if value and key in (*PATH_KEYS, *_DRIVER_KEYS):
                value = Path(self._located(key, value, known_as=prefix + key)).name
            self._settings[prefix + key] = value


def _run_job(campaign: Campaign, job: tuple[Setup, range]) -> list[Record | Event]:
    with closing(Operator(campaign)) as operator:
        return list(operator.run(*job))
