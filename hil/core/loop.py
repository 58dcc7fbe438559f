"""The one loop: sound what a strategy asks for, decide, feed the beam back, and check it."""

from dataclasses import dataclass

from hil.alignment import Estimate, Strategy
from hil.core.check import Verdict, check_result
from hil.core.procedure import Starter
from hil.core.sounder import Conditions, Measurement, Sounder
from hil.ndarrays import Complex
from hil.progress import report_progress


@dataclass(frozen=True, eq=False)
class Alignment:
    conditions: Conditions
    """As the search was told them."""
    search: Strategy
    measurements: list[Measurement]
    verdict: Verdict


def run_search(sounder: Sounder, search: Strategy, dwell: int = 1) -> list[Measurement]:
    """Sound what `search` asks for until it is done, and return the rounds."""
    measurements = []
    while (beams := search.ask()) is not None:
        measurements.append(sounder.measure(beams, dwell))
        search.tell(measurements[-1].y)
        report_progress(f"weighing round {len(measurements)}")
    return measurements


def align(
    sounder: Sounder,
    starter: Starter,
    held: Estimate | None = None,
    recorded: list[Complex] | None = None,
) -> Alignment:
    """Align once. If the soundings look like noise alone, `held` is fed back instead.

    A replay gives `recorded`, the rounds that the check sounded when it was live.
    """
    while True:  # a correction is made once, so this ends
        conditions = sounder.conditions
        conditions = conditions.gathering(conditions.dwell if starter.gathers else 1)
        report_progress("choosing beams")
        search = starter.start(conditions)
        measurements = run_search(sounder, search, conditions.dwell)
        if sounder.confirm():
            break
    report_progress("checking the result")
    verdict = check_result(sounder, conditions, search, measurements, held, recorded)
    return Alignment(conditions, search, measurements, verdict)
