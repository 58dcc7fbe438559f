"""Tracking on any `Sounder`: a tracker's search and its feedback, step after step."""

from dataclasses import replace

from hil.alignment import Estimate, Strategy
from hil.alignment.registry import MethodLike
from hil.alignment.strategies.search import Seed
from hil.alignment.tracking.registry import AnyTracker, find_tracker
from hil.alignment.tracking.step import State
from hil.core.check import Verdict
from hil.core.loop import Alignment, align, run_search
from hil.core.procedure import Procedure
from hil.core.sounder import Conditions, Sounder


class Tracking:
    """Follows one link by a tracker, or by a method that is run afresh at each step.

        for sounder in one_for_each_step:
            alignment = tracking.step(sounder)

    The arguments are checked here, before anything goes on air. It is a `Starter`.
    """

    def __init__(
        self,
        method: MethodLike | None = None,
        *,
        soundings: int | None = None,
        epsilon: float | None = None,
        seed: Seed = 0,
    ) -> None:
        self.procedure = Procedure(find_tracker(method), soundings, epsilon, seed=seed)
        self.tracker = AnyTracker(self.procedure.found)
        self.state: State = "lost"
        self.held: Estimate | None = None
        """The last result that was a link. A lost step feeds it back again."""
        self._first: Conditions | None = None

    @property
    def gathers(self) -> bool:
        """Our trackers choose their own dwells."""
        return self.procedure.gathers and not self.tracker.is_ours

    def start(self, conditions: Conditions) -> Strategy:
        return self.tracker.step(self.procedure.search(conditions), conditions.dwell)

    def step(self, sounder: Sounder) -> Alignment:
        """`sound` and then `finish`."""
        alignment = self.sound(sounder)
        self.finish(alignment.verdict.estimate, alignment.verdict.linked)
        return alignment

    def sound(self, sounder: Sounder) -> Alignment:
        """Search, and feed the beam back. Until `finish`, the step may be started over.

        A tracker's first step is checked as any alignment is, which shows the faults of a bench.
        Later ones have too few soundings for that, and the tracker knows more than they say.
        """
        if self._first is None or self.tracker.is_method:
            alignment = align(sounder, self, self.held)
            self._first = alignment.conditions
            return alignment
        # A tracker compares levels from step to step, so its soundings keep their length.
        conditions = sounder.conditions.gathering(self._first.dwell)
        conditions = replace(conditions, coherent=conditions.coherent and self._first.coherent)
        search = self.start(conditions)
        measurements = run_search(sounder, search, conditions.dwell)
        estimate = search.result()
        applied = estimate if estimate.linked or self.held is None else self.held
        beam = conditions.array.joined(applied.weights, applied.rx_weights)
        link = sounder.feed_back(beam, applied.tx_pol, applied.rx_pol)
        alerts = [alert for alert in sounder.alerts() if alert.is_certain or not estimate.linked]
        verdict = Verdict(estimate, applied, link, bool(estimate.linked), alerts)
        return Alignment(conditions, search, measurements, verdict)

    def finish(self, estimate: Estimate | None, linked: bool = False) -> State:
        """End the step with its result, or with None if no transmitter was detected."""
        self.state = self.tracker.update(estimate)
        if estimate is not None and linked and (estimate.linked or self.held is None):
            self.held = estimate
        return self.state
