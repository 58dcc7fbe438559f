"""Keeps a moving link aligned, and spends a probe only where the posterior needs one.

A step probes the beam that is on the air, which costs no change of beam. It goes on while a probe
is worth its price: to sharpen the serving path's direction, or because another path may be
stronger by now. Now and then it checks the fall-back path, and scouts for new ones. It searches the
whole sector only when every path is gone.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.alignment.result import Estimate
from hil.alignment.strategies.search import Seed, Strategy
from hil.alignment.tracking.aim import Aim
from hil.alignment.tracking.baselines import Neighbours
from hil.alignment.tracking.following import Following, Memory, aged
from hil.alignment.tracking.step import (
    Script,
    State,
    Step,
    is_weak,
    link_search,
)
from hil.beams import DEFAULT_PHASE_BITS, ArrayModel
from hil.errors import InputError
from hil.limits import MAX_TRIALS, check_count
from hil.ndarrays import Complex, Real


@dataclass(frozen=True, eq=False)
class FollowedPath:
    """A path that the tracker follows, as it stood after the last step."""

    direction: Real
    velocity: Real
    """The change of `direction` in a step."""
    level_db: float
    """Over the noise, in one slot through `beam`."""
    beam: Complex
    is_blocked: bool


class Tracker:
    """Hands out a strategy for each step, and learns from what it found.

        search = tracker.step(snr_db)
        while (beams := search.ask()) is not None:
            search.tell(measure(beams))
        state = tracker.update(search.result())

    It follows one link, so `y` has no batch axes. A step ends when no probe would win `price` of
    the gain and a miss is less likely than `epsilon`, or at the latest after `soundings`. Every
    `scout_every` steps one beam looks for new paths, and every `check_every` the fall-back is
    probed. A codebook with no patterns has no directions, and gets `Neighbours`.
    """

    def __init__(
        self,
        array: ArrayModel,
        *,
        soundings: int | None = None,
        epsilon: float | None = None,
        phase_bits: float = DEFAULT_PHASE_BITS,
        pairs: tuple[int, int] = (2, 2),
        beam_change_slots: float = 0.0,
        rx_array: ArrayModel | None = None,
        seed: Seed = 0,
        price: float = 0.03,
        scout_every: int = 4,
        check_every: int = 5,
    ) -> None:
        link = array, rx_array, soundings, epsilon, phase_bits, pairs, beam_change_slots
        self._search = link_search(*link)
        if not (isinstance(price, float) and 0 < price < 1):
            raise InputError(f"price is {price!r}; give a share of the gain, such as 0.03.")
        self._price = price
        self._scout_every = check_count("scout_every", scout_every, MAX_TRIALS)
        self._check_every = check_count("check_every", check_every, MAX_TRIALS)
        self._seed = int(np.random.default_rng(seed).integers(2**63))
        self._blind = None
        if not self._search.array.patterns_known:
            self._blind = Neighbours(**vars(self._search), failure_db=3.0)
        self._memory, self._steps = Memory(), 0
        self._following: Following | None = None
        self.state: State = "lost"

    def step(self, snr_db: float, coherent: bool = True) -> Strategy:
        """Return this step's search. Asking again before `update` starts the same step afresh."""
        if self._blind:
            return self._blind.step(snr_db, coherent)
        return Step(replace(self._search, snr_db=snr_db, coherent=coherent).checked(), self._script)

    def update(self, best: Estimate | None) -> State:
        """End the step with its result, or with None if nothing at all was heard."""
        if self._blind:
            self.state = self._blind.update(best)
            return self.state
        following, self._following = self._following, None
        if best is not None and following is None:
            raise InputError("Give update() the result of the last step(), for one link.")
        was = self._memory
        if best is None or following is None:
            paths = (path.predicted(self._rng()) for path in was.paths)
            self._memory = replace(was, paths=aged(list(paths), []), level=0.0)
        else:
            self._memory = following.memory()
        level = self._memory.level
        self.state = "lost" if not level else "weak" if is_weak(level, was.usual) else "locked"
        self._steps += 1
        return self.state

    @property
    def paths(self) -> list[FollowedPath]:
        """The serving path, and then the fall-backs."""
        aims = (Aim(path, self._search.phase_bits, None) for path in self._memory.paths)
        return [
            FollowedPath(
                aim.path.direction,
                aim.path.velocity,
                10 * math.log10(aim.level),
                aim.beam,
                aim.path.hidden_steps > 0,
            )
            for aim in aims
        ]

    @property
    def posterior(self) -> Real | None:
        """The probability of each direction of `array.space.grid`, for the serving path."""
        return self._memory.paths[0].by_cell() if self._memory.paths else None

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, self._steps])

    def _script(self, step: Step) -> Script[Estimate]:
        now = Following(step, self._memory, self._rng())
        yield from now.probe_beam_on_air()
        yield from now.settle(self._price)
        if not now.needs_search():
            if self.state != "locked" or not self._steps % self._scout_every:
                yield from now.scout()
            yield from now.check_fallback(self._check_every)
            yield from now.settle(self._price)
        for _ in range(1 if self._memory.usual else 2):  # a first level is only the caller's guess
            if now.needs_search():
                yield from now.search()
                yield from now.settle(self._price)
        self._following = now
        return now.estimate()
