"""A trial that aligns and then runs the modem, so that methods compare by what they carry."""

from typing import Any

from pydantic import Field

from hil.campaign.rigs.trials import Alignment
from hil.errors import NoSyncError
from hil.modem.payload import MOST_BITS
from hil.settings.bench import BenchSettings
from hil.station.bench import Bench
from hil.station.sending import checked_mode

_NOTHING_CARRIED = {"throughput_bps": 0.0, "ber": 0.5}


class Throughput(Alignment):
    modulation: str | None = None
    streams: int | None = None
    bits: int = Field(default=100_000, ge=1, le=MOST_BITS)

    def check(self, settings: BenchSettings) -> None:
        checked_mode(settings, self.modulation, self.streams)

    def measure(self, bench: Bench) -> dict[str, Any]:
        """The modem's own figures stand apart, since an alignment has some of the same names."""
        aligned = super().measure(bench)
        try:
            link = bench.modem(self.modulation, self.streams, self.bits).as_record()
        except NoSyncError:
            return aligned | _NOTHING_CARRIED
        return aligned | {name: link.pop(name) for name in _NOTHING_CARRIED} | {"modem": link}

    def outage(self, bench: Bench, silence: NoSyncError) -> dict[str, Any]:
        return super().outage(bench, silence) | _NOTHING_CARRIED
