"""The NIST Q-D ray tracer's channels: `qdOutput.json`, or one link as `Tx0Rx1.txt`.

The order of blocks and the sign of the phase are those of qd-realization's `writeQdFileOutput.m`,
`LOSOutputGenerator.m` and `multipath.m`. A bare phase is completed as ns-3's qd-channel does it.
"""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.files.rays import (
    MAX_RAY_FILE_BYTES,
    Lines,
    Ray,
    assumed_carrier_hz,
    note_unreached,
    path_table,
)
from hil.files.source import Source, note, some
from hil.files.tables import Table, column_key

NAME = "a NIST Q-D channel"
HOLDS = "paths"

_FIELDS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")
_JSON = re.compile(r'"(paa_?tx|aodaz)"\s*:', re.IGNORECASE)
# A count of rays, after any times that have none, and then a delay in seconds.
_TEXT = re.compile(r'([\s,;"]*\d+[ \t,;"]*\n)+[\s,;"]*(\d[.\d]*[eE]-\d|0\.0000)')
_ARRAYS = re.compile(r"(\d{1,3})x(\d{1,3})(?:\.(\d{1,3})\.(\d{1,3}))?")
_SETTING = re.compile(r"(?m)^(enablePhaseOutput|carrierFrequency)\s+(\d+\.?\d*(?:[eE]\+?\d\d?)?)")
_MOST_PAIRS = 16
_CONTRAST = 3

_Time = tuple[int, list[list[float]]]
"""The line, and a row for each of the fields."""


def recognises(source: Source) -> bool:
    text = re.sub(r"(?m)^#.*", "", source.head_text)
    named = re.fullmatch(r"Tx\d+Rx\d+\.txt", source.path.name) and not re.search("[a-df-z]", text)
    return bool(_JSON.search(text) or _TEXT.match(text) or named)


def read(source: Source) -> Table:
    text = source.text(MAX_RAY_FILE_BYTES)
    if _JSON.search(source.head_text):
        times = [_rays_of(time, *block) for time, block in enumerate(_json_times(source, text))]
    else:
        blocks = [_rays_of(0, *block) for block in _text_blocks(Lines(source, text))]
        pair = enumerate(_of_one_pair(source, blocks))
        times = [[ray._replace(snapshot=time) for ray in rays] for time, rays in pair]
    rays = [ray for of_time in times for ray in of_time]
    stated = _run_settings(source.path)
    strongest = [_strongest(of_time).phase_rad for of_time in times if of_time]
    # Only with enablePhaseOutput is a specular ray's phase more than pi for each bounce.
    bare = sum(min(phase % math.pi, -phase % math.pi) < 0.01 for phase in strongest)
    if not rays or stated.get("enablePhaseOutput", bare <= len(strongest) / 2):
        # It is then written as +2 pi distance / wavelength, and a delay turns the other way.
        table = path_table(source.path, [ray._replace(phase_rad=-ray.phase_rad) for ray in rays])
    else:
        carrier_hz = stated.get("carrierFrequency") or assumed_carrier_hz(source.path)
        table = path_table(source.path, rays, carrier_hz)
    note_unreached(source.path, "time", [time for time, rays in enumerate(times) if not rays])
    return table


def _rays_of(time: int, line: int, rows: list[list[float]]) -> list[Ray]:
    return [
        Ray(line, time, delay_s, gain_db, phase_rad, aod, zod, aoa, zoa)
        for delay_s, gain_db, phase_rad, zod, aod, zoa, aoa in zip(*rows, strict=True)
        if gain_db > -math.inf  # neither blocked nor padding
    ]


def _strongest(rays: list[Ray]) -> Ray:
    return max(rays, key=lambda ray: ray.gain_db)


def _run_settings(path: Path) -> dict[str, float]:
    """Return what the run's settings state, for a file still in SCENARIO/Output/Ns3/QdFiles."""
    folder = path.resolve().parent
    settings = folder.parent.parent.parent / "Input" / "paraCfgCurrent.txt"
    if folder.name != "QdFiles" or not settings.is_file():
        return {}
    found = _SETTING.findall(Source(settings).text())
    note(f"{path}: the carrier and the meaning of Phase are taken from {settings}.")
    return {"enablePhaseOutput": 0} | {name: float(value) for name, value in found}


def _text_blocks(lines: Lines) -> Iterator[_Time]:
    while lines:
        count = lines.count("a count of rays", *lines.numbers("a count of rays", 1))
        line = lines.line
        yield line, [lines.numbers(f"each ray's {name}", count) for name in _FIELDS if count]


