"""The bench file."""

import logging
import os
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from hil.beams import DEFAULT_PHASE_BITS
from hil.channel.models import MODELS
from hil.errors import InputError
from hil.files.codebooks import codebook_fingerprint, read_codebook
from hil.files.settings import read_toml, validated, with_overrides
from hil.limits import MAX_SNR_DB
from hil.link.settings import LinkSettings
from hil.waveform.frame import FrameFormat
from hil_drivers import plugins
from hil_drivers.capabilities import Role
from hil_drivers.firmware import firmware_dir
from hil_drivers.settings import Faults, Hardware, RotatorSettings, Section
from hil_drivers.settings.hardware import ROLES

BENCH_FORMAT = 1
PATH_KEYS = (
    "calibration",
    "emulator.channel",
    "emulator.response",
    "emulator.patterns",
    "array.codebook",
    "receive_array.codebook",
    "link.keys",
)
"""Settings that name a file. In a bench file they count from its folder."""
_SHARED_KEYS = (
    "board",
    "array.elements",
    "array.phase_bits",
    "radio.carrier_hz",
    "radio.sample_rate_hz",
    "transmitter.gain_db",
    "frame.symbol_samples",
    "frame.prefix_samples",
    "frame.reference_backoff_db",
    "frame.sync_every",
)
SHARED_UNLESS_USUAL: dict[str, tuple[object, ...]] = {
    "array.rows": (1,),
    "array.polarizations": (None, 2),
    "array.phase_levels": (None,),
    "array.beams": (None,),
    "array.end": (None, "transmitter"),
}
"""Keys that a greeting leaves out at these values, which a station that lacks them takes."""
CODEBOOK_KEY = "array.codebook"
"""Holds a fingerprint, which is compared only if both ends have a table and are not too old."""

_log = logging.getLogger("hil.files")


class EmulatorSettings(Section):
    snr_db: float = Field(default=10.0, ge=-MAX_SNR_DB, le=MAX_SNR_DB)
    """The paper's SNR: that of one slot after the matched filter, before any beam gain."""
    channel: str = "ricean"
    """ricean, single-path, street or a path file."""
    angle_deg: float | None = Field(default=None, ge=-90, le=90)
    """Turn every channel so that its strongest path leaves at this angle."""
    elevation_deg: float | None = Field(default=None, ge=-90, le=90)
    """The same for its elevation."""
    rx_angle_deg: float | None = Field(default=None, ge=-90, le=90)
    """The same for the angle at which it arrives."""
    boresight_deg: float = Field(default=0.0, ge=-360, le=360)
    """The azimuth that the array faces in a ray tracer's scene."""
    rx_boresight_deg: float | None = Field(default=None, ge=-360, le=360)
    """The same for a receive array, which faces the opposite way unless set."""
    seed: int = Field(default=0, ge=0, lt=2**64)
    """Fixes every channel and every sample."""
    response: str | None = None
    """A table of a measured array's response, to emulate in place of a line array."""
    patterns: str | None = None
    """A pattern table for an emulated codebook array, if not that of array.codebook."""
    faults: Faults = Faults()


class TransmitLimits(Section):
    """What this site may radiate. No override, campaign or peer takes the transmitter past it."""

    max_gain_db: float | None = None
    """The highest transmitter.gain_db, on the radio's own scale."""
    min_carrier_hz: float = Field(default=0.0, ge=0)
    """The lowest radio.carrier_hz."""
    max_carrier_hz: float = Field(default=300e9, gt=0)
    """The highest radio.carrier_hz."""

    def check(self, gain_db: float, carrier_hz: float) -> None:
        if self.max_gain_db is not None and gain_db > self.max_gain_db:
            raise InputError(
                f"transmitter.gain_db is {gain_db:g}, above limits.max_gain_db "
                f"({self.max_gain_db:g}); lower it."
            )
        if not self.min_carrier_hz <= carrier_hz <= self.max_carrier_hz:
            raise InputError(
                f"radio.carrier_hz is {carrier_hz:g}; keep it from limits.min_carrier_hz "
                f"({self.min_carrier_hz:g}) to limits.max_carrier_hz ({self.max_carrier_hz:g})."
            )


