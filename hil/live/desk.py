"""One bench with its knobs, its operator and its display. Every open page shows this one."""

import asyncio
import io
import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from hil.alignment.registry import built_in_methods, installed_methods
from hil.alignment.tracking.registry import TRACKERS, find_tracker
from hil.errors import InputError
from hil.events import Event
from hil.files.text import write_atomically
from hil.live.display import Display
from hil.live.folder import Folder
from hil.live.knobs import Knobs
from hil.live.operator import Operator
from hil.live.plots import HISTORY_S, plot_items
from hil.live.views import Views
from hil.modem.qam import MODULATIONS
from hil.records import plain
from hil.settings.bench import BenchSettings
from hil.station.emulation import Emulation
from hil_drivers.wiring import POLARIZATIONS

Result = TypeVar("Result")


class Desk:
    """`own_methods` are offered beside ours. A run ends once no page has watched for so long."""

    def __init__(
        self, name: str, settings: BenchSettings, own_methods: Sequence[str], unwatched_s: float
    ) -> None:
        settings.require_uris()
        for method in own_methods:
            find_tracker(method)
        ours = ["closed-loop", *built_in_methods(), *installed_methods()]
        self.methods = {
            "align": list(dict.fromkeys([*(m for m in own_methods if m not in TRACKERS), *ours])),
            "track": list(dict.fromkeys([*TRACKERS, *own_methods, *ours])),
        }
        views = Views(settings)
        self.folder = Folder(Path.cwd())
        self.knobs = Knobs(views.cuts, Emulation(settings) if settings.is_emulated else None)
        self.display = Display(views)
        self.setup = {
            "name": name,
            "is_emulated": settings.is_emulated,
            "unwatched_s": unwatched_s,
            "history_s": HISTORY_S,
            "chains": list(POLARIZATIONS[: settings.capabilities.receive_chains]),
            "axes": views.axes(),
            "plots": plot_items(views.cuts.axes, settings.radio.sample_rate_hz),
            "knobs": self.knobs.described(),
            "choices": self._choices(min(settings.pairs)),
        }
        self._unwatched_s, self._watched_s = unwatched_s, time.monotonic()
        self._stopping: asyncio.Task[None] | None = None
        self._one_aside = asyncio.Lock()
        self.operator = Operator(settings, self.knobs, self.display.note)

    def close(self) -> None:
        self.operator.close()

    async def stop(self) -> None:
        await asyncio.to_thread(self.operator.stop)

    async def aside(self, work: Callable[[str], Result], name: str) -> Result:
        """Do slow work in a thread, a piece at a time, so that `stop` always finds one free."""
        async with self._one_aside:
            return await asyncio.to_thread(work, name)

    def refresh(self, *, is_watched: bool) -> None:
        """Bring the display up to date, and end a run that nobody watches."""
        operator, now_s = self.operator, time.monotonic()
        self._watched_s = now_s if is_watched else max(self._watched_s, operator.began_s)
        if operator.run and now_s - self._watched_s > self._unwatched_s:
            self._watched_s = now_s
            self._stopping = asyncio.create_task(self.stop())
            text = f"The run was stopped, since no page had been open for {self._unwatched_s:g} s."
            self.display.note(Event("notice", None, {"code": "unwatched", "text": text}))
        # Read first, so that a page never sees a run end before its result.
        run, results = operator.run, operator.results
        status = {
            "running": run and run.action,
            "rf": operator.rf,
            "has_result": bool(results),
            "has_plot": hasattr(self._last_result(), "plot"),
            "has_measurement": "measure" in results,
            "saved": self.folder.note,
        }
        self.display.refresh(status, self.knobs.values.copy())

    def save_measurement(self, name: str) -> None:
        if (measured := self.operator.results.get("measure")) is None:
            raise InputError("there is no measured channel to save. Press Measure first.")
        with self.folder.saving(name, ".nc") as path:
            write_atomically(path, bytes(measured.to_netcdf(engine="h5netcdf")))

    def download(self, name: str) -> bytes:
        """Return the last run's figures as `result.json`, or its picture as `plot.png`."""
        result = self._last_result()
        if name == "result.json" and result is not None:
            return json.dumps(plain(self.display.last_record), indent=1).encode()
        if not hasattr(result, "plot"):
            raise InputError("there is nothing to download yet. Run something first.")
        image = io.BytesIO()
        result.plot().savefig(image, format="png")
        return image.getvalue()

    def _last_result(self) -> Any:
        return next(reversed(self.operator.results.values()), None)

    def _choices(self, most_streams: int) -> dict[str, list[tuple[str, str]]]:
        """Return the value and the text of each option, by the id of its list."""
        return {
            "method": [(name, name) for name in self.methods["align"]],
            "tracker": [(name, name) for name in self.methods["track"]],
            "modulation": [("", "Auto"), *((name, name.upper()) for name in MODULATIONS)],
            "streams": [("", "Auto"), ("1", "1 stream"), ("2", "2 streams")][: 1 + most_streams],
        }