def _of_one_pair(source: Source, blocks: list[list[Ray]]) -> list[list[Ray]]:
    """Each time has a block for every pair of arrays, and the text does not say how many."""
    if not source.part:
        if pairs := _period(blocks):
            raise InputError(
                f"{source.path}: its blocks come in groups of {pairs}, as they do with several "
                "arrays at an end. Say how many arrays the transmitter and the receiver have, as "
                f"in {source.path}:{'2x2' if pairs == 4 else f'{pairs}x1'}, or :1x1 if each block "
                "is a time."
            )
        if len(blocks) > 1:
            note(
                f"{source.path}: each block is taken as a time. With several arrays at an end, "
                f"say how many, as in {source.path.name}:2x2"
            )
        return blocks
    named = _ARRAYS.fullmatch(source.part)
    txs, rxs, tx, rx = map(int, named.groups("0")) if named else (0, 0, 0, 0)
    if tx >= txs or rx >= rxs or len(blocks) % (txs * rxs):
        raise InputError(
            f"{source.path} holds {len(blocks)} blocks of one link, which ':{source.part}' does "
            "not fit. Give the arrays at each end, as in :2x2, or as in :2x2.1.0 for the "
            "transmitter's array 1 and the receiver's array 0."
        )
    return blocks[tx * rxs + rx :: txs * rxs]


def _period(blocks: list[list[Ray]]) -> int | None:
    """Return the length of a pattern in the blocks that steady motion would not make."""
    # A time with no ray is one block, however many arrays there are.
    rays = np.array([_strongest(block) for block in blocks if block]).reshape(-1, len(Ray._fields))
    if not np.isfinite(rays).all():
        return None
    directions = np.exp(1j * np.radians(rays[:, -4:]))
    places = np.column_stack(
        [directions, np.log(rays[:, Ray._fields.index("delay_s")].clip(1e-12))]
    )
    steps = np.linalg.norm(np.diff(places, axis=0), axis=1)
    for period in range(2, min(_MOST_PAIRS, len(rays) // 2) + 1):
        if len(rays) % period == 0:
            # Arrays side by side differ less than times do. Arrays that face apart differ more.
            between_times = np.arange(1, len(rays)) % period == 0
            along = np.linalg.norm(places[period:] - places[:-period], axis=1)
            side_by_side = steps[between_times].min() > _CONTRAST * steps[~between_times].max()
            if side_by_side or np.median(steps[~between_times]) > _CONTRAST * np.median(along):
                return period
    return None


def _json_times(source: Source, text: str) -> list[_Time]:
    links: dict[str, tuple[int, dict[str, Any]]] = {}
    for line, value in _objects(source, text):
        if isinstance(value, dict):  # newer versions write paaTx and aodEl
            link = {column_key(key): field for key, field in value.items()}
            links.setdefault(_name_of(link), (line, link))
    if len(links) > 1 and not source.part:
        names = list(links)
        note(
            f"{source.path}: took the first link, {names[0]}, of {some(names)}. "
            f"Name another as in {source.path.name}:{names[1]}"
        )
    first = next(iter(links), "")
    line, link = links[first if first and not source.part else source.choose(list(links), "link")]
    try:
        fields = [[_rays(time) for time in _times(link[name.lower()])] for name in _FIELDS]
        times = [list(rows) for rows in zip(*fields, strict=True)]
        if all(len(set(map(len, rows))) == 1 for rows in times):
            return [(line, rows) for rows in times]
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"{source.path}, line {line}: a link needs {', '.join(_FIELDS)}, each with a number for "
        "every time and ray. Give the file as the ray tracer wrote it."
    )


def _objects(source: Source, text: str) -> Iterator[tuple[int, Any]]:
    """Yield JSON values that follow one another, or stand in a list, each with its line."""
    decoder, gap = json.JSONDecoder(), re.compile(r"(?:[\s,\[\]]|(?://|#).*)*+")
    line, start, end = 1, 0, 0
    while (found := gap.match(text, end)) and found.end() < len(text):
        line, start = line + text.count("\n", start, found.end()), found.end()
        try:
            value, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{source.path} is not whole JSON: {error}. Copy it again, or trace again."
            ) from None
        yield line, value


def _name_of(link: dict[str, Any]) -> str:
    """`Tx0Rx1`, or `Tx0.1Rx1.0` between other arrays than each node's first."""
    tx, rx, tx_array, rx_array = (link.get(key, 0) for key in ("tx", "rx", "paatx", "paarx"))
    return f"Tx{tx}.{tx_array}Rx{rx}.{rx_array}" if tx_array or rx_array else f"Tx{tx}Rx{rx}"


def _times(field: Any) -> list[Any]:
    """MATLAB writes a list of one as its bare item, so one time may lack its brackets."""
    nested = isinstance(field, list) and any(isinstance(time, list) for time in field)
    return field if nested else [field]


def _rays(time: Any) -> list[float]:
    rays = time if isinstance(time, list) else [time]
    return [math.nan if ray is None else float(ray) for ray in rays]
