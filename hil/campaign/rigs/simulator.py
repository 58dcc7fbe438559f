"""A campaign in the simulator."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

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
        for name in ("channel", *FILE_OPTIONS):
            if isinstance(file := options.get(name), str) and file not in MODELS:
                options[name] = self.inputs.read_from(file)
        if self._kind is Simulation and options.get("method", "soft") not in BOUNDS:
            with checking(point):
                method = self.inputs.method(options.get("method", "soft"), BOUNDS)
                options["method"] = method.with_options(of_method)
        elif of_method:
            raise InputError(f"at {point.describe()}: it runs no method that takes options.")
        experiment = validated(self._kind, options, f"at {point.describe()}")
        with checking(point):
            block_trials = experiment.block_trials()
        seed = self.campaign.seed_of(point)
        return Trials(experiment, seed, block_trials, range(0), self.campaign.paired)


def _run_job(job: tuple[str, Trials]) -> Record:
    key, piece = job
    return Record.of(key, piece.numbers, piece.figures(), paired=piece.paired)
