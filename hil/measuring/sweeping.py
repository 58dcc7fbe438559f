"""Which beams to capture, and for how long, until the channel is known to a stated accuracy.

What one capture holds is coherent. So one polarization is held on a beam as the reference for phase
and timing while the other sweeps, and then they swap: 2N captures for N elements. Where there is no
reference to hold, sweeps behind random phase masks allow phase retrieval.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from hil.measuring.delays import DelayFit, fit_delays
from hil.measuring.layout import Layout
from hil.measuring.stitching import Captures, advanced, best_shifts
from hil.ndarrays import Complex, Flags, Real
from hil.waveform.response import impulse_response
from hil.waveform.sync import power

_USUAL_PATHS = 3  # each brings a tap's noise to the carrier; a further sweep makes up for more
REFERENCE_ENERGY = 150.0  # in noise variances: a phase to 0.06 rad, and timing in a 9 dB fade
_CLEAR = 25.0  # noise variances; no beam's noise reaches it at any delay, in a million snapshots
_MASKED_SWEEPS = 5
_MARGIN = 1.25  # on the dwell of the last sweep, whose aim rests on estimates


class Captured(NamedTuple):
    """Some beams' captures, scaled so that the noise of one slot has a variance of 1."""

    response: Complex
    """(beams, receive, transmit, frequencies): 0 where the signal was too faint to be timed."""
    variance: Real
    """(beams,): of one tap of a CIR."""


class Probe(Protocol):
    """What a sweep needs of a bench."""

    @property
    def level(self) -> float:
        """The SNR of one slot through a gain of 1, summed over the pairs."""

    @property
    def beam(self) -> Complex:
        """(width,): a beam on which the link has been detected."""

    def dwell_that_fits(self, captures: int) -> int:
        """Return the most slots for each of so many captures, within the time that is left."""

    def capture(self, beams: Complex, dwell: int) -> Captured:
        """Step through (beams, 2, width)."""


@dataclass(frozen=True, eq=False)
class Swept:
    """The channel, with the noise of one slot at a variance of 1."""

    response: Complex
    """(receive, transmit, columns, frequencies), as it was measured."""
    denoised: Complex
    """The same, with only the delays that stand clear of the noise."""
    carrier: Complex
    """(receive, transmit, columns)."""
    variance: Real
    """(receive, transmit, columns): of one tap of `response`."""
    delays: Real
    """Where its energy lies, in samples."""
    noise: float
    """The error of `carrier` that a longer dwell would lessen, as a share of its energy."""
    misfit: float
    """The share by which captures that should agree do not."""


def sweep_channel(probe: Probe, layout: Layout, accuracy: float) -> Swept:
    """Measure H to a mean squared error of `accuracy`, as a share of its energy."""
    # Nothing ties one stored beam's phase to another's, so each has a part of H to itself.
    _, owners = np.unique(layout.sweep[:, ~layout.is_phased].real, axis=0, return_inverse=True)
    parts = [_Part(probe, layout, layout.sweep[owners == each]) for each in np.unique(owners)]
    for done, part in enumerate(parts):
        part.measure(accuracy, len(parts) - done)
    swept = _assembled(parts, layout)
    if swept.noise > accuracy and probe.dwell_that_fits(len(layout.sweep)):
        has_had = np.median(1 / swept.variance)
        for done, part in enumerate(parts):
            part.add_sweep(_MARGIN * has_had * (swept.noise / accuracy - 1), len(parts) - done)
        swept = _assembled(parts, layout)
    return swept


