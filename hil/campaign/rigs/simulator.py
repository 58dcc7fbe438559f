"""A campaign in the simulator."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

from hil.alignment.tracking.registry import find_tracker
from hil.campaign.definition import Campaign, Point
from hil.campaign.inputs import Inputs
from hil.campaign.records import Record
from hil.campaign.rigs.rig import Event, Pending, Rig, checking
from hil.channel.models import MODELS
from hil.errors import InputError
from hil.files.settings import validated
from hil.simulation.appendices import CodewordGain, StatisticCdf
from hil.simulation.arrays import FILE_OPTIONS
from hil.simulation.experiment import Experiment, Trials
from hil.simulation.logs import LOG_FILE_OPTIONS, OTHER_METHODS, LogSimulation, method_of
from hil.simulation.montecarlo import BOUNDS, Simulation
from hil.simulation.workers import map_jobs

_EXPERIMENTS: dict[str, type[Experiment]] = {
    "alignment": Simulation,
    "appendix-a": StatisticCdf,
    "appendix-b": CodewordGain,
}


class SimulatorRig(Rig):
    def __init__(self, campaign: Campaign, inputs: Inputs) -> None:
        super().__init__(campaign, inputs)
        self._kind = _EXPERIMENTS[campaign.measure]
        self._trials = {point.key: self._checked(point) for point in self.points}
        logs = [
            t.experiment for t in self._trials.values() if isinstance(t.experiment, LogSimulation)
        ]
        if logs:
            trials = min(log.trials_within(campaign.trials) for log in logs)
            self.campaign = campaign.model_copy(update={"trials": trials})
        if len(logs) == len(self._trials):
            self._kind = LogSimulation

    @property
    def settings(self) -> dict[str, Any]:
        fields = self._kind.model_fields.items()
        return {name: f.default for name, f in fields if not (f.is_required() or f.exclude)}

    def run(
        self, pending: Pending, workers: int, scheduler: str | None
    ) -> Generator[Record | Event, None, None]:
        jobs = (
            (point.key, piece)
            for point, numbers in pending
            for piece in replace(self._trials[point.key], numbers=numbers).split()
        )
        yield from map_jobs(_run_job, jobs, workers, scheduler)

    def run_alone(self, point: Point, trial: int) -> dict[str, Any]:
        alone = replace(self._trials[point.key], numbers=range(trial, trial + 1))
        [figures] = map_jobs(Trials.figures, [alone], workers=1)
        return {name: values.item() for name, values in figures.items()}

    def _checked(self, point: Point) -> Trials:
        options, of_method = point.split()
        for name in options:
            if "." in name or name == "rotator_deg":
                raise InputError(f'{name} needs a bench; add bench = "emulated" or a bench file.')
        for name in ("channel", *FILE_OPTIONS, *LOG_FILE_OPTIONS):
            if isinstance(file := options.get(name), str) and file not in MODELS:
                options[name] = self.inputs.read_from(file)
        with checking(point):
            is_log = self._kind is Simulation and LogSimulation.is_meant_by(options)
            others = OTHER_METHODS if is_log else BOUNDS
            name = method_of(options)
            if self._kind is Simulation and name not in others:
                options["method"] = self.inputs.method(name, others).with_options(of_method)
            elif is_log and name not in BOUNDS and of_method:
                options["method"] = find_tracker(name).with_options(of_method)
            elif of_method:
                raise InputError("it runs no method that takes options.")
        kind = LogSimulation if is_log else self._kind
        experiment = validated(kind, options, f"at {point.describe()}")
        with checking(point):
            block_trials = experiment.block_trials()
        seed = self.campaign.seed_of(point)
        return Trials(experiment, seed, block_trials, range(0), self.campaign.paired)


def _run_job(job: tuple[str, Trials]) -> Record:
    key, piece = job
    return Record.of(key, piece.numbers, piece.figures(), paired=piece.paired)
