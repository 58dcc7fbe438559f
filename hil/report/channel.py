"""The picture of a measured channel: power over angle and delay, beside the power delay profile."""

from typing import TYPE_CHECKING

import numpy as np

from hil.files.figures import COLOURS, new_figure
from hil.ndarrays import Real
from hil.waveform.response import impulse_response

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RANGE_DB = 35.0
_LEAST_SPAN_NS = -100.0, 400.0
_STATISTICS = {
    "rms_delay_spread_ns": "RMS delay spread {:.0f} ns",
    "angular_spread_deg": "angular spread {:.1f}°",
    "k_factor_db": "K-factor {:.1f} dB",
    "xpd_db": "XPD {:.1f} dB",
}


def channel_figure(measured: "xr.Dataset") -> "Figure":
    """Draw the last snapshot that has a link."""
    shown = measured
    if "snapshot" in measured.dims:
        linked = np.flatnonzero(measured["snr_db"].notnull())
        shown = measured.isel(snapshot=linked[-1] if len(linked) else -1)
    figure = new_figure(1, 2, size_in=(9.5, 4.6), sharey=True, width_ratios=(5, 2))
    plane, profile = figure.axes
    delay_ns, across, power_db = angle_delay(shown)
    _label(shown, plane)
    top_db = float(np.nanmax(power_db, initial=0.0))
    mesh = plane.pcolormesh(
        across,
        delay_ns,
        np.nan_to_num(power_db.T, nan=-np.inf).clip(top_db - _RANGE_DB),
        shading="gouraud" if "profile_db" in shown else "nearest",
        vmin=top_db - _RANGE_DB,
        vmax=top_db,
        rasterized=True,
    )
    figure.colorbar(mesh, ax=plane, pad=0.015, aspect=30, label="SNR of a slot (dB)")
    plane.grid(False)

    fine_ns = np.linspace(delay_ns[0], delay_ns[-1], 8 * len(delay_ns))
    by_pair = _delay_powers(shown, fine_ns).mean(axis=0)
    for (a, b), colour in zip(np.ndindex(by_pair.shape[:2]), COLOURS, strict=False):
        label = f"{shown['tx_pol'].values[b]} to {shown['rx_pol'].values[a]}"
        profile.plot(_db(by_pair[a, b]), fine_ns, color=colour, linewidth=1.2, label=label)
    peak_db = np.nanmax(_db(by_pair), initial=-20.0)
    profile.set(xlabel="Power delay profile (dB)", xlim=(peak_db - _RANGE_DB - 5, peak_db + 2))
    profile.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)

    late_ns = _mark_paths(shown, plane)
    low_ns, high_ns = np.add([late_ns.min(initial=0), late_ns.max(initial=0)], [-100, 100])
    plane.set_ylim(
        max(min(low_ns, _LEAST_SPAN_NS[0]), delay_ns[0]),
        min(max(high_ns, _LEAST_SPAN_NS[1]), delay_ns[-1]),
    )
    figure.suptitle(", ".join(statistics_of(shown)), fontsize="medium")
    return figure


def statistics_of(shown: "xr.Dataset") -> list[str]:
    """Return in words those that one snapshot has."""
    return [
        text.format(float(shown[name]))
        for name, text in _STATISTICS.items()
        if name in shown and np.isfinite(shown[name])
    ]


def angle_delay(shown: "xr.Dataset") -> tuple[Real, Real, Real]:
    """Return one snapshot's delays, its angles or beams, and their powers in dB."""
    delay_ns = shown["delay_ns"].values
    if "profile_db" in shown:
        return delay_ns, shown["angle_deg"].values, shown["profile_db"].values
    places, owners = np.unique(shown.get("beam_angle_deg", shown["beam"]), return_inverse=True)
    strongest = np.zeros((len(places), len(delay_ns)))
    np.fmax.at(strongest, owners, _delay_powers(shown, delay_ns).mean(axis=(1, 2)))
    return delay_ns, places, _db(strongest)


def path_places(shown: "xr.Dataset") -> tuple[Real, Real, Real]:
    """Return the angle and the delay at which each path lies on that map, and its level."""
    if "path_angle_deg" not in shown:
        return np.zeros(0), np.zeros(0), np.zeros(0)
    paths = shown.isel(path=shown["path_angle_deg"].notnull().values)
    across = np.sin(np.radians(paths["path_angle_deg"].values))
    if "path_elevation_deg" in paths:
        across = across * np.cos(np.radians(paths["path_elevation_deg"].values))
    late_ns = paths["path_delay_ns"].values if "path_delay_ns" in paths else 0 * across
    return np.degrees(np.arcsin(across)), late_ns, paths["path_level_db"].values


def _label(shown: "xr.Dataset", plane: "Axes") -> None:
    if "profile_db" in shown:
        name = "Cone angle" if "path_elevation_deg" in shown else "Angle"
        plane.set(xlabel=f"{name} (degrees)", ylabel="Delay after the strongest path (ns)")
    else:
        name = "Angle of the beam (degrees)" if "beam_angle_deg" in shown else "Stored beam"
        plane.set(xlabel=name, ylabel="Delay after each beam's strongest path (ns)")


def _mark_paths(shown: "xr.Dataset", plane: "Axes") -> Real:
    """Ring each path and write its level beside it. Returns their delays."""
    angles_deg, late_ns, levels_db = path_places(shown)
    plane.plot(angles_deg, late_ns, "o", markersize=10, markerfacecolor="none", color="red")
    for *place, level_db in zip(angles_deg, late_ns, levels_db, strict=True):
        plane.annotate(
            f"{level_db:.0f} dB",
            (place[0], place[1]),
            (7, 7),
            textcoords="offset points",
            fontsize="small",
            bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1},
        )
    return late_ns


def _delay_powers(shown: "xr.Dataset", delay_ns: Real) -> Real:
    """Return (beams, receive, transmit, delays). The taper keeps side lobes out of the picture."""
    taper = np.hamming(shown.sizes["frequency_hz"])
    tapered = shown["response"].values * taper / taper.mean()
    return np.abs(impulse_response(tapered, shown["frequency_hz"].values, 1e-9 * delay_ns)) ** 2


def _db(powers: Real) -> Real:
    levels_db: Real = 10 * np.log10(powers + 1e-12)
    return levels_db
