"""Finds a tracker, be it ours or a user's, and runs any of them or a plain method in one way."""

import inspect
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from hil.alignment.registry import Method, MethodLike, find_method
from hil.alignment.result import Estimate
from hil.alignment.strategies.plugged import Plugged, called
from hil.alignment.strategies.search import InPairs, Search, Strategy
from hil.alignment.tracking.baselines import Neighbours, PeriodicSweep
from hil.alignment.tracking.step import State, is_weak, usual_after
from hil.alignment.tracking.tracker import Tracker
from hil.errors import InputError, RunError
from hil_drivers.plugins import Plugin

TRACKERS = {"posterior": Tracker, "neighbours": Neighbours, "periodic-sweep": PeriodicSweep}
DEFAULT_TRACKER = "posterior"


def find_tracker(method: MethodLike | None = None) -> Method:
    """Return a tracker or a method, as `find_method` does. Ours are plug-ins like any other."""
    method = DEFAULT_TRACKER if method is None else method
    if isinstance(method, str) and method in TRACKERS:
        return Method(method, Plugin.of(TRACKERS[method], method))
    if hasattr(method, "update") and not isinstance(method, type):
        raise InputError(
            f"This {type(method).__name__} is one track, and each run starts its own. Give its "
            "class, or a function that takes the keywords of a method and returns it."
        )
    return find_method(method, other_names=list(TRACKERS))


class AnyTracker:
    """Starts `method` at the first step. If that gives a search, it is run afresh at each."""

    def __init__(self, method: Method, plugged: type[Plugged] = Plugged) -> None:
        self.method = method
        self.tracker: Any = None
        """The object with `step` and `update`, once there is one."""
        self.is_method = method.plugin is None
        """For a user's code, this is known after the first `step`."""
        self.is_ours = bool(method.plugin and method.plugin.code in TRACKERS.values())
        self._plugged = plugged
        self._steps, self._dwell, self._usual = 0, 1, 0.0

    def step(self, search: Search, dwell: int = 1) -> Strategy:
        """Return this step's search, whose soundings gather `dwell` slots. It may start over."""
        if self._steps and isinstance(search.seed, int):
            search = replace(search, seed=np.random.SeedSequence([search.seed, self._steps]))
        self._dwell, plugin = dwell, self.method.plugin
        if plugin is None:
            return self.method.build(search)
        if self.tracker is None:
            made = called(plugin, search, self.method.options)
            can_step, can_update = (callable(getattr(made, it, None)) for it in ("step", "update"))
            self.is_method = not can_step or (hasattr(made, "ask") and not can_update)
            if self.is_method:
                return self._plugged(made, search, plugin)
            if not can_update:
                raise InputError(f"The tracker {plugin.name} has step() but no update(result).")
            self.tracker = made
        with plugin.blamed("the tracker's step()"):
            wants_coherence = "coherent" in inspect.signature(self.tracker.step).parameters
            told = {"coherent": search.coherent} if wants_coherence else {}
            theirs = self.tracker.step(search.snr_db, **told)
        ours = theirs.joined if isinstance(theirs, InPairs) else theirs
        return ours if isinstance(ours, Strategy) else self._plugged(theirs, search, plugin)

    def update(self, best: Estimate | None) -> State:
        """End the step. A user's tracker is not told of one in which nothing at all was heard."""
        self._steps += 1
        if self.tracker is None or self.method.plugin is None:
            return self._state_of(best)
        if best is None and not self.is_ours:
            return "lost"
        with self.method.plugin.blamed("the tracker's update()"):
            state: State = self.tracker.update(best)
        if not isinstance(state, str) or state not in get_args(State):
            raise RunError(
                f"In the tracker {self.method.name}, update() gave {state!r}. Return the state: "
                '"locked", "weak" or "lost".'
            )
        return state

    def _state_of(self, best: Estimate | None) -> State:
        if best is None or not best.linked:
            return "lost"
        level, usual = float(np.sum(np.abs(best.pol_matrix) ** 2)) / self._dwell, self._usual
        self._usual = usual_after(level, usual)
        return "weak" if is_weak(level, usual) else "locked"
