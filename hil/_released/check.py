"""The released `hil.station.check`, on today's check."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from hil.alignment import Estimate, Strategy
from hil.core import check
from hil.ndarrays import Complex
from hil.station.sounder import BenchSounder
from hil.waveform import LinkQuality

__all__ = ["Doubt", "Verdict", "check_result"]


class Doubt(NamedTuple):
    code: str
    text: str


@dataclass(frozen=True, eq=False)
class Verdict:
    estimate: Estimate
    applied: Estimate
    link: LinkQuality | None
    linked: bool
    snr_db: float
    doubts: list[Doubt]
    rounds: list[Complex] = field(default_factory=list)
    fallback: dict[str, Any] | None = None


def check_result(
    sounder: BenchSounder,
    search: Strategy,
    probed_db: float,
    held: Estimate | None,
    recorded: list[Complex] | None = None,
) -> Verdict:
    """Check a search that a function given to `Bench.listen` has run itself."""
    conditions = replace(sounder.conditions.gathering(sounder.slots_per_sounding), snr_db=probed_db)
    found = check.check_result(sounder, conditions, search, [], held, recorded)
    kept = {name: value for name, value in vars(found).items() if name != "alerts"}
    doubts = [Doubt(alert.code, alert.text) for alert in found.alerts]
    return Verdict(**kept, snr_db=sounder.snr_db(found.estimate), doubts=doubts)
