"""The emulator bites as the hardware does, so that a driver which passes on it has earned it."""

import numpy as np
import pytest

from hil_drivers.adi.backend import DAC, PHY, TDD, read_register
from hil_drivers.errors import DeviceError
from hil_drivers.firmware import phase_table

CHIP = "csb1_chip1"


def state_at(backend, register):
    return phase_table().index(tuple(read_register(backend, CHIP, register + at) for at in (0, 1)))


def first_phase_deg(rig):
    return round(np.angle(rig.bench.applied_weights()[0, 0], deg=True), 4)


def test_the_table_agrees_with_the_angle_of_its_own_i_and_q():
    i, q = (np.where(code & 0x20, 1, -1) * (code & 0x1F) for code in np.array(phase_table()).T)
    error_deg = np.angle((i + 1j * q) * np.exp(-2j * np.pi * np.arange(128) / 128), deg=True)
    assert (round(error_deg.min(), 1), round(error_deg.max(), 1)) == (-3.1, 2.3)
    assert len(set(phase_table())) == 128


@pytest.mark.parametrize(
    ("written", "state", "read_back"),
    [
        ("1.4062", 0, 0),
        ("1.4063", 1, 2.8125),
        ("357.1875", 127, 357.1875),
        ("357.2", 127, 0),
        ("359.999", 127, 0),
        ("360", 0, 0),
        ("361.5", 1, 2.8125),
        ("-2.8125", 127, 0),
        ("-10.9", 125, 351.5625),
        ("-0.9", 0, 0),
        ("2.1", 1, 2.8125),
        ("45.0000009", 16, 45),
    ],
)
def test_phases_round_as_the_kernel_rounds_them(either, written, state, read_back):
    backend = either().backend("array")
    backend.write(CHIP, "out/voltage0/phase", written)
    assert state_at(backend, 0x20) == state
    assert backend.read(CHIP, "out/voltage0/phase") == f"{read_back:.6f}"


def test_31_grid_phases_go_wrong_when_written_as_negatives(direct):
    backend, wrong = direct().backend("array"), 0
    for state in range(128):
        backend.write(CHIP, "out/voltage0/phase", str(state * 2.8125 - 360))
        wrong += state_at(backend, 0x20) != state
    assert wrong == 31


@pytest.mark.parametrize(("phase", "state"), [("46.9", 16), ("46.900000", 17), ("45.5000000", 17)])
def test_ram_takes_the_digits_after_the_point_as_millionths(direct, phase, state):
    backend = direct().backend("array")
    backend.write(CHIP, "out/voltage0/beam_pos_save", f"0, 1, 127, {phase}")
    assert state_at(backend, 0x1801) == state


@pytest.mark.parametrize(
    ("role", "device", "attribute", "value"),
    [
        ("array", CHIP, "out/voltage0/phase", "1e-05"),
        ("array", CHIP, "out/voltage0/pa_bias_off", "265"),
        ("array", CHIP, "out/voltage0/beam_pos_save", "121, 1, 127, 0.000000"),
        ("transmitter", PHY, "out/altvoltage1/frequency", "123"),
        ("transmitter", PHY, "out/altvoltage1/frequency", "2200000000.0"),
        ("transmitter", PHY, "out/voltage0/hardwaregain", "1"),
        ("receiver", PHY, "in/voltage0/sampling_frequency", "1000000"),  # needs the filter
        ("receiver", PHY, "in/voltage0/hardwaregain", "20"),  # needs manual mode
    ],
)
def test_values_out_of_range_are_refused(either, role, device, attribute, value):
    with pytest.raises(DeviceError, match=f"refused setting {device} {attribute}"):
        either().backend(role).write(device, attribute, value)


def test_a_phase_needs_ram_mode_off_and_then_a_latch(direct):
    rig = direct()
    backend = rig.backend("array")
    backend.write(CHIP, "out/voltage0/hardwaregain", "127")
    backend.write(CHIP, "out/voltage0/phase", "90")
    backend.write(CHIP, "tx_load_spi", "1")
    assert not rig.bench.applied_weights().any()
    backend.write(CHIP, "beam_mem_enable", "0")
    backend.write(CHIP, "rx_load_spi", "1")
    assert not rig.bench.applied_weights().any()
    backend.write(CHIP, "tx_load_spi", "1")
    assert first_phase_deg(rig) == 90


def test_a_beam_from_ram_needs_clocks_before_the_load(direct):
    rig = direct()
    backend = rig.backend("array")
    backend.write(CHIP, "out/voltage0/beam_pos_save", "7, 1, 127, 45.000000")
    backend.write(CHIP, "static_tx_beam_pos_load", "7")
    backend.write(CHIP, "tx_load_spi", "1")
    assert not rig.bench.applied_weights().any()
    backend.write(CHIP, "gen_clk_cycles", "")
    backend.write(CHIP, "tx_load_spi", "1")
    assert first_phase_deg(rig) == 45


