"""How much a radio has yet to send. No module tells, but its queue empties at the sample rate."""

_CLOCK_MARGIN = 1 + 2e-4  # the radio's clock may be this much slower than the host's
_FILLING_S = 60.0  # a host that keeps up has filled the queue well within this


class Backlog:
    """Bounds it by the samples written and the host's clock.

    The margin for the radio's clock would add up for as long as the stream runs, so the bound never
    grows beyond the depth that the queue showed at first.
    """

    def __init__(self) -> None:
        self._written_s = self._depth_s = 0.0
        self.clear()

    def clear(self) -> None:
        self._empty_by_s = self._dry_at_s = 0.0

    def add(self, began_s: float, ended_s: float, duration_s: float) -> tuple[float, bool]:
        """Count a write. Return when it will have begun to leave, and whether it came too late."""
        waiting_s = max(self._empty_by_s - ended_s, 0.0)
        self._written_s += duration_s
        if self._written_s < _FILLING_S:
            self._depth_s = max(self._depth_s, waiting_s)
        leaves_s = ended_s + min(waiting_s, self._depth_s)
        self._empty_by_s = leaves_s + _CLOCK_MARGIN * duration_s
        # An empty queue takes a write as it begins, however late its caller wakes.
        is_late = 0 < self._dry_at_s < began_s
        self._dry_at_s = min(max(self._dry_at_s, began_s), leaves_s) + _CLOCK_MARGIN * duration_s
        return leaves_s, is_late
