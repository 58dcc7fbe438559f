"""The picture of a track: angle, SNR, gain and cost against the step."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.errors import InputError
from hil.files.figures import COLOURS, new_figure
from hil.ndarrays import Real

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hil.station.track import Track

_STATE_COLOURS = {"locked": COLOURS[0], "weak": COLOURS[4], "lost": COLOURS[1]}
_ANGLES = {
    "angle_deg": ("", "."),
    "elevation_deg": ("elevation", "^"),
    "rx_angle_deg": ("at the receiver", "s"),
}


def track_figure(track: "Track") -> "Figure":
    if not track.records:
        raise InputError("this track has made no step yet; loop over it, or call its run().")
    return draw_track(track.records)


def draw_track(records: Sequence[Mapping[str, Any]]) -> "Figure":
    """Draw the records of `TrackStep.as_record`."""

    def column(key: str) -> Real:
        return np.array([record.get(key) for record in records], dtype=float)

    gains = [key for key in ("gain", "measured_gain") if np.isfinite(column(key)).any()]
    heights = (3, 2, 1.5, 1.5)[: 3 + bool(gains)]
    size_in = 8.0, 0.95 * sum(heights)
    figure = new_figure(len(heights), size_in=size_in, sharex=True, height_ratios=heights)
    angle, snr, *scored, cost = figure.axes
    steps, states = column("step"), np.array([record["state"] for record in records])

    has_angles = any(np.isfinite(column(key)).any() for key in _ANGLES)
    is_by_beam = not has_angles and any(record.get("beam") for record in records)
    if is_by_beam:  # a codebook with no table
        records = [
            {**each, "angle_deg": (each.get("phase_codes") or [None])[0]} for each in records
        ]
        angle.locator_params(axis="y", integer=True, min_n_ticks=1)

    for key, (name, marker) in _ANGLES.items():
        if key != "angle_deg" and not np.isfinite(column(key)).any():
            continue
        if np.isfinite(truth := column(f"true_{key}")).any() and not is_by_beam:
            angle.plot(
                steps, truth, color="0.45", linewidth=1, label="" if name else "strongest path"
            )
        if name:
            angle.plot([], [], marker, color="0.3", markersize=4, label=name)
        for state, colour in _STATE_COLOURS.items():
            if (chosen := states == state).any():
                label = "" if name else "lost: beam held" if state == "lost" else state
                size = 3 if name else 6
                angle.plot(
                    steps[chosen], column(key)[chosen], marker, color=colour, ms=size, label=label
                )
    fallback_deg = column("fallback_deg")
    if np.isfinite(fallback_deg).any():
        angle.plot(steps, fallback_deg, "x", color="0.55", ms=3, label="fall-back")
    for key, style in zip(gains, (".-", "o"), strict=False):
        scored[0].plot(steps, column(key), style, mfc="none", label=key.replace("_", " "))
        scored[0].set(ylabel="Gain", ylim=(-0.05, 1.05))
    colours = [_STATE_COLOURS[state] for state in states]
    cost.vlines(steps, 0, column("beam_changes"), colours, lw=min(300 / len(steps), 8))
    snr.plot(
        steps, column("link_snr_db"), ".-", color=COLOURS[2], label="link, from the data burst"
    )
    snr.plot(steps, column("snr_db"), ".-", color="0.45", label="one slot, before beam gain")

    edges = np.diff(column("blocked") == 1, prepend=False, append=False).nonzero()[0]
    bounds = np.append(steps, steps[-1] + 1) - 0.5
    for number, (first, after) in enumerate(bounds[edges.reshape(-1, 2)]):
        for axes in figure.axes:
            label = "blocked" if axes is angle and not number else ""
            axes.axvspan(first, after, color="0.88", zorder=0, label=label)

    angle.set_ylabel("Stored beam" if is_by_beam else "Angle (degrees)")
    snr.set_ylabel("SNR (dB)")
    cost.set(xlabel="Step", ylabel="Beam changes", ylim=(0, None))
    cost.locator_params(integer=True, min_n_ticks=1)
    tight: dict[str, Any] = {"columnspacing": 1.2, "handletextpad": 0.4, "fontsize": "small"}
    for axes in (angle, snr, *(scored if len(gains) > 1 else ())):
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False, **tight)
    return figure
