"""The life cycle of every job on a bench or a recording: go on air, acquire, work, go off air."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from hil.beams import ArrayFit
from hil.blas import one_blas_thread
from hil.errors import NoSyncError
from hil.events import announce
from hil.settings.bench import BenchSettings
from hil.station.air import Air, StartOver
from hil.station.link_state import Memory
from hil.station.listening.acquisition import acquire
from hil.station.listening.front_end import FrontEnd
from hil.station.sounder import BenchSounder
from hil.station.steering import Steering

Result = TypeVar("Result")
Job = Callable[[BenchSounder], Result]
"""One with a `kind` and `as_record()` is stored under them, and a recording can run it again."""


@dataclass(frozen=True, eq=False)
class Start:
    """The subject of a `start` event. A job that has to start over announces another."""

    job: Job[Any]
    memory: Memory
    resume: bool

    def as_record(self) -> dict[str, Any]:
        options = self.job.as_record() if hasattr(self.job, "as_record") else {}
        return {"job": getattr(self.job, "kind", "listen"), "options": options}


def perform(
    air: Air,
    settings: BenchSettings,
    fit: ArrayFit,
    job: Job[Result],
    resume: bool = False,
    sounder_type: type[BenchSounder] = BenchSounder,
) -> Result:
    """With `resume`, what the last job knew of the link is taken on trust, if there was one."""
    while True:  # each change uses up a gain step or a fall-back, and they run out
        with suppress(StartOver), one_blas_thread(), air.attending():
            announce("start", Start(job, air.memory, resume))
            air.begin()
            try:
                known = air.memory.link if resume else None
                front_end = FrontEnd(air, settings, Steering(settings, fit), resumed=bool(known))
                sounder = sounder_type(front_end, known or acquire(front_end))
                if not known:
                    announce("acquisition", sounder.link, snr_db=sounder.snr_db())
                result = job(sounder)
            except NoSyncError:
                air.restore_levels()
                raise
            air.end()
            announce("end")
            return result