def test_the_drain_before_pinch_off_and_a_reset_under_power_are_hazards(direct):
    early = direct(bias={"drain_gpio": "DRAIN"})
    early.backend("array").write("supplies", "out/voltage0/raw", "1")
    assert "before the amplifiers were pinched off" in early.bench.pa_hazards[0]
    reset = direct()
    reset.tx.array.power(True)
    reset.backend("array").write(CHIP, "reset", "1")
    assert reset.bench.pa_hazards == [f"{CHIP} put 0.0 V on a gate with the drain supply on"]


def test_pinched_off_amplifiers_pass_nothing(direct):
    rig = direct()
    rig.send_tone()
    rig.tx.array.power(False)
    assert rig.bench.rf_on and abs(rig.mean()[0]) < 1e-3


def test_automatic_gain_hides_the_strength_of_a_beam(direct):
    rig = direct()
    rig.send_tone(amplitude=0.05)
    weak = abs(rig.mean()[0])
    rig.backend("receiver").write(PHY, "in/voltage0/gain_control_mode", "slow_attack")
    assert weak < 0.05 and abs(rig.mean()[0]) == pytest.approx(400 / 2048, rel=0.02)


def test_the_tdd_engine_keeps_holding_the_dma_once_it_is_off_again(direct):
    rig = direct()
    rig.send_tone()
    rig.backend("transmitter").write(TDD, "out/channel2/polarity", "0")
    for value in "10":
        rig.backend("transmitter").write(TDD, "enable", value)
    assert not rig.bench.rf_on


def test_tdd_timing_is_locked_while_it_runs(direct):
    backend = direct().backend("transmitter")
    backend.write(TDD, "enable", "1")
    with pytest.raises(DeviceError, match="busy"):
        backend.write(TDD, "frame_length_raw", "100")


def test_a_plain_script_gets_three_stale_buffers(networked, adi):
    rig = networked()
    rig.send_tone()
    rig.rx.radio.close()
    radio = adi.ad9361(rig.hardware.receiver.uri)
    assert abs(radio.rx()[0].mean()) > 200
    rig.tx.radio.mute()
    assert [abs(radio.rx()[0].mean()) > 200 for _ in range(5)] == [True] * 3 + [False] * 2
    radio.rx_destroy_buffer()


def test_a_plain_script_leaves_a_tone_on_air_and_casts_its_samples(networked, adi):
    rig = networked()
    radio = adi.ad9361(rig.hardware.transmitter.uri)
    radio.tx_cyclic_buffer = True
    radio.tx([np.full(64, 0.9 + 0j)] * 2)
    assert not rig.bench.rf_on
    radio.tx_destroy_buffer()
    assert rig.bench.rf_on
    assert rig.backend("transmitter").read(DAC, "out/altvoltage0/raw") == "0"  # a stale flag


def test_pyadis_own_ram_setter_turns_the_bias_off_and_the_driver_avoids_it(networked, adi):
    rig = networked()
    rig.tx.array.power(True)
    assert rig.bench.pa_hazards == []
    elements = [1, 2, 3, 4]
    chip = adi.adar1000(rig.hardware.array.uri, None, CHIP, 1, [elements], elements)
    chip.common_mem_enable = False
    assert chip.common_mem_enable and rig.bench.pa_hazards


@pytest.mark.parametrize("fault", ["sample_loss_rate", "sample_repeat_rate"])
def test_samples_slip_in_the_given_share_of_captures_and_raise_no_flag(direct, fault):
    rig = direct(faults={fault: 0.3})
    rig.send_tone(cycles=1, count=8192)
    captures = [rig.rx.radio.capture(1000) for _ in range(100)]
    # The tone's phase counts samples: this is how far the two ends of a capture are apart.
    ends = np.array([each.samples[0, -50:] @ each.samples[0, :50].conj() for each in captures])
    slips = np.angle(ends) * 8192 / (2 * np.pi) - 950
    assert np.mean(abs(slips) > 10) == pytest.approx(0.3, abs=3 * np.sqrt(0.21 / 100))
    assert (slips * (1 if "loss" in fault else -1)).min() > -10  # five deviations of the noise
    assert not any(each.overflowed for each in captures)


@pytest.mark.parametrize(
    ("end", "side", "losses_db"),
    [
        ("transmitter", "out", [2.1, 5.3, 10.4, 15.5, 19.6, 15.3]),
        ("receiver", "in", [2.9, 5.6, 9.2, 12.7, 15.8, 15.3]),
    ],
)
def test_the_gain_follows_adis_fits_to_measured_boards(direct, end, side, losses_db):
    rig = direct(array={"end": end})
    backend, found_db = rig.backend("array"), []
    backend.write(CHIP, "beam_mem_enable", "0")
    backend.write(CHIP, f"{side}/voltage0/phase", "0")
    for code, attenuator_out in [(96, 1), (64, 1), (32, 1), (16, 1), (8, 1), (127, 0)]:
        backend.write(CHIP, f"{side}/voltage0/hardwaregain", str(code))
        backend.write(CHIP, f"{side}/voltage0/attenuation", str(attenuator_out))
        backend.write(CHIP, f"{'tx' if side == 'out' else 'rx'}_load_spi", "1")
        found_db.append(-20 * np.log10(2 * abs(rig.bench.board.latched_weights()[0, 0])))
    assert found_db == pytest.approx(losses_db, abs=0.05)
