"""The jobs that sound beams: an alignment, and a user's own sweep."""

import json
from dataclasses import dataclass
from typing import Any, Protocol

from hil.alignment import Estimate
from hil.core.loop import Alignment, align
from hil.core.procedure import Procedure, Starter
from hil.core.sounder import Measurement, Sounder
from hil.ndarrays import Complex
from hil.station.outcome import Outcome
from hil_drivers.plugins import Plugin


class AirSounder(Sounder, Protocol):
    """One whose soundings were on the air, now or when they were recorded."""

    def figures(self, estimate: Estimate) -> dict[str, Any]: ...


@dataclass(frozen=True, eq=False)
class Aligning:
    """The arguments are those of `hil.core.loop.align`."""

    starter: Starter
    held: Estimate | None = None
    recorded: list[Complex] | None = None
    kind = "align"

    def __call__(self, sounder: AirSounder) -> Outcome:
        done = align(sounder, self.starter, self.held, self.recorded)
        plugin = self.starter.found.plugin if isinstance(self.starter, Procedure) else None
        return outcome_of(done, sounder, plugin)

    def as_record(self) -> dict[str, Any]:
        if not isinstance(procedure := self.starter, Procedure):
            return {"method": "a script's own search", "gathers": procedure.gathers}
        arguments = ("soundings", "epsilon", "rule", "seed", "gathers")
        record = {"method": procedure.found.name} | {
            key: getattr(procedure, key) for key in arguments
        }
        if options := procedure.found.options:  # what JSON cannot hold is noted as text
            record["method_options"] = json.loads(json.dumps(dict(options), default=repr))
        return record


@dataclass(frozen=True, eq=False)
class Sounding:
    beams: Complex
    dwell: int
    kind = "sound"

    def __call__(self, sounder: Sounder) -> Measurement:
        return sounder.measure(self.beams, self.dwell)

    def as_record(self) -> dict[str, Any]:
        return {"dwell": self.dwell}


def outcome_of(done: Alignment, sounder: AirSounder, plugin: Plugin | None) -> Outcome:
    """`plugin` is the user's code that searched, if any did."""
    verdict, observed = done.verdict, done.search.observed()
    estimate, applied, beamformer = (
        verdict.estimate,
        verdict.applied,
        done.conditions.beamformer,
    )
    return Outcome(
        estimate=estimate,
        angle_deg=float(estimate.angle_deg),
        soundings=int(estimate.soundings) * done.conditions.dwell,
        rounds=done.search.rounds,
        **sounder.figures(estimate),
        **beamformer.shown_codes(beamformer.array.joined(applied.weights, applied.rx_weights)),
        tx_pol=beamformer.sent_polarization(applied.tx_pol),
        rx_pol=applied.rx_pol,
        link=verdict.link,
        linked=verdict.linked,
        coherent=observed.coherent,
        warnings=[alert.text for alert in verdict.alerts],
        warning_codes=[alert.code for alert in verdict.alerts],
        fallback=verdict.fallback,
        check_beams=verdict.rounds,
        slots_per_sounding=done.conditions.dwell,
        y=observed.y,
        beams=observed.beams,
        array=beamformer.array,
        method_sha256=plugin.sha256 if plugin else None,
    )
