"""Save every capture of a bench as SigMF, by listening to its events."""

import json
import time
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np

from hil._released import ReleasedRecorder
from hil.alignment.registry import MethodLike
from hil.errors import InputError, RunError
from hil.events import Event, subscribed
from hil.files.sigmf import DATA, META, base_of, with_ending
from hil.files.text import check_writable, write_atomically
from hil.recording import format as keys
from hil.station.air import Taken
from hil.station.bench import Bench
from hil.station.jobs import Start
from hil.station.outcome import Outcome
from hil.station.steering import Steering

_SIGMF_VERSION = "1.2.0"
_FULL_SCALE = 2**15  # the 12 bits go to the top of 16, where every reader expects full scale
_METADATA_TIME_SHARE = 0.05


class Recorder(ReleasedRecorder):
    """Records all that a bench does inside a `with` block.

    Samples go to disk as they come. The metadata is rewritten whole as often as takes a twentieth
    of the time, so a killed run keeps all but its last moments.
    """

    def __init__(self, bench: Bench, path: str | Path) -> None:
        self._bench = bench
        self._data_file = check_writable(with_ending(base_of(path), DATA))
        self._meta_file = with_ending(base_of(path), META)
        if self._data_file.exists() or self._meta_file.exists():
            raise InputError(f"the recording {base_of(path)} exists; remove it or give a new name.")
        self._beamformer = Steering(bench.settings, bench.fit).beamformer
        # Entries are kept as text: a line each, and far smaller in memory than lists of codes.
        self._entries: dict[str, list[str]] = {keys.ALIGNMENTS_KEY: [], keys.JOBS_KEY: []}
        self._segments: list[str] = []
        self._samples = 0
        self._datatype = ""
        self._job: dict[str, Any] = {}
        self._aligned: dict[str, Any] | None = None
        """An alignment that has ended, and waits for its result."""
        self._metadata_due_s = 0.0
        self._failure: RunError | InputError | None = None
        self._unsubscribe: Any = None

    def __enter__(self) -> Self:
        self._unsubscribe = self._bench.subscribe(self._note)
        return self

    def __exit__(self, failed: type[BaseException] | None, *_exception: object) -> None:
        self._unsubscribe()
        self._unsubscribe = None
        if self._segments:
            self._write_metadata()
        if not failed:
            self.raise_failure()

    def align(self, method: MethodLike | None = None, **options: Any) -> Outcome:
        """Align as `bench.align` does, and raise at once if that could not be recorded."""
        with subscribed(self._note if self._unsubscribe is None else id):
            outcome = self._bench.align(method, **options)
        self.raise_failure()
        return outcome

    def raise_failure(self) -> None:
        """Raise now, and not as the block ends, if something could not be written."""
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _note(self, event: Event) -> None:
        """A subscriber cannot end the run, so a failure to write waits for the caller."""
        try:
            if event.kind == "start":
                self._begin(event.subject)
            elif event.kind == "capture" and not event.subject.clipped:
                self._append(event.subject)
            elif event.kind == "round" and self._job:
                self._job["rounds"].append(event.subject.beams)
            elif event.kind == "end" and self._job:
                self._end()
            elif event.kind == "result" and self._aligned and isinstance(event.subject, Outcome):
                self._store_alignment(self._aligned, event.subject)
        except (RunError, InputError) as error:
            self._failure, self._job = error, {}

    def _begin(self, start: Start) -> None:
        self._job = start.as_record() | {
            "memory": asdict(start.memory),
            "resume": start.resume,
            "first_capture": len(self._segments),
            "rounds": [],
        }

    def _end(self) -> None:
        job, self._job = self._job, {}
        job["captures"] = len(self._segments) - job["first_capture"]
        job["rounds"] = [self._beamformer.codes(beams).tolist() for beams in job["rounds"]]
        if job["job"] == "align":
            self._aligned = job
        else:
            self._store(keys.JOBS_KEY, job)

    def _store_alignment(self, job: dict[str, Any], outcome: Outcome) -> None:
        rounds, checked = job["rounds"], len(job["rounds"]) - len(outcome.check_beams)
        abandoned = checked - outcome.rounds
        stored = {
            "procedure": job["options"],
            **{key: job[key] for key in ("memory", "resume", "first_capture", "captures")},
            "searches": [part for part in (rounds[:abandoned], rounds[abandoned:checked]) if part],
            "checks": rounds[checked:],
            "result": outcome.as_record(timed=True),
        }
        self._aligned = None
        self._store(keys.ALIGNMENTS_KEY, stored)

    def _store(self, key: str, entry: dict[str, Any]) -> None:
        self._entries[key].append(json.dumps(entry, separators=(",", ":")))
        if time.monotonic() > self._metadata_due_s:
            self._write_metadata()

    def _append(self, taken: Taken) -> None:
        """Samples are kept exactly: as integers if a converter's, as the first capture shows."""
        parts = np.ascontiguousarray(taken.samples.T, np.complex64).view(np.float32)
        integers = np.rint(parts * _FULL_SCALE).clip(-_FULL_SCALE, _FULL_SCALE - 1).astype("<i2")
        if not self._datatype:
            is_whole = parts.any() and np.array_equal(integers, parts * _FULL_SCALE)
            self._datatype = "ci16_le" if is_whole else "cf32_le"
        values = integers if self._datatype == "ci16_le" else parts.astype("<f4")
        try:
            with self._data_file.open("ab") as file:
                file.truncate(self._samples * values[0].nbytes)  # after a torn write
                file.write(values.tobytes())
        except OSError as error:
            raise RunError(
                f"cannot write {self._data_file}: {error.strerror}. Free some space."
            ) from error
        segment = {
            "core:sample_start": self._samples,
            "core:frequency": self._bench.settings.radio.carrier_hz,
            "core:datetime": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
            "beamhil:sample_count": len(values),
            keys.TRANSMISSION_KEY: taken.transmission.model_dump(),
        }
        self._segments.append(json.dumps(segment, separators=(",", ":")))
        self._samples += len(values)

    def _write_metadata(self) -> None:
        began_s = time.monotonic()
        settings = self._bench.settings
        array = keys.StoredArray.of(settings, self._bench.fit)
        header = {
            "core:datatype": self._datatype or "ci16_le",
            "core:num_channels": settings.capabilities.receive_chains,
            "core:sample_rate": settings.radio.sample_rate_hz,
            "core:version": _SIGMF_VERSION,
            "core:recorder": f"beamhil {version('beamhil')}",
            "core:hw": f"{settings.board} ({settings.backend})",
            "core:extensions": [keys.EXTENSION],
            keys.SETTINGS_KEY: settings.model_dump(mode="json", exclude={"link"}),
            keys.ARRAY_KEY: array.model_dump(exclude_none=True),
        }
        fields = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in header.items()]
        fields += [f'"{key}": [{_lines(entries)}]' for key, entries in self._entries.items()]
        write_atomically(
            self._meta_file,
            f'{{"global": {{{_lines(fields)}}},\n"captures": [{_lines(self._segments)}],\n'
            '"annotations": []}\n',
        )
        self._metadata_due_s = began_s + (time.monotonic() - began_s) / _METADATA_TIME_SHARE


def _lines(entries: list[str]) -> str:
    return "\n" + ",\n".join(entries) + "\n"
