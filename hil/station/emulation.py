"""Sets the emulator's scene from the bench settings, and scores against it. Only this sees both."""

from dataclasses import replace
from typing import Any

import numpy as np

from hil.beams import ArrayModel, CodebookArray, MeasuredArray, quantise
from hil.channel import motion
from hil.channel.paths import ANGLES, Paths
from hil.channel.scoring import score
from hil.channel.source import open_channel, sectors_deg
from hil.errors import InputError
from hil.files.response import read_response
from hil.ndarrays import Complex
from hil.settings.arrays import joined_ends, nominal_end
from hil.settings.bench import BenchSettings
from hil.station.outcome import Truth
from hil_drivers import emulator
from hil_drivers.capabilities import ArrayRole
from hil_drivers.emulator.antenna import Response, even_patterns

_ARRAY_FAULTS = {"element_phase_deg", "true_spacing_wavelengths", "reversed_elements"}


class Emulation:
    """An emulated bench, showing the first channel of the settings' seed."""

    def __init__(self, settings: BenchSettings) -> None:
        self._settings = settings
        self.snr_db = settings.emulator.snr_db
        """Of one slot. A change shows from the next `set_scene` on."""
        ends, responses = zip(
            *(_true_end(settings, it) for it in settings.array_roles), strict=True
        )
        self.array = joined_ends(settings, ends)
        """The model of the emulated arrays, without their faults."""
        self.devices = emulator.EmulatedBench(
            settings,
            settings.emulator.faults,
            responses[0],
            receive_response=responses[1] if settings.receive_array else None,
        )
        self._channels = open_channel(
            settings.emulator.channel,
            self.array,
            boresight_deg=settings.emulator.boresight_deg,
            rx_boresight_deg=settings.emulator.rx_boresight_deg,
        )
        self.start_trial(settings.emulator.seed, 0)

    def start_trial(self, seed: int, index: int) -> None:
        """Draw channel number `index`. From here on, every sample follows from the arguments."""
        self.trial, self._scenes = (seed, index), 0
        self._losses_db: dict[motion.PathChoice, float] = {}
        paths = self._channels.draw(np.random.default_rng([seed, index]), index)
        drawn, strongest = paths.angles(), paths.strongest_angles()
        turned: dict[str, Any] = {
            name: np.clip(
                drawn.get(name, 0 * paths.angle_deg) + wanted_deg - strongest.get(name, 0), -90, 90
            )
            for name in ANGLES
            if (wanted_deg := getattr(self._settings.emulator, name, None)) is not None
        }
        self.set_scene(replace(paths, **turned))

    def move(self, path: int = 1, **angles_deg: float) -> None:
        """Put a path, counted from the strongest, at `angle_deg` or other angles of a result."""
        self.set_scene(motion.moved(self._clear_paths, path, **angles_deg))

    def block(self, path: motion.PathChoice = 1, loss_db: float = 25.0) -> None:
        """Stand in a path, or in "all", until `unblock` or the next trial."""
        motion.blocked(self._clear_paths, {path: loss_db})  # refuses bad input before it is kept
        self._losses_db[path] = loss_db
        self.set_scene(self._clear_paths)

    def unblock(self) -> None:
        self._losses_db.clear()
        self.set_scene(self._clear_paths)

    @property
    def is_blocked(self) -> bool:
        return any(self._losses_db.values())

    def set_scene(self, paths: Paths) -> None:
        self._clear_paths = paths
        self.paths = paths = motion.blocked(paths, self._losses_db) if self.is_blocked else paths
        self._scenes += 1
        # The matched filter collects `reference_energy` samples of each chain's half of rho.
        gain_db = 10 * np.log10(2 * self._settings.frame.reference_energy)
        self.devices.set_scene(
            emulator.Paths(
                delay_s=paths.delay_s.astype(float),
                gains=paths.gains.astype(complex),
                **{name: angles.astype(float) for name, angles in paths.angles().items()},
            ),
            full_scale_snr_db=self.snr_db - gain_db,
            seed=[*self.trial, self._scenes],
        )

    @property
    def true_angle_deg(self) -> float:
        return self.true_angles()["true_angle_deg"]

    def true_angles(self) -> dict[str, float]:
        """Return the strongest path's angles as the arrays see them now, under a result's keys."""
        angles = {name: float(angle) for name, angle in self.paths.strongest_angles().items()}
        angles["angle_deg"] -= self.devices.rotator_angle_deg
        seen = self.array.angles_of(self.array.direction_of(**angles))._asdict()
        if not angles.get("elevation_deg"):  # exact, and right behind the array too
            seen["angle_deg"] = angles["angle_deg"]
        return {f"true_{name}": float(angle) for name, angle in seen.items() if angle is not None}

    def score(self, tx_pol: Complex, rx_pol: Complex) -> Truth:
        """Judge the beam that is latched in the chips, not the one that was meant to be."""
        devices, settings = self.devices, self._settings
        channel: Complex = devices.true_channel()
        weights: Complex = devices.applied_weights()
        if not settings.capabilities.transmit_array:  # its rows are the receiving polarizations
            channel, weights = _received_by(channel, weights)
        result = score(
            channel.reshape(*channel.shape[:2], -1),
            weights,
            tx_pol,
            rx_pol,
            snr_db=self.snr_db,
            array=self.array,
            phase_bits=settings.phase_bits,
            per_polarization=True,
            rx_weights=devices.applied_weights("receive_array") if settings.receive_array else None,
        )
        miss = bool(result.miss) or (self._model_is_off() and self._misses_true_beam())
        return Truth(gain=float(result.gain), miss=miss, **self.true_angles())

    def _model_is_off(self) -> bool:
        """Tell whether the model's best beam may itself be far from the best that there is."""
        faults = self.devices.faults.model_dump(include=_ARRAY_FAULTS)
        angles = self.true_angles()
        return any(faults.values()) or not all(
            low <= angles[f"true_{name}"] <= high
            for name, (low, high) in sectors_deg(self.array).items()
        )

    def _misses_true_beam(self) -> bool:
        arrays, channel = self._settings.capabilities.arrays, self.devices.true_channel()
        latched, matched = [], []
        for array in arrays:
            latched.append(self.devices.applied_weights(array.role))
            matched.append(
                latched[-1]
                if array.is_codebook
                else quantise(self.devices.matched_weights(array.role), array.phase_bits)
            )
        alone = "abn,bn->ab" if self._settings.capabilities.transmit_array else "abn,an->ab"
        joining = "abmn,bn,am->ab" if len(arrays) == 2 else alone
        reached, possible = (
            np.linalg.norm(np.einsum(joining, channel, *beams), 2) for beams in (latched, matched)
        )
        return bool(reached**2 < possible**2 / 2)


