"""Beam alignment for dual-polarized millimetre-wave arrays, on a bench or an emulator.

The names below load on first use, which keeps the command line quick to start.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from hil._released import MovedModules
from hil.errors import (
    BeamWarning,
    DeviceError,
    HilError,
    InputError,
    LinkError,
    NoSyncError,
    RunError,
    StoppedError,
)

if TYPE_CHECKING:
    from hil.alignment import Estimate, Strategy, estimate, plan, strategy
    from hil.beams import (
        ArrayModel,
        ArrayPair,
        CalibratedArray,
        CodebookArray,
        IdealArray,
        MeasuredArray,
        PlanarArray,
        sweep_beams,
    )
    from hil.calibration.file import load_calibration
    from hil.calibration.measure import calibrate
    from hil.campaign.runner import run_campaign, run_trial
    from hil.channel.motion import Blockage, Motion
    from hil.channel.paths import Paths
    from hil.core.sounder import Measurement
    from hil.events import Event
    from hil.measuring.dataset import MeasuredChannel, open_measured
    from hil.modem.result import ModemResult
    from hil.recording.recorder import Recorder
    from hil.recording.replay import Recording, replay
    from hil.report.campaign import write_report
    from hil.simulation.simulate import simulate
    from hil.station.bench import Bench, open_bench
    from hil.station.outcome import Outcome
    from hil.station.track import Track, TrackStep, track
    from hil.waveform import Sync, find_sync

__all__ = [
    "ArrayModel",
    "ArrayPair",
    "BeamWarning",
    "Bench",
    "Blockage",
    "CalibratedArray",
    "CodebookArray",
    "DeviceError",
    "Estimate",
    "Event",
    "HilError",
    "IdealArray",
    "InputError",
    "LinkError",
    "MeasuredArray",
    "MeasuredChannel",
    "Measurement",
    "ModemResult",
    "Motion",
    "NoSyncError",
    "Outcome",
    "Paths",
    "PlanarArray",
    "Recorder",
    "Recording",
    "RunError",
    "StoppedError",
    "Strategy",
    "Sync",
    "Track",
    "TrackStep",
    "calibrate",
    "estimate",
    "find_sync",
    "load_calibration",
    "open_bench",
    "open_measured",
    "plan",
    "replay",
    "run_campaign",
    "run_trial",
    "simulate",
    "strategy",
    "sweep_beams",
    "track",
    "write_report",
]

_HOMES = {
    "hil.alignment": ("Estimate", "Strategy", "estimate", "plan", "strategy"),
    "hil.beams": (
        "ArrayModel",
        "ArrayPair",
        "CalibratedArray",
        "CodebookArray",
        "IdealArray",
        "MeasuredArray",
        "PlanarArray",
        "sweep_beams",
    ),
    "hil.measuring.dataset": ("MeasuredChannel", "open_measured"),
    "hil.recording.recorder": ("Recorder",),
    "hil.recording.replay": ("Recording", "replay"),
    "hil.calibration.file": ("load_calibration",),
    "hil.calibration.measure": ("calibrate",),
    "hil.channel.motion": ("Blockage", "Motion"),
    "hil.channel.paths": ("Paths",),
    "hil.core.sounder": ("Measurement",),
    "hil.modem.result": ("ModemResult",),
    "hil.events": ("Event",),
    "hil.station.track": ("Track", "TrackStep", "track"),
    "hil.report.campaign": ("write_report",),
    "hil.campaign.runner": ("run_campaign", "run_trial"),
    "hil.simulation.simulate": ("simulate",),
    "hil.station.bench": ("Bench", "open_bench"),
    "hil.station.outcome": ("Outcome",),
    "hil.waveform": ("Sync", "find_sync"),
}

sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> Any:
    if name == "testing":
        return import_module("hil.testing")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(home), name)
            return globals()[name]
    raise AttributeError(f"module 'hil' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
