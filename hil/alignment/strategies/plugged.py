"""Runs a user's search, which has `ask`, `tell` and `result` and nothing more, as a `Strategy`.

It sees one trial at a time. Its beams are sent as the array can make them, in the simulator too,
so that no method is compared on beams that a bench cannot send.
"""

import copy
import inspect
import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hil.alignment.estimators import judge
from hil.alignment.result import Estimate
from hil.alignment.strategies.search import InPairs, Search, Strategy
from hil.beams import ArrayModel, ArrayPair
from hil.beams.directions import unit_rows
from hil.errors import InputError, RunError
from hil.limits import MAX_SOUNDINGS
from hil.ndarrays import Complex
from hil_drivers.plugins import Plugin

_LIFE_CYCLE = ("ask", "tell", "result")
_LEAST_LIKENESS = 0.98
"""Of a beam's amplitudes and those that the array sends. A Hann taper has 0.82."""


class Plugged(Strategy):
    def __init__(self, theirs: Any, search: Search, plugin: Plugin | None = None) -> None:
        super().__init__(search)
        self._theirs = theirs
        self._soundings = 0
        self._plugin = plugin or Plugin.of(type(theirs))
        if lacking := [name for name in _LIFE_CYCLE if not callable(getattr(theirs, name, None))]:
            raise InputError(
                f"The method {self._plugin.name} gave a {type(theirs).__name__} with no "
                f"{' or '.join(lacking)}(). Return an object with ask, tell and result."
            )

    @classmethod
    def start(
        cls, plugin: Plugin, search: Search, options: Mapping[str, Any] | None = None
    ) -> Self:
        return cls(called(plugin, search, options), search, plugin)

    def tell(self, y: ArrayLike) -> None:
        if np.ndim(y) > 3:
            raise InputError(f"y has shape {np.shape(y)}; a method of your own takes one trial.")
        super().tell(y)
        with self._plugin.blamed("the method's tell()"):
            self._theirs.tell(self.history[-1].y.copy())

    def _next_beams(self) -> Complex | None:
        with self._plugin.blamed("the method's ask()"):
            asked = self._theirs.ask()
        if asked is None:
            if not self.history:
                raise self._fault("ask() gave None at once. Sound at least one beam first.")
            return None
        ends = self._rows("ask()", self._split(asked), np.atleast_2d)
        if len({len(beams) for beams in ends}) > 1:
            raise self._fault(
                f"ask() gave {len(ends[0])} beams and {len(ends[1])} rx_beams. Give a row of "
                "each for every sounding."
            )
        self._soundings += len(ends[0])
        if self._soundings > MAX_SOUNDINGS:
            raise self._fault(
                f"ask() wants more than {MAX_SOUNDINGS:,} soundings by round {self.rounds + 1:,}, "
                "so the search may never end. Return None when it is over."
            )
        return self._sendable(ends)

    def _decide(self) -> Estimate:
        """Keep what the method decided. Confidence comes from all soundings, as for any method."""
        with self._plugin.blamed("the method's result()"):
            theirs = self._theirs.result()
        if not isinstance(theirs, Estimate):
            raise self._fault(
                f"result() gave a {type(theirs).__name__}. Return hil.Estimate(angle_deg, "
                "weights), or what hil.estimate returns."
            )
        weights = [theirs.weights, theirs.rx_weights][: len(self.search.array.end_models)]
        row = self._sendable(self._rows("result()", weights, np.asarray, axes=1))
        fitted = judge(self.observed(), row, self.search.phase_bits)
        given: dict[str, Any] = {}
        for name, angle in theirs.angles._asdict().items():
            if angle is not None and getattr(fitted, name) is not None:
                given[name] = self._angle(name, angle)
        for name in ("tx_pol", "rx_pol"):
            if np.size(getattr(theirs, name)):
                given[name] = self._polarization(name, getattr(theirs, name), getattr(fitted, name))
        return replace(fitted, **given)

    def _split(self, asked: Any) -> list[Any]:
        if not isinstance(self.search.array, ArrayPair):
            return [asked]
        if not isinstance(asked, tuple | list) or len(asked) != 2:
            raise self._fault(
                f"ask() gave a {type(asked).__name__}. With an array at each end, return the pair "
                "(beams, rx_beams)."
            )
        return list(asked)

    def _rows(self, call: str, ends: list[Any], shaped: Any, axes: int = 2) -> list[Complex]:
        """Return each end's beams, checked."""
        checked = []
        for prefix, given, end in zip(
            ("", "rx_"), ends, self.search.array.end_models, strict=False
        ):
            name = prefix + ("beams" if axes == 2 else "weights")
            wanted = f"(soundings, {end.width})" if axes == 2 else f"({end.width},)"
            if given is None:
                raise self._fault(f"{call} gave no {name}. Give an array of shape {wanted}.")
            rows = shaped(self._numbers(f"{call} gave {name} that", given))
            if rows.ndim != axes or rows.shape[-1] != end.width or not rows.size:
                raise self._fault(
                    f"{call} gave {name} of shape {rows.shape}. Give {wanted}: a beam has a weight "
                    "for each element of one polarization, or for each beam of a codebook."
                )
            if not rows.any(axis=-1).all():
                raise self._fault(f"{call} gave {name} of zeros. Every beam needs a norm of 1.")
            checked.append(rows)
        return checked

    def _sendable(self, ends: list[Complex]) -> Complex:
        array = self.search.array
        sent = self.search.beamformer.sent(array.joined(*ends))
        if not all(map(keeps_amplitudes, ends, array.ends(sent))):
            _warn_of_amplitudes(self._plugin.name)
        return sent

    def _angle(self, name: str, angle: Any) -> float:
        if np.ndim(angle) or np.asarray(angle).dtype.kind not in "iuf" or abs(angle) > 90:
            raise self._fault(f"result() gave {name} = {angle!r}. Give one number from -90 to 90.")
        return float(angle)

    def _polarization(self, name: str, given: Any, fitted: Complex) -> Complex:
        weights = self._numbers(f"result() gave {name} that", given)
        if weights.shape != fitted.shape or not weights.any():
            raise self._fault(
                f"result() gave {name} = {given!r}. Give {len(fitted)} weights of unit norm, one "
                "for each polarization, or leave it out."
            )
        return unit_rows(weights)

    def _numbers(self, what: str, given: Any) -> Complex:
        try:
            values = np.array(given, dtype=complex)
        except (TypeError, ValueError):
            raise self._fault(f"{what} are not an array of numbers.") from None
        if not np.isfinite(values).all():
            raise self._fault(f"{what} hold NaN or infinity.")
        return values

    def _fault(self, text: str) -> RunError:
        return RunError(f"In the method {self._plugin.name}, {text}")