class _Part:
    """The columns of H that one choice of stored beams reaches: on phased arrays, all of them."""

    def __init__(self, probe: Probe, layout: Layout, sweep: Complex) -> None:
        self._probe, self._layout, self._sweep = probe, layout, sweep
        self._masks = np.random.default_rng(0)  # the same each time, so that a recording replays
        self.reached = np.flatnonzero(layout.array.expanded(sweep).any(axis=0))
        self._outputs: list[Captures] = []
        """One for all pairs, or one for each output of a transmitter that sends them in turn."""

    def measure(self, accuracy: float, parts_left: int) -> None:
        """Give every column the dwell that `accuracy` calls for, as far as the time allows."""
        layout, count = self._layout, len(self._sweep)
        splits = layout.splits() if count > 1 else []
        sweeps = len(splits) or (1 + _MASKED_SWEEPS if count > 1 else 0)
        most = self._probe.dwell_that_fits((1 + sweeps * count) * parts_left)
        anchor = layout.sent(np.where(layout.is_phased, self._probe.beam, self._sweep[0]))
        self._outputs = self._capture(anchor[None], min(max(self._dwells(accuracy)), most))
        wanted, timing = self._dwells(accuracy)  # the level is known better now
        if count == 1 or not any(each.response.any() for each in self._outputs):
            return
        if splits and self._sweep_beside_references(anchor, splits, wanted, most):
            return
        beams = [self._masked() for _ in range(_MASKED_SWEEPS)]
        beams += [] if splits else [layout.sent(self._sweep)]
        most = self._probe.dwell_that_fits(len(beams) * count * parts_left)
        dwell = min(max(wanted / _MASKED_SWEEPS, timing), most)
        self._outputs = [_retrieved(each) for each in self._capture(np.vstack(beams), dwell)]

    def add_sweep(self, dwell: float, parts_left: int) -> None:
        """Sweep all polarizations at once. What is known of H is the reference by now."""
        if most := self._probe.dwell_that_fits(len(self._sweep) * parts_left):
            dwell = min(max(dwell, REFERENCE_ENERGY / self._probe.level), most)
            outputs = zip(self._outputs, self._capture(self._masked(), dwell), strict=True)
            self._outputs = [known.joined(new).settled() for known, new in outputs]

    def result(self) -> tuple[Complex, Real, DelayFit, float, float]:
        """Return H, its variance, its delays, and the shares of `phase_error` and of `misfit`."""
        first, cycles = self._outputs[0].channel, self._layout.cycles
        # Each output has a timing of its own, but the paths are the same.
        responses = [
            advanced(each.channel, cycles, best_shifts(_cross(each.channel, first), cycles))
            for each in self._outputs
        ]
        response = np.stack(responses, axis=1)
        variance = np.stack([_variance(each) for each in self._outputs], axis=1)
        fit = fit_delays(response, variance, cycles, self._layout.delays[-1])
        shares = np.array([power(each).sum() for each in responses]) + 1e-300
        errors = [
            (each.phase_error(basis) * (len(self._sweep) > 1), each.misfit(basis))
            for each in self._outputs
            for basis in [fit.basis if len(self._outputs) == 1 else self._fit(each).basis]
        ]
        phase_error, misfit = np.average(errors, axis=0, weights=shares)
        shape = *self._layout.pairs, len(self._sweep)
        return response.reshape(*shape, -1), variance.reshape(shape), fit, phase_error, misfit

    def _dwells(self, accuracy: float) -> tuple[float, float]:
        """Return the slots that a column needs in all, and those that time a wide beam."""
        energy = math.prod(self._layout.pairs) * _USUAL_PATHS / accuracy
        return energy / self._probe.level, REFERENCE_ENERGY / self._probe.level

    def _sweep_beside_references(
        self, anchor: Complex, splits: list[Flags], wanted: float, most: int
    ) -> bool:
        """Take the splits in the order of their references. False if one that matters has none."""
        sweep, (known,) = self._layout.sent(self._sweep), self._outputs
        choices, left = np.vstack([anchor[None], sweep]), list(splits)
        while left:
            levels = np.array([self._known_levels(known, choices, ~each) for each in left])
            turn, held = np.unravel_index(levels.argmax(), levels.shape)
            swept, level = left.pop(int(turn)), levels.max()
            if not level and self._known_levels(known, choices, swept).any():
                return False
            dwell = max(wanted, REFERENCE_ENERGY / level if level else 0)
            beams = np.where(swept, sweep, choices[held])
            known = known.joined(*self._capture(beams, min(dwell, most)))
        self._outputs = [known.settled()]
        return True

    def _known_levels(self, known: Captures, beams: Complex, used: Flags) -> Real:
        """Return the SNR of a slot that each beam surely gives the pairs that use only `used`."""
        pairs = self._layout.columns((used | ~self._layout.is_phased) + 0j).any(axis=-1).ravel()
        columns = self._columns(beams)
        cirs = impulse_response((columns @ known.channel)[pairs], known.cycles, self._layout.delays)
        levels = power(cirs).sum(axis=0).max(axis=-1)
        noise = known.predicted_variance(columns)[pairs].max(axis=0)
        return np.where(levels > _CLEAR * noise, levels, 0)

    def _masked(self) -> Complex:
        """Return the sweep with a random phase on each element: still orthogonal, but all wide."""
        turns = self._masks.random(self._sweep.shape[1]) * self._layout.is_phased
        return self._layout.sent(self._sweep * np.exp(2j * np.pi * turns))

    def _capture(self, beams: Complex, dwell: float) -> list[Captures]:
        response, variance = self._probe.capture(beams, max(math.ceil(dwell), 1))
        by_pair = response.reshape(len(beams), -1, response.shape[-1]).swapaxes(0, 1)
        columns = self._columns(beams)
        outputs = self._layout.pairs[1] if self._layout.beamformer.switched_outputs else 1
        return [
            Captures(columns[at::outputs], by_pair[at::outputs], variance, self._layout.cycles)
            for at in range(outputs)
        ]

    def _columns(self, beams: Complex) -> Complex:
        columns = self._layout.columns(beams)[..., self.reached]
        return columns.reshape(len(beams), -1, columns.shape[-1]).swapaxes(0, 1)

    def _fit(self, captures: Captures) -> DelayFit:
        reach = self._layout.delays[-1]
        return fit_delays(captures.channel, _variance(captures), captures.cycles, reach)


def _retrieved(captures: Captures) -> Captures:
    """Retrieve the phases, and keep their mean: on locked clocks it ties switched outputs."""
    solved = captures.retrieved()
    before, after = (each.response.mean(axis=-1) for each in (captures, solved))
    turn = np.exp(1j * np.angle(np.vdot(after, before)))
    return Captures(solved.columns, solved.response * turn, solved.variance, solved.cycles)


def _assembled(parts: list[_Part], layout: Layout) -> Swept:
    shape = *layout.pairs, len(layout.sweep)
    response, denoised = np.zeros((2, *shape, len(layout.cycles)), complex)
    carrier, variance = np.zeros(shape, complex), np.zeros(shape)
    noise = misfit = 0.0
    for part in parts:
        own, own_variance, fit, phase_share, misfit_share = part.result()
        at, at_carrier = part.reached, fit.carrier(own)
        response[:, :, at], denoised[:, :, at] = own, fit.denoised(own)
        carrier[:, :, at], variance[:, :, at] = at_carrier, own_variance
        if own.any():
            noise += own_variance.sum() * fit.noise_gain + phase_share * power(at_carrier).sum()
            misfit += misfit_share * power(at_carrier).sum()
    energy = max(power(carrier).sum(), 1e-300)
    return Swept(response, denoised, carrier, variance, fit.delays, noise / energy, misfit / energy)


def _variance(captures: Captures) -> Real:
    return np.diagonal(captures.covariance, axis1=1, axis2=2).real


def _cross(response: Complex, other: Complex) -> Complex:
    cross: Complex = (response * other.conj()).sum(axis=(0, 1))
    return cross
