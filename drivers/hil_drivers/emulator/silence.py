"""Why a capture holds only noise, told to a user whose own script has left something out."""

from collections.abc import Callable, Iterable, Iterator

from hil_drivers.emulator.ad9361 import MUTED_DB, detuning_hz
from hil_drivers.emulator.bench import EmulatedBench
from hil_drivers.emulator.soapy.radio import GAINS_DB, SoapyRadio
from hil_drivers.emulator.soapy.server import SoapyServer
from hil_drivers.settings import Hardware
from hil_drivers.soapy.library import RX, TX

_MUCH_WEAKER_DB = 20
_MUTED = "the transmitter is muted, which is as it should be while beamhil surveys the band"


def explain_silence(
    bench: EmulatedBench, soapy: SoapyServer | None, tell: Callable[[str], None]
) -> None:
    """From now on, `tell` the reasons of each capture that has others than the last one told."""
    told: list[str] = []

    def look(of_radios: Iterable[str]) -> None:
        reasons = [*of_radios, *_of_arrays(bench)]
        if reasons and reasons != told:
            told[:] = reasons
            tell("".join(["a capture holds only noise:", *(f"\n  - {each}." for each in reasons)]))

    bench.on_capture = lambda: look(_of_plutos(bench))
    if soapy:
        sender, listener = soapy.radios["transmitter"], soapy.radios["receiver"]
        listener.on_capture = lambda: look(_of_soapy_radios(sender, listener))


def _of_arrays(bench: EmulatedBench) -> Iterator[str]:
    if bench.faults.silent_transmitter:
        yield "the fault silent_transmitter is set"
    for role, board in bench.boards.items():
        yield from (f"on the {role.replace('_', ' ')}, {each}" for each in board.obstacles())


def _of_plutos(bench: EmulatedBench) -> Iterator[str]:
    hardware, sender, listener = bench.hardware, bench.transmitter.phy, bench.receiver.phy
    gain_db = max(sender.gains_db("out"))
    waveform = bench.transmitter.dac.waveform()
    if gain_db <= MUTED_DB:
        yield _MUTED
        return
    if bench.transmitter.tdd.holds_transmitter:
        yield "the TDD engine holds the transmitter back; start it, or set its channel 2 idle high"
    elif waveform is None or not waveform.any():
        yield "the transmitter sends nothing; set tx_cyclic_buffer before tx(), or a DDS tone"
    elif hardware.capabilities.switched_outputs and not waveform[1].any():
        yield "only the first transmit channel sends, and a Phaser's outputs are on the second"
    for end, phy, side in (("transmitter", sender, "out"), ("receiver", listener, "in")):
        if phy.lo_hz(side) is None:
            yield f"the {end} is off the air; check its powerdown, ensm_mode, port and test modes"
    if sender.rate_hz != listener.rate_hz:
        yield f"the sample rates differ: {sender.rate_hz:,} and {listener.rate_hz:,}"
    if abs(off_hz := detuning_hz(hardware, sender, listener) or 0) > listener.rate_hz / 2:
        yield (
            f"the LOs differ by {abs(off_hz) / 1e6:g} MHz; set tx_lo to "
            f"{hardware.transmitter.lo_hz:.0f} and rx_lo to {hardware.receiver.lo_hz:.0f}"
        )
    yield from _of_gain(hardware, gain_db)


def _of_soapy_radios(sender: SoapyRadio, listener: SoapyRadio) -> Iterator[str]:
    hardware = sender.hardware
    if sender.loudest_db <= GAINS_DB[TX][0]:
        yield _MUTED
        return
    if not sender.sending.has_samples:
        yield "the transmitter has no samples; there is no cyclic buffer, so keep writing them"
    for end, radio, direction in (("transmitter", sender, TX), ("receiver", listener, RX)):
        if not radio.tuned_channels(direction):
            lo_hz = (hardware.receiver if direction == RX else hardware.transmitter).lo_hz
            yield (
                f"the {end} is not tuned to the bench; set its frequency to {lo_hz:.0f} and its "
                f"sample rate to {hardware.radio.sample_rate_hz:.0f}"
            )
    yield from _of_gain(hardware, sender.loudest_db)


def _of_gain(hardware: Hardware, gain_db: float) -> Iterator[str]:
    if gain_db <= (usual_db := hardware.transmitter.gain_db) - _MUCH_WEAKER_DB:
        yield f"the transmit gain is {gain_db:g} dB, and the bench's SNR is for {usual_db:g} dB"
