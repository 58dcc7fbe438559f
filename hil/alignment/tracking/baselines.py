"""The trackers that papers compare with. Both dwell as long on a beam as ours does."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from hil.alignment.estimators import judge, soft
from hil.alignment.result import Estimate
from hil.alignment.strategies.search import Strategy
from hil.alignment.tracking.step import (
    Probe,
    Script,
    State,
    Step,
    is_weak,
    link_search,
    usual_after,
)
from hil.beams import ArrayModel, CodebookArray, covering_beams, sector_sines, steering_beams
from hil.beams.codebooks import cover_counts, factor_bits
from hil.errors import InputError
from hil.limits import MAX_ANTENNAS, MAX_TRIALS, check_count
from hil.ndarrays import Complex

_BEAMS_A_BEAMWIDTH = 2


class _Baseline(ABC):
    """Keeps the beam and the level of the last step that had a link."""

    def __init__(self, array: ArrayModel, **keywords: Any) -> None:
        self._search = search = link_search(array, **keywords)
        self._swept = covering_beams(search.array, search.phase_bits)
        if search.soundings and search.soundings < len(self._swept):
            raise InputError(
                f"soundings is {search.soundings}, and a step of this tracker may have to sweep "
                f"{len(self._swept)} beams. Give that many, or leave it out."
            )
        self._step: Step | None = None
        self._beam: Complex | None = None
        self._level = self._usual = 0.0
        self._steps = 0

    def step(self, snr_db: float, coherent: bool = True) -> Strategy:
        search = replace(self._search, snr_db=snr_db, coherent=coherent).checked()
        self._step = Step(search, self._decided)
        return self._step

    def update(self, best: Estimate | None) -> State:
        step, self._step = self._step, None
        self._steps += 1
        if best is not None and step is None:
            raise InputError("Give update() the result of the last step(), for one link.")
        if best is None or step is None or not _loudest(step.probes).is_detected:
            self._level = 0.0
            return "lost"
        self._beam = self._search.array.joined(best.weights, best.rx_weights)
        self._level, usual = _loudest(step.probes).level, self._usual
        self._usual = usual_after(self._level, usual)
        return "weak" if is_weak(self._level, usual) else "locked"

    def _decided(self, step: Step) -> Script[Estimate]:
        """It has a link when it detects one, as ours has."""
        best = yield from self._script(step)
        is_linked = _loudest(step.probes).is_detected
        return replace(best, assess=lambda: best.assess()._replace(linked=is_linked))

    def _dwell(self, step: Step) -> int:
        return step.dwell_for(min(self._level or step.nominal_level, step.nominal_level))

    def _sweep(self, step: Step) -> Script[list[Probe]]:
        slots = min(self._dwell(step), max(step.slots_left // len(self._swept), 1))
        return (yield from step.probe(self._swept, slots))

    @abstractmethod
    def _script(self, step: Step) -> Script[Estimate]: ...


class Neighbours(_Baseline):
    """Probe the last beam and `reach` more to each side, along each axis, and keep the strongest.

    Beams lie half a beamwidth apart; a codebook's lie in order of angle, or else of index. It
    sweeps at the start, and on a beam failure: a fall by `failure_db` from the last step.
    """

    def __init__(
        self, array: ArrayModel, *, reach: int = 1, failure_db: float = 10.0, **keywords: Any
    ) -> None:
        super().__init__(array, **keywords)
        if not (isinstance(failure_db, int | float) and failure_db > 0):
            raise InputError(f"failure_db is {failure_db!r}; give a number above 0.")
        self._reach = check_count("reach", reach, MAX_ANTENNAS)
        self._failure_ratio = 10 ** (-failure_db / 10)
        search = self._search
        array = search.array
        bits = factor_bits(array, search.phase_bits)
        self._axes = [_in_order(*each) for each in zip(array.factors, bits, strict=True)]
        places = np.array(list(itertools.product(*(range(len(axis)) for axis in self._axes))))
        rows = [axis[place] for axis, place in zip(self._axes, places.T, strict=True)]
        self._places = places
        self._beams = array.nearest_beam(array.from_factors(rows), search.phase_bits)

    def _script(self, step: Step) -> Script[Estimate]:
        if self._level and self._beam is not None:
            yield from step.probe(self._around(self._beam), self._dwell(step))
        if not step.probes or _loudest(step.probes).level < self._failure_ratio * self._level:
            yield from self._sweep(step)
            yield from step.probe(self._around(_loudest(step.probes).beam), self._dwell(step))
        return judge(step.non_coherent(), _loudest(step.probes).beam, self._search.phase_bits)

    def _around(self, beam: Complex) -> Complex:
        """Return the nearest of the beams, and then its neighbours."""
        place = self._places[np.abs(self._beams @ beam.conj()).argmax()]
        strides = np.abs(self._places - place)
        is_near = (strides.max(axis=1) <= self._reach) & (np.count_nonzero(strides, axis=1) == 1)
        return np.vstack([self._beams[~strides.any(axis=1)], self._beams[is_near]])


class PeriodicSweep(_Baseline):
    """Sweep the sector `every` so many steps, and hold the beam in between.

    The sweep is decided by `soft`. A held beam is probed for its polarization weights.
    """

    def __init__(self, array: ArrayModel, *, every: int = 5, **keywords: Any) -> None:
        super().__init__(array, **keywords)
        self._every = check_count("every", every, MAX_TRIALS)

    def _script(self, step: Step) -> Script[Estimate]:
        if self._steps % self._every and self._beam is not None:
            yield from step.probe(self._beam[None], self._dwell(step))
            return judge(step.non_coherent(), self._beam, self._search.phase_bits)
        yield from self._sweep(step)
        return soft(step.non_coherent(), self._search.phase_bits)


def _loudest(probes: list[Probe]) -> Probe:
    return max(probes, key=lambda probe: probe.level)


def _in_order(axis: ArrayModel, phase_bits: float) -> Complex:
    """Return the beams of a model in one angle, from one edge of its sector to the other."""
    if isinstance(axis, CodebookArray):
        peaks = np.abs(axis.response(axis.grid_sines(True))).argmax(axis=0)
        return axis.rows_of(np.argsort(peaks, kind="stable"))
    count = _BEAMS_A_BEAMWIDTH * cover_counts(axis)[0]
    return steering_beams(axis, sector_sines(axis, count), phase_bits)
