"""What a person can turn at any time, also during a run: the aim, and an emulator's scene."""

from dataclasses import asdict, dataclass
from typing import Any

from hil.beams.cuts import Axis, Cuts
from hil.channel.motion import moved
from hil.errors import InputError
from hil.station.emulation import Emulation
from hil_drivers.settings import Faults

_PACE_DEG = 0.25  # of a walk, at each step of a run
_SNR_RANGE_DB = -30.0, 50.0
_FAULTS: dict[str, tuple[str, Any]] = {
    "interference": ("An interferer in the band", "qpsk"),
    "overdrive_db": ("The receiver is overdriven", 30.0),
    "dead_chains": ("Receive chain H is dead", ("H",)),
    "swapped_iq": ("I and Q are swapped on H", ("H",)),
    "agc": ("The receiver's AGC is on", True),
    "sample_loss_rate": ("Samples are dropped", 0.5),
    "late_latch": ("The array latches late", True),
    "element_phase_deg": ("The array is uncalibrated", 90.0),
    "silent_transmitter": ("The transmitter's cable is loose", True),
    "hang": ("The array stops answering", "steer"),
}
"""Each switch's label, and the value that it gives to that setting of `emulator.faults`."""
_LABELS = {
    "angle_deg": "Angle",
    "elevation_deg": "Elevation",
    "rx_angle_deg": "Rx angle",
    "rx_elevation_deg": "Rx elev.",
}


@dataclass(frozen=True)
class Knob:
    id: str
    label: str = ""
    holder: str | None = None
    """The element that gets its control, unless the page has one already."""
    range: tuple[float, float, float] | None = None
    """The least, the most and the step of a slider. Without it, the knob is a switch."""
    unit: str = ""
    names: tuple[str, ...] | None = None
    """Of the stored beams that a slider counts."""


class Knobs:
    """The server's thread turns them, and the operator's reads them between steps."""

    def __init__(self, cuts: Cuts, emulation: Emulation | None) -> None:
        self._cuts = cuts
        self._knobs: dict[str, Knob] = {}
        self.values: dict[str, float | bool] = {}
        for axis in cuts.axes:
            self._add_aim(axis)
        if emulation:
            self._add_scene(emulation)
        self._staged: tuple[Emulation, dict[str, float | bool]] | None = None

    def described(self) -> list[dict[str, Any]]:
        return [asdict(knob) for knob in self._knobs.values()]

    def turn(self, name: str, value: float | bool) -> None:
        if not (knob := self._knobs.get(name)):
            raise InputError(f"this bench has no knob {name!r}; it has {', '.join(self._knobs)}.")
        if not knob.range and not isinstance(value, bool):
            raise InputError(f"{name} is {value!r}; give true or false.")
        if knob.range and not knob.range[0] <= value <= knob.range[1]:
            low, high, _ = knob.range
            raise InputError(f"{name} is {value!r}; give a number from {low:g} to {high:g}.")
        self.values[name] = value

    def aim(self) -> dict[str, float]:
        """Return the hand-set beam, as `Cuts.beam` takes it."""
        return {axis.name: self.values[f"aim-{axis.name}"] for axis in self._cuts.axes}

    def walk(self) -> None:
        """Take the emulated user a pace further, to and fro."""
        if self.values.get("walking") and (span := self._knobs["user-angle_deg"].range):
            angle_deg = self.values["user-angle_deg"]
            if not span[0] <= angle_deg + self._pace_deg <= span[1]:
                self._pace_deg *= -1
            self.values["user-angle_deg"] = angle_deg + self._pace_deg

    def stage(self, emulation: Emulation) -> bool:
        """Make the emulator show what the knobs say, and tell whether that changed anything."""
        values = {name: value for name, value in self.values.copy().items() if "aim-" not in name}
        if self._staged == (emulation, values):
            return False
        self._staged = emulation, values
        faults = {name: pair[values[f"fault-{name}"] > 0] for name, pair in self._faults.items()}
        if any(getattr(emulation.devices.faults, name) != faults[name] for name in faults):
            emulation.devices.set_faults(**faults)
        emulation.snr_db = values["user-snr_db"]
        angles = {axis.name: values[f"user-{axis.name}"] for axis in self._cuts.axes}
        if values["blocked"] != emulation.is_blocked:
            (emulation.block if values["blocked"] else emulation.unblock)()
        # Always from the first scene, or a path that the user crossed would be dragged along.
        emulation.set_scene(moved(self._paths, 1, **angles))
        return True

    def _add(self, knob: Knob, value: float | bool) -> None:
        self._knobs[knob.id], self.values[knob.id] = knob, value

    def _add_aim(self, axis: Axis) -> None:
        name, label = f"aim-{axis.name}", _LABELS[axis.name]
        if names := axis.beam_names:
            label = label.replace("Angle", "Beam").replace("angle", "beam")
            knob = Knob(name, label, "aims", (0, len(names) - 1, 1), names=names)
            self._add(knob, len(names) // 2)
        else:
            self._add(Knob(name, label, "aims", _sector(axis), "°"), 0.0)

    def _add_scene(self, emulation: Emulation) -> None:
        self._paths, self._pace_deg = emulation.paths, _PACE_DEG
        strongest = emulation.paths.strongest_angles()
        for axis, seen in zip(self._cuts.axes, Cuts(emulation.array).axes, strict=True):
            knob = Knob(f"user-{axis.name}", _LABELS[axis.name], "scene", _sector(seen), "°")
            self._add(knob, float(strongest.get(axis.name, 0.0)))
        span = min(_SNR_RANGE_DB[0], emulation.snr_db), max(_SNR_RANGE_DB[1], emulation.snr_db), 1
        self._add(Knob("user-snr_db", "Slot SNR", "scene", span, " dB"), emulation.snr_db)
        self._add(Knob("walking"), False)
        self._add(Knob("blocked"), False)
        self._faults: dict[str, tuple[Any, Any]] = {}
        for name, (label, faulty) in _FAULTS.items():
            given, sound = getattr(emulation.devices.faults, name), getattr(Faults(), name)
            self._faults[name] = sound, faulty if given == sound else given
            self._add(Knob(f"fault-{name}", label, "faults"), given != sound)


def _sector(axis: Axis) -> tuple[float, float, float]:
    return round(axis.places[0]), round(axis.places[-1]), _PACE_DEG
