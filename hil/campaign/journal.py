"""Files of JSON lines that only grow. A record counts once its line end is on the disk."""

import json
import math
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from hil.errors import RunError

_SYNC_INTERVAL_S = 1.0
_MAX_LINE_BYTES = 2**22


def read_journal(path: Path) -> Iterator[dict[str, Any]]:
    """Yield each whole record. What a crash tore or a disk damaged is passed over."""
    return (record for _, record in placed_records(path))


def placed_records(path: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each whole record after its offset in the file, by which `record_at` finds it."""
    if not path.is_file():
        return
    with path.open("rb") as file:
        while line := file.readline(_MAX_LINE_BYTES):
            try:
                record = json.loads(line)
            except (ValueError, RecursionError):
                continue
            if line.endswith(b"\n") and isinstance(record, dict):
                yield file.tell() - len(line), record


def record_at(file: BinaryIO, offset: int) -> Any:
    file.seek(offset)
    return json.loads(file.readline(_MAX_LINE_BYTES))


class Journal:
    """Appends records. The caller holds the folder's lock."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = path.open("a+b", buffering=0)
        self._synced_s = time.monotonic()
        self._drop_torn_end()

    def append(self, record: Mapping[str, Any]) -> None:
        line = json.dumps(as_json(record), separators=(",", ":")).encode() + b"\n"
        try:
            while line:
                line = line[self._file.write(line) :]
            if time.monotonic() - self._synced_s > _SYNC_INTERVAL_S:
                os.fsync(self._file.fileno())
                self._synced_s = time.monotonic()
        except OSError as error:
            with suppress(OSError):
                self._drop_torn_end()
            raise RunError(
                f"cannot write {self._path}: {error.strerror}. The results so far are safe; "
                "free some space and run again to resume."
            ) from error

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())

    def _drop_torn_end(self) -> None:
        size = self._file.seek(0, os.SEEK_END)
        start = self._file.seek(max(0, size - _MAX_LINE_BYTES))
        whole = start + self._file.readall().rfind(b"\n") + 1
        if whole < size:
            self._file.truncate(whole)


def as_json(value: Any) -> Any:
    """Return a value in the types of JSON: complex numbers as pairs, NaN and infinity as None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    match value:
        case Mapping():
            return {name: as_json(item) for name, item in value.items()}
        case list() | tuple():
            return [as_json(item) for item in value]
        case complex():
            return as_json([value.real, value.imag])
        case float() if not math.isfinite(value):
            return None
    return value
