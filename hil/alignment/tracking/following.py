"""One step of our tracker: what it can do, and what that does to the paths' posteriors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from hil.alignment.estimators import conclude
from hil.alignment.result import Confidence, Estimate, beam_fields
from hil.alignment.tracking.aim import Aim
from hil.alignment.tracking.path import Path, beamwidths
from hil.alignment.tracking.step import (
    Probe,
    Script,
    Step,
    is_weak,
    threshold,
    usual_after,
)
from hil.beams import ArrayModel, covering_beams
from hil.beams.codebooks import cover_counts
from hil.ndarrays import Complex

_EPSILON = 0.01
_MOST_PATHS = 3
_MOST_PROBES = 5  # in a row, for each axis
_SERVING_ENERGY = 40.0  # the polarization weights then lose 5%
_FALLBACK_PRICE = 0.1
_GONE_RATIO = 0.1
_SOUGHT_RATIO = 1 / 16  # of the usual level: what a search after a loss must detect
_FAINTEST_RATIO = 0.02  # of the strongest path; anything less may be its side lobe
_MOST_HIDDEN_STEPS = 100
_TOUR_BEAMS = 32


@dataclass(frozen=True)
class Memory:
    """All that a step hands to the next."""

    paths: tuple[Path, ...] = ()
    """The serving path comes first."""
    on_air: Complex | None = None
    level: float = 0.0
    """Of the link in the last step; 0 if it was lost."""
    usual: float = 0.0
    toured: int = 0
    unsearched: int = 0
    """The beams that a search still has to probe, since a limit on the soundings cut it short."""


class Following:
    """The paths' posteriors in the course of one step."""

    def __init__(self, step: Step, was: Memory, rng: np.random.Generator) -> None:
        self._step, self._was, self._rng = step, was, rng
        self._array, self._bits = step.search.array, step.search.phase_bits
        self._noise = math.prod(step.search.pairs)
        self._paths = [path.predicted(rng) for path in was.paths]
        self._on_air, self._toured, self._unsearched = was.on_air, was.toured, was.unsearched
        self._has_searched = False
        self._aimed: list[Aim] | None = None

    def probe_beam_on_air(self) -> Script[None]:
        if self._was.level and self._on_air is not None:
            yield from self._probe(self._on_air, self._paths[0], self._was.level)

    def settle(self, price: float) -> Script[None]:
        """Probe for as long as that is worth its price."""
        for _ in range(_MOST_PROBES * self._array.space.axes):
            if not (self._paths and self._step.slots_left):
                return
            is_faint_link = self._has_searched and self._is_linked()
            if self._unsearched or (self._is_gone() and not is_faint_link):
                return
            serving, *others = self._aims()
            if self._gathered(serving.path) < _SERVING_ENERGY:
                yield from self._probe(serving.beam, serving.path, serving.level)
                continue
            slots = self._step.dwell_for(serving.level)
            worth, beam = serving.to_sharpen(slots, self._noise)
            if serving.miss_probability > (self._step.search.epsilon or _EPSILON):
                worth = max(worth, price)
            offers = [(worth, beam, serving.path)]
            offers += [(*aim.to_overtake(serving.level), aim.path) for aim in others]
            worth, beam, path = max(offers, key=lambda offer: offer[0])
            if worth < price:
                return
            yield from self._probe(beam, path, serving.level)

    def needs_search(self) -> bool:
        return bool(self._unsearched) or self._is_gone() or not self._is_linked()

    def search(self) -> Script[None]:
        tour, share = _tour(self._array, self._bits)
        sought = min(self._step.nominal_level, _SOUGHT_RATIO * self._was.usual or math.inf)
        if self._toured and not self._was.usual:  # the SNR that was given has proved too hopeful
            sought *= _SOUGHT_RATIO
        count = self._unsearched or len(tour)
        self._unsearched = count - (yield from self._tour(count, sought * share))
        self._has_searched = True

    def scout(self) -> Script[None]:
        level = max(path.level for path in self._paths)
        yield from self._tour(1, level * _tour(self._array, self._bits)[1])

    def check_fallback(self, every: int) -> Script[None]:
        """Probe the path that has waited longest, and again if its direction is in doubt."""
        due = [aim for aim in self._aims()[1:] if aim.path.unprobed_steps + 1 >= every]
        if not due:
            return
        aim = max(due, key=lambda aim: aim.path.unprobed_steps)
        level = max(aim.path.usual, self._was.level if self._step.search.beam_change_slots else 0)
        path = yield from self._probe(aim.beam, aim.path, level)
        aim = Aim(path, self._bits, None)
        worth, beam = aim.to_sharpen(self._step.dwell_for(level), self._noise)
        if worth > _FALLBACK_PRICE and not is_weak(path.level, path.usual):
            yield from self._probe(beam, path, level)

    def estimate(self) -> Estimate:
        seen, array = self._step.non_coherent(), self._array
        if not self._is_linked():
            loudest = max(self._step.probes, key=lambda probe: probe.level).beam
            direction = array.space.grid[np.abs(array.beam_gains(loudest[None])).argmax()]
            low_deg, high_deg = np.degrees(np.arcsin(array.sine_range)).tolist()
            unlinked = partial(Confidence, low_deg, high_deg, 1.0, False, array.space.prior)
            return replace(conclude(seen, direction, self._bits), assess=unlinked)
        serving, *others = self._aims()
        best = conclude(seen, serving.path.direction, self._bits)
        others_are_weak = math.prod(1 - it.path.chance_above(2 * serving.level) for it in others)
        miss = 1 - (1 - serving.miss_probability) * others_are_weak
        confidence = Confidence(*_interval_deg(serving.path), miss, True, serving.path.by_cell())
        return replace(best, **beam_fields(array, serving.beam), assess=lambda: confidence)

    def memory(self) -> Memory:
        aims, was = self._aims(), self._was
        paths = aged([aim.path for aim in aims], self._step.probes)
        kept = replace(was, paths=paths, toured=self._toured, unsearched=self._unsearched)
        if not self._is_linked():
            return replace(kept, level=0.0)
        level = aims[0].level
        return replace(kept, on_air=aims[0].beam, level=level, usual=usual_after(level, was.usual))

    def _aims(self) -> list[Aim]:
        """Return an aim for each path, the strongest first."""
        if self._aimed is None:
            aims = (Aim(path, self._bits, self._on_air) for path in self._paths)
            self._aimed = sorted(aims, key=lambda aim: -aim.level)
        return self._aimed

    def _gathered(self, path: Path) -> float:
        return sum(path.energy_in(probe) for probe in self._step.probes)

    def _is_gone(self) -> bool:
        """Whether every path is far below its usual level, and the link below its last."""
        last = self._was.level or math.inf
        return all(path.level < _GONE_RATIO * min(path.usual, last) for path in self._paths)

    def _is_linked(self) -> bool:
        return bool(self._paths) and _is_seen(self._aims()[0].path, self._step.probes)

    def _probe(self, beam: Complex, path: Path, level: float) -> Script[Path]:
        """Probe a beam for the sake of `path`, and return what has become of that."""
        place = self._paths.index(path)
        for probe in (yield from self._step.probe(beam[None], self._step.dwell_for(level))):
            self._weigh(probe, [place])
        return self._paths[place]

    def _tour(self, count: int, level: float) -> Script[int]:
        """Probe the next beams of the tour, and follow what shows. Return how many were probed."""
        tour, _ = _tour(self._array, self._bits)
        beams = tour[(self._toured + np.arange(count)) % len(tour)]
        probes = yield from self._step.probe(beams, self._step.dwell_for(level))
        self._toured += len(probes)
        for probe in probes:
            self._weigh(probe, range(len(self._paths)))
        for probe in sorted(probes, key=lambda probe: -probe.level):
            if self._shows_new_path(probe):
                self._follow(probe)
        return len(probes)

    def _weigh(self, probe: Probe, places: Iterable[int]) -> None:
        """A probe of one path is kept from the others, which would drift into its side lobes."""
        self._on_air, self._aimed = probe.beam, None
        for place in places:
            path = self._paths[place]
            self._paths[place] = path.weighed(probe, self._energy_in(probe, but=path))

    def _energy_in(self, probe: Probe, but: Path | None = None) -> float:
        return sum(path.energy_in(probe) for path in self._paths if path is not but)

    def _shows_new_path(self, probe: Probe) -> bool:
        levels = (path.level for path in self._paths)
        least = _FAINTEST_RATIO * max(levels, default=0) * _tour(self._array, self._bits)[1]
        # Twice the energy of the known paths allows for their side lobes adding in phase.
        known = 2 * self._energy_in(probe) + probe.slots * least
        return probe.energy > threshold(probe.noise) + known

    def _follow(self, loud: Probe) -> None:
        path = Path.lit_by(self._array, loud, self._rng)
        for probe in sorted(self._step.probes, key=lambda probe: probe is not loud):
            path = path.weighed(probe, self._energy_in(probe))
        self._paths.append(replace(path, usual=path.level))
        if len(self._paths) > _MOST_PATHS:
            self._paths.remove(min(self._paths, key=_promise))


