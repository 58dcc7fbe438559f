"""One snapshot of the channel: its paths, its statistics, and how good any beam is on it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hil.channel.scoring import MISS_RATIO, codeword_gains, score
from hil.core.sounder import Alert
from hil.measuring.delays import delay_spread
from hil.measuring.layout import Layout
from hil.measuring.paths import (
    DYNAMIC_RANGE,
    FoundPaths,
    angle_delay_profile,
    find_paths,
    paths_from_powers,
)
from hil.measuring.stitching import advanced
from hil.measuring.sweeping import Swept
from hil.ndarrays import Complex, Real
from hil.waveform.response import impulse_response
from hil.waveform.sync import power

_LEAST_EXPLAINED = 0.8  # of the energy; element phases that are 27 degrees off, RMS, leave this
_MOST_MISFIT = 0.02  # of the energy; it may bias a score by as much
_MISFIT_OVER_NOISE = 3.0  # faint captures lose unequal shares to phase noise, or go undetected
_SHORTFALL = 10 ** (1 / 10)

_INACCURATE = Alert(
    "inaccurate",
    "the channel is known less well than was asked for; see accuracy_db. Raise the power, or "
    "--max-listen-s.",
)
MOVED = Alert(
    "channel-moved",
    "captures that should agree do not, so the channel moved during a snapshot, or the bench does "
    "not repeat. Keep the room still, and run `hil doctor`.",
)
_UNEXPLAINED = Alert(
    "model-misfit",
    "a few paths through the array model do not explain the channel, so paths may be missing or "
    "wrong; the channel itself and scores still hold. Run `hil calibrate`.",
)


class Rating(NamedTuple):
    """A beam on a measured channel. The first two mean what `gain` and `miss` do on a true one."""

    gain: float
    miss: bool
    level_db: float
    """Over the noise, as `LinkQuality.level_db` reads it."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Gains are in standard deviations of one slot's noise. The strongest path has no delay."""

    layout: Layout = field(repr=False)
    swept: Swept = field(repr=False)
    paths: FoundPaths
    alerts: tuple[Alert, ...] = ()
    beam_changes: int = 0
    listened_s: float = 0.0
    time_s: float = 0.0
    """Since the series began."""
    rotator_deg: float | None = None

    @classmethod
    def of(cls, layout: Layout, swept: Swept, accuracy: float) -> Self:
        """Find the paths, and say what is wrong with a sweep that aimed at `accuracy`."""
        array, cycles = layout.array, layout.cycles
        paths = FoundPaths.none(array, math.prod(layout.pairs))
        found = cls(layout, swept, paths)
        if not layout.has_codebook:
            variance = swept.variance.mean(axis=-1).ravel()
            calibrated = found.calibrated(swept.response)
            paths = find_paths(calibrated, variance, cycles, swept.delays, array)
            zero = np.append(paths.delays, swept.delays)[0]
            paths = replace(paths, delays=paths.delays - zero)
            swept = replace(
                swept,
                response=advanced(swept.response, cycles, zero),
                denoised=advanced(swept.denoised, cycles, zero),
                delays=swept.delays - zero,
            )
        elif array.patterns_known:
            outputs = found.by_beam(swept.carrier[..., None]).reshape(len(layout.sweep), -1)
            powers = found.beam_powers.sum(axis=(1, 2))
            paths = paths_from_powers(outputs, powers, layout.sweep, array)
        found = cls(layout, swept, paths)
        wrong = {
            _INACCURATE: swept.noise > _SHORTFALL * accuracy,
            MOVED: swept.misfit > max(_MISFIT_OVER_NOISE * swept.noise, _MOST_MISFIT),
            _UNEXPLAINED: not found.fits_model,
        }
        return replace(found, alerts=tuple(alert for alert, is_so in wrong.items() if is_so))

    @classmethod
    def of_outage(cls, layout: Layout, alert: Alert) -> Self:
        """Return one that holds NaN, to keep its place in a series."""
        unknown = np.full((*layout.pairs, len(layout.sweep), len(layout.cycles)), np.nan + 0j)
        narrow = unknown[..., 0]
        swept = Swept(unknown, unknown, narrow, narrow.real, np.zeros(1), math.nan, math.nan)
        return cls(layout, swept, FoundPaths.none(layout.array, math.prod(layout.pairs)), (alert,))

    def calibrated(self, channel: Complex) -> Complex:
        """Return (receive, transmit, columns, n) as (pairs, columns, n) in the model's terms."""
        corrected = channel * self.layout.columns(self.layout.correction)[..., None]
        return corrected.reshape(-1, *channel.shape[2:])

    def by_beam(self, channel: Complex) -> Complex:
        """Return (receive, transmit, columns, n) as the (beams, receive, transmit, n) outputs."""
        columns = self.layout.columns(self.layout.sent(self.layout.sweep))
        return np.moveaxis(np.moveaxis(columns, 0, 2) @ channel, 2, 0)

    @cached_property
    def beam_powers(self) -> Real:
        """(beams, receive, transmit): over the whole band."""
        powers: Real = power(self.by_beam(self.swept.denoised)).mean(axis=-1)
        return powers

    @cached_property
    def diffuse(self) -> Complex:
        """(pairs, columns): what the paths leave of the channel at the carrier, less its noise."""
        carrier = self.calibrated(self.swept.carrier[..., None])
        left = (carrier - self.paths.response(self.layout.array, np.zeros(1)))[..., 0]
        # A remainder no larger than twice the error is more likely that than scatter.
        noise = self.swept.noise * power(carrier).sum()
        share = noise / max(power(left).sum(), 1e-300)
        return left * (1 - share if share < 0.5 else 0.0)

    @property
    def fits_model(self) -> bool:
        if self.layout.has_codebook:
            return True
        return bool(power(self.diffuse).sum() < (1 - _LEAST_EXPLAINED) * self._energy)

    @property
    def accuracy_db(self) -> float:
        """The estimated error of the channel at the carrier, over its power."""
        return _db(self.swept.noise + self.swept.misfit)

    def angle_delay_profile(self) -> tuple[Real, Real]:
        """Return angles in degrees, and (angles, `layout.delays`) powers over the noise in dB."""
        layout = self.layout
        taper = np.hamming(len(layout.cycles))
        tapered = self.calibrated(self.swept.response) * taper / taper.mean()
        taps = impulse_response(tapered, layout.cycles, layout.delays)
        sines, powers = angle_delay_profile(taps, layout.array)
        return np.degrees(np.arcsin(sines)), 10 * np.log10(powers + 1e-12)

    def path_figures(self) -> dict[str, Real]:
        """Return, by name, each figure of the paths that this bench can give."""
        layout, paths = self.layout, self.paths
        if not layout.array.patterns_known:
            return {}
        angles = layout.array.angles_of(paths.directions)._asdict()
        figures = {name: angle for name, angle in angles.items() if angle is not None}
        if not layout.has_codebook:
            figures["delay_ns"] = 1e9 * paths.delays / layout.sample_rate_hz
        return figures | {"level_db": 10 * np.log10(paths.energies / paths.energies[:1])}

    def statistics(self) -> dict[str, float]:
        """Return those that this bench can give. Spreads are RMS, weighted by power."""
        layout, paths, energies = self.layout, self.path_figures(), self.paths.energies
        by_pair = power(self.swept.denoised).mean(axis=(2, 3))
        # Each pair delivers rho / 4 on average: half the power, and |alpha|^2 = 1/2.
        figures = {"snr_db": _db(4 * by_pair.mean()), "accuracy_db": self.accuracy_db}
        if not layout.has_codebook:
            spread = delay_spread(
                self.swept.denoised, layout.cycles, self.swept.delays, DYNAMIC_RANGE
            )
            figures["rms_delay_spread_ns"] = 1e9 * spread / layout.sample_rate_hz
        if "angle_deg" in paths:
            figures["angular_spread_deg"] = _spread(paths["angle_deg"], energies)
        if "delay_ns" in paths:
            rest = energies[1:].sum() + power(self.diffuse).sum() / len(layout.sweep)
            strongest = energies[0] if len(energies) else math.nan
            figures["k_factor_db"] = _db(strongest / max(rest, DYNAMIC_RANGE * strongest))
        if by_pair.size > 1:
            is_co = np.equal(*np.indices(by_pair.shape))
            figures["xpd_db"] = _db(by_pair[is_co].mean()) - _db(by_pair[~is_co].mean())
        return figures

    def rate(self, beam: Complex, tx_pol: Complex, rx_pol: Complex) -> Rating:
        """Judge a (width,) row of the array model as it would be sent, on these polarizations."""
        layout, array = self.layout, self.layout.array
        beam = layout.beamformer.sent(beam)
        columns = layout.columns(layout.sent(beam))
        # What calibration makes the polarizations differ by moves into the channel.
        channel = self.swept.carrier * np.exp(1j * np.angle(columns * array.expanded(beam).conj()))
        weights, rx_weights = array.ends(beam)
        bits = layout.beamformer.phase_bits
        scored = score(
            channel,
            weights,
            tx_pol,
            rx_pol,
            snr_db=0,
            array=array,
            phase_bits=bits,
            rx_weights=rx_weights,
        )
        ours, *others = codeword_gains(channel, array.expanded(np.vstack([beam, *self._rivals()])))
        band = np.einsum("a,abcf,abc,b->f", rx_pol.conj(), self.swept.denoised, columns, tx_pol)
        return Rating(
            float(scored.gain),
            bool(scored.miss or ours < MISS_RATIO * max(others, default=0)),
            _db(2 * power(band).mean()),  # a data symbol has the power of both polarizations
        )

    def as_record(self) -> dict[str, Any]:
        """Return the JSON object of `hil measure`."""
        figures = self.path_figures()
        if figures:
            figures.setdefault("delay_ns", np.full(len(self.paths.delays), None))
        by_path = zip(*(values.tolist() for values in figures.values()), strict=True)
        return {
            "time_s": self.time_s,
            **({} if self.rotator_deg is None else {"rotator_deg": self.rotator_deg}),
            "paths": [dict(zip(figures, path, strict=True)) for path in by_path],
            **{name: None if math.isnan(it) else it for name, it in self.statistics().items()},
            "beam_changes": self.beam_changes,
            "listened_s": self.listened_s,
            "warnings": [alert.text for alert in self.alerts],
            "warning_codes": [alert.code for alert in self.alerts],
        }

    @property
    def _energy(self) -> float:
        return float(power(self.swept.carrier).sum())

    def _rivals(self) -> list[Complex]:
        """Return beams that the fine codebook may lack: the model or its sector may be wrong."""
        layout, array = self.layout, self.layout.array
        if self.fits_model:
            return (
                []
                if layout.has_codebook
                else [*layout.beamformer.toward(self.paths.directions[:1])]
            )
        strongest = self.calibrated(self.swept.denoised).mean(axis=-1)
        matched = np.linalg.svd(strongest, full_matrices=False)[2][0].conj()
        if len(array.end_models) > 1:
            rx, _, tx = np.linalg.svd(matched.reshape(-1, array.end_models[0].width))
            matched = array.joined(tx[0], rx[:, 0])
        return [layout.beamformer.sent(matched)]


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio + 1e-12)


def _spread(values: Real, weights: Real) -> float:
    if not len(values):
        return math.nan
    return float(np.sqrt(np.cov(values, aweights=weights, ddof=0)))
