"""The checks that transmit. They take the two ends to be still, and in line of sight."""

import math
from collections.abc import Iterator

import numpy as np

from hil.beams import ArrayFit
from hil.calibration.file import known_dead
from hil.core.sounder import Alert
from hil.errors import HilError
from hil.link.messages import Mute
from hil.ndarrays import Complex
from hil.settings.bench import BenchSettings
from hil.station.air import StartOver
from hil.station.bench import Bench
from hil.station.diagnostics.interference import LEAST_LEVEL_DB
from hil.station.diagnostics.late_latch import LATE_LATCH
from hil.station.doctor.arrays import PREFIXES, check_array, check_polarizations
from hil.station.doctor.beams import Contrast, beam_change, beam_stepping, dwell_for, find_contrasts
from hil.station.listening.latch import latches_late
from hil.station.sounder import BenchSounder
from hil.waveform.band import survey_band
from hil_drivers.findings import Finding

# Below these, the sync begins to go undetected.
_LEAST_SNR_DB = -22.0
_LEAST_SNR_UNDER_A_STRONG_SYNC_DB = -15.0
_SLIP_CAPTURES = 16
_SLIP_SNR = 1000.0
_LEAST_SLIP_DWELL, _MOST_SLIP_DWELL = 32, 512
_DRIFT_CAPTURES = 8
_BAND_SAMPLES = 2**17
_CHECKS = {
    "agc": "receive gain",
    "carrier-drift": "carrier drift",
    "dead-chain": "receive chains",
    "swapped-iq": "receive chains",
    "late-latch": "beam latch",
}
"""The alerts that have no check of their own, each under the name of a check."""


def check_over_the_air(settings: BenchSettings, fit: ArrayFit) -> Iterator[Finding]:
    """The arrays are taken as they are, so that a wrong calibration cannot pass for another fault.

    Beams are stepped from the host until bursts have proved themselves.
    """
    calibration = settings.calibration
    check, settings = "signal level", settings.model_copy(update={"calibration": None})
    try:
        with Bench(settings) as bench:
            bench.settings = stepped = settings.model_copy(update={"sweep": "stepped"})
            yield _band(bench)
            level, clock = bench.listen(lambda it: (_level(it), _clock(it, settings)))
            yield from (level, clock)
            if level.status == "problem":
                yield _skipped(check)
                return
            check = "beam change"
            for alert in bench.listen(_alerts):
                is_mild = alert.code == "carrier-drift"
                yield Finding(_CHECKS[alert.code], "note" if is_mild else "problem", alert.text)
                if not is_mild:
                    yield _skipped(_CHECKS[alert.code])
                    return
            contrasts = bench.listen(find_contrasts)
            yield bench.listen(lambda sounder: _whole_samples(sounder, contrasts[-1]))
            yield from map(beam_change, contrasts, PREFIXES)
            if not all(contrast.is_clear for contrast in contrasts):
                yield _skipped(check)
                return
            if settings.sweep == "burst":
                bench.settings = settings
                yield (stepping := beam_stepping(bench, contrasts[0]))
                bench.settings = stepped if stepping.status == "problem" else settings
            beams = []
            for end, array in enumerate(settings.capabilities.arrays):
                check = PREFIXES[end] + ("array model" if array.is_codebook else "dead elements")
                dead = known_dead(calibration, array.role)
                beams.append((yield from check_array(bench, fit, end, dead)))
            check, beam = "aligned level", bench.array.joined(*beams)
            yield _aligned_level(bench, beam)
            for end in range(len(beams)):
                check = f"{PREFIXES[end]}polarizations"
                yield check_polarizations(bench, beam, end)
    except HilError as error:
        yield Finding(check, "problem", str(error))
        yield _skipped(check)


def _skipped(failed: str) -> Finding:
    return Finding("later checks", "skipped", f"Mend the {failed} first.")


def _band(bench: Bench) -> Finding:
    """This needs no link, so that it also shows why there is none."""
    air, radio = bench.air, bench.settings.radio
    air.begin()
    try:
        found, notches = survey_band(air.take(Mute(), _BAND_SAMPLES), radio.sample_rate_hz)
    except StartOver:
        remedy = "Lower receiver.gain_db, or remove the other signal."
        return Finding("band", "problem", f"The receiver clips with our transmitter off. {remedy}")
    finally:
        air.end()
    if not found:
        return Finding("band", "ok", "With our transmitter off, there is only noise.")
    detail = (
        f"With our transmitter off, there is a {'bursty' if found.is_bursty else 'steady'} signal "
        f"at {(found.frequency_hz or 0) / 1e6:+.2f} MHz from the carrier, "
        f"{(found.bandwidth_hz or 0) / 1e6:.2f} MHz wide and {found.level_db:+.0f} dB over the "
        "noise of the band."
    )
    if found.level_db < LEAST_LEVEL_DB:
        return Finding("band", "ok", f"{detail} That is harmless.")
    if notches and not found.is_bursty:
        return Finding("band", "note", f"{detail} The receiver filters it out.")
    return Finding("band", "problem", f"{detail} Switch it off, or move radio.carrier_hz.")


