"""A bench, open and ready to align."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hil.alignment import Estimate
from hil.alignment.registry import MethodLike, find_method
from hil.alignment.strategies.plugged import is_method, strategy_maker
from hil.beams import ArrayFit, ArrayModel
from hil.calibration.file import load_calibration
from hil.channel.paths import Paths
from hil.core.procedure import Given, MakeStrategy, Procedure, Starter
from hil.errors import InputError
from hil.events import Event, Subscriber, announce, deliver, subscribed
from hil.limits import MAX_TRIALS, check_count
from hil.modem.payload import USUAL_BITS, Payload
from hil.modem.result import ModemResult
from hil.ndarrays import Complex
from hil.notebook import notebook_progress
from hil.settings.arrays import joined_fit
from hil.settings.bench import BenchSettings
from hil.settings.options import bench_settings
from hil.station import jobs
from hil.station.air import Air
from hil.station.aligning import Aligning, Sounding
from hil.station.emulation import Emulation
from hil.station.given_beams import sendable_beams
from hil.station.listening.dwell import most_repeats
from hil.station.measure import Measuring, measure, scored
from hil.station.outcome import Outcome
from hil.station.sending import Aim, Modem, Sending, checked_mode, sendable_samples
from hil.station.stations import Stations
from hil.station.track import Track
from hil.waveform import Frame

if TYPE_CHECKING:
    from hil.measuring.dataset import MeasuredChannel

Result = TypeVar("Result")


def open_bench(
    bench: str | Path = "emulated",
    *,
    seed: int | None = None,
    snr_db: float | None = None,
    channel: str | Path | None = None,
    calibration: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> "Bench":
    """Open a built-in profile or a bench file, for use in a `with` block.

    `overrides` sets any setting by its dotted key. `snr_db` and `channel` are for a bench that is
    emulated in this process.
    """
    return Bench(bench_settings(bench, seed, snr_db, channel, calibration, overrides))


class Bench:
    """Two stations, and the jobs that they can do.

    RF is on the air only during a call. Closing powers the amplifiers down.
    """

    def __init__(self, settings: BenchSettings) -> None:
        settings.require_uris()
        self.settings = settings
        self.fit = array_fit(settings)
        self.emulation = Emulation(settings) if settings.is_emulated else None
        self._trial = (settings.emulator.seed, 0)
        self._subscribers: list[Subscriber] = []
        self.aligned: Outcome | None = None
        """The last alignment of this trial, whose beam `modem` and `send` use."""
        self._stations = Stations(settings, self.emulation.devices if self.emulation else None)
        self.live_air = self._stations.air
        self.air: Air = self.live_air

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._stations.close()

    @property
    def array(self) -> ArrayModel:
        return self.fit.model

    def subscribe(self, subscriber: Subscriber) -> Callable[[], None]:
        """Call `subscriber` with each event of this bench, until its result is called."""
        self._subscribers.append(subscriber)

        def stop() -> None:
            with suppress(ValueError):
                self._subscribers.remove(subscriber)

        return stop

    def announcing(self) -> AbstractContextManager[None]:
        """Pass the events of a block on to this bench's subscribers."""
        return subscribed(self._pass_on)

    def stop(self) -> None:
        """From any thread, take RF off and end the job under way with `StoppedError`.

        RF is off when this returns, whatever the job is doing. If that is not sure, it raises.
        """
        self._stations.stop()

    def align(
        self,
        method: MethodLike | None = None,
        *,
        soundings: int | None = None,
        epsilon: float | None = None,
        rule: str | None = None,
        method_options: Mapping[str, Any] | None = None,
        score: bool = False,
    ) -> Outcome:
        """Sound, estimate, feed the beam back, and check it with a data burst.

        Without `soundings`, their number follows the SNR that acquisition measures first.
        An emulated channel stays as it is until `start_trial`. With `score`, the channel is then
        measured, and the beam rated against it.
        """
        return self.align_by(
            self.procedure(method, method_options, soundings=soundings, epsilon=epsilon, rule=rule),
            score=score,
        )

    def align_by(
        self, starter: Starter, held: Estimate | None = None, score: bool = False
    ) -> Outcome:
        """Align as `hil.core.loop.align` does, and add the time taken and an emulator's truth."""
        began_s = time.perf_counter()
        outcome = self.listen(Aligning(starter, held))
        truth = self.emulation.score(outcome.tx_pol, outcome.rx_pol) if self.emulation else None
        outcome = replace(outcome, elapsed_s=time.perf_counter() - began_s, truth=truth)
        self.aligned = outcome = scored(self, outcome) if score else outcome
        with self.announcing():
            announce("result", outcome)
        return outcome

    def procedure(
        self,
        method: MethodLike | None = None,
        method_options: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Procedure:
        """Return what `align` would do with these arguments in the present trial."""
        given = {key: value for key, value in options.items() if value is not None}
        if method_options:
            method = find_method(method or Procedure.method).with_options(method_options)
        return Procedure(method or Procedure.method, seed=self._seed, **given)

    def track(self, steps: int, method: MethodLike | None = None, **options: Any) -> Track:
        """Keep the link aligned, and yield each step as it ends. The keywords are `Track`'s."""
        return Track(self, steps, method, **options)

    def trials(self, count: int) -> Iterator[int]:
        """Count from 0, with a fresh emulated channel, or the file's next snapshot, each time.

        On real devices the link stays the same, so what was learned of it is kept.
        """
        for index in range(check_count("repeat", count, MAX_TRIALS)):
            self._trial = (self.settings.emulator.seed, index)
            if self.emulation:
                self.start_trial(*self._trial)
            yield index

    def start_trial(self, seed: int, index: int = 0) -> None:
        """Start cold, and let all that follows depend on `seed` and `index` alone if it can."""
        self.live_air.forget()
        self.aligned = None
        self._trial = (seed, index)
        if self.emulation:
            self.emulation.start_trial(seed, index)

    def set_scene(self, paths: Paths) -> None:
        if not self.emulation:
            raise InputError("only a bench that is emulated in this process has a scene to set.")
        self.emulation.set_scene(paths)

    def run(self, make_strategy: MakeStrategy | Any, fallback: Estimate | None = None) -> Outcome:
        """Align by any object with `ask`, `tell` and `result`, or a function that makes one.

        If the alignment has to start over, it does so with a new one. A method, which takes the
        keywords of `hil.strategy`, runs as in `align`.
        """
        if is_method(make_strategy):
            return self.align(make_strategy)
        settings = self.settings
        make = strategy_maker(make_strategy, self.array, settings.phase_bits, settings.pairs)
        return self.align_by(Given(make), fallback)

    def sound(
        self, beams: ArrayLike, rx_beams: ArrayLike | None = None, *, dwell: int = 1
    ) -> Complex:
        """Return the (receive, transmit, soundings) outputs of (soundings, elements) beams.

        Only the beams' phases are sent, with a `BeamWarning` if that changes them. The noise has
        variance 1. Slots share a carrier phase within one call if `settings.coherent`. With
        `dwell`, each output gathers the energy of so many slots; see `dwell_limits`.
        """
        rows = sendable_beams(self.array, self.settings.capabilities, beams, rx_beams)
        return self.listen(Sounding(rows, dwell)).y

    def modem(
        self,
        modulation: str | None = None,
        streams: int | None = None,
        bits: int | bytes | ArrayLike = USUAL_BITS,
        *,
        method: MethodLike | None = None,
    ) -> ModemResult:
        """Send data over the aligned beam by OFDM, and count the errors.

        `modulation` is qpsk, 16qam or 64qam, and `streams` 1 or 2; what is left out is chosen to
        carry the most. `bits` is a count of seeded bits, or your own: bytes, or zeros and ones.
        It aligns first if nothing has, or if a `method` is given.
        """
        mode = checked_mode(self.settings, modulation, streams)
        payload = Payload.of(bits, self._seed)
        aligned = self.align(method) if method or not self.aligned else self.aligned
        link = self.listen(Modem(Aim.of(aligned), payload, *mode))
        with self.announcing():
            announce("modem", link)
        return link

    def send(self, samples: ArrayLike) -> Complex:
        """Carry (2, n) samples on V and H over the aligned beam, and return what arrives of them.

        The delay, CFO and SFO are removed; the channel, noise and phase noise are not. A single
        row goes out and comes back on the aligned polarization. It aligns first if nothing has.
        """
        rows = sendable_samples(self.settings, samples)
        return self.listen(Sending(Aim.of(self.aligned or self.align()), rows))

    def measure(
        self,
        out: str | Path | None = None,
        *,
        repeat: int = 1,
        rotator: Iterable[float] | None = None,
        overwrite: bool = False,
        accuracy_db: float = Measuring.accuracy_db,
        max_listen_s: float = Measuring.max_listen_s,
    ) -> "MeasuredChannel":
        """Return the channel as an `xarray.Dataset`, with `repeat` snapshots at each rotator angle.

        With `out`, each goes into that netCDF file as it comes, and none stays in memory. Beams
        dwell until the channel's error is `accuracy_db`, for at most `max_listen_s` a snapshot.
        """
        return measure(self, Measuring(accuracy_db, max_listen_s), out, repeat, rotator, overwrite)

    def dwell_limits(self) -> tuple[int, int]:
        """Return the least dwell that detects this link's weaker beams, and the most that fits."""
        least = self.listen(lambda sounder: sounder.slots_to_hear(1.0))
        return least, most_repeats(Frame(self.settings.frame, 1))

    def listen(self, work: jobs.Job[Result], *, resume: bool = False) -> Result:
        """Go on air, acquire the link, and hand the sounder to `work`.

        With `resume`, what the last job knew of the link is taken on trust.
        """
        perform = partial(jobs.perform, self.air, self.settings, self.fit, work, resume)
        with self.announcing(), notebook_progress("on the air"):
            return self._stations.run(perform)

    def turn_to(self, angle_deg: float) -> float:
        """Turn the array, wait for it to arrive, and return the angle that it reports."""
        return self._stations.rotator.turn_to(angle_deg)

    def readback(self) -> dict[str, Any]:
        """Return what the devices at this end say of themselves."""
        return self._stations.readback()

    @property
    def _seed(self) -> int:
        return int(np.random.SeedSequence(self._trial).generate_state(1)[0])

    def _pass_on(self, event: Event) -> None:
        deliver(event, tuple(self._subscribers))


def array_fit(settings: BenchSettings) -> ArrayFit:
    if settings.calibration:
        return load_calibration(settings.calibration, settings)
    return joined_fit(settings, {})
