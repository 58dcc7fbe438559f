"""The level on a beam that is set by hand, for pointing an antenna."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hil.alignment.estimators.polarization import polarization_weights
from hil.beams.cuts import Cuts
from hil.errors import NoSyncError
from hil.events import announce
from hil.ndarrays import Complex
from hil.station.bench import Bench
from hil.station.sounder import BenchSounder
from hil.station.steering import Steering


@dataclass(frozen=True, eq=False)
class Pointing:
    """The job: sound one beam for its best polarization, then measure a data burst on it."""

    beam: Complex
    kind = "point"

    def __call__(self, sounder: BenchSounder) -> dict[str, Any]:
        measured = sounder.measure(self.beam[None], sounder.slots_to_hear())
        rx_pol, tx_pol = polarization_weights(measured.y[..., 0])
        link, alerts = sounder.feed_back(self.beam, tx_pol, rx_pol), sounder.alerts()
        level_db = link.inband_snr_db if link and link.heard else None
        return {
            "linked": level_db is not None,
            "inband_snr_db": level_db,
            "listened_s": sounder.front_end.listened_s,
            "warnings": [alert.text for alert in alerts if alert.is_certain],
            "warning_codes": [alert.code for alert in alerts if alert.is_certain],
        }


def levels(bench: Bench, aim: Callable[[], Mapping[str, float]]) -> Iterator[dict[str, Any]]:
    """Yield the level for ever, and announce each as a `level` event.

    `aim` is asked before each, and gives the settings of `Cuts.beam`. Silence is a reading like any
    other, since the antenna may not be pointed yet.
    """
    beamformer, cuts = Steering(bench.settings, bench.fit).beamformer, Cuts(bench.array)
    is_linked = False
    while True:
        settings, began_s = aim(), time.perf_counter()
        beam = cuts.beam(settings, beamformer.phase_bits)
        try:
            shown = bench.listen(Pointing(beam), resume=is_linked)
        except NoSyncError as error:
            shown = {"linked": False, "inband_snr_db": None, "listened_s": error.listened_s}
        is_linked = shown["linked"]
        level = {
            **{axis.name: settings[axis.name] for axis in cuts.axes if not axis.beam_names},
            **beamformer.shown_codes(beam),
            **shown,
            "elapsed_s": time.perf_counter() - began_s,
        }
        with bench.announcing():
            announce("level", **level)
        yield level
