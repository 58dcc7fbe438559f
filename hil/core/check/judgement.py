"""From the evidence to the warnings, and to how sure a result may still be."""

import math

import numpy as np
from scipy import special

from hil.alignment import Estimate
from hil.alignment.confidence import faults
from hil.alignment.confidence.review import Review
from hil.alignment.confidence.second_look import MODEL_FITS, SURE_MISS_PROBABILITY
from hil.core.check import doubts
from hil.core.sounder import Alert, Conditions
from hil.ndarrays import Real
from hil.waveform import LinkQuality

_MISFIT_LOG_ODDS = 3.0
"""Against a faulty array, before any sounding."""
_RIVAL_SHARE, _EQUAL_SHARE = 0.35, 0.55
"""A path with the first share of the strongest one's energy may in truth be the stronger, and the
interval takes it in. With the second it is warned of."""
_APART_STEPS = 7
"""Of the grid. For two paths in neighbouring lobes, a wider interval says enough."""
_FLANK_STEPS = 3
"""Of the grid: so far from its peak a beam has lost about 7 dB."""
_BORNE_OUT_DB, _WEAK_DB = 3.0, 4.5
"""A right beam's data burst is mostly within the first of what the soundings promised, and
seldom beyond the second. Noise can add the first to that."""
_NOISY_ENERGY = 30.0
"""In noise variances: a path with less in all the soundings may owe much of it to noise."""
_LACKING_DB = 4.2, 8.0
"""A right beam seldom lacks the first of its gain over a wide one, and never the second."""
_DELIVERED_DB = -6.0, -2.0
"""The data burst over all the power that the array could gather: of a miss, and of a right beam."""
_BURST_ODDS = 20.0
"""By this factor either finding moves the odds on a beam that is astray."""
_ASTRAY_SHARE = 0.1
"""A beam with less of the best one's gain is off the path, not just on its flank."""
_UNSURE, _DOUBTFUL, _PROBABLY_WRONG = 0.12, 0.5, 0.9
"""The least miss probability that a warning leaves, by how often such a beam is wrong."""