def _promise(path: Path) -> float:
    return max(path.level, path.usual * (1 - path.hidden_steps / _MOST_HIDDEN_STEPS))


def _is_seen(path: Path, probes: list[Probe]) -> bool:
    """Whether the probes that are mostly this path's doing detect it, alone or together."""
    own = [it for it in probes if path.energy_in(it) > max(it.energy - it.noise, it.noise) / 3]
    energy, noise = sum(it.energy for it in own), sum(it.noise for it in own)
    return any(it.is_detected for it in own) or (bool(own) and energy > threshold(noise))


def aged(paths: list[Path], probes: list[Probe]) -> tuple[Path, ...]:
    """End a step for each path. Drop one that is long gone, or has run into a stronger one."""
    kept: list[Path] = []
    for path in paths:
        beams = np.array([probe.beam for probe in probes])
        is_probed = bool(probes) and np.max(path.mass @ path.shares(beams)) > 0.25
        is_hidden = is_weak(path.level, path.usual)
        older = replace(
            path,
            usual=usual_after(path.level, path.usual) if is_probed else path.usual,
            unprobed_steps=0 if is_probed else path.unprobed_steps + 1,
            hidden_steps=path.hidden_steps + 1 if is_hidden else 0,
        )
        gaps = (np.abs(path.direction - it.direction) / beamwidths(path.array) for it in kept)
        is_double = not is_hidden and any(gap.max() < 0.5 for gap in gaps)
        if not kept or not (is_double or older.hidden_steps >= _MOST_HIDDEN_STEPS):
            kept.append(older)
    return tuple(kept)


def _interval_deg(path: Path) -> tuple[float, float]:
    angles_deg = path.array.angles_of(path.particles.direction).angle_deg
    low, high = np.quantile(angles_deg, [0.025, 0.975], weights=path.mass, method="inverted_cdf")
    return float(low), float(high)


@lru_cache(maxsize=8)
def _tour(array: ArrayModel, phase_bits: float) -> tuple[Complex, float]:
    """Return beams that cover the sector, and their mean share of the peak gain.

    A large array gets wider beams. Stored ones cannot be widened.
    """
    covers = zip(array.factors, cover_counts(array), strict=True)
    stored = math.prod(count for factor, count in covers if factor.is_codebook)
    beams = covering_beams(array, phase_bits, max(_TOUR_BEAMS, stored))
    best = np.max(np.abs(array.beam_gains(beams)) ** 2, axis=-1)
    return beams, float(best.mean() / array.peak_power())
