"""A whole emulated bench: one array or two, two radios, a rotator and the air between them."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from hil_drivers import registry
from hil_drivers.adi.plugin import AdiDriver
from hil_drivers.capabilities import ArrayRole, Role
from hil_drivers.driver import Driver
from hil_drivers.emulator.ad9361 import Pluto, detuning_hz
from hil_drivers.emulator.air import (
    MAX_DELAY_SPREAD_SAMPLES,
    Emission,
    Paths,
    Samples,
    cyclic_slice,
)
from hil_drivers.emulator.antenna import Response
from hil_drivers.emulator.boards import Board as ChipBoard
from hil_drivers.emulator.boards import TransmitBoard
from hil_drivers.emulator.channel import Channel
from hil_drivers.emulator.direct import DirectBackend
from hil_drivers.emulator.hangs import Hangs
from hil_drivers.emulator.iio import Context
from hil_drivers.emulator.interference import check_in_band
from hil_drivers.emulator.plain_array import PlainBoard
from hil_drivers.emulator.plugin import PlainArrayDriver
from hil_drivers.emulator.reception import Reception
from hil_drivers.emulator.rotator import DirectPort, RotatorController
from hil_drivers.emulator.stand_ins import board_for, with_stand_ins
from hil_drivers.errors import InputError
from hil_drivers.findings import Finding
from hil_drivers.interfaces import ReceiveDevices, Rotator, TransmitDevices
from hil_drivers.rotator.driver import SerialRotator
from hil_drivers.settings import Faults, Hardware, RotatorSettings

_BROADSIDE = Paths(np.zeros(1), np.zeros(1), np.eye(2, dtype=complex)[None])


class EmulatedBench:
    """The chip model behind both backends. It starts with one path at broadside, at 40 dB.

    It works out the channel from its own registers, and shares no array maths with the code
    under test. `response` replaces the ideal elements of `[array]`, or gives the patterns of its
    codebook; `receive_response` does so for `[receive_array]`. With `radio_chains=1` the radios
    are Plutos as they leave the factory.
    """

    def __init__(
        self,
        hardware: Hardware,
        faults: Faults,
        response: Response | None = None,
        *,
        radio_chains: int = 2,
        receive_response: Response | None = None,
    ) -> None:
        self.hardware = hardware = with_stand_ins(hardware)
        check_in_band(faults, hardware.radio.sample_rate_hz)
        self.faults = faults
        """As they are now; `set_faults` changes them."""
        self._lock = threading.RLock()
        self.hangs = Hangs(self._lock)
        self.hangs.follow(faults)
        self.on_capture: Callable[[], None] = lambda: None
        self.boards = {role: board_for(hardware, faults, role) for role in hardware.array_roles}
        self.board = self.boards["array"]
        self.board.before_each_beam(partial(self.hangs.reach, "steer"))
        self._responses: dict[ArrayRole, Response | None] = {
            "array": response,
            "receive_array": receive_response,
        }
        self._channel = self._channel_with(faults)
        is_one_radio = hardware.capabilities.switched_outputs
        self.receiver = Pluto(self._capture, radio_chains)
        self.transmitter = self.receiver if is_one_radio else Pluto(self._terminated, radio_chains)
        self.transmitter.dac.on_play = partial(self.hangs.reach, "play")
        if isinstance(self.board, TransmitBoard):
            self.transmitter.tdd.on_pulses = self.board.follow_pulses
        self.rotator_settings = hardware.rotator or RotatorSettings()
        self.rotator_controller = RotatorController(self.rotator_settings)
        receiver = Context("Emulated Pluto", self.receiver.devices, self._lock)
        transmitter = Context("Emulated Pluto", self.transmitter.devices, self._lock)
        self.contexts: dict[Role, Context] = {
            role: Context(f"Emulated {hardware.board} array", board.devices, self._lock)
            for role, board in self.boards.items()
        }
        self.contexts["transmitter"] = receiver if is_one_radio else transmitter
        self.contexts["receiver"] = receiver
        self.set_scene(_BROADSIDE, full_scale_snr_db=40.0, seed=0)

    def set_scene(self, paths: Paths, full_scale_snr_db: float, seed: int | Sequence[int]) -> None:
        """Put a new channel in place, and restart virtual time and all randomness.

        `full_scale_snr_db` is the SNR in one sample of a signal of magnitude 1 on one chain,
        through a gain of 1, at the configured radio gains. The noise includes quantisation, so 12
        bits set a ceiling; `self.full_scale_snr_db` holds what was reached.
        """
        most_s = MAX_DELAY_SPREAD_SAMPLES / self.hardware.radio.sample_rate_hz
        if (spread_s := np.ptp(paths.delay_s)) > most_s:
            raise InputError(
                f"the path delays span {spread_s:g} s and the emulator takes {most_s:g} s at this "
                "sample rate; check their unit."
            )
        if not abs(full_scale_snr_db) <= 1000:
            raise InputError(f"full_scale_snr_db is {full_scale_snr_db}; give a finite SNR.")
        with self._lock:
            self._channel.set_paths(paths)
            self._paths, peak_gain = paths, self._channel.peak_gain()
            self._reception = Reception(
                self.hardware, self.faults, paths.delay_s, peak_gain, full_scale_snr_db, seed
            )

    def set_faults(self, **changes: object) -> None:
        """Change some faults from any thread, and leave the scene and the time as they are."""
        with self._lock:
            try:
                faults = Faults.model_validate(self.faults.model_dump() | changes)
            except ValidationError as error:
                first = error.errors()[0]
                raise InputError(f"the fault {first['loc'][0]}: {first['msg']}.") from None
            if faults.dead_spi_reads != self.faults.dead_spi_reads:
                raise InputError("dead_spi_reads cannot change on an open bench; open another.")
            check_in_band(faults, self.hardware.radio.sample_rate_hz)
            self._channel, self.faults = self._channel_with(faults), faults
            self._channel.set_paths(self._paths)
            self._reception.set_faults(faults, self._channel.peak_gain())
            self.hangs.follow(faults)
            for board in self.boards.values():
                board.set_faults(faults)

    @property
    def full_scale_snr_db(self) -> float:
        return self._reception.levels.snr_db

    def backend(self, role: Role) -> DirectBackend:
        return DirectBackend(self.contexts[role], role)

    door = backend  # its released name

    def driver(self, role: Role) -> Driver:
        """Return what stands in for the driver of an array or a radio."""
        is_plain = self.hardware.driver_name(role) == "emulator"
        return PlainArrayDriver(self.backend) if is_plain else AdiDriver(self.backend)

    def transmit_devices(self) -> TransmitDevices:
        return registry.open_transmit_devices(self.hardware, self.driver)

    def receive_devices(self) -> ReceiveDevices:
        return registry.open_receive_devices(self.hardware, self.driver)

    def open_device(self, role: Role) -> Any:
        """Open one array or radio alone, as the station would see it."""
        return registry.open_device(self.hardware, role, self.driver)

    def diagnose(self, role: Role) -> Iterator[Finding]:
        return registry.diagnose(self.hardware, role, self.driver)

    def rotator(self) -> Rotator:
        return SerialRotator(DirectPort(self.rotator_controller), self.rotator_settings, poll_s=0)

    def true_channel(self) -> NDArray[np.complex128]:
        """Return H, (receive, transmit, N), with delays ignored and every fault of the array in.

        Commanded weights w give the gain sum_n H[a, b, n] w[b, n]. On a codebook, n counts its
        beams. With an array at each end H is (receive, transmit, M, N), and the gain is
        sum_m sum_n v[a, m] H[a, b, m, n] w[b, n].
        """
        with self._lock:
            return self._channel.matrix(self.rotator_angle_deg)

    def applied_weights(self, role: ArrayRole = "array") -> NDArray[np.complex128]:
        """Return the latched weights, (polarizations, N), each row of unit norm."""
        with self._lock:
            weights = self._channel.latched_weights(role)
        norms = np.linalg.norm(weights, axis=1, keepdims=True)
        return np.asarray(weights / np.where(norms > 0, norms, 1))

    def matched_weights(self, role: ArrayRole = "array") -> NDArray[np.complex128]:
        """Return the unrounded phases that suit the strongest path, whatever the array's faults."""
        with self._lock:
            return self._channel.matched_weights(role, self.rotator_angle_deg)

    def registers(self, role: ArrayRole = "array") -> dict[str, bytes]:
        """Return each chip's registers and RAM, by label."""
        board = self.boards[role]
        chips = board.chips if isinstance(board, ChipBoard) else []
        with self._lock:
            return {device.label: bytes(device.chip.registers) for device in chips}

    def hear(
        self,
        sent: Callable[[int, int], Samples] | None,
        count: int,
        *,
        gapless: bool = False,
        rx_gain_db: float = 0.0,
    ) -> Samples:
        """Return (2, count) converter integers for radios that stream, in place of the Plutos.

        `sent(first, count)` gives the transmitter's (2, count) samples by their place in time, or
        is None for silence. `rx_gain_db` counts from the gain in the bench file. With `gapless`,
        the samples follow on from the last ones.
        """
        rx_gains = np.full(2, 10 ** (rx_gain_db / 20), np.float32)
        with self._lock:
            emission = sent and self._through_air(sent, np.outer(rx_gains, np.ones(2)))
            rate_hz = self.hardware.radio.sample_rate_hz
            return self._reception.take(emission, count, rate_hz, rx_gains, gapless=gapless)

    @property
    def rotator_angle_deg(self) -> float:
        return self.rotator_controller.angle_deg

    @property
    def rf_on(self) -> bool:
        """Whether the transmitting radio puts out anything, a left-over DDS tone included."""
        with self._lock:
            return self.transmitter.is_radiating

    @property
    def pas_pinched_off(self) -> bool:
        """True of a Phaser too, whose array has no power amplifiers."""
        if isinstance(self.board, PlainBoard):
            return not self.board.is_powered
        return not isinstance(self.board, TransmitBoard) or self.board.amplifiers.pinched_off

    @property
    def pa_hazards(self) -> list[str]:
        """Everything so far that could have destroyed real amplifiers."""
        return self.board.amplifiers.hazards if isinstance(self.board, TransmitBoard) else []

    def _channel_with(self, faults: Faults) -> Channel:
        return Channel(self.hardware, faults, {**self.boards}, self._responses)

    def _emission(self) -> Emission | None:
        hardware, sender, listener = self.hardware, self.transmitter.phy, self.receiver.phy
        waveform = self.transmitter.dac.waveform()
        off_hz = detuning_hz(hardware, sender, listener)
        if waveform is None or off_hz is None:
            return None
        if sender.rate_hz != listener.rate_hz or abs(off_hz) > listener.rate_hz / 2:
            return None
        tx_gains = _amplitudes(sender.gains_db("out"), round(4 * hardware.transmitter.gain_db) / 4)
        return replace(
            self._through_air(
                partial(cyclic_slice, waveform), np.outer(self._rx_gains(), tx_gains)
            ),
            period=waveform.shape[1],
            load_period=self.transmitter.tdd.load_period,
            detuning_hz=off_hz,
        )

    def _through_air(
        self, sent: Callable[[int, int], Samples], radio_gains: NDArray[np.floating[Any]]
    ) -> Emission:
        """`radio_gains` is (receive chain, transmit chain), against those of the bench file."""
        is_mirrored = self.hardware.inverts(self.hardware.transmitter)
        return Emission(
            sent=(lambda first, count: sent(first, count).conj()) if is_mirrored else sent,
            gains=lambda pulses: self._reception.in_converter_steps(
                self._channel.chain_gains(self.rotator_angle_deg, pulses), radio_gains
            ),
        )

    def _rx_gains(self) -> NDArray[np.float32]:
        return _amplitudes(self.receiver.phy.gains_db("in"), round(self.hardware.receiver.gain_db))

    def _capture(self, count: int) -> NDArray[np.complex64]:
        self.hangs.reach("capture")
        self.on_capture()
        phy = self.receiver.phy
        automatic = [phy.is_automatic(chain) for chain in (0, 1)]
        emission = self._emission()
        return self._reception.take(emission, count, phy.rate_hz, self._rx_gains(), automatic)

    @staticmethod
    def _terminated(count: int) -> NDArray[np.complex64]:
        """The transmitting radio's own inputs are connected to nothing."""
        return np.zeros((2, count), np.complex64)


def _amplitudes(gains_db: list[float], configured_db: float) -> NDArray[np.float32]:
    return np.array([10 ** ((gain_db - configured_db) / 20) for gain_db in gains_db], np.float32)
