"""One outcome in words."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from hil.station.outcome import Outcome

_ANGLE_NAMES = {
    "angle_deg": "",
    "elevation_deg": "elevation ",
    "rx_angle_deg": "rx ",
    "rx_elevation_deg": "rx elevation ",
}


def description(outcome: Outcome) -> str:
    rounds = f"{outcome.rounds} round{'s' * (outcome.rounds > 1)}"
    lines = {
        "angle": _angle_text(outcome),
        "elevation": _degrees(outcome.elevation_deg),
        "rx angle": _degrees(outcome.rx_angle_deg),
        "rx elevation": _degrees(outcome.rx_elevation_deg),
        "soundings": f"{outcome.soundings} in {rounds} at {outcome.snr_db:.1f} dB SNR"
        + ("" if outcome.coherent else ", non-coherent"),
        "air time": f"{1e3 * outcome.air_time_s:.2f} ms, of which sync "
        f"{1e3 * outcome.sync_air_time_s:.2f} ms",
        "cost": f"{1e3 * outcome.listened_s:.2f} ms of listening and {outcome.beam_changes} beam "
        f"changes, in {outcome.elapsed_s:.2f} s",
        "beam": outcome.beam,
        "phase codes": not outcome.beam and " ".join(map(str, outcome.phase_codes)),
        "rx beam": outcome.rx_beam,
        "rx codes": not outcome.rx_beam and " ".join(map(str, outcome.rx_phase_codes or ())),
    }
    if second := outcome.fallback:
        lines["fall-back"] = f"{_direction(second)}, at {second['level_db']:+.1f} dB"
    if link := outcome.link:
        lines["link"] = (
            f"{link.inband_snr_db:.1f} dB SNR in the band, {link.rate_bps_hz:.2f} bit/s/Hz; "
            f"despread {link.snr_db:.1f} dB, EVM {link.evm_percent:.1f}%"
        )
    if truth := outcome.truth:
        lines["truth"] = f"{_direction(asdict(truth), 'true_')}; gain {truth.gain:.3f} of the bound"
    if (gain := outcome.measured_gain) is not None:
        lines["score"] = (
            f"gain {gain:.3f} of the bound on the measured channel"
            f"{', a miss' * bool(outcome.measured_miss)}; took {outcome.score_beam_changes} more "
            "beam changes"
        )
    return "\n".join(f"{name:12} {text}" for name, text in lines.items() if text)


def _angle_text(outcome: Outcome) -> str:
    angle = _degrees(outcome.angle_deg)
    if not outcome.linked:
        return f"no link (best guess {angle})" if angle else "no link"
    low_deg, high_deg = outcome.interval_deg
    where = f"{angle} (95%: {low_deg:+.2f} to {high_deg:+.2f})" if angle else "not known"
    return f"{where}, chance of a miss {outcome.miss_probability:.1%}"


def _direction(values: Mapping[str, Any], prefix: str = "") -> str:
    texts = {name: _degrees(values.get(prefix + key)) for key, name in _ANGLE_NAMES.items()}
    return ", ".join(name + text for name, text in texts.items() if text) or "another beam"


def _degrees(angle_deg: float | None) -> str:
    return "" if angle_deg is None or math.isnan(angle_deg) else f"{angle_deg:+.2f} deg"
