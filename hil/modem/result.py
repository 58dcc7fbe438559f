"""What a run of the modem came to."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hil.ndarrays import Bytes, Complex, Real
from hil.viewable import View, Viewable

_KEYS = (
    *("modulation", "streams", "bits", "bit_errors", "ber", "ber_interval", "frames"),
    *("frame_errors", "evm_percent", "sinr_db", "inband_snr_db", "rate_bps_hz", "throughput_bps"),
    *("air_time_s", "warnings", "warning_codes"),
)


@dataclass(frozen=True, eq=False)
class ModemResult(Viewable):
    """Every JSON key of `hil modem` is also an attribute."""

    modulation: str
    bits: int
    bit_errors: int
    ber_interval: tuple[float, float]
    """95%, allowing for errors that come in bursts."""
    frames: int
    """All that were sent, with those of seeded bits that filled up the last block."""
    frame_errors: int
    """Those whose CRC failed."""
    throughput_bps: float
    """The data in frames without error, over `air_time_s`."""
    air_time_s: float
    """Of the frames, with their syncs, training, pilots and prefixes."""
    inband_snr_db: float
    """Of one stream on the aligned polarization, measured just before the data."""
    warnings: list[str]
    warning_codes: list[str]
    frequency_hz: Real = field(repr=False)
    """Of each data subcarrier, from the carrier."""
    subcarrier_sinr_db: Real = field(repr=False)
    """(streams, subcarriers)."""
    symbols: Complex = field(repr=False)
    """(streams, count): a sample of the last block after the equaliser, with a mean power of 1."""
    precoder: Complex = field(repr=False)
    """(transmit polarizations, streams)."""
    received: Bytes | None = field(default=None, repr=False)
    """Given bits as they arrived, errors and all: zeros and ones."""

    _drawn_by = "hil.report.modem:modem_figure"

    @property
    def streams(self) -> int:
        return len(self.subcarrier_sinr_db)

    @property
    def ber(self) -> float:
        return self.bit_errors / self.bits

    @property
    def sinr_db(self) -> list[float]:
        """For each stream: a data symbol's power over the mean power of its error."""
        return [-10 * float(np.log10(error)) for error in self._error_powers]

    @property
    def evm_percent(self) -> float:
        return 100 * float(np.sqrt(self._error_powers.mean()))

    @property
    def rate_bps_hz(self) -> float:
        """The sum of log2(1 + SINR): what an ideal code would carry."""
        return float(np.log2(1 + 1 / self._error_powers).sum())

    @property
    def received_bytes(self) -> bytes | None:
        return None if self.received is None else np.packbits(self.received).tobytes()

    def as_record(self) -> dict[str, Any]:
        """Return the JSON object of `hil modem`."""
        record = {key: getattr(self, key) for key in _KEYS}
        return record | {"ber_interval": list(self.ber_interval)}

    @property
    def _error_powers(self) -> Real:
        return np.asarray((10 ** (-self.subcarrier_sinr_db / 10)).mean(axis=1))

    def _view(self) -> View:
        figures = {key: getattr(self, key) for key in _KEYS if not key.startswith("warning")}
        return View("Data over the aligned beam", [figures], self.warnings)