def _alerts(sounder: BenchSounder) -> list[Alert]:
    """Sweep the sector, stay on the strongest beam for its CFO, and return the faults that show."""
    beamformer, dwell = sounder.steering.beamformer, dwell_for(sounder)
    beams = np.vstack([beamformer.covering(32), beamformer.ragged(8)])
    strongest = np.sum(np.abs(sounder.measure(beams, dwell).y) ** 2, axis=(0, 1)).argmax()
    if latches_late(sounder.listener):
        return [LATE_LATCH]
    for _ in range(_DRIFT_CAPTURES * sounder.link.runs_free):
        sounder.measure(beams[[strongest]], max(dwell, _LEAST_SLIP_DWELL))
    return [alert for alert in sounder.alerts() if alert.code in _CHECKS]


def _level(sounder: BenchSounder) -> Finding:
    snr_db, frame = sounder.snr_db(), sounder.settings.frame
    detail = f"A slot has an SNR of {snr_db:.1f} dB."
    if snr_db >= (_LEAST_SNR_UNDER_A_STRONG_SYNC_DB if frame.has_strong_sync else _LEAST_SNR_DB):
        return Finding("signal level", "ok", detail)
    remedy = "Raise transmitter.gain_db or receiver.gain_db"
    remedy += ", or lower frame.reference_backoff_db." if frame.reference_backoff_db else "."
    return Finding("signal level", "problem", f"{detail} {remedy}")


def _clock(sounder: BenchSounder, settings: BenchSettings) -> Finding:
    offset_hz, most_hz = sounder.link.clocks.offset_hz, settings.frame.max_offset_hz
    runs_free = sounder.link.runs_free or sounder.phase_has_moved()
    drifting = f"The carriers are {abs(offset_hz):,.0f} Hz apart, and their phase moves."
    seen = drifting if runs_free else "The two ends hold their carrier phase."
    if runs_free and settings.clock == "locked":
        remedy = (
            "Check the shared reference, and that both radios correct it alike; or set "
            'clock = "free".'
        )
        return Finding("clock lock", "problem", f"{seen} {remedy}")
    if runs_free and abs(offset_hz) > 0.8 * most_hz:
        remedy = f"A little drift would pass frame.max_offset_hz ({most_hz:g}); raise it."
        return Finding("clock lock", "problem", f"{seen} {remedy}")
    if not runs_free and not settings.coherent:
        return Finding("clock lock", "note", f'{seen} clock = "locked" needs fewer soundings.')
    return Finding("clock lock", "ok", seen)


def _whole_samples(sounder: BenchSounder, contrast: Contrast) -> Finding:
    """Dropped samples show only in a capture whose syncs are clear on both sides of them."""
    check, counts = "whole samples", sounder.front_end
    if contrast.strong * _MOST_SLIP_DWELL < _SLIP_SNR:
        return Finding(check, "skipped", "The signal is too weak to show dropped samples.")
    dwell = max(math.ceil(_SLIP_SNR / contrast.strong), _LEAST_SLIP_DWELL)
    for _ in range(_SLIP_CAPTURES):
        sounder.measure(contrast.beams[:1], dwell)
    if not counts.slipped_captures:
        return Finding(check, "ok", f"None of {_SLIP_CAPTURES} captures lost or repeated any.")
    return Finding(
        check,
        "problem" if counts.broken_captures else "note",
        f"To get {_SLIP_CAPTURES} captures, {counts.slipped_captures} more were taken in place "
        "of ones that lost or repeated samples. Lower radio.sample_rate_hz, and check the radio's "
        "cable and the host's load.",
    )


def _aligned_level(bench: Bench, beam: Complex) -> Finding:
    """A beam on the receiver is the loudest that it will get."""
    rx_pol, tx_pol = (np.eye(count, dtype=complex)[0] for count in bench.settings.pairs)

    def send(sounder: BenchSounder) -> None:
        sounder.measure(beam[None])
        sounder.feed_back(beam, tx_pol, rx_pol)

    bench.listen(send)
    cuts_db = {
        "receiver.gain_db": bench.live_air.gain_cut_db,
        "transmitter.gain_db": bench.live_air.attenuation_db,
    }
    if not any(cuts_db.values()):
        return Finding("aligned level", "ok", "A beam on the receiver does not clip it.")
    cuts = " and ".join(f"{key} by {cut_db:g} dB" for key, cut_db in cuts_db.items() if cut_db)
    return Finding(
        "aligned level",
        "note",
        f"The receiver clipped until the level was turned down. Lower {cuts}, and no alignment "
        "will have to find that out.",
    )
