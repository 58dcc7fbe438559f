"""Wireless InSite's propagation paths, `NAME.paths.*.p2m`. Each receiver is a snapshot."""

import math
import re

from hil.errors import InputError
from hil.files.rays import (
    MAX_RAY_FILE_BYTES,
    Lines,
    Ray,
    assumed_carrier_hz,
    note_unreached,
    path_table,
)
from hil.files.source import Source
from hil.files.tables import Table

NAME = "an output of Wireless InSite"
HOLDS = "paths"

_ROUTE = re.compile(r'(?m)^[\s"]*Tx(-\w+)*-Rx[\s",;]*$')


def recognises(source: Source) -> bool:
    return source.path.suffix.casefold() == ".p2m" or bool(_ROUTE.search(source.head_text))


def read(source: Source) -> Table:
    text = source.text(MAX_RAY_FILE_BYTES)
    kind = re.search(r"\.(\w+)\.t\d+_\d+\.r\d+\.p2m$", source.path.name)
    if kind and kind[1] != "paths" and not _ROUTE.search(text):
        raise InputError(
            f"{source.path} is Wireless InSite's {kind[1]} output, which beamhil does not read. "
            "Request 'Propagation paths', and give the .paths. file."
        )
    lines = Lines(source, text)
    rays: list[Ray] = []
    unreached, phases = [], []
    what = "the number of receivers"
    for _ in range(lines.count(what, *lines.numbers(what, 1))):
        what = "a receiver's index and its number of paths"
        receiver, paths = (lines.count(what, number) for number in lines.numbers(what, 2))
        if not paths:
            unreached.append(receiver)
            continue
        lines.numbers(f"receiver {receiver}'s power, time of arrival and delay spread", 3)
        for _ in range(paths):
            ray, has_phase = _ray(lines, receiver)
            rays.append(ray)
            phases.append(has_phase)
    if lines:
        lines.take("more")
        raise lines.error("nothing, since the last receiver is above it")
    if source.part:
        chosen = source.choose(list(dict.fromkeys(str(ray.snapshot) for ray in rays)), "receiver")
        rays, unreached = [ray for ray in rays if ray.snapshot == int(chosen)], []
    bare = rays and not any(phases)
    table = path_table(source.path, rays, assumed_carrier_hz(source.path) if bare else 0)
    note_unreached(source.path, "receiver", unreached)
    return table


def _ray(lines: Lines, receiver: int) -> tuple[Ray, bool]:
    """Read one path, and whether it has a phase: up to version 3.2 it has none."""
    what = f"a path to receiver {receiver}"
    _, interactions, power_dbm, *phase_deg, delay_s, zoa, aoa, zod, aod = lines.numbers(what, 8, 9)
    phase_rad = math.radians(sum(phase_deg))
    ray = Ray(lines.line, receiver, delay_s, power_dbm, phase_rad, aod, zod, aoa, zoa)
    points = lines.count("the number of interactions", interactions) + 2
    if not lines.take(f"the route of {what}")[0].startswith("Tx"):
        raise lines.error("a route such as Tx-R-Rx")
    for _ in range(points):
        lines.numbers(f"a point on {what}", 3)
    return ray, bool(phase_deg)
