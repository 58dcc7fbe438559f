"""The transmitting station: it carries out the receiver's commands on an array and a radio."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager

import numpy as np
from numpy.typing import NDArray

from hil.errors import DeviceError, InputError
from hil.link import LinkServer
from hil.link.messages import (
    Beam,
    Command,
    Feedback,
    Goodbye,
    Hello,
    SendBlock,
    SendSamples,
    SoundBeam,
    SoundBurst,
)
from hil.ndarrays import Complex, Ints
from hil.settings.bench import CODEBOOK_KEY, SHARED_UNLESS_USUAL, BenchSettings
from hil.signals import unwinding_on_signals
from hil.station.carried import waveform_of
from hil.waveform import Frame, beacon_waveform, data_waveform, sounding_waveform
from hil_drivers.interfaces import TransmitDevices


class SoundingController:
    """Power and frequency come from this station's own settings; no command can raise the one
    or move the other."""

    def __init__(self, settings: BenchSettings, devices: TransmitDevices) -> None:
        self._settings = settings
        self._radio = devices.radio
        self._array = devices.array
        self._can = settings.capabilities
        self._amplitude = 1.0
        self._turn = threading.Lock()
        self._is_inhibited = self._was_cut_off = False

    def inhibit(self) -> None:
        """Take RF off the air, from any thread, and keep it off until `permit`. A run fails."""
        self._is_inhibited = True
        try:
            self._radio.mute()  # at once, though a command may be under way
        finally:
            with self._turn:
                self._was_cut_off = True
                self.power_down()

    def permit(self) -> None:
        """Let the next run go on the air."""
        self._is_inhibited = False

    def execute(self, command: Command) -> None:
        with self._turn:
            self._was_cut_off &= not isinstance(command, Hello)
            if (self._is_inhibited or self._was_cut_off) and not isinstance(command, Goodbye):
                raise DeviceError("RF was switched off by its operator.")
            self._carry_out(command)

    def _carry_out(self, command: Command) -> None:
        match command:
            case Hello():
                self._check_agreement(command.settings)
                self._amplitude = 10 ** (-command.attenuation_db / 20)
                self._radio.mute()
                if self._array:
                    self._array.power(True)
            case SoundBeam(beacon=True):
                self._send(command.beam, beacon_waveform(command.beacon_below), command.output)
            case SoundBeam():
                samples = sounding_waveform(Frame(self._settings.frame, 1))
                self._send(command.beam, samples, command.output)
            case SoundBurst():
                self._send_burst(command)
            case Feedback():
                tx_pol = np.array([complex(*weight) for weight in command.tx_pol])
                output = int(np.abs(tx_pol).argmax()) if self._can.switched_outputs else None
                self._send(command.beam, data_waveform(self._settings.frame, tx_pol), output)
            case SendBlock() | SendSamples():
                samples = waveform_of(command, self._settings.frame)
                louder = int(np.linalg.norm(samples, axis=1).argmax())
                self._send(command.beam, samples, louder if self._can.switched_outputs else None)
            case _:
                self._radio.mute()

    def power_down(self) -> None:
        try:
            self._radio.mute()
        finally:
            if self._array:
                self._array.power(False)

    def _send(self, beam: Beam, samples: Complex, output: int | None) -> None:
        if self._array:
            self._array.steer(self._checked([beam])[0])
        if self._can.switched_outputs and output is None:
            raise InputError(
                "this board has one switched chain, so a command must name its output."
            )
        if output is not None:
            samples = samples * (np.arange(2) == output)[:, None]
        self._radio.play(self._at_level(samples))

    def _send_burst(self, command: SoundBurst) -> None:
        frame = Frame(self._settings.frame, len(command.beams))
        places_held = self._can.arrays[0].beam_memory if self._can.can_burst else 0
        if self._array is None or frame.slots > places_held:
            raise InputError(f"this board cannot hold a burst of {frame.slots} slots.")
        places = np.repeat(self._checked([command.sync_beam]), frame.slots, axis=0)
        places[frame.payload_places] = self._checked(command.beams)
        self._radio.mute()  # stops the load pulses, so that frame and sequence start together
        self._array.load_sequence(places)
        samples = self._at_level(sounding_waveform(frame))
        self._radio.play(samples, load_period=frame.format.slot_samples)

    def _at_level(self, samples: Complex) -> NDArray[np.complex64]:
        return (self._amplitude * samples).astype(np.complex64, copy=False)

    def _checked(self, beams: list[Beam]) -> Ints:
        array = self._can.arrays[0]
        rows, count = array.code_shape
        if all([len(row) for row in beam] == [count] * rows for beam in beams):
            codes = np.array(beams, dtype=np.int64)
            if codes.max() < array.levels:
                return codes
        raise InputError(f"a beam must be {rows} rows of {count} codes below {array.levels}.")

    def _check_agreement(self, theirs: Mapping[str, float | str]) -> None:
        match theirs:
            case {"transmitter.gain_db": float(gain_db), "radio.carrier_hz": float(carrier_hz)}:
                self._settings.limits.check(gain_db, carrier_hz)
        ours = self._settings.shared()
        table = ours.pop(CODEBOOK_KEY, None)
        differences = [
            f"{key} is {_shown(ours.get(key))} at the transmitter and "
            f"{_shown(theirs.get(key))} at the receiver"
            for key in {**ours, **SHARED_UNLESS_USUAL}
            if theirs.get(key) != ours.get(key)
        ]
        if table and theirs.get(CODEBOOK_KEY, table) != table:
            differences.append(f"the tables that {CODEBOOK_KEY} names hold different patterns")
        if differences:
            raise InputError(
                f"the bench settings differ: {'; '.join(differences)}. Give both the same."
            )


@contextmanager
def controlling(settings: BenchSettings, devices: TransmitDevices) -> Iterator[SoundingController]:
    """Own the devices. However the block ends, the radio goes quiet first and the array after."""
    with unwinding_on_signals(), ExitStack() as stack:
        if devices.array:
            stack.callback(devices.array.close)
        stack.callback(devices.radio.close)
        yield SoundingController(settings, devices)


@contextmanager
def serving_in_thread(settings: BenchSettings, controller: SoundingController) -> Iterator[str]:
    """Run the transmitter beside the receiver, and yield its address on loopback."""
    link = settings.link.model_copy(update={"bind": "tcp://127.0.0.1:*", "keys": None})
    stop = threading.Event()
    with closing(LinkServer(link)) as server:
        thread = threading.Thread(target=server.serve, args=(controller, stop), daemon=True)
        thread.start()
        try:
            yield server.address
        finally:
            stop.set()
            thread.join()


def _shown(value: float | str | None) -> str:
    if value is None:
        return "not set"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
