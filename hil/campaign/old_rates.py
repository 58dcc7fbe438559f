"""Before format 3, a bench's `rate_bps_hz` counted the data burst's processing gain as SNR.

The journal stays as it was written. A trial from then lacks `inband_snr_db`, by which it is known,
and is corrected whenever it is read. So no mean ever holds both meanings.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hil.campaign.definition import BENCH
from hil.campaign.records import Record
from hil.files.settings import validated

NOTE = (
    "An earlier beamhil began this run, and its rate_bps_hz included processing gain. Those trials "
    "now count with the rate of the SNR in the band; results.jsonl keeps them as they were."
)


@dataclass(frozen=True)
class OldRates:
    """The fields are those of a run's manifest."""

    points: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)

    def corrected(self, record: Record) -> Record:
        """An old trial's SNR in the band follows from its despread one, distortion and all."""
        result = record.result or {}
        snr_db = result.get("link_snr_db")
        if "inband_snr_db" in result or not isinstance(snr_db, float):
            return record
        # Only a bench has such trials, and the simulator starts sooner without these.
        from hil.waveform.data_burst import processing_gain_db
        from hil.waveform.frame import FrameFormat

        frame = validated(FrameFormat, self._frame_of(record.point), "the run's settings")
        figures = {"inband_snr_db": snr_db - processing_gain_db(frame)}
        if not frame.has_strong_sync:
            figures["rate_bps_hz"] = math.log2(1 + 10 ** (figures["inband_snr_db"] / 10))
        trials = range(record.trial, record.trial + 1)
        new = Record.of(record.point, trials, figures, paired=bool(record.strands))
        strands = record.strands and record.strands | (new.strands or {})
        changes = {"sums": record.sums | new.sums, "strands": strands, "result": result | figures}
        return record.model_copy(update=changes)

    def _frame_of(self, point: str) -> dict[str, Any]:
        """Return the settings that decide the processing gain."""
        options = self.points.get(point, {})
        prefix = f"{options[BENCH]}: " if BENCH in options else ""
        found = {
            key: options.get(f"frame.{key}", self.settings.get(f"{prefix}frame.{key}"))
            for key in ("symbol_samples", "reference_backoff_db")
        }
        return {key: value for key, value in found.items() if value is not None}
