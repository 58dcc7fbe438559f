"""Monte Carlo on matched-filter outputs, through the same strategies that a bench runs."""

from functools import lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_serializer, field_validator

from hil.alignment import Estimate, Strategy, check_rule, optimal_combining
from hil.alignment.registry import Method, find_method
from hil.beams import ArrayModel
from hil.beams.beamformer import Beamformer
from hil.channel.scoring import angle_errors_deg, best_codeword, full_csi_gain, rate_bps_hz, score
from hil.channel.source import Channels, ChannelSource, open_channel
from hil.core.loop import align, run_search
from hil.core.procedure import Procedure
from hil.core.sounder import Conditions
from hil.limits import MAX_SNR_DB, MAX_SOUNDINGS
from hil.ndarrays import Complex, Ints
from hil.simulation.arrays import Arrays, saved_ns
from hil.simulation.experiment import Experiment, Figures, generator
from hil.simulation.sounder import ModelSounder

BOUNDS = ("known-a", "full-csi")
"""Methods that are told part or all of the true channel, and so exist only in simulation."""

_PLUGGED_BLOCK_TRIALS = 10
"""A user's method takes trials one by one, so a larger block would gain nothing."""
_PAIRED_DRAW = 250
"""Paired channels are drawn so many at a time, whatever the size of a setting's blocks."""