def called(plugin: Plugin, search: Search, options: Mapping[str, Any] | None = None) -> Any:
    """Call a user's method with its options, and those keywords of `strategy` that it takes.

    Its own default stands where the run has None, as for `soundings` with no budget.
    """
    keywords = keywords_of(search)
    with plugin.blamed(f"starting the method {plugin.name}"):
        taken = inspect.signature(plugin.code).parameters
        if all(each.kind is not each.VAR_KEYWORD for each in taken.values()):
            keywords = {name: value for name, value in keywords.items() if name in taken}
        for name, parameter in taken.items():
            if parameter.default is not parameter.empty and keywords.get(name, 0) is None:
                del keywords[name]
        return plugin.code(**keywords, **options or {})


def strategy_maker(
    source: Any, array: ArrayModel, phase_bits: float, pairs: tuple[int, int]
) -> Callable[[float, bool], Strategy]:
    """Return what starts a bench's search, given the SNR in dB and whether slots are coherent.

    `source` is any object with `ask`, `tell` and `result`, or makes one from those two arguments.
    """
    searches = _with_copies(source) if _is_search(source) else None
    if searches is None and not callable(source):
        raise InputError(
            f"Cannot align by a {type(source).__name__}. Give an object with ask, tell and "
            "result, or a function of (snr_db, coherent) that returns one."
        )

    def make(snr_db: float, coherent: bool) -> Strategy:
        theirs = next(searches) if searches else source(snr_db, coherent)
        ours = theirs.joined if isinstance(theirs, InPairs) else theirs
        if isinstance(ours, Strategy):
            return ours
        search = Search(array, snr_db, None, None, "joint", None, coherent, phase_bits, pairs)
        return Plugged(theirs, search)

    return make


def is_method(source: Any) -> bool:
    """Tell a callable that wants the keywords of `strategy` from one of (snr_db, coherent)."""
    if _is_search(source):
        return False
    try:
        signature = inspect.signature(source)
    except (TypeError, ValueError):  # not callable, or compiled
        return False
    try:
        return not {"array", "antennas"}.isdisjoint(signature.bind(0.0, True).arguments)
    except TypeError:
        return True


def keywords_of(search: Search) -> dict[str, Any]:
    """Return the arguments of `strategy` that would start this search."""
    array, *rx_array = search.array.end_models
    seed = search.seed
    if isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = int(np.random.default_rng(seed).integers(2**32))  # any generator takes this
    return vars(search) | {
        "antennas": 2 * array.elements,
        "array": array,
        "rx_array": rx_array[0] if rx_array else None,
        "seed": seed,
    }


def keeps_amplitudes(asked: Complex, sent: Any) -> bool:
    return bool(np.all(np.vecdot(np.abs(unit_rows(asked)), np.abs(sent)) >= _LEAST_LIKENESS))


def _is_search(source: Any) -> bool:
    return hasattr(source, "ask") and not isinstance(source, type)


def _with_copies(search: Any) -> Iterator[Any]:
    """Yield a search, then copies of it as it was, for a bench that has to start over."""
    try:
        unused = copy.deepcopy(search)
    except (TypeError, copy.Error):
        unused = None
    yield search
    while unused is not None:
        yield copy.deepcopy(unused)
    raise RunError(
        "The alignment has to start over, and its search cannot be copied. Give a function of "
        "(snr_db, coherent) that returns a new one."
    )


@cache
def _warn_of_amplitudes(name: str) -> None:
    logging.getLogger("hil.alignment").warning(
        "The method %s asks for amplitudes that the array cannot set, so other beams are sent: "
        "phase shifters give every element the same amplitude, and a codebook one beam at a time.",
        name,
    )
