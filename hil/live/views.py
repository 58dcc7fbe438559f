"""Results as the lists of numbers that the page's plots take."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.beams.cuts import Cuts
from hil.channel.paths import Paths
from hil.live.plots import FLOOR_DB
from hil.live.words import number
from hil.modem.result import ModemResult
from hil.ndarrays import Real
from hil.report.channel import angle_delay, path_places, statistics_of
from hil.settings.bench import BenchSettings
from hil.station.air import Taken
from hil.station.bench import array_fit
from hil.station.diagnostics.interference import LEAST_LEVEL_DB
from hil.station.steering import Steering
from hil.waveform.band import Interference
from hil.waveform.spectrum import spectrum

if TYPE_CHECKING:
    import xarray as xr

_MOST_SYMBOLS = 600
_MARGIN_NS = 150.0
_MAP_ROWS = 80
_NARROWEST_MARK = 0.03  # of the band, to be seen
_CLIPPING_DBFS = -0.1


class Views:
    def __init__(self, settings: BenchSettings) -> None:
        self._beamformer = Steering(settings, array_fit(settings)).beamformer
        self.cuts = Cuts(self._beamformer.array)
        self.sample_rate_hz = settings.radio.sample_rate_hz

    def axes(self) -> list[dict[str, Any]]:
        return [
            {
                "places": _listed(axis.places, 2),
                "fine_places": _listed(axis.fine_places, 2),
                "stored": _levels(axis.stored_patterns_db()) if axis.beam_names else [],
            }
            for axis in self.cuts.axes
        ]

    def places(self, record: Mapping[str, Any], prefix: str = "") -> list[float | None]:
        """Return where a record's beam lies on each axis, or with `true_` its truth."""
        return [
            number(record.get(prefix + axis.name))
            if axis.is_angle
            else (record.get(axis.name.replace("angle_deg", "phase_codes")) or [None])[0]
            for axis in self.cuts.axes
        ]

    def marginals(self, posterior: Real | None) -> list[Any] | None:
        return None if posterior is None else list(map(_levels, self.cuts.marginals_db(posterior)))

    def patterns(self, record: Mapping[str, Any]) -> dict[str, Any]:
        fallback = record.get("fallback") or {}
        return {"pattern": self._pattern(record), "fallback": self._pattern(fallback)}

    def spectrum(self, taken: Taken) -> dict[str, Any]:
        seen = spectrum(taken.samples, self.sample_rate_hz)
        # A radio says that a capture clipped, and not on which chain.
        near_top = seen.peak_dbfs >= min(_CLIPPING_DBFS, seen.peak_dbfs.max())
        return {
            "frequency_mhz": _listed(seen.frequency_hz / 1e6, 3),
            "chains": [
                {
                    "power_dbfs": _listed(power, 1),
                    "rms_dbfs": number(rms),
                    "clipped": bool(taken.clipped and is_near),
                }
                for power, rms, is_near in zip(
                    seen.power_dbfs, seen.rms_dbfs, near_top, strict=True
                )
            ],
        }

    def interference(self, found: Interference | None) -> dict[str, Any]:
        """Return its name, and the edges of its mark in MHz if acquisition found where it lies."""
        if not found or found.level_db < LEAST_LEVEL_DB:
            return {"text": "", "edges_mhz": []}
        edges_mhz = []
        if found.frequency_hz is not None:
            width_hz = max(found.bandwidth_hz or 0, _NARROWEST_MARK * self.sample_rate_hz)
            edges_mhz = [[(found.frequency_hz + side * width_hz / 2) / 1e6] for side in (-1, 1)]
        return {"text": f"Interference {found.level_db:+.0f} dB", "edges_mhz": edges_mhz}

    def constellations(self, link: ModemResult) -> list[Any]:
        return [
            [_listed(it.real, 2), _listed(it.imag, 2)] for it in link.symbols[:, :_MOST_SYMBOLS]
        ]

    def channel_map(self, measured: "xr.Dataset", truth: Paths | None) -> dict[str, Any]:
        shown, places = measured.isel(snapshot=-1), self.cuts.axes[0].places
        delay_ns, across, power_db = angle_delay(shown)
        found = path_places(shown)[:2]
        span_ns = found[1].min(initial=0) - _MARGIN_NS, found[1].max(initial=0) + 2 * _MARGIN_NS
        first_ns, last_ns = np.clip(span_ns, delay_ns[0], delay_ns[-1])
        fine_ns = np.linspace(first_ns, last_ns, _MAP_ROWS)
        by_angle = np.array([np.interp(fine_ns, delay_ns, column) for column in power_db])
        image = np.array([np.interp(places, across, row) for row in by_angle.T])
        return {
            "places": _listed(places, 2),
            "delay_ns": _listed(fine_ns, 1),
            "power_db": _levels(image - image.max()),
            "paths": [_listed(values, 1) for values in found],
            "true_paths": self._path_places(truth) if truth and "profile_db" in shown else [],
            "note": " · ".join(statistics_of(shown)),
        }

    def _path_places(self, paths: Paths) -> list[Any]:
        """Return the angles and delays of those that are strong enough to show on the map."""
        powers = np.sum(np.abs(paths.gains) ** 2, axis=(-2, -1))
        sines = self.cuts.array.direction_of(**paths.angles())[:, 0]
        late_ns = 1e9 * (paths.delay_s - paths.delay_s[powers.argmax()])
        shown = powers > powers.max() * 10 ** (FLOOR_DB / 10)
        return [_listed(values[shown], 1) for values in (np.degrees(np.arcsin(sines)), late_ns)]

    def _pattern(self, record: Mapping[str, Any]) -> list[Any] | None:
        if not record.get("phase_codes"):
            return None
        codes = np.array(record["phase_codes"] + (record.get("rx_phase_codes") or []))
        places = zip(self.cuts.axes, self.places(record), strict=True)
        through = {axis.name: place or 0.0 for axis, place in places}
        return list(map(_levels, self.cuts.pattern_db(self._beamformer.beams_of(codes), through)))


def _listed(values: Real, digits: int) -> Any:
    return np.nan_to_num(values.astype(float)).round(digits).tolist()


def _levels(from_peak_db: Real) -> Any:
    return _listed(np.fmax(from_peak_db, FLOOR_DB), 1)
