"""Read complex SigMF recordings a piece at a time: file pairs, archives and collections.

The `sigmf` package is not used here, since it maps a whole file and has its own idea of scaling.
"""

import json
import re
import tarfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.files.text import read_text
from hil.limits import MAX_RECORDING_META_BYTES
from hil.ndarrays import Complex

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"


def base_of(path: str | Path) -> Path:
    """Return a recording's name without its SigMF ending."""
    named = Path(path)
    return named.with_suffix("") if named.suffix in (META, DATA, COLLECTION, ARCHIVE) else named


def with_ending(base: Path, ending: str) -> Path:
    return base.parent / (base.name + ending)


@dataclass(frozen=True)
class Stream:
    """One dataset, with its channels interleaved."""

    meta: dict[str, Any]
    data_file: Path
    first_byte: int
    part: np.dtype[Any]
    """The type of I and of Q."""
    channels: int

    def read(self, start: int, count: int) -> Complex:
        """Return (channels, count) samples; integers are scaled to a full scale of 1."""
        sample_bytes = 2 * self.channels * self.part.itemsize
        first = self.first_byte + start * sample_bytes
        try:
            whole = self.data_file.stat().st_size >= first + count * sample_bytes
            parts = np.fromfile(
                self.data_file, self.part, 2 * self.channels * count * whole, "", first
            )
        except OSError as error:
            raise InputError(f"cannot read {self.data_file}: {error.strerror}.") from None
        if not whole:
            raise InputError(
                f"{self.data_file} ends before sample {start + count:,}, which its metadata "
                "lists. It was cut short; copy it again."
            )
        half_range = 1 if self.part.kind == "f" else 2 ** (8 * self.part.itemsize - 1)
        scaled = parts / half_range - (self.part.kind == "u")
        samples = scaled.astype(np.float32).view(np.complex64).reshape(count, self.channels)
        return np.ascontiguousarray(samples.T)


def open_streams(path: str | Path) -> list[Stream]:
    """Return the one stream of a recording, or each stream of a collection or an archive."""
    named, base = Path(path), base_of(path)
    endings = (
        [named.suffix] if named.suffix in (COLLECTION, ARCHIVE) else [META, COLLECTION, ARCHIVE]
    )
    found = next((f for ending in endings if (f := with_ending(base, ending)).is_file()), None)
    if found is None:
        raise InputError(f"there is no {with_ending(base, endings[0])}. Give a SigMF recording.")
    if found.suffix == ARCHIVE:
        return _archived(found)
    if found.suffix == META:
        return [_paired(found)]
    match _parsed(read_text(found, MAX_RECORDING_META_BYTES), found):
        case {"collection": {"core:streams": [_, *_] as streams}}:
            return [_paired(found.parent / _stream_name(stream, found)) for stream in streams]
    raise InputError(f"{found} lists no recording under collection, core:streams.")


def _stream_name(stream: Any, collection: Path) -> str:
    match stream:
        case {"name": str(name)} | [str(name), *_]:
            return str(with_ending(base_of(name), META))
    raise InputError(f"{collection} has a stream with no name: {stream!r}.")


def _paired(meta_file: Path) -> Stream:
    meta = _parsed(read_text(meta_file, MAX_RECORDING_META_BYTES), meta_file)
    return _stream(meta, meta_file, meta_file.with_suffix(DATA), 0)


def _archived(archive: Path) -> list[Stream]:
    streams = []
    try:
        with tarfile.open(archive, "r:") as members:
            for name in sorted(name for name in members.getnames() if name.endswith(META)):
                file = members.extractfile(name)
                meta = _parsed(file.read(MAX_RECORDING_META_BYTES) if file else b"", archive)
                data = members.getmember(name.removesuffix(META) + DATA)
                streams.append(_stream(meta, archive, archive, data.offset_data))
    except (tarfile.TarError, KeyError) as error:
        raise InputError(
            f"{archive} is not a whole, uncompressed SigMF archive: {error}."
        ) from None
    if not streams:
        raise InputError(f"{archive} holds no {META} file.")
    return streams


def _parsed(text: str | bytes, source: Path) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not SigMF metadata, which is JSON: {error}.") from None


def _stream(meta: Any, source: Path, data_file: Path, first_byte: int) -> Stream:
    match meta:
        case {"global": {"core:datatype": str(datatype)} as header}:
            channels = header.get("core:num_channels", 1)
        case _:
            raise InputError(f"{source} is not SigMF metadata: it has no global core:datatype.")
    kind = re.fullmatch(r"c(f(?=32|64)|[iu](?!64))(8|16|32|64)(_le|_be)?", datatype)
    if not kind:
        raise InputError(
            f"{source} holds {datatype} samples; the receiver needs complex ones, such as ci16_le "
            "or cf32_le."
        )
    if not isinstance(channels, int) or channels < 1:
        raise InputError(f"{source}: core:num_channels is {channels!r}; give a count from 1.")
    part = np.dtype(f"{'>' if kind[3] == '_be' else '<'}{kind[1]}{int(kind[2]) // 8}")
    return Stream(meta, data_file, first_byte, part, channels)
