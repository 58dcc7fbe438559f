"""Snapshots as an xarray Dataset, whose layout is that of the file."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hil.files.formats.measured import FORMAT_KEY, FORMAT_VERSION, open_file
from hil.measuring.layout import Layout
from hil.measuring.paths import MOST_PATHS
from hil.measuring.snapshot import Snapshot
from hil.ndarrays import Complex
from hil.settings.bench import BenchSettings
from hil.viewable import View, Viewable
from hil.waveform.response import impulse_response
from hil_drivers.wiring import POLARIZATIONS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAIR = ("rx_pol", "tx_pol")
_UNITS = {"deg": "degree", "db": "dB", "ns": "ns", "hz": "Hz", "s": "s"}
_DESCRIPTIONS = {
    "response": "frequency response, in standard deviations of one slot's noise",
    "cir": "channel impulse response, with no taper",
    "power_db": "power over the band, over the noise of one slot",
    "weights": "weights as sent",
    "channel": "channel at the carrier, up to one phase",
    "profile_db": "power over angle and delay, over the noise of one slot",
    "path_level_db": "path's power, from the strongest path's",
    "path_gain": "path's gain at the carrier, on one element",
    "diffuse_gain": "what the paths leave of the channel, as a ray toward each beam",
    "frequency_hz": "frequency from the carrier",
    "delay_ns": "delay after the strongest path",
    "accuracy_db": "estimated error of the channel, over its power",
    "xpd_db": "cross-polar discrimination",
}

Variables = dict[str, tuple[tuple[str, ...], Any]]


class MeasuredChannel(Viewable, xr.Dataset):  # type: ignore[no-untyped-call]
    """An `xarray.Dataset` that can draw itself."""

    __slots__ = ()
    _drawn_by = "hil.report.channel:channel_figure"
    _repr_html_ = xr.Dataset._repr_html_

    def plot(self, path: str | Path | None = None) -> "Figure":  # type: ignore[override]
        """Draw the last snapshot; `isel(snapshot=k).plot()` draws another."""
        return Viewable.plot(self, path)

    def _view(self) -> View:
        return View("Measured channel", [])


def open_measured(path: str | Path) -> MeasuredChannel:
    """Open a file of `hil measure`. Values are read from it as they are asked for."""
    opened = open_file(Path(path))
    measured = MeasuredChannel(opened.data_vars, opened.coords, opened.attrs)
    measured.set_close(opened.close)
    return measured


def as_dataset(
    rows: Sequence[Variables], layout: Layout, settings: BenchSettings
) -> MeasuredChannel:
    """Return the `snapshot_variables` of a series as one."""
    series = {
        name: (("snapshot", *dims), np.array([row[name][1] for row in rows]))
        for name, (dims, _) in rows[0].items()
    }
    fixed, coords = _fixed_variables(layout)
    coords["snapshot"] = ("snapshot",), np.arange(len(rows))
    for name in ("time_s", "rotator_deg", "angle_deg"):
        if name in series:
            dims, values = series.pop(name)
            coords[name] = (dims[1:], values[0]) if name == "angle_deg" else (dims, values)
    measured = MeasuredChannel(series | fixed, coords, _attributes(layout, settings))
    for key, variable in measured.variables.items():
        if variable.dtype.kind in "fci":
            variable.attrs["units"] = _UNITS.get(str(key).rpartition("_")[2], "1")
        if key in _DESCRIPTIONS:
            variable.attrs["long_name"] = _DESCRIPTIONS[str(key)]
    return measured


def snapshot_variables(snapshot: Snapshot) -> Variables:
    """Return the axes and the values of all that changes from one snapshot to the next."""
    layout, record = snapshot.layout, snapshot.as_record()
    response = snapshot.by_beam(snapshot.swept.response)
    cir = impulse_response(response, layout.cycles, layout.delays)
    variables: Variables = {
        "response": (("beam", *_PAIR, "frequency_hz"), response.astype(np.complex64)),
        "cir": (("beam", *_PAIR, "delay_ns"), cir.astype(np.complex64)),
        "power_db": (("beam", *_PAIR), 10 * np.log10(snapshot.beam_powers + 1e-12)),
    }
    for name, values in snapshot.path_figures().items():
        variables[f"path_{name}"] = ("path",), _padded(values)
    if layout.array.patterns_known:
        gains = snapshot.paths.gains.reshape(-1, *layout.pairs)
        variables["path_gain"] = ("path", *_PAIR), _padded(gains)
    if not layout.has_codebook:
        ends = layout.array.end_models[::-1]
        channel = snapshot.swept.carrier.reshape(*layout.pairs, *(end.width for end in ends))
        angles_deg, profile_db = snapshot.angle_delay_profile()
        variables |= {
            "channel": ((*_PAIR, *("rx_element", "element")[-len(ends) :]), channel),
            "diffuse_gain": (("beam", *_PAIR), _as_rays(snapshot.diffuse, layout)),
            "angle_deg": (("angle_deg",), angles_deg),
            "profile_db": (("angle_deg", "delay_ns"), profile_db.astype(np.float32)),
        }
    costs = {
        key: record[key]
        for key in ("time_s", "rotator_deg", "beam_changes", "listened_s")
        if key in record
    }
    figures = snapshot.statistics() | costs | {"warning_codes": " ".join(record["warning_codes"])}
    return variables | {name: ((), value) for name, value in figures.items()}


def left_out(layout: Layout) -> list[str]:
    """Say what this bench cannot give, and why."""
    reasons = {
        "There is no channel, and a path has no delay: on a codebook nothing ties one beam's phase "
        "or timing to another's, so each response counts from its own strongest path.": (
            layout.has_codebook
        ),
        "There are no paths, since the codebook's patterns are not known; set array.codebook.": (
            not layout.array.patterns_known
        ),
        "There is no cross-polar discrimination with one polarization.": layout.pairs == (1, 1),
        "The transmitter sends V and H in turn, so their phases compare only on locked clocks.": (
            layout.beamformer.switched_outputs
        ),
    }
    return [reason for reason, applies in reasons.items() if applies]


def _fixed_variables(layout: Layout) -> tuple[Variables, Variables]:
    """Return the variables and the coordinates that all snapshots share."""
    array, rate_hz = layout.array, layout.sample_rate_hz
    variables: Variables = {}
    coords: Variables = {
        "frequency_hz": (("frequency_hz",), layout.cycles * rate_hz),
        "delay_ns": (("delay_ns",), 1e9 * layout.delays / rate_hz),
    }
    for name, count in zip(_PAIR, layout.pairs, strict=True):
        coords[name] = (name,), list(POLARIZATIONS[:count])
    ends = zip(array.end_models, array.ends(layout.sent(layout.sweep)), ("", "rx_"), strict=False)
    for end, beams, prefix in ends:
        assert beams is not None
        side = int(layout.transmits and not prefix)
        if end.is_codebook:
            coords[f"{prefix}beam_name"] = ("beam",), end.beam_name(beams[:, 0])
        else:
            dims = "beam", _PAIR[side], f"{prefix}element"
            variables[f"{prefix}weights"] = dims, beams[:, : layout.pairs[side]]
    if array.patterns_known:
        for name, angles in array.angles_of(layout.sweep_directions)._asdict().items():
            if angles is not None:
                coords[f"beam_{name}"] = ("beam",), angles
    return variables, coords


def _attributes(layout: Layout, settings: BenchSettings) -> dict[str, Any]:
    return {
        FORMAT_KEY: FORMAT_VERSION,
        "source": f"beamhil {version('beamhil')}",
        "date_created": datetime.now(UTC).isoformat(timespec="seconds"),
        "carrier_hz": settings.radio.carrier_hz,
        "sample_rate_hz": settings.radio.sample_rate_hz,
        "settings": json.dumps(settings.model_dump(mode="json", exclude={"link"})),
        "left_out": " ".join(left_out(layout)),
    }


def _as_rays(diffuse: Complex, layout: Layout) -> Complex:
    """Return (beams, receive, transmit) gains of rays toward the sweep's beams that sum to it."""
    array = layout.array
    if not (np.abs(diffuse) > 0).any():
        return np.zeros((len(layout.sweep), *layout.pairs), complex)
    # By way of the angles, since a panel has beams that point beyond its horizon.
    directions = array.direction_of(*array.angles_of(layout.sweep_directions))
    responses = array.expanded(array.response_toward(directions))
    return np.linalg.lstsq(responses.T, diffuse.T, rcond=0.1)[0].reshape(-1, *layout.pairs)


def _padded(values: NDArray[Any]) -> NDArray[Any]:
    missing = [(0, MOST_PATHS - len(values))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, missing, constant_values=np.nan)