def _received_by(channel: Complex, weights: Complex) -> tuple[Complex, Complex]:
    """Return one beam for both polarizations, with what H's differs by moved into the channel."""
    return channel * np.exp(1j * np.angle(weights * weights[0].conj()))[:, None], weights[:1]


def _true_end(settings: BenchSettings, role: ArrayRole) -> tuple[ArrayModel, Response | None]:
    """Return an emulated array's model, and the table that the emulator follows, if any."""
    array, is_first = settings.array_settings(role), role == "array"
    response = settings.emulator.response if is_first else None
    patterns = settings.emulator.patterns if is_first else None
    if response and (array.is_codebook or array.rows > 1):
        raise InputError(
            "emulator.response is one cut of a line of phased elements. Leave it out for a panel; "
            "for a codebook, give emulator.patterns."
        )
    if patterns and not array.is_codebook:
        raise InputError("emulator.patterns needs a codebook array; set array.beams.")
    if response:
        angles_deg, rows = read_response(response)
        measured = angles_deg.astype(float), rows.astype(complex)
        return MeasuredArray(*measured), measured
    if array.is_codebook and not (patterns or array.codebook):
        return CodebookArray(array.levels, *even_patterns(array), array.sector_deg), None
    model = nominal_end(array.model_copy(update={"codebook": patterns or array.codebook}))
    if isinstance(model, CodebookArray):
        return model, (np.asarray(model.angles_deg), np.asarray(model.patterns, complex))
    return model, None
