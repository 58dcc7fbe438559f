"""What a simulation came to."""

from typing import Any

from hil.viewable import View, Viewable


class Summary(Viewable, dict[str, Any]):
    """The settings, and each figure's mean with its 95% interval as `NAME_low` and `NAME_high`."""

    _drawn_by = "hil.report.simulation:summary_figure"

    def intervals(self) -> dict[str, tuple[float, float, float]]:
        """Return each figure's mean, and the two ends of its interval."""
        names = [name.removesuffix("_low") for name in self if name.endswith("_low")]
        return {name: (self[name], self[f"{name}_low"], self[f"{name}_high"]) for name in names}

    def title(self) -> str:
        snr = f" at {self['snr_db']:g} dB" if self.get("snr_db") is not None else ""
        return f"{self['method']} on {self['channel']}{snr}, {self['trials']:,} trials"

    def _view(self) -> View:
        rows = [
            {"figure": name, "mean": mean, "95% from": low, "to": high}
            for name, (mean, low, high) in self.intervals().items()
        ]
        return View(self.title(), rows)
