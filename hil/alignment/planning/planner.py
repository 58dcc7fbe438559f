"""How many soundings an open-loop sweep needs."""

import logging
import math
from collections.abc import Callable
from functools import lru_cache
from numbers import Real

from hil.alignment.observation import array_of, check_phase_bits, require_line
from hil.alignment.planning import bounds
from hil.alignment.planning.sweeps import (
    Link,
    SweepPlan,
    beam_counts,
    fewest,
    reachable,
    with_dwell,
)
from hil.beams import DEFAULT_PHASE_BITS, ArrayModel
from hil.errors import InputError
from hil.limits import MAX_SOUNDINGS, antennas_of, check_epsilon, check_snr_db

DEFAULT_EPSILON = {"joint": 0.01, "paper": 0.6}
RULES = tuple(DEFAULT_EPSILON)


def plan(
    antennas: int | None = None,
    snr_db: float = 0.0,
    epsilon: float | None = None,
    rule: str = "joint",
    *,
    elements: int | None = None,
    coherent: bool = True,
    array: ArrayModel | None = None,
    pairs: tuple[int, int] = (2, 2),
    lemma2: bool = False,
    rx_array: ArrayModel | None = None,
    phase_bits: float = DEFAULT_PHASE_BITS,
    beam_change_slots: float = 0.0,
) -> int:
    """Return the fewest soundings, on a line at least one an element, that miss under `epsilon`.

    The `joint` rule models the `soft` estimator as it runs, so `epsilon` is its miss rate. The
    `paper` rule bounds one polarization pair of an ideal array on locked clocks; with `lemma2` it
    takes the codeword's gain from Lemma 2, and otherwise from the integral that gives Table I.
    The other keywords are those of `strategy`.
    """
    return plan_sweep(
        array_of(antennas_of(elements, antennas), array, rx_array),
        check_snr_db(snr_db),
        None if epsilon is None else check_epsilon(epsilon),
        check_rule(rule),
        coherent=coherent,
        pairs=check_pairs(pairs),
        lemma2=lemma2,
        phase_bits=check_phase_bits(phase_bits),
        beam_change_slots=check_beam_change_slots(beam_change_slots),
    ).soundings


def plan_sweep(
    array: ArrayModel,
    snr_db: float,
    epsilon: float | None,
    rule: str,
    *,
    coherent: bool,
    pairs: tuple[int, int],
    phase_bits: float,
    beam_change_slots: float,
    lemma2: bool = False,
) -> SweepPlan:
    """Return what `plan` does for checked arguments, and the number of beams too."""
    wanted = epsilon or DEFAULT_EPSILON[rule]
    link = Link(array, coherent, pairs, phase_bits)
    if rule == "paper":
        require_line("The paper's rule", array, "the joint rule")
        soundings = fewest(_paper_miss(array.elements, snr_db, lemma2), array.elements, wanted)
        sweep = SweepPlan(array.elements if beam_change_slots else soundings, soundings)
    elif lemma2:
        raise InputError("Lemma 2 belongs to the paper's rule; choose that rule, or leave it out.")
    else:
        target = reachable(link, wanted)
        if epsilon and target > epsilon:
            _warn_of_floor(epsilon, target)
        if beam_change_slots or not array.patterns_known:
            sweep = with_dwell(link, snr_db, target, beam_change_slots)
        else:
            soundings = fewest(link.miss_rate(snr_db), beam_counts(array)[0], target)
            sweep = SweepPlan(soundings, soundings)
    if sweep.soundings > MAX_SOUNDINGS:
        raise InputError(
            f"At {snr_db:.1f} dB even {MAX_SOUNDINGS:,} soundings, the most allowed, miss more "
            f"often than epsilon = {wanted:g}. Raise the SNR or epsilon, or set the soundings."
        )
    return sweep


@lru_cache(maxsize=8)
def _warn_of_floor(epsilon: float, target: float) -> None:
    logging.getLogger("hil.alignment").warning(
        "No sweep of this array misses less often than epsilon = %g, for multipath and beams that "
        "look alike. Planning for %.2g instead.",
        epsilon,
        target,
    )


def check_rule(name: str) -> str:
    if name not in RULES:
        raise InputError(f"There is no rule {name!r}; choose {' or '.join(RULES)}.")
    return name


def check_pairs(pairs: tuple[int, int]) -> tuple[int, int]:
    if (
        not isinstance(pairs, tuple | list)
        or len(pairs) != 2
        or any(n not in (1, 2) for n in pairs)
    ):
        raise InputError(
            f"pairs is {pairs!r}; give the receive and transmit polarizations, each 1 or 2."
        )
    return int(pairs[0]), int(pairs[1])


def check_beam_change_slots(slots: float) -> float:
    if not isinstance(slots, Real) or not 0 <= slots < math.inf:
        raise InputError(f"beam_change_slots is {slots!r}; give a number of slots, 0 or more.")
    return float(slots)


def _paper_miss(elements: int, snr_db: float, lemma2: bool) -> Callable[[int], float]:
    gain = (bounds.lemma2_gain if lemma2 else bounds.mean_codeword_gain)(elements, elements)
    return lambda soundings: bounds.misalignment_bound(
        bounds.noncentrality(snr_db, soundings, gain), elements
    )