class Simulation(Arrays, Experiment):
    """One setting of the simulator."""

    snr_db: float = Field(0.0, ge=-MAX_SNR_DB, le=MAX_SNR_DB)
    method: str | Method = "soft"
    """A user's may be given as a name or a callable, and is kept with its code."""
    soundings: int | None = Field(None, ge=1, le=MAX_SOUNDINGS)
    epsilon: float | None = Field(None, gt=0, lt=1)
    rule: str = "joint"
    channel: str = "ricean"
    boresight_deg: float = Field(0.0, ge=-360, le=360)
    """The azimuth that the array faces in a ray tracer's scene."""
    rx_boresight_deg: float | None = Field(None, ge=-360, le=360)
    clock: Literal["locked", "free"] = "locked"
    """On free clocks each slot has a random phase."""
    estimator: Literal["auto", "coherent", "phase-blind"] = "auto"
    """`auto` is the one that suits the clock."""
    snr_error_db: float = Field(0.0, ge=-MAX_SNR_DB, le=MAX_SNR_DB)
    """Added to the SNR that the strategy is told."""
    polarization_deg: float | None = Field(None, ge=-180, le=180)
    """The turn between the two ends; without it, or if "random", uniform from 0 to 90 degrees."""

    @field_validator("method", mode="before")
    @classmethod
    def _found(cls, method: Any) -> str | Method:
        if isinstance(method, str) and method in BOUNDS:
            return method
        found = find_method(method, BOUNDS)
        return found if found.plugin or found.options else found.name

    @field_serializer("method")
    def _by_name(self, method: str | Method) -> str:
        return method if isinstance(method, str) else method.name

    @field_validator("rule")
    @classmethod
    def _known_rule(cls, rule: str) -> str:
        return check_rule(rule)

    @field_validator("polarization_deg", mode="before")
    @classmethod
    def _random_is_unset(cls, turn: object) -> object:
        return None if turn == "random" else turn  # TOML has no null to sweep

    @property
    def _takes_batches(self) -> bool:
        return isinstance(self.method, str) or self.method.plugin is None

    def values_per_trial(self) -> int:
        self._source()
        array = self.array
        is_told_all = self.method == "full-csi"
        first_round = None if is_told_all else self._procedure(0).start(self._conditions()).ask()
        soundings = self.soundings or (0 if first_round is None else first_round.shape[-2])
        columns = np.prod([end.width for end in array.end_models])
        # In two angles, or with no phases to go by, the search holds more than the channel does.
        is_plain = len(array.factors) == 1 and array.phases_known
        searched = 0 if is_plain else array.space.size * max(soundings, 16) // 8
        return int(soundings + 4 * columns + searched)

    def block_trials(self) -> int:
        trials = super().block_trials()
        return trials if self._takes_batches else min(trials, _PLUGGED_BLOCK_TRIALS)

    def run_block(self, rng: np.random.Generator, first: int, trials: int) -> Figures:
        # Channels are drawn first, so one seed gives every method the same ones.
        numbers = range(first, first + trials)
        return self._run(self._source().draw_many(rng, numbers, slice(None)), rng)

    def run_paired(self, rng: np.random.Generator, first: int, trials: int, seed: int) -> Figures:
        parts = [
            self._source().draw_many(
                generator(seed, start, _PAIRED_DRAW),
                range(start, start + _PAIRED_DRAW),
                slice(max(first - start, 0), first + trials - start),
            )
            for start in range(first - first % _PAIRED_DRAW, first + trials, _PAIRED_DRAW)
        ]
        matrices = np.concatenate([part.matrices for part in parts])
        return self._run(Channels(matrices, _end_to_end([p.strongest for p in parts])), rng)

    def _run(self, drawn: Channels, rng: np.random.Generator) -> Figures:
        channels = drawn.matrices[:, : self.polarizations, : self.polarizations]
        if self.method == "full-csi":
            nothing = np.zeros(len(channels))
            rate = rate_bps_hz(full_csi_gain(channels, self.array), self.snr_db)
            unspent: Figures = dict.fromkeys(("miss_rate", "soundings", "rounds"), nothing)
            return {"gain": nothing + 1, "rate_bps_hz": rate, **unspent}
        if self._takes_batches:
            found = self._align(channels, rng)
        else:
            found = _end_to_end([self._align(channel, rng) for channel in channels])
        scored = score(
            channels,
            *(found[name] for name in ("weights", "tx_pol", "rx_pol")),
            snr_db=self.snr_db,
            array=self.array,
            phase_bits=self.bits,
            rx_weights=found.get("rx_weights"),
        )
        errors_deg = angle_errors_deg(found, drawn.strongest) if self.array.patterns_known else {}
        stated = {}
        if "miss_probability" in found:
            stated["mean_miss_probability"], true_deg = (
                found["miss_probability"],
                drawn.strongest["angle_deg"],
            )
            if self.array.patterns_known:
                stated["interval_coverage"] = (found["low_deg"] <= true_deg) & (
                    true_deg <= found["high_deg"]
                )
        return {
            "gain": scored.gain,
            "rate_bps_hz": scored.rate_bps_hz,
            "miss_rate": scored.miss,
            **stated,
            "soundings": found["soundings"],
            "rounds": found["rounds"],
            # A method that names no angle is as far off as can be.
            **{name: np.nan_to_num(error, nan=180) for name, error in errors_deg.items()},
        }

    def _align(self, channels: Complex, rng: np.random.Generator) -> Figures:
        """Align a batch or one trial. What is returned has a batch axis either way."""
        seed, conditions = rng.spawn(1)[0], self._conditions()
        amplitude = np.sqrt(10 ** (self.snr_db / 10) / self.polarizations)
        sounder = ModelSounder(
            conditions, amplitude * channels, rng, free_clock=self.clock == "free"
        )
        done = align(sounder, self._procedure(seed))
        best, rounds = done.verdict.estimate, sounder.rounds
        stated = {"miss_probability": best.miss_probability}
        stated["low_deg"], stated["high_deg"] = best.interval_deg
        if self.method == "known-a":
            best, stated = self._knowing_a(done.search, channels), {}
        found = best.angles._asdict() | {
            **{name: getattr(best, name) for name in ("weights", "rx_weights", "tx_pol", "rx_pol")},
            "soundings": np.broadcast_to(best.soundings, rounds.shape),
            "rounds": rounds,
            **stated,
        }
        batched = ... if rounds.ndim else None
        return {name: np.asarray(v)[batched] for name, v in found.items() if v is not None}

    def _conditions(self) -> Conditions:
        # A strategy takes each chain to have half the power; a lone chain has twice that.
        told_db = self.snr_db + self.snr_error_db + 10 * np.log10(2 / self.polarizations)
        is_suited = self.estimator == "auto"
        return Conditions(
            Beamformer(self.array, self.bits),
            pairs=(self.polarizations, self.polarizations),
            snr_db=float(np.clip(told_db, -MAX_SNR_DB, MAX_SNR_DB)),
            coherent=self.clock == "locked" if is_suited else self.estimator == "coherent",
            has_faults=False,
        )

    def _procedure(self, seed: np.random.Generator | int) -> Procedure:
        method = "soft" if self.method == "known-a" else self.method
        return Procedure(method, self.soundings, self.epsilon, self.rule, seed)

    def _knowing_a(self, search: Strategy, channels: Complex) -> Estimate:
        """With several paths, A is what the channel shows through its best codeword."""
        beams = self.array.expanded(best_codeword(channels, self.array, self.bits)[1])
        seen = search.observed()
        return optimal_combining(
            seen.y,
            seen.beams,
            np.einsum("tabn,tn->tab", channels, beams),
            coherent=seen.coherent,
            array=self.array,
            phase_bits=self.bits,
        )

    def _source(self) -> ChannelSource:
        turns_deg = self.polarization_deg, self.boresight_deg, self.rx_boresight_deg
        return _open_channel(self.channel, self.array, *turns_deg, saved_ns(self.channel))


def drive(
    search: Strategy, channels: Complex, rng: np.random.Generator, *, free_clock: bool = False
) -> Ints:
    """Run `search` on channels as `ModelSounder` takes them, and return each trial's rounds."""
    told = search.search
    beamformer = Beamformer(told.array, told.phase_bits)
    conditions = Conditions(beamformer, told.pairs, told.snr_db or 0.0, told.coherent)
    sounder = ModelSounder(conditions, channels, rng, free_clock=free_clock)
    run_search(sounder, search)
    return sounder.rounds


def _end_to_end(parts: list[Figures]) -> Figures:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@lru_cache(maxsize=8)
def _open_channel(
    channel: str,
    array: ArrayModel,
    polarization_deg: float | None,
    boresight_deg: float,
    rx_boresight_deg: float | None,
    _saved_ns: int | None,
) -> ChannelSource:
    """Read a path file once for all its blocks, and again if it has been saved since."""
    return open_channel(
        channel,
        array,
        polarization_deg=polarization_deg,
        boresight_deg=boresight_deg,
        rx_boresight_deg=rx_boresight_deg,
    )
