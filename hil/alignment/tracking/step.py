"""One step of tracking as a `Strategy`, written as a script that probes beams and then decides."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np
from scipy.special import gammainccinv

from hil.alignment.observation import Observation, array_of, one_after_another
from hil.alignment.result import Estimate
from hil.alignment.strategies.search import Search, Strategy
from hil.beams import DEFAULT_PHASE_BITS, ArrayModel
from hil.errors import InputError
from hil.limits import MAX_SOUNDINGS
from hil.ndarrays import Complex

State = Literal["locked", "weak", "lost"]
"""`weak` is a link well below the usual one: through a blockage, or by way of an echo."""

Result = TypeVar("Result")
Script = Generator[Complex, None, Result]
"""Yields the rows of each round, and returns its result."""

PROBE_ENERGY = 24.0
"""What a probe of a path should gather, in noise variances: it is detected 98% of the time."""

_AMPLE_ENERGY = 1000.0  # shows a path that is 16 dB weaker, too
_LONGEST_DWELL = 512  # slots: 10 ms, over which free carriers hold their phase
_FEWEST_PROBES = 4  # among which a limit on the soundings is shared
_FALSE_ALARM = 1e-4
_WEAK_RATIO = 10 ** (-6 / 10)
_FORGETTING = 10 ** (-0.1 / 10)
_SMOOTHING = 0.25


@dataclass(frozen=True, eq=False)
class Probe:
    """The energy that one dwell on a beam gathered over all pairs, in noise variances."""

    beam: Complex
    slots: int
    energy: float
    noise: int
    """The mean energy of noise alone, which has a gamma distribution of that shape."""

    @property
    def level(self) -> float:
        """The signal's energy in one slot."""
        return max(self.energy - self.noise, 0) / self.slots

    @property
    def is_detected(self) -> bool:
        return self.energy > threshold(self.noise)


class Step(Strategy):
    """Runs `script`, which sounds by `yield from step.probe(...)` and returns the estimate."""

    def __init__(self, search: Search, script: Callable[["Step"], Script[Estimate]]) -> None:
        super().__init__(search)
        self.probes: list[Probe] = []
        self.slots_left = search.soundings or MAX_SOUNDINGS
        self._script = script(self)
        self._dwells: list[Observation] = []

    @property
    def nominal_level(self) -> float:
        """What an aligned beam would gather in one slot, if one path had all of the SNR."""
        search = self.search
        return search.pair_power * math.prod(search.pairs) * search.array.peak_power()

    def dwell_for(self, level: float) -> int:
        """Return the slots to spend on a beam that gathers `level` in each.

        Where a change of beam costs many slots, up to half as many again are well spent. Powers
        of two spare a radio a new buffer for each capture.
        """
        cheap = self.search.beam_change_slots / 2
        level = max(level, PROBE_ENERGY / _LONGEST_DWELL)
        slots = max(PROBE_ENERGY / level, min(_AMPLE_ENERGY / level, cheap), 1)
        whole = 2 ** math.ceil(math.log2(slots)) if cheap else math.ceil(slots)
        return int(max(min(whole, (self.search.soundings or MAX_SOUNDINGS) // _FEWEST_PROBES), 1))

    def probe(self, beams: Complex, slots: int) -> Script[list[Probe]]:
        """Dwell on each of these beams in one round, or on as many as the step can afford."""
        slots = min(slots, max(self.slots_left, 1))
        beams = beams[: self.slots_left // slots]
        if not len(beams):
            return []
        self.slots_left -= slots * len(beams)
        yield np.repeat(beams, slots, axis=0)
        seen = self.history[-1]
        if seen.y.ndim > 3:
            raise InputError(f"y has shape {seen.y.shape}; a tracker follows one link.")
        y = seen.y.reshape(-1, len(beams), slots)
        if self.search.coherent or self.search.beam_change_slots:  # a dwell has one carrier phase
            y, seen = y.sum(axis=-1, keepdims=True) / math.sqrt(slots), seen.merged()
        energies, noise = np.sum(np.abs(y) ** 2, axis=(0, 2)), y[:, 0].size
        probes = [Probe(b, slots, float(e), noise) for b, e in zip(beams, energies, strict=True)]
        self.probes += probes
        self._dwells.append(seen)
        return probes

    def non_coherent(self) -> Observation:
        """Return all probes so far, each with a carrier phase of its own."""
        return replace(one_after_another(self._dwells), coherent=False)

    def _next_beams(self) -> Complex | None:
        try:
            return next(self._script)
        except StopIteration as end:
            self._estimate: Estimate = end.value
            return None

    def _decide(self) -> Estimate:
        return self._estimate


def link_search(
    array: ArrayModel,
    rx_array: ArrayModel | None = None,
    soundings: int | None = None,
    epsilon: float | None = None,
    phase_bits: float = DEFAULT_PHASE_BITS,
    pairs: tuple[int, int] = (2, 2),
    beam_change_slots: float = 0.0,
    **_: object,
) -> Search:
    """Check those keywords of a method that hold for every step."""
    return Search(
        array=array_of(None, array, rx_array),
        snr_db=None,
        soundings=soundings,
        epsilon=epsilon,
        rule="joint",
        seed=None,
        coherent=True,
        phase_bits=phase_bits,
        pairs=pairs,
        beam_change_slots=beam_change_slots,
    ).checked()


def threshold(noise: int) -> float:
    """Return the energy of a detection, at a constant false-alarm rate (CFAR)."""
    return float(gammainccinv(noise, _FALSE_ALARM))


def is_weak(level: float, usual: float) -> bool:
    return level < _WEAK_RATIO * usual


def usual_after(level: float, usual: float) -> float:
    """Return the usual level a step later. It sinks in weak steps: a lasting loss becomes usual."""
    if is_weak(level, usual):
        return usual * _FORGETTING
    return level if is_weak(usual, level) else usual + _SMOOTHING * (level - usual)