class BenchSettings(Hardware):
    format: int = BENCH_FORMAT
    """The version of this file's format."""
    sweep: Literal["burst", "stepped"] = "burst"
    """`burst` steps beams from chip RAM within one capture, and needs load pulses from the FPGA.
    `stepped` sets a beam and captures, one at a time, on any bench. It is the default with
    two arrays, and with devices other than ADI's."""
    clock: Literal["locked", "free"] = "locked"
    """`locked` if the two ends share a reference, `free` if each has its own."""
    calibration: str | None = None
    """A file that `hil calibrate` wrote."""
    frame: FrameFormat = FrameFormat()
    link: LinkSettings = LinkSettings()
    limits: TransmitLimits = TransmitLimits()
    emulator: EmulatorSettings = EmulatorSettings()

    @field_validator("format")
    @classmethod
    def _check_format(cls, version: int) -> int:
        if version != BENCH_FORMAT:
            raise ValueError(f"this beamhil reads format {BENCH_FORMAT}. Install a newer one")
        return version

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self.limits.check(self.transmitter.gain_db, self.radio.carrier_hz)
        if "backend" not in self.model_fields_set and any(self.section(r).uri for r in self.roles):
            raise ValueError(
                'a uri is given but no backend. Set backend = "pyadi" to drive the devices, or '
                '"emulated" to rehearse without them'
            )
        self._fill_defaults()
        if self.sweep == "burst" and (obstacle := self.capabilities.burst_obstacle):
            raise ValueError(f'{obstacle}; set sweep = "stepped"')
        return self

    def _fill_defaults(self) -> None:
        """Set the defaults that follow from other settings, before anyone sees the frozen model.

        Files that name no driver and have one array keep the defaults that they were written for.
        """
        drivers = {self.section(role).driver for role in self.roles_at("transmitter", "receiver")}
        if "sweep" not in self.model_fields_set and (drivers - {"", "adi"} or self.receive_array):
            object.__setattr__(self, "sweep", "stepped")
        frame = self.frame
        if drivers - {""} and "reference_backoff_db" not in frame.model_fields_set:
            frame = frame.model_copy(update={"reference_backoff_db": 0.0})
        object.__setattr__(self, "frame", frame.at_carrier(self.radio.carrier_hz))

    @property
    def pairs(self) -> tuple[int, int]:
        """How many polarizations receive and transmit."""
        return self.capabilities.pairs

    @property
    def call_limits_s(self) -> tuple[float, float]:
        """A hang is reported before the receiver's patience ends, and RF keeps to the watchdog."""
        other_s = 0.75 * self.link.patience_s
        on_air_s = min(self.link.watchdog_s, other_s)
        return max(on_air_s, self.device_timeout_s), max(other_s, self.device_timeout_s)

    @property
    def array_polarizations(self) -> int:
        return self.polarizations("array")

    @property
    def phase_bits(self) -> float:
        """The resolution of [array], as strategies take it. A codebook has none."""
        array = self.capabilities.arrays[0]
        return DEFAULT_PHASE_BITS if array.is_codebook else array.phase_bits

    @property
    def coherent(self) -> bool:
        """Whether slots keep their carrier phase. A burst's syncs restore it on any clock."""
        return self.clock == "locked" or self.sweep == "burst"

    @property
    def local_roles(self) -> tuple[Role, ...]:
        """The devices that the receiving station opens itself; `hil tx` has any others."""
        return self.roles_at("receiver", *(() if self.link.connect else ("transmitter",)))

    def missing_uris(self) -> list[str]:
        """Return the keys that the receiving station needs filled in."""
        return self.missing_addresses(*self.local_roles)

    def require_uris(self) -> None:
        if missing := self.missing_uris():
            lacking = (self.traits(r) for r in self.local_roles if self.missing_addresses(r))
            examples = {f'{each.address_key} = "{each.address_example}"' for each in lacking}
            raise InputError(
                f"the bench lacks {', '.join(missing)}. Give each, as in "
                f"{' or '.join(sorted(examples))}, in the file that `hil init` writes. With no "
                "board, use `hil emulate --write FILE`."
            )

    def check_travel(self, angle_deg: float) -> None:
        """Refuse an angle that the rotator cannot reach, before a run that would turn to it."""
        if self.rotator is None and not self.is_emulated:
            raise InputError("this bench has no rotator; add a [rotator] section with its port.")
        rotator = self.rotator or RotatorSettings()
        if not rotator.min_deg <= angle_deg <= rotator.max_deg:
            raise InputError(
                f"rotator_deg is {angle_deg:g}; keep it within the rotator's travel, "
                f"{rotator.min_deg:g} to {rotator.max_deg:g}."
            )

    def shared(self) -> dict[str, float | str]:
        """Return the settings on which the two stations must agree."""
        values: dict[str, Any] = {
            key: value
            for key in (*_SHARED_KEYS, *SHARED_UNLESS_USUAL)
            if (value := reduce(getattr, key.split("."), self))
            not in SHARED_UNLESS_USUAL.get(key, ())
        }
        if (table := self.array.codebook) and Path(table).exists():
            values[CODEBOOK_KEY] = codebook_fingerprint(table)
        return values


def profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted((firmware_dir() / "profiles").glob("*.toml"))}


def load_settings(
    bench: str | Path = "emulated", overrides: Mapping[str, Any] | None = None
) -> BenchSettings:
    """Read a built-in profile or a bench file, with `overrides` by dotted key. No device opens."""
    path = profiles().get(bench, Path(bench)) if isinstance(bench, str) else bench
    if not path.exists():
        raise InputError(
            f"there is no bench file or profile {str(bench)!r}. Give a TOML file, or one of "
            f"{', '.join(profiles())}."
        )
    if not (data := read_toml(path)):
        raise InputError(f"{bench} holds no setting. `hil init` writes a bench file.")
    overrides = dict(overrides or {})
    if "limits" in data and any(key.split(".")[0] == "limits" for key in overrides):
        raise InputError(f"{bench} sets [limits], which cannot be overridden; edit the file.")
    data = with_overrides(with_overrides(data, _anchored_paths(data, path.parent)), overrides)
    data = with_overrides(data, _codebook_sizes(data))
    source = f"{bench} with its overrides" if overrides else f"{bench}"
    settings = validated(BenchSettings, data, source)
    for slip in settings.unit_slips():
        _log.warning("%s", slip)
    return settings


def _anchored_paths(data: Mapping[str, Any], folder: Path) -> dict[str, str]:
    anchored = {}
    for key in PATH_KEYS:
        if (value := _text_at(data, key)) and not (key == "emulator.channel" and value in MODELS):
            portable = value.replace("\\", "/")  # the file may have been written on Windows
            anchored[key] = str(folder.absolute() / os.path.expanduser(portable))  # noqa: PTH111
    for role in ROLES:
        if driver := _text_at(data, f"{role}.driver"):
            anchored[f"{role}.driver"] = plugins.anchored(driver, folder)
    return anchored


def _codebook_sizes(data: Mapping[str, Any]) -> dict[str, int]:
    """Count each table's beams here, so that a recording or the other station needs no table."""
    sizes = {}
    for role in ("array", "receive_array"):
        if path := _text_at(data, f"{role}.codebook"):
            if not Path(path).exists():
                raise InputError(
                    f"there is no file {path}, which {role}.codebook names. Until `hil calibrate` "
                    f"has measured that table, give the number of beams as {role}.beams instead."
                )
            count = sizes[f"{role}.beams"] = len(read_codebook(path).names)
            if (given := data[role].get("beams")) not in (None, count):
                raise InputError(
                    f"{role}.beams is {given}, but {path} has {count} beams. Leave {role}.beams "
                    "out, or give the table of this array."
                )
    return sizes


def _text_at(data: Mapping[str, Any], key: str) -> str:
    value: Any = data
    for part in key.split("."):
        value = value.get(part) if isinstance(value, Mapping) else None
    return value if isinstance(value, str) else ""
