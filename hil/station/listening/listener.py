"""One capture at a time: command it, read it, and take it again if samples were dropped."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar

from hil.link.messages import Transmission
from hil.ndarrays import Complex
from hil.progress import report_progress
from hil.station.link_state import LinkState
from hil.station.listening.dwell import LONGER, SINGLE_SYNC_SNR, Dwell, most_repeats
from hil.station.listening.front_end import FrontEnd
from hil.waveform import Frame, LinkQuality, Reading, measure_link, read_soundings

_MOST_UNDRIFTED = 4  # frames; over more, an SFO that nothing undoes could pass for dropped samples

Read = TypeVar("Read", Reading, LinkQuality)


@dataclass(frozen=True, eq=False)
class Request:
    """A capture to take."""

    command: Transmission
    beam: Complex
    """The one that carries the syncs."""
    frame: Frame
    repeats: int
    integrated: bool = False
    """Its frames add coherently, for syncs that are too faint to be found one by one."""

    @property
    def samples(self) -> int:
        return self.frame.capture_samples(self.repeats)

    def longer(self, integrated: bool = False) -> Self:
        """Return the capture to take when this one has detected nothing."""
        repeats = max(min(LONGER * self.repeats, most_repeats(self.frame)), self.repeats)
        return replace(self, repeats=repeats, integrated=integrated)

    @property
    def follows_drift(self) -> bool:
        """Whether its syncs stay where the reader looks for them, on free clocks too."""
        return self.integrated or self.frame.has_marker or self.repeats <= _MOST_UNDRIFTED


@dataclass(frozen=True, eq=False)
class Captured:
    request: Request
    reading: Reading

    @property
    def sync_snr(self) -> float:
        """What one sync delivered over all pairs, in noise variances."""
        backoff = self.request.frame.format.backoff
        return self.reading.sync_energy * backoff / self.reading.noise_variance


class Listener:
    """Reads captures with what is known of the link, and passes that on from each to the next."""

    def __init__(self, front_end: FrontEnd, link: LinkState) -> None:
        self.front_end = front_end
        self.settings = front_end.settings
        self.steering = front_end.steering
        self.captures: list[Captured] = []
        self.link = link

    @property
    def link(self) -> LinkState:
        link = self.front_end.air.memory.link
        assert link is not None
        return link

    @link.setter
    def link(self, link: LinkState) -> None:
        self.front_end.air.memory = replace(self.front_end.air.memory, link=link)

    @property
    def dwell(self) -> Dwell:
        format = self.settings.frame
        return Dwell(format, math.inf if format.has_strong_sync else self.link.level)

    @property
    def has_detected(self) -> bool:
        return any(each.reading.heard for each in self.captures)

    @property
    def may_persist(self) -> bool:
        """Whether to go on after captures that have detected nothing."""
        is_early = self.front_end.listened_s < self.settings.frame.max_listen_s
        return is_early and not self.front_end.resumed

    def aim(self, beam: Complex, gain: float) -> None:
        """Take `beam` as the best one known."""
        codes = self.steering.beamformer.codes(beam).tolist()
        self.link = replace(self.link, codes=codes, gain=float(gain))

    def integrated_if_faint(self, request: Request, sync_gain: float) -> Request:
        is_faint = self.dwell.is_faint and self.dwell.level * sync_gain < SINGLE_SYNC_SNR
        return replace(request, integrated=is_faint or not request.follows_drift)

    def capture(self, *tries: Request) -> Captured:
        """Take each in turn, until one detects the syncs."""
        for request in tries:
            reading = self._whole(request, self._reader(request))
            self.front_end.air_slots += request.repeats * request.frame.slots
            if reading.heard:
                break
        return self._note(request, reading)

    def capture_again(self, request: Request) -> Captured:
        """Repeat one for a test. It was chosen for its level, so it stays out of `captures`."""
        self.capture(request)
        return self.captures.pop()

    def capture_each(self, requests: Sequence[Request]) -> list[Captured]:
        """Take them all. Each is read while the devices make the next."""
        first = len(self.captures)

        def finish(request: Request, reading: Future[Reading]) -> None:
            self.front_end.air_slots += request.repeats * request.frame.slots
            self._note(request, self._whole(request, self._reader(request), reading.result()))

        with ThreadPoolExecutor(1) as reader:
            waiting = None
            for index, request in enumerate(requests):
                report_progress(f"sounding, beam {index + 1} of {len(requests)}")
                samples = self._take(request)
                if waiting:
                    finish(*waiting)
                waiting = request, reader.submit(self._reader(request), samples)
            if waiting:
                finish(*waiting)
        return self.captures[first:]

    def capture_data(self, request: Request, rx_pol: Complex, noise_variance: float) -> LinkQuality:
        format, clocks = request.frame.format, self.link.clocks

        def read(samples: Complex) -> LinkQuality:
            measure = partial(
                measure_link,
                samples,
                format,
                rx_pol,
                self.settings.radio.sample_rate_hz,
                clocks.offset_hz,
                request.repeats,
                noise_variance=noise_variance,
            )
            link = measure(clocks if request.integrated else None)
            if link.heard or request.repeats > 1 or format.has_strong_sync:
                return link
            # A poor beam is fainter than expected, and a noisy carrier cannot be integrated.
            other = measure(None if request.integrated else clocks)
            return other if other.heard else link

        return self._whole(request, read)

    def _take(self, request: Request) -> Complex:
        return self.front_end.take(request.command, request.samples)

    def _reader(self, request: Request) -> Callable[[Complex], Reading]:
        return partial(
            read_soundings,
            frame=request.frame,
            sample_rate_hz=self.settings.radio.sample_rate_hz,
            expected_offset_hz=self.link.clocks.offset_hz,
            repeats=request.repeats,
            clocks=self.link.clocks if request.integrated else None,
        )

    def _whole(
        self, request: Request, read: Callable[[Complex], Read], first: Read | None = None
    ) -> Read:
        """Return the reading of a capture that has dropped no samples, if one is to be had."""
        if not request.follows_drift:
            return first or read(self._take(request))
        return self.front_end.take_whole(request.command, request.samples, read, first)

    def _note(self, request: Request, reading: Reading) -> Captured:
        self.link = self.link.after(reading, request.samples / self.settings.radio.sample_rate_hz)
        self.captures.append(Captured(request, reading))
        return self.captures[-1]