class Judgement:
    """Starts from the method's own confidence. Each `weigh_` adds evidence; causes come last."""

    def __init__(
        self, conditions: Conditions, review: Review, estimate: Estimate, censored: bool
    ) -> None:
        self._conditions, self._review, self._estimate = conditions, review, estimate
        self.doubts: list[Alert] = []
        self.linked = bool(estimate.linked)
        self.paths_are_real = False
        self.low_deg, self.high_deg = map(float, estimate.interval_deg)
        self.miss = float(estimate.miss_probability)
        self._is_weak, self._lacking_db, self._delivered_db = False, 0.0, -math.inf
        self._lost_side_lobes = censored
        """A look with too little signal to be timed was read as noise, which bends the pattern."""

    def weigh_soundings(self, has_more: bool) -> None:
        """The method stays as sure as it was, unless the review doubts it or `has_more`."""
        review = self._review
        self._include(*map(float, review.weighed.interval_deg()))
        if self._lost_side_lobes:
            self._include_around(review.weighed.likeliest)
        miss = review.chance_below(0.5)
        if has_more or len(review.paths) > 1 or miss > max(self.miss, SURE_MISS_PROBABILITY):
            self.miss = miss

    def weigh_burst(self, link: LinkQuality) -> None:
        """A beam that is off the path delivers far less than the noise that chose it promised."""
        review, estimate = self._review, self._estimate
        self.linked |= bool(review.weighed.linked())
        tx_pol = self._conditions.beamformer.sent_polarization(estimate.tx_pol)
        promised = 2 * abs(estimate.rx_pol.conj() @ review.pol_matrix(review.beam) @ tx_pol) ** 2
        whole = 2 * len(review.seen.pairs) * review.level * review.seen.array.peak_power()
        level_db = link.level_db + 10 * math.log10(self._conditions.dwell)
        shortfall_db = 10 * math.log10(promised + 1e-9) - level_db
        self._delivered_db = level_db - 10 * math.log10(whole)
        by_noise = min(_NOISY_ENERGY / review.explained_energy, 1)
        if by_noise < 1:
            self._lacking_db = max(shortfall_db, 0) - review.found_db
        if shortfall_db > _BORNE_OUT_DB:  # as when the path is on the beam's flank
            self._include_around(review.weighed.likeliest, steps=_FLANK_STEPS)
        self._is_weak = shortfall_db > _WEAK_DB + by_noise * _BORNE_OUT_DB
        if self._is_weak:
            self.miss *= _BURST_ODDS / (1 + (_BURST_ODDS - 1) * self.miss)
            return
        part = review.chance_below(_ASTRAY_SHARE) / max(review.chance_below(0.5), 1e-12)
        astray = self.miss * min(part, 1)
        is_whole = self._delivered_db > _DELIVERED_DB[1]
        # A beam that the soundings place off the path promises little, and keeps that promise.
        if link.heard and (astray < _PROBABLY_WRONG or is_whole):
            self.linked = True
            if shortfall_db < _BORNE_OUT_DB:
                ruled_out = astray * (1 - 1 / _BURST_ODDS)
                self.miss = (self.miss - ruled_out) / (1 - ruled_out)
            if is_whole:
                self.miss = min(self.miss, _DOUBTFUL)

    def look_for_causes(self, spoiling: list[Alert]) -> None:
        """Name the first cause that would also explain all that follow."""
        review = self._review
        fault = self._fault()
        seems_wrong = bool(fault) or self._is_weak or not self.linked
        if causes := [alert for alert in spoiling if alert.is_certain or seems_wrong]:
            for cause in causes:
                self._distrust(cause, _DOUBTFUL if seems_wrong else _UNSURE)
        elif fault is doubts.MODEL_MISFIT:
            # The model then says nothing of the beam, which a closed loop may even have made right.
            self.miss = 0.0
            least = np.interp(self._delivered_db, _DELIVERED_DB, (_PROBABLY_WRONG, _UNSURE))
            self._distrust(fault, float(least))
        elif fault:
            self._distrust(fault, _PROBABLY_WRONG)
        elif review.is_outside:
            self.doubts.append(doubts.OUTSIDE_SECTOR)
            self._include_around(review.paths[0].direction)
            reaches = review.serves(review.beam, review.paths[0].direction, 0.5)
            self.miss = _UNSURE if reaches else _PROBABLY_WRONG
        elif not self.linked:
            self.doubts.append(doubts.NO_LINK)
        else:
            self.paths_are_real = review.seen.array.patterns_known
            if self.paths_are_real:
                self._look_for_rivals()
            if self._is_weak:
                self._distrust(doubts.WEAK_DATA, _DOUBTFUL)
            elif self.miss > _PROBABLY_WRONG:
                self.doubts.append(doubts.BETTER_BEAM)
            elif self.paths_are_real and not self.doubts and self._is_misreported():
                self.doubts.append(doubts.ANGLE_MISMATCH)

    def _fault(self) -> Alert | None:
        """Return the fault of the array that leaves its direction no meaning, if there is one."""
        review = self._review
        if review.beams_stood_still:
            is_burst = not self._conditions.beam_change_slots
            return doubts.BURST_DID_NOT_STEP if is_burst else doubts.ARRAY_DID_NOT_STEP
        is_telling = review.seen.array.patterns_known and (self.linked or review.has_signal)
        if is_telling and not review.is_outside:
            # The power that the paths lack may be in one that the soundings have not told apart.
            least_miss = np.interp(self._lacking_db, _LACKING_DB, (0, _PROBABLY_WRONG))
            self.miss = max(self.miss, float(least_miss))
            if self._lacking_db > _LACKING_DB[1] and review.found_db < -_BORNE_OUT_DB:
                return doubts.MODEL_MISFIT
        # A fault that the soundings leave open stays open, unless the burst has the array's gain.
        least_log_odds = MODEL_FITS if self._delivered_db < np.mean(_DELIVERED_DB) else 0
        if not is_telling or review.misfit_log_odds < least_log_odds or review.has_dead_elements:
            return None
        chance = float(special.expit(review.misfit_log_odds - _MISFIT_LOG_ODDS))
        self.miss = max(self.miss, chance, SURE_MISS_PROBABILITY)
        return doubts.MODEL_MISFIT if chance > 0.5 else None

    def _look_for_rivals(self) -> None:
        """In each of these cases the beam may well be right."""
        review, seen = self._review, self._review.unbounded
        strongest, *weaker = review.paths
        if review.has_dead_elements and not self._lost_side_lobes:
            self.doubts.append(doubts.DEAD_ELEMENTS)
        elif faults.polarizations_mirrored(seen, strongest.direction):
            self.doubts.append(doubts.ELEMENT_MAP)
            mirror = faults.mirror_image(seen.array, strongest.direction)
            self._include_around(strongest.direction, mirror)
            self.miss = max(self.miss, _UNSURE)
        elif weaker and weaker[0].energy > _RIVAL_SHARE * strongest.energy:
            steps = seen.array.space.distance(strongest.direction, weaker[0].direction)
            if steps > _APART_STEPS and weaker[0].energy > _EQUAL_SHARE * strongest.energy:
                self.doubts.append(doubts.TWO_PATHS)
            self._include_around(strongest.direction, weaker[0].direction)
        if (twin := faults.grating_twin(review.seen.array, strongest.direction)) is not None:
            angles_deg = seen.array.angles_of(np.stack([strongest.direction, twin])).angle_deg
            self.doubts.append(doubts.grating_lobe(*angles_deg))
            self._include_around(strongest.direction, twin)

    def _is_misreported(self) -> bool:
        review, angle_deg = self._review, self._estimate.angle_deg
        is_covered = self.low_deg <= angle_deg <= self.high_deg
        return not (is_covered or review.serves(review.beam, review.claimed))

    def _distrust(self, doubt: Alert, least_miss: float) -> None:
        """The receiver may then be anywhere in the sector."""
        self.doubts.append(doubt)
        self.miss = max(self.miss, least_miss)
        self._include(*np.degrees(np.arcsin(self._review.seen.array.sine_range)).tolist())

    def _include_around(self, *directions: Real, steps: int = 1) -> None:
        """Stretch the interval over the middle of the main lobe at each direction."""
        array = self._review.unbounded.array
        sides = np.array(directions)[:, None] + np.outer([-steps, steps], array.space.step)
        self._include(*array.angles_of(array.space.clip(sides)).angle_deg.ravel().tolist())

    def _include(self, *angles_deg: float) -> None:
        if math.isfinite(self.low_deg):
            self.low_deg = min(self.low_deg, *angles_deg)
            self.high_deg = max(self.high_deg, *angles_deg)
