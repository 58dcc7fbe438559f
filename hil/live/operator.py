"""The one thread that uses the bench. It carries out one run at a time, and accounts for RF."""

import logging
import threading
import time
from collections.abc import Generator
from contextlib import closing, suppress
from typing import Any, Literal, Protocol

from hil.errors import DeviceError, HilError, LinkError, RunError, StoppedError
from hil.events import Event, Subscriber
from hil.live.knobs import Knobs
from hil.settings.bench import BenchSettings
from hil.station.bench import Bench

log = logging.getLogger(__name__)

_LAST_WAIT_S = 5.0  # for a run to end, once RF is off


class BusyError(RunError):
    """A command came while another was under way."""


class Run(Protocol):
    @property
    def action(self) -> str: ...

    @property
    def name(self) -> str: ...

    def steps(self, bench: Bench, knobs: Knobs) -> Generator[Any, None, None]:
        """Yield after each step, with what there is to download so far."""


class Operator:
    """Other threads read its attributes, and call `start`, `stop`, `wake` and `close`.

    Beside the bench's events, `subscriber` gets `run` as one begins, `failure` with an error,
    `band` with what is known of it, and `truth` with an emulator's paths.
    """

    def __init__(self, settings: BenchSettings, knobs: Knobs, subscriber: Subscriber) -> None:
        self.run: Run | None = None
        self.began_s = 0.0
        self.rf: Literal["on", "off", "unknown"] = "off"
        self.results: dict[str, Any] = {}
        """The last of each kind of run, with the latest at the end."""
        self._settings, self._knobs, self._subscriber = settings, knobs, subscriber
        self._bench: Bench | None = None
        self._is_stopping = self._is_closing = False
        self._is_faulty = False
        """A device or the link has failed, so the bench is to be opened afresh."""
        self._switching = threading.Lock()
        self._woken = threading.Event()
        self._thread = threading.Thread(target=self._work, name="operator", daemon=True)
        self._thread.start()
        self.wake()

    def start(self, run: Run) -> None:
        if under_way := self.run:
            raise BusyError(f"{under_way.action} is under way. Stop it first.")
        if self._switching.locked():
            raise BusyError("RF is being turned off. Try again in a moment.")
        self._is_stopping, self.began_s, self.run = False, time.monotonic(), run
        self.wake()

    def wake(self) -> None:
        """Have the operator open the bench if it is closed, and set the scene from the knobs."""
        self._woken.set()

    def stop(self) -> None:
        """Take RF off and end the run. It waits for the transmitter, but not for the run."""
        with self._switching:
            self._is_stopping = True
            self._turn_rf_off()
        self.wake()

    def close(self) -> None:
        self._is_closing = True
        try:
            self.stop()
            self._thread.join(_LAST_WAIT_S)
        finally:
            self._close_bench()

    def _work(self) -> None:
        while self._woken.wait() and not self._is_closing:
            self._woken.clear()
            run = self.run
            try:
                if run:
                    self._subscriber(Event("run", run, {"name": run.name}))
                    self._carry_out(run)
                else:
                    self._staged_bench()
            except Exception as error:
                self._recover(error)
            if run:
                self.run = None

    def _carry_out(self, run: Run) -> None:
        with closing(run.steps(self._staged_bench(), self._knobs)) as steps:
            for result in steps:
                others = {name: it for name, it in self.results.items() if name != run.action}
                self.results = others | {run.action: result}
                if self._is_stopping:
                    break
                self._knobs.walk()
                self._staged_bench()
        if not self._is_faulty:
            self.rf = "off"  # every job ends with a mute that the transmitter has acknowledged

    def _staged_bench(self) -> Bench:
        if self._is_faulty:
            self._close_bench()
        bench = self._bench or self._opened()
        if bench.emulation and self._knobs.stage(bench.emulation):
            self._subscriber(Event("truth", bench.emulation.paths, bench.emulation.true_angles()))
        return bench

    def _opened(self) -> Bench:
        """Opening a transmitter mutes it. One on another host is not heard from until a run."""
        is_here = not self._settings.link.connect
        try:
            bench = Bench(self._settings)
        except Exception:
            self.rf = "unknown" if is_here else self.rf
            raise
        bench.subscribe(self._note)
        self._bench, self._is_faulty = bench, False
        self.rf = "off" if is_here else self.rf
        return bench

    def _note(self, event: Event) -> None:
        if event.kind == "start":
            # A new job lifts an earlier stop. This comes after that, and before it goes on air.
            with self._switching:
                if self._is_stopping:
                    self._turn_rf_off()
                else:
                    self.rf = "on"
        elif event.kind in ("capture", "acquisition") and (bench := self._bench):
            self._subscriber(Event("band", bench.air.memory.band))
        self._subscriber(event)

    def _recover(self, error: Exception) -> None:
        with self._switching:
            self._turn_rf_off()
        if not isinstance(error, HilError):
            log.error("The run failed unexpectedly.", exc_info=error)
        if not isinstance(error, StoppedError):
            self._subscriber(Event("failure", error))
        self._is_faulty |= isinstance(error, DeviceError | LinkError)

    def _turn_rf_off(self) -> None:
        if not (bench := self._bench):
            return
        try:
            bench.stop()
        except HilError as error:
            self.rf, self._is_faulty = "unknown", True
            self._subscriber(Event("failure", error))
        else:
            # Having failed to reach its transmitter once, a link has no session left to end.
            is_unsure = self.rf == "unknown" and self._settings.link.connect
            self.rf = "unknown" if is_unsure else "off"

    def _close_bench(self) -> None:
        with self._switching:
            bench, self._bench = self._bench, None
        if bench:
            with suppress(HilError):  # of a device that has gone, which the page has shown
                bench.close()
