"""The methods by name."""

from collections.abc import Mapping
from typing import Any, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from hil.alignment.observation import array_of, observe
from hil.alignment.registry import MethodLike, built_in_methods, find_method
from hil.alignment.result import Estimate
from hil.alignment.strategies.search import InPairs, Search, Seed, Strategy
from hil.alignment.strategies.sweep import ESTIMATORS
from hil.beams import DEFAULT_PHASE_BITS, ArrayModel
from hil.errors import InputError
from hil.limits import antennas_of

METHODS = tuple(built_in_methods())
SWEEP_METHODS = tuple(ESTIMATORS)
"""The methods that decide from any one sweep, and so can be run on a recording."""


class Options(TypedDict, total=False):
    """The keywords of `strategy` that do not change what it returns."""

    elements: int | None
    antennas: int | None
    snr_db: float | None
    soundings: int | None
    epsilon: float | None
    rule: str
    seed: Seed
    coherent: bool
    array: ArrayModel | None
    phase_bits: float
    pairs: tuple[int, int]
    beam_change_slots: float
    method_options: Mapping[str, Any] | None


@overload
def strategy(
    name: MethodLike, *, rx_array: None = None, **options: Unpack[Options]
) -> Strategy: ...
@overload
def strategy(name: MethodLike, *, rx_array: ArrayModel, **options: Unpack[Options]) -> InPairs: ...
def strategy(
    name: MethodLike,
    *,
    elements: int | None = None,
    antennas: int | None = None,
    snr_db: float | None = None,
    soundings: int | None = None,
    epsilon: float | None = None,
    rule: str = "joint",
    seed: Seed = None,
    coherent: bool = True,
    array: ArrayModel | None = None,
    phase_bits: float = DEFAULT_PHASE_BITS,
    pairs: tuple[int, int] = (2, 2),
    rx_array: ArrayModel | None = None,
    beam_change_slots: float = 0.0,
    method_options: Mapping[str, Any] | None = None,
) -> Strategy | InPairs:
    """Start a search by one of `METHODS`, or by a method of your own; see `registry`.

    Give `array`, or the `elements` in each polarization of a line; `antennas` is twice that.
    `method_options` are the method's own keywords. Without `soundings`, their number follows from
    `snr_db`, `epsilon` and `rule`. `pairs` tells the planner how many receive and transmit
    polarizations `y` will have. With `rx_array`, `ask` gives a pair.

    `beam_change_slots` is what a change of beam costs, in slots. Above 0 the search asks for few
    beams, as runs of equal rows, and takes the slots of a run to share a carrier phase.
    """
    build = find_method(name).with_options(method_options).build
    search = Search(
        array_of(antennas_of(elements, antennas), array, rx_array),
        snr_db,
        soundings,
        epsilon,
        rule,
        seed,
        coherent,
        phase_bits,
        pairs,
        beam_change_slots,
    ).checked()
    if soundings is None and snr_db is None:
        raise InputError("Give soundings, or the snr_db from which to plan their number.")
    return build(search) if rx_array is None else InPairs(build(search))


def decide(
    method: str,
    y: ArrayLike,
    beams: ArrayLike,
    *,
    coherent: bool = True,
    array: ArrayModel | None = None,
    phase_bits: float = DEFAULT_PHASE_BITS,
    dwell: bool = False,
) -> Estimate:
    """Run one of `SWEEP_METHODS` on soundings that were already taken; see `estimate`."""
    if check_method(method) not in ESTIMATORS:
        raise InputError(
            f"{method} chooses its own beams, so it cannot decide from soundings already taken. "
            f"Choose from {', '.join(SWEEP_METHODS)}."
        )
    return ESTIMATORS[method](observe(y, beams, array, coherent, dwell), phase_bits)


def check_method(name: str) -> str:
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}; choose from {', '.join(METHODS)}.")
    return name
