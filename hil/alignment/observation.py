"""Matched-filter outputs with the beams that gave them, checked once."""

import cmath
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from numbers import Real as Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.alignment.scalars import PerTrial
from hil.beams import ArrayModel, ArrayPair, IdealArray, phase_levels
from hil.errors import InputError
from hil.limits import elements_of
from hil.ndarrays import Complex, Ints, Real

_PAIRS = {(2, 2), (1, 2), (2, 1), (1, 1)}
_PIECE_VALUES = 2**16
_PATTERN_VALUES = 2**19
_ideal_array = lru_cache(maxsize=32)(IdealArray)


@dataclass(slots=True, eq=False)
class Observation:
    """y[..., a, b, l] = pol_matrix[a, b] * (gain of beams[l] toward the path) + unit noise."""

    y: Complex
    """(..., receive polarization, transmit polarization, slot)."""
    beams: Complex
    """(slots, width), or with the batch axes of `y` in front. A trial that stopped before the
    others has rows of zeros here, and zeros in `y`."""
    array: ArrayModel
    coherent: bool
    """False if each slot carries an unknown phase, common to its polarization pairs. So it does,
    on any clocks, when the model does not know the phases of its beams."""
    dwells: Ints | None = None
    """If the rows are `merged`, the slots behind each."""
    pair_power: PerTrial = None
    """What a gain of 1 gives one pair, if the SNR was given or measured: then there is a link."""
    pairs: Complex = field(init=False)
    """`y` as (..., polarization pairs, slots)."""

    def __post_init__(self) -> None:
        shape = self.y.shape
        self.pairs = self.y.reshape((*shape[:-3], -1, shape[-1]))
        self.coherent = self.coherent and self.array.phases_known

    @property
    def captures(self) -> PerTrial:
        """The rows that were sent in each trial."""
        return self._count(None)

    @property
    def soundings(self) -> PerTrial:
        """The slots behind those rows."""
        return self._count(self.dwells)

    def merged(self) -> "Observation":
        """Return each run of n equal rows as one capture, for slots that share a carrier phase.

        Its output and its beam are sqrt(n) times as large, so the noise keeps its variance.
        """
        if self.dwells is not None:
            return self
        changed = (self.beams[..., 1:, :] != self.beams[..., :-1, :]).any(axis=-1)
        starts = np.flatnonzero(np.r_[True, changed.any(axis=tuple(range(changed.ndim - 1)))])
        dwells = np.diff(starts, append=self.beams.shape[-2])
        y = np.asarray(np.add.reduceat(self.y, starts, axis=-1) / np.sqrt(dwells), complex)
        beams = scaled(self.array, self.beams[..., starts, :], np.sqrt(dwells))
        return replace(self, y=y, beams=beams, dwells=dwells)

    def patterns(self, directions: Real | None = None) -> Complex:
        """Return each beam's (..., directions, slots) gain toward (..., directions, axes).

        Without them it is toward the whole grid, which may be large; see `pattern_pieces`.
        """
        return self.array.beam_gains(self.beams, directions)

    def pattern_pieces(self, directions: Real | None = None) -> Iterator[Complex]:
        """Yield `patterns` for some directions at a time, in order, within bounded memory."""
        space, rows = self.array.space, self.beams[..., 0].size
        if directions is None:
            beams = self.beams.astype(np.complex64) if space.axes > 1 else self.beams
            step = max(_PATTERN_VALUES * space.shape[0] // (space.size * rows), 1)
            for start in range(0, space.shape[0], step):
                yield self.array.grid_gains(beams, slice(start, start + step))
            return
        step = max(_PATTERN_VALUES // max(rows, self.array.width), 1)
        for start in range(0, directions.shape[-2], step):
            yield self.patterns(directions[..., start : start + step, :])

    def lit(self, directions: Real | None = None) -> Real:
        """Return the sum over slots of |gain|^2, as (..., directions)."""
        pieces = self.pattern_pieces(directions)
        return side_by_side(np.vecdot(gains, gains).real for gains in pieces)

    def _count(self, dwells: Ints | None) -> PerTrial:
        if self.beams.ndim > 2:
            return np.sum(self.beams.any(axis=-1) * (1 if dwells is None else dwells), axis=-1)
        count = len(self.beams) if dwells is None else int(dwells.sum())
        return np.full(self.y.shape[:-3], count) if self.y.ndim > 3 else count

    def in_pieces(self, work: Callable[..., Real], values: int, *extras: NDArray[Any]) -> Real:
        """Return `work(self, *extras)`, a few trials at a time so that it stays in the cache.

        `values` is about the size of the largest array that one trial needs. `extras` and the
        result have the batch axes in front.
        """
        batch = self.y.shape[:-3]
        trials, step = math.prod(batch), _PIECE_VALUES // values or 1
        if trials <= step:
            return work(self, *extras)
        flat = [extra.reshape(trials, *extra.shape[len(batch) :]) for extra in extras]
        parts = (slice(start, start + step) for start in range(0, trials, step))
        pieces = [work(self.of(part), *(extra[part] for extra in flat)) for part in parts]
        return np.concatenate(pieces).reshape(*batch, *pieces[0].shape[1:])

    def of(self, trials: Ints | slice | int) -> "Observation":
        """Return some of the trials, which are counted through all the batch axes."""
        beams, power = self.beams, self.pair_power
        return replace(
            self,
            y=self.y.reshape(-1, *self.y.shape[-3:])[trials],
            beams=beams if beams.ndim == 2 else beams.reshape(-1, *beams.shape[-2:])[trials],
            pair_power=power.ravel()[trials] if isinstance(power, np.ndarray) else power,
        )


def scaled(array: ArrayModel, beams: Complex, amplitudes: Real) -> Complex:
    """Return rows whose gains are these (..., slots) amplitudes times those of `beams`."""
    tx_beams, rx_beams = array.ends(beams)
    return array.joined(tx_beams * amplitudes[..., None], rx_beams)


def side_by_side(pieces: Iterable[Real]) -> Real:
    """Join what was worked out from `pattern_pieces`."""
    first, *later = pieces
    return (
        np.concatenate([first, *later], axis=-1, dtype=float) if later else np.asarray(first, float)
    )


def one_after_another(rounds: Sequence[Observation]) -> Observation:
    """Return several rounds as one observation. All or none of them are `merged`."""
    first, *later = rounds
    if not later:
        return first
    batch = np.broadcast_shapes(*(seen.beams.shape[:-2] for seen in rounds))
    beams = [np.broadcast_to(seen.beams, batch + seen.beams.shape[-2:]) for seen in rounds]
    dwells = [seen.dwells for seen in rounds if seen.dwells is not None]
    return replace(
        first,
        y=np.concatenate([seen.y for seen in rounds], axis=-1),
        beams=np.concatenate(beams, axis=-2),
        dwells=np.concatenate(dwells) if dwells else None,
    )


def observe(
    y: ArrayLike, beams: ArrayLike, array: ArrayModel | None, coherent: bool, dwell: bool = False
) -> Observation:
    """Check what a caller measured, and keep a copy of it. With `dwell`, merge its runs."""
    beams = finite_complex("beams", beams)
    if beams.ndim < 2 or beams.shape[-1] < 2 or not beams.size:
        raise InputError(
            f"beams has shape {beams.shape}; give (soundings, elements), a beam in each row."
        )
    y = checked_samples(y, beams)
    seen = Observation(y, beams, checked_array(array, beams.shape[-1]), coherent)
    return seen.merged() if dwell or coherent != seen.coherent else seen


def checked_samples(y: ArrayLike, beams: Complex) -> Complex:
    """Return a copy of `y` if it can be what `beams` gave."""
    y = finite_complex("y", y)
    if y.shape[-3:-1] not in _PAIRS or y.shape[-1] != beams.shape[-2] or not y.size:
        raise InputError(
            f"y has shape {y.shape}; for {beams.shape[-2]} beams give (..., 2, 2, "
            f"{beams.shape[-2]}): receive polarization, transmit polarization, slot. "
            "A polarization axis may have length 1."
        )
    if beams.ndim > 2 and beams.shape[:-2] != y.shape[:-3]:
        raise InputError(
            f"beams has batch axes {beams.shape[:-2]} and y has {y.shape[:-3]}; give each trial "
            "its own beams, or one (soundings, elements) set for all."
        )
    return y


def checked_array(array: ArrayModel | None, width: int) -> ArrayModel:
    """Return the model for beams of this width: `array`, or else an ideal line."""
    if array is None:
        return _ideal_array(width)
    if _model(array).width != width:
        raise InputError(
            f"The array model has {array.width} elements a polarization, but the beams have "
            f"{width}; give the model of the array that sends them."
        )
    return array


def array_of(
    antennas: int | None, array: ArrayModel | None, rx_array: ArrayModel | None = None
) -> ArrayModel:
    """Return the model of the link. `antennas` is the transmitter's; a codebook ignores it."""
    if antennas is None and array is None:
        raise InputError("Give elements, or the model of the array.")
    sender = None if array is None else _model(array).end_models[0]
    if antennas is not None and not (sender and sender.is_codebook):
        sender = checked_array(sender, elements_of(antennas))
    model = array or sender
    assert model is not None
    return model if rx_array is None else ArrayPair(model, rx_array)


def require_line(what: str, array: ArrayModel, instead: str = "soft, hard or closed-loop") -> None:
    if len(array.factors) > 1 or array.is_codebook:
        where = "in two angles" if len(array.factors) > 1 else "on a codebook"
        raise InputError(f"{what} has no meaning {where}; use {instead}.")


def check_phase_bits(phase_bits: float) -> float:
    if isinstance(phase_bits, Number) and 1 <= phase_bits <= 16:
        if phase_bits == int(phase_bits):
            return int(phase_bits)
        if math.isclose(2**phase_bits, phase_levels(phase_bits)):
            return float(phase_bits)
    raise InputError(
        f"phase_bits is {phase_bits!r}; give a whole number from 1 to 16, or log2 of the number "
        "of phase levels."
    )


def _model(array: object) -> ArrayModel:
    if not isinstance(array, ArrayModel):
        raise InputError(
            f"array is a {type(array).__name__}; give an IdealArray, a CalibratedArray, a "
            "MeasuredArray or another ArrayModel."
        )
    return array


def finite_complex(name: str, values: ArrayLike) -> Complex:
    try:
        copy = np.array(values, complex, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if not cmath.isfinite(np.vdot(copy, copy)):
        raise InputError(f"{name} holds NaN or infinity; leave out the slots that were not read.")
    return copy
