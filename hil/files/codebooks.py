"""A pattern table as an array's codebook, whose column k is the beam that `select(k)` brings up."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from hil.files.patterns import PatternTable, read_pattern_table
from hil.files.source import note, some


def read_codebook(path: str | Path) -> PatternTable:
    """Put the beams in the order of the indices in their names, which count from 0 or from 1."""
    table = read_pattern_table(path)
    if not (numbers := _numbers_in(table.names)):
        return table
    order = np.argsort(numbers)
    if min(numbers) > 1 or max(numbers) - min(numbers) >= len(numbers):
        # They may be angles, or a few of many sectors. Only an alphabet's order is surely unmeant.
        order = order if list(table.names) == sorted(table.names) else np.arange(len(numbers))
        note(
            f"{path}: the beams' names do not count from 0 or 1 without a gap. Beams 0 to "
            f"{len(numbers) - 1} are taken to be {some(table.names[place] for place in order)}."
        )
    names = tuple(table.names[place] for place in order)
    return replace(table, names=names, gain_db=table.gain_db[:, order])


def codebook_fingerprint(path: str | Path) -> str:
    """Return what is equal for files that hold the same patterns, however they are laid out."""
    return _fingerprint(Path(path), Path(path).stat().st_mtime_ns)


@lru_cache(maxsize=8)
def _fingerprint(path: Path, _saved_ns: int) -> str:
    table = read_codebook(path)
    hundredths = np.rint(100 * np.column_stack([table.angles_deg, table.gain_db]).clip(-1e6, 1e6))
    return hashlib.sha256(np.nan_to_num(hundredths, nan=-1e9).astype("<i8").tobytes()).hexdigest()[
        :12
    ]


def _numbers_in(names: Sequence[str]) -> list[int]:
    """Return each name's number, if the names differ in just that, as tx1_b0 and tx1_b10 do."""
    parts = [re.split(r"(\d{1,9})", name.casefold()) for name in names]
    if len(set(map(len, parts))) > 1:
        return []
    varying = [field for field in zip(*parts, strict=True) if len(set(field)) > 1]
    if len(varying) != 1 or not all(part.isdecimal() for part in varying[0]):
        return []
    numbers = [int(part) for part in varying[0]]
    return numbers if len(set(numbers)) == len(numbers) else []
