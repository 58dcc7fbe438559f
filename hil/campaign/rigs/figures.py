"""The figures that a campaign averages, from the result of one trial on a bench."""

import math
from typing import Any

from hil.channel.paths import ANGLES
from hil.channel.scoring import angle_errors_deg

SURE_MISS_PROBABILITY = 0.1
"""A lab trusts a linked result that has no warning and a `miss_probability` below this."""

# `elapsed_s` is left out, because it would make two runs of one campaign differ.
_AS_THEY_ARE = (
    *("gain", "rate_bps_hz", "soundings", "check_soundings", "rounds", "beam_changes"),
    *("air_time_s", "listened_s", *ANGLES, "miss_probability"),
    *("snr_db", "link_snr_db", "evm_percent", "power_db", "direction_deg"),
    *("inband_snr_db", "throughput_bps", "ber"),
    *("measured_gain", "score_beam_changes"),
)
_OF_A_TRACK = "outage_rate", "miss_rate", "measured_miss_rate", "recovery_steps"
_ASTRAY_DEG = 5.0


def figures_of(result: dict[str, Any]) -> dict[str, float]:
    """Return those that the trial has. An outage has a gain, but no angle and no SNR."""
    if result.get("measured_miss") is not None:  # it stands in where the bench knows no truth
        result = {"gain": result["measured_gain"], "miss": result["measured_miss"]} | result
    figures = {name: result.get(name) for name in _AS_THEY_ARE}
    figures["outage_rate"] = "error" in result
    if "miss_probability" in result:
        figures["no_link_rate"] = not result["linked"]
        figures["warned_rate"] = bool(result["warnings"])
    figures["measured_miss_rate"] = result.get("measured_miss")
    if "steps" in result:  # a track gives the means over its steps
        figures |= {name: result.get(name) for name in _OF_A_TRACK}
    if "miss" in result:
        figures |= _against_the_truth(result)
    return {name: float(v) for name, v in figures.items() if v is not None and math.isfinite(v)}


def _against_the_truth(result: dict[str, Any]) -> dict[str, Any]:
    missed, warned = result["miss"], bool(result["warnings"])
    sure = result["linked"] and not warned and result["miss_probability"] < SURE_MISS_PROBABILITY
    truth = {name: result.get(f"true_{name}") for name in ANGLES}
    outside_deg = _outside_deg(truth["angle_deg"], *result.get("interval_deg") or (None, None))
    return {
        "miss_rate": missed,
        "sure_and_wrong_rate": sure and missed,
        "sure_and_astray_rate": sure and outside_deg is not None and outside_deg > _ASTRAY_DEG,
        "right_but_warned_rate": None if missed else warned,
        "covered_rate": None if outside_deg is None else outside_deg == 0,
        **angle_errors_deg(result, truth),
    }


def _outside_deg(angle: float | None, low: float | None, high: float | None) -> float | None:
    if angle is None or low is None or high is None or math.isnan(angle + low + high):
        return None
    return max(low - angle, angle - high, 0.0)
