"""The life cycle that every method shares: ask for beams, tell what they gave, take the result."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hil.alignment.observation import (
    Observation,
    check_phase_bits,
    checked_samples,
    one_after_another,
)
from hil.alignment.planning.planner import (
    check_beam_change_slots,
    check_pairs,
    check_rule,
    plan_sweep,
)
from hil.alignment.planning.sweeps import SweepPlan, dwelling_beams
from hil.alignment.result import Estimate
from hil.beams import ArrayModel
from hil.beams.beamformer import Beamformer
from hil.errors import InputError
from hil.limits import MAX_SOUNDINGS, check_count, check_epsilon, check_snr_db
from hil.ndarrays import Complex

Seed = int | np.random.SeedSequence | np.random.Generator | None


@dataclass(frozen=True)
class Search:
    """The arguments of `strategy`. Without `soundings` there is an `snr_db`."""

    array: ArrayModel
    snr_db: float | None
    soundings: int | None
    epsilon: float | None
    """As the caller gave it; `planner.DEFAULT_EPSILON` has each rule's default."""
    rule: str
    seed: Seed
    coherent: bool
    phase_bits: float
    pairs: tuple[int, int]
    """Receive and transmit polarizations."""
    beam_change_slots: float = 0.0
    """What a change of beam costs, in slots. Above 0, a run of equal rows is one dwell."""

    def checked(self) -> "Search":
        snr_db, soundings, epsilon = self.snr_db, self.soundings, self.epsilon
        if soundings is not None:
            soundings = check_count("soundings", soundings, MAX_SOUNDINGS)
        return replace(
            self,
            snr_db=None if snr_db is None else check_snr_db(snr_db),
            soundings=soundings,
            epsilon=None if epsilon is None else check_epsilon(epsilon),
            rule=check_rule(self.rule),
            phase_bits=check_phase_bits(self.phase_bits),
            pairs=check_pairs(self.pairs),
            beam_change_slots=check_beam_change_slots(self.beam_change_slots),
        )

    @property
    def beamformer(self) -> Beamformer:
        return Beamformer(self.array, self.phase_bits)

    @property
    def blind(self) -> bool:
        """Whether the phases of different beams cannot be compared, for the clocks or the model."""
        return not (self.coherent and self.array.phases_known)

    @property
    def pair_power(self) -> float:
        """What a gain of 1 gives one polarization pair on average, in units of the noise."""
        return float(10 ** ((self.snr_db or 0) / 10) / 4)

    def sweep_soundings(self) -> int:
        """Return the budget if there is one, or else what the rule plans for an open-loop sweep."""
        return self.sweep().soundings

    def sweep(self, *, lemma2: bool = False) -> SweepPlan:
        """Return `sweep_soundings`, and how many beams share them."""
        if self.soundings is not None:
            most = self.soundings
            if self.beam_change_slots or not self.array.patterns_known:
                most = dwelling_beams(self.array, self.blind)
            return SweepPlan(min(self.soundings, most), self.soundings)
        if self.snr_db is None:
            raise InputError("Give soundings, or the snr_db from which to plan their number.")
        return plan_sweep(
            self.array,
            self.snr_db,
            self.epsilon,
            self.rule,
            coherent=self.coherent,
            pairs=self.pairs,
            phase_bits=self.phase_bits,
            beam_change_slots=self.beam_change_slots,
            lemma2=lemma2,
        )


class Strategy(ABC):
    """A way to align. A method supplies `_next_beams` and `_decide`.

        while (beams := search.ask()) is not None:
            search.tell(measure(beams))
        best = search.result()

    `y` may have leading batch axes, one trial each; later beams may then have them too.
    """

    def __init__(self, search: Search) -> None:
        self.search = search
        self.history: list[Observation] = []
        """What each finished round sent and saw."""
        self._merges = search.beam_change_slots > 0 or (search.coherent and search.blind)
        """Whether a run of equal rows is one capture, which takes slots that share a phase."""
        self._merged: list[Observation] = []
        self._asked: Complex | None = None
        self._finished = False

    @property
    def rounds(self) -> int:
        """The rounds of soundings told so far."""
        return len(self.history)

    def ask(self) -> Complex | None:
        """Return the (..., soundings, elements) beams to sound next, or None when done."""
        if self._asked is None and not self._finished:
            self._asked = self._next_beams()
            self._finished = self._asked is None
        return None if self._asked is None else self._asked.copy()

    def tell(self, y: ArrayLike) -> None:
        """Take the (..., 2, 2, soundings) outputs of the beams last asked for."""
        if self._asked is None:
            raise InputError("No beams are waiting; call tell() once after each ask() of beams.")
        y = checked_samples(y, self._asked)
        if self.history and y.shape[:-1] != self.history[0].y.shape[:-1]:
            expected = (*self.history[0].y.shape[:-1], y.shape[-1])
            raise InputError(f"y has shape {y.shape}; as in the first round, give {expected}.")
        array, coherent, snr_db = self.search.array, self.search.coherent, self.search.snr_db
        level = None if snr_db is None else self.search.pair_power
        seen = Observation(y, self._asked, array, coherent, pair_power=level)
        self.history.append(seen)
        self._asked = None

    def result(self) -> Estimate:
        if self.ask() is not None:
            raise InputError("The search is not over; ask() and tell() until ask() gives None.")
        return self._decide()

    def observed(self) -> Observation:
        """Return every round so far as one observation, in which each dwell is one capture."""
        return one_after_another(self._captures_by_round())

    def _captures_by_round(self) -> list[Observation]:
        if not self._merges:
            return self.history
        self._merged += [seen.merged() for seen in self.history[len(self._merged) :]]
        return self._merged

    @abstractmethod
    def _next_beams(self) -> Complex | None:
        """Choose a round from `history`, or None to stop. Called once for each round told."""

    @abstractmethod
    def _decide(self) -> Estimate: ...


class InPairs:
    """A search with an array at each end that asks for (beams, rx_beams), not for joined rows."""

    def __init__(self, joined: Strategy) -> None:
        self.joined = joined
        self.tell, self.result = joined.tell, joined.result

    @property
    def rounds(self) -> int:
        return self.joined.rounds

    def ask(self) -> tuple[Complex, Complex | None] | None:
        rows = self.joined.ask()
        return None if rows is None else self.joined.search.array.ends(rows)
