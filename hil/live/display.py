"""What the page shows, in parts that each carry the version at which they last changed."""

import math
import threading
import time
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

from hil.channel.paths import Paths
from hil.errors import DeviceError, HilError, LinkError, NoSyncError
from hil.events import Event
from hil.link.messages import Feedback, SendBlock
from hil.live import words
from hil.live.plots import HISTORY_S
from hil.live.views import Views

_RESULTS = "result", "step", "level", "modem", "snapshot"
"""The kinds of event that give a reading."""
_SUMMED = "beam_changes", "soundings", "bits", "bit_errors"
_CLIPPING_SHOWN_S = 2.0
_SPECTRUM_S = 0.3  # between two, which is as fast as an eye reads them


@dataclass
class _Tally:
    """Of the run under way, or the last. Unlike the pictures, it misses no event."""

    action: str = ""
    began_s: float = field(default_factory=time.monotonic)
    sums: Counter[str] = field(default_factory=Counter)
    warnings: dict[str, str] = field(default_factory=dict)
    failure: Exception | None = None
    doing: str = ""
    elapsed_s: float = 0.0


class Display:
    """`note` takes events on the bench's thread, and only keeps the latest of each kind.

    `refresh` makes pictures of those at the page's pace, so a fast run is not slowed to it.
    """

    def __init__(self, views: Views) -> None:
        self.version = 0
        self.last_record: dict[str, Any] = {}
        self._views = views
        self._parts: dict[str, tuple[int, Any]] = {}
        self._history: deque[tuple[int, dict[str, Any]]] = deque()
        self._lock = threading.Lock()
        self._fresh: dict[str, tuple[Event, dict[str, Any]]] = {}
        self._tally = _Tally()
        self._readings, self._noted_s = 0, 0.0
        self._read_s: float | None = None
        self._clipped_s = self._spectrum_s = -math.inf
        self._clipped: list[bool] = []
        self._link = "idle"
        self._truth: dict[str, Any] = {}
        self._true_paths: Paths | None = None
        self._aimed: dict[str, Any] = {}
        """The record of the last alignment or step, whose beam the modem uses."""
        self._set("reading", {"snr_db": None, "beam": "\N{EN DASH}", "note": "", "count": 0})

    def note(self, event: Event) -> None:
        record = event.as_record() if event.kind in _RESULTS else {}
        with self._lock:
            self._count(event, record)
            is_clipped = event.kind == "capture" and event.subject.clipped
            kind = "clipping" if is_clipped else event.kind
            # Soundings point all about, so the meters are steadier on the beam that carries data.
            if kind == "capture" and kind in self._fresh and not _carries_data(event):
                event = waiting if _carries_data(waiting := self._fresh[kind][0]) else event
            self._fresh.pop(kind, None)  # which keeps them in the order that they came
            self._fresh[kind] = event, record

    def refresh(self, status: dict[str, Any], knobs: dict[str, Any]) -> None:
        with self._lock:
            fresh, self._fresh, tally = self._fresh, {}, self._tally
            sums, warnings = tally.sums.copy(), tally.warnings.copy()
            count, noted_s = self._readings, self._noted_s
            if "capture" in fresh and time.monotonic() < self._spectrum_s + _SPECTRUM_S:
                self._fresh["capture"] = fresh.pop("capture")
        for kind, (event, record) in fresh.items():
            if kind in _RESULTS:
                # A measurement reads no SNR and sets no beam, so those grow older through it.
                self._read_s = self._read_s if kind == "snapshot" else noted_s
                self._show_result(event, record, sums, count)
            elif kind in ("capture", "clipping"):
                self._show_capture(event)
            elif kind == "band":
                self._set("interference", self._views.interference(event.subject.interference))
            elif kind == "channel":
                self._set("map", self._views.channel_map(event.subject, self._true_paths))
            elif kind == "truth":
                self._truth, self._true_paths = dict(event.details), event.subject
                self._set("truth", self._views.places(self._truth, "true_"))
            elif kind == "failure":
                self._show_failure(event.subject)
        now_s, is_running = time.monotonic(), status["running"] is not None
        age = "" if self._read_s is None else words.age(now_s - self._read_s)
        doing = tally.doing if is_running else ""
        self._set("status", status | {"link": self._link, "doing": doing, "age": age})
        self._set("knobs", knobs)
        self._set("notices", self._notices(tally.failure, warnings))
        if tally.action:
            listened_s = sums["samples"] / self._views.sample_rate_hz
            self._set("cost", words.cost(tally.action, tally.elapsed_s, listened_s, sums))

    def since(self, version: int) -> dict[str, Any]:
        """Return the parts that have changed, and the rows of history that have come."""
        frame = {name: value for name, (at, value) in self._parts.items() if at > version}
        rows = [row for at, row in self._history if at > version]
        return frame | ({"history": rows} if rows else {})

    def _count(self, event: Event, record: dict[str, Any]) -> None:
        if event.kind == "run":
            self._tally = _Tally(event.details["name"])
        tally = self._tally
        if event.kind == "capture":
            tally.sums.update(captures=1, samples=event.subject.samples.shape[1])
        elif event.kind == "progress" and not tally.sums["results"]:
            tally.doing = event.details["text"]
        elif event.kind == "failure":
            tally.failure = tally.failure or event.subject
        elif event.kind == "notice":
            tally.warnings[event.details["code"]] = event.details["text"]
        elif record:
            self._readings, self._noted_s = self._readings + 1, time.monotonic()
            tally.sums.update({key: record.get(key) or 0 for key in _SUMMED}, results=1)
            codes, texts = record.get("warning_codes", ()), record.get("warnings", ())
            tally.warnings.update(zip(codes, texts, strict=True))
            tally.doing = f"step {tally.sums['results']:,}"
        if event.kind == "capture" or record:
            tally.elapsed_s = time.monotonic() - tally.began_s

    def _show_result(
        self, event: Event, record: dict[str, Any], sums: Counter[str], count: int
    ) -> None:
        views, posterior = self._views, None
        self.last_record = record
        self._link = words.link_state(record)
        if event.kind == "snapshot":
            return
        if event.kind == "modem":
            note = words.modem(record, sums["bit_errors"], sums["bits"])
            self._set("modem", {"streams": views.constellations(event.subject), "note": note})
        elif event.kind != "level":
            self._aimed = record
            known = event.subject if event.kind == "step" else event.subject.estimate
            posterior = views.marginals(known.posterior)
        aimed = record if event.kind == "level" else self._aimed
        self._set("direction", views.patterns(aimed) | {"posterior": posterior})
        self._show_reading(words.number(record.get("inband_snr_db")), aimed, posterior, count)

    def _show_reading(
        self, snr_db: float | None, aimed: dict[str, Any], posterior: Any, count: int
    ) -> None:
        views, now_s = self._views, self._read_s or time.monotonic()
        beam, note = words.beam(aimed, views.cuts.axes)
        self._set("reading", {"snr_db": snr_db, "beam": beam, "note": note, "count": count})
        row = {
            "time_s": round(now_s, 3),
            "snr_db": snr_db,
            "posterior": posterior,
            "aim": views.places(aimed),
            "truth": views.places(self._truth, "true_"),
        }
        self.version += 1
        self._history.append((self.version, row))
        while self._history[0][1]["time_s"] < now_s - HISTORY_S:
            self._history.popleft()

    def _show_capture(self, event: Event) -> None:
        """A capture that clipped is taken again at once, so its mark is held for a while."""
        shown, now_s = self._views.spectrum(event.subject), time.monotonic()
        if event.subject.clipped:
            self._clipped, self._clipped_s = [each["clipped"] for each in shown["chains"]], now_s
        elif now_s < self._clipped_s + _CLIPPING_SHOWN_S:
            for chain, clipped in zip(shown["chains"], self._clipped, strict=True):
                chain["clipped"] = clipped
        self._set("spectrum", shown)
        self._spectrum_s = now_s

    def _show_failure(self, error: Exception) -> None:
        """What was read before is no longer known to hold."""
        if isinstance(error, NoSyncError | DeviceError | LinkError):
            self._link, self._read_s = (
                "no link" if isinstance(error, NoSyncError) else "fault",
                None,
            )
            self._set("direction", {})
            self._show_reading(None, {}, None, self._readings)

    def _notices(self, failure: Exception | None, warnings: dict[str, str]) -> list[dict[str, Any]]:
        present = self.last_record.get("warning_codes", ())
        notices = [
            {"code": code, "text": text, "tone": "warning" if code in present else "earlier"}
            for code, text in sorted(warnings.items(), key=lambda each: each[0] not in present)
        ]
        if failure:
            is_ours = isinstance(failure, HilError)
            text = str(failure) if is_ours else f"unexpected {failure!r}; see the terminal."
            code = ", ".join(getattr(failure, "warning_codes", ())) or "error"
            notices.insert(0, {"code": code, "text": text, "tone": "error"})
        return notices

    def _set(self, name: str, value: Any) -> None:
        if name not in self._parts or self._parts[name][1] != value:
            self.version += 1
            self._parts[name] = self.version, value


def _carries_data(capture: Event) -> bool:
    return isinstance(capture.subject.transmission, Feedback | SendBlock)
