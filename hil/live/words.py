"""A record as the few words and figures that the page shows of it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from hil.beams.cuts import Axis

_NOTHING = "\N{EN DASH}"
_OLD_S = 3
_SHORT_NAMES = {
    "angle_deg": "angle",
    "elevation_deg": "elevation",
    "rx_angle_deg": "receiver",
    "rx_elevation_deg": "its elevation",
}


def number(value: Any) -> float | None:
    """Return what JSON can hold of a figure that may be unknown."""
    return None if value is None or not math.isfinite(value) else round(float(value), 2)


def link_state(record: Mapping[str, Any]) -> str:
    if record["kind"] == "step":
        return str(record["state"])
    if not record.get("linked", True):
        return "no link"
    if record["kind"] == "result":
        return "warning" if record["warnings"] else "aligned"
    return {"level": "detected", "modem": "sending", "snapshot": "measured"}[record["kind"]]


def beam(record: Mapping[str, Any], axes: Sequence[Axis]) -> tuple[str, str]:
    """Return the beam in large letters, and a note on it in small ones."""
    shown, notes = list[str](), list[str]()
    for axis in axes:
        codes = record.get(axis.name.replace("angle_deg", "phase_codes"))
        if (angle_deg := number(record.get(axis.name))) is not None:
            shown.append(_degrees(angle_deg))
        if axis.beam_names and codes:
            (shown if angle_deg is None else notes).append(f"#{axis.beam_names[codes[0]]}")
    if not shown:
        return _NOTHING, ""
    if len(axes) > 1:
        notes.append(" / ".join(_SHORT_NAMES[axis.name] for axis in axes))
    if record["kind"] == "level":
        notes.append("set by hand")
    elif (miss := number(record.get("miss_probability"))) is not None:
        notes.append(f"miss {miss:.0%}")
    if len(axes) == 1 and axes[0].is_angle and "true_angle_deg" in record:
        notes.append(f"truth {_degrees(record['true_angle_deg'])}")
    return " / ".join(shown), " · ".join(notes)


def age(seconds: float) -> str:
    if seconds < _OLD_S:
        return ""
    return f"{seconds:.0f} s ago" if seconds < 120 else f"{seconds / 60:.0f} min ago"


def modem(record: Mapping[str, Any], errors: int, bits: int) -> str:
    """The error rate is that of the whole run, and the rest that of its last block."""
    mode = f"{record['streams']} \N{MULTIPLICATION SIGN} {record['modulation'].upper()}"
    rate = f"{errors / bits:.1e}" if errors else "0"
    return (
        f"BER {rate} in {bits / 1e6:.1f} Mbit\n"
        f"{mode} · EVM {record['evm_percent']:.0f}% · {record['throughput_bps'] / 1e6:.0f} Mbit/s"
    )


def cost(
    action: str, elapsed_s: float, listened_s: float, sums: Mapping[str, int]
) -> dict[str, Any]:
    counted = {
        "Results": sums["results"],
        "Beam changes": sums["beam_changes"],
        "Soundings": sums["soundings"],
        "Captures": sums["captures"],
    }
    figures = [("Time", _seconds(elapsed_s)), ("Listening", _seconds(listened_s))]
    figures += [(name, f"{count:,}" if count else _NOTHING) for name, count in counted.items()]
    return {"of": action, "figures": figures}


def _degrees(angle_deg: float) -> str:
    return f"{angle_deg:+.1f}°".replace("-", "\N{MINUS SIGN}")


def _seconds(seconds: float) -> str:
    return f"{1e3 * seconds:.0f} ms" if seconds < 1 else f"{seconds:,.1f} s"
