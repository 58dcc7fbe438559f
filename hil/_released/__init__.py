"""What released programs use and the core no longer does: old import paths and old calls."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "hil.alignment.coherent": "hil.alignment.estimators.coherent",
    "hil.alignment.phase_blind": "hil.alignment.estimators.non_coherent",
    "hil.alignment.estimators.phase_blind": "hil.alignment.estimators.non_coherent",
    "hil.alignment.likelihood": "hil.alignment.estimators.likelihood",
    "hil.alignment.polarization": "hil.alignment.estimators.polarization",
    "hil.alignment.posterior": "hil.alignment.confidence.posterior",
    "hil.alignment.misfit": "hil.alignment.confidence.fit",
    "hil.alignment.search": "hil.alignment.strategies.search",
    "hil.alignment.sweep": "hil.alignment.strategies.sweep",
    "hil.alignment.hierarchical": "hil.alignment.strategies.hierarchical",
    "hil.alignment.closed_loop": "hil.alignment.strategies.closed_loop.loop",
    "hil.alignment.closed_loop_beams": "hil.alignment.strategies.closed_loop.narrow",
    "hil.alignment.closed_loop_belief": "hil.alignment.confidence.posterior",
    "hil.alignment.track": "hil.alignment.tracking.tracker",
    "hil.alignment.strategies.track": "hil.alignment.tracking.tracker",
    "hil.alignment.planner": "hil.alignment.planning.planner",
    "hil.alignment.bounds": "hil.alignment.planning.bounds",
    "hil.alignment.miss_model": "hil.alignment.planning.miss_model",
    "hil.alignment.calibration": "hil.calibration.fit",
    "hil.alignment.power": "hil.power_logs.choice",
    "hil.alignment.power_loss": "hil.power_logs.loss",
    "hil.alignment.power_readings": "hil.power_logs.readings",
    "hil.alignment.power_templates": "hil.power_logs.templates",
    "hil.campaign.appendices": "hil.simulation.appendices",
    "hil.campaign.experiment": "hil.simulation.experiment",
    "hil.campaign.montecarlo": "hil.simulation.montecarlo",
    "hil.campaign.simulate": "hil.simulation.simulate",
    "hil.campaign.tally": "hil.simulation.tally",
    "hil.campaign.workers": "hil.simulation.workers",
    "hil.campaign.recording": "hil.recording.recorder",
    "hil.campaign.recording_format": "hil.recording.format",
    "hil.campaign.replay": "hil.recording.replay",
    "hil.campaign.report": "hil.report.campaign",
    "hil.campaign.curves": "hil.report.curves",
    "hil.campaign.rig": "hil.campaign.rigs.rig",
    "hil.campaign.bench_rig": "hil.campaign.rigs.bench",
    "hil.campaign.bench_trials": "hil.campaign.rigs.trials",
    "hil.campaign.simulator_rig": "hil.campaign.rigs.simulator",
    "hil.station.settings": "hil.settings.bench",
    "hil.station.bench_file": "hil.settings.writing",
    "hil.station.calibrate": "hil.calibration.measure",
    "hil.station.calibration_file": "hil.calibration.file",
    "hil.station.response_file": "hil.files.response",
    "hil.station.power_sweeps": "hil.power_logs.files",
    "hil.station.power_sweeps_plot": "hil.report.power_loss",
    "hil.station.doctor.finding": "hil_drivers.findings",
    "hil.station.outcome_plot": "hil.report.outcome",
    "hil.station.track_plot": "hil.report.track",
    "hil.station.check": "hil._released.check",
    "hil.waveform.acquisition": "hil.waveform.timing",
    "hil.waveform.folding": "hil.waveform.integration",
}


class MovedModules(MetaPathFinder, Loader):
    """An old path gives the very module of the new one, so classes and state are shared."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


class ReleasedSounder:
    """What a function that is given to `Bench.listen` may call on its argument."""

    slots_per_sounding = 1

    def gather(self, slots: int) -> None:
        self.slots_per_sounding = slots

    def sound(self: Any, beams: Any) -> Any:
        return self.measure(beams, self.slots_per_sounding).y

    def require_sync(self) -> None:
        """A sounder exists only once the link has been acquired."""

    @property
    def offset_hz(self: Any) -> float:
        return float(self.link.clocks.offset_hz)


class ReleasedRecorder:
    """A `Recorder` also stands for its bench's air. What it takes is recorded as any capture is."""

    fed_back_as_asked = True

    def _on_air(self: Any, name: str, *arguments: Any) -> Any:
        with self._bench.announcing():
            return getattr(self._bench.air, name)(*arguments)

    def begin(self) -> None:
        self._on_air("begin")

    def take(self, transmission: Any, count: int) -> Any:
        return self._on_air("take", transmission, count)

    def end(self) -> None:
        self._on_air("end")

    def attending(self) -> Any:
        return self._on_air("attending")

    def restore_levels(self) -> None:
        self._on_air("restore_levels")

    @property
    def spent(self: Any) -> Any:
        return self._bench.air.spent

    @property
    def memory(self: Any) -> Any:
        return self._bench.air.memory

    @memory.setter
    def memory(self: Any, memory: Any) -> None:
        self._bench.air.memory = memory


class ReleasedProcedure:
    """What `Bench.procedure` returns also starts searches for `Bench.run`."""

    def on(self: Any, settings: Any, array: Any, change_slots: float | None = None) -> Any:
        conditions_of = import_module("hil.station.sounder").conditions_of
        beamformer = import_module("hil.beams.beamformer").Beamformer(array, settings.phase_bits)

        def make(snr_db: float, coherent: bool) -> Any:
            promised = conditions_of(settings, beamformer, snr_db)
            cost = promised.beam_change_slots if change_slots is None else change_slots
            return self.start(replace(promised, coherent=coherent, beam_change_slots=cost))

        return make

    def signed(self: Any, outcome: Any) -> Any:
        plugin = self.found.plugin
        return replace(outcome, method_sha256=plugin.sha256 if plugin else None)
