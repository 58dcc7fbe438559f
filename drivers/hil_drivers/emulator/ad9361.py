"""A Pluto, and the settings of its AD9361."""

import errno
from collections.abc import Callable
from functools import partial

import numpy as np

from hil_drivers.emulator.fpga_cores import Adc, Dac, Samples
from hil_drivers.emulator.iio import (
    Attribute,
    Device,
    parse_decimal,
    parse_flag,
    parse_whole,
    refusal,
)
from hil_drivers.emulator.tdd import Tdd
from hil_drivers.settings import Hardware

MUTED_DB = -89.75

_LOWEST_RATE_HZ, _LOWEST_FILTERED_RATE_HZ = 2_083_333, 520_833
_DATA_BUS_HZ = 61_440_000  # a Pluto's CMOS bus carries its chains in turn
_CRYSTAL_HZ = 40_000_000
_PORTS = {"in": ("A_BALANCED", "B_BALANCED", "TX_MONITOR1"), "out": ("A", "B")}
"""A Pluto's connectors are on the first of each."""
_TEST_MODES = ("debug/loopback", "debug/bist_prbs", "debug/bist_tone")


class Phy(Device):
    """Boots as a Pluto does: automatic receive gain, and the transmitter at -10 dB."""

    def __init__(self, chains: int) -> None:
        super().__init__("ad9361-phy")
        self.chains = chains
        self.rate_hz = 30_720_000
        lowest_hz = (70_000_000, 46_875_001)
        for index, (name, boot_hz) in enumerate((("RX_LO", 2.4e9), ("TX_LO", 2.45e9))):
            path = f"out/altvoltage{index}"
            self.channel_names[path] = name
            parse_hz = partial(parse_whole, least=lowest_hz[index], most=6 * 10**9)
            self.add_number(f"{path}/frequency", boot_hz, parse_hz)
            self.add_number(f"{path}/powerdown", 0, parse_flag)
        for chain in range(chains):
            self._add_chain(chain)
        self.add_number("in/out/voltage_filter_fir_en", 0, parse_flag)
        self.add_text("filter_fir_config", "FIR Rx: 0,0 Tx: 0,0")
        self.attributes["filter_fir_config"] = Attribute(
            partial(self.texts.get, "filter_fir_config"), self._load_filter
        )
        self.attributes["tx_path_rates"] = Attribute(self._path_rates)
        self.add_text("ensm_mode", "fdd", ("sleep", "wait", "alert", "fdd"))
        parse_crystal = partial(parse_whole, least=39_992_000, most=40_008_000)
        self.add_number("xo_correction", _CRYSTAL_HZ, parse_crystal)
        for side, ports in _PORTS.items():
            self.add_text(f"{side}/voltage0/rf_port_select", ports[0], ports)
        for name in _TEST_MODES:
            self.add_text(name, "0")
        for name in (
            "initialize",
            "adi,frequency-division-duplex-mode-enable",
            "adi,ensm-enable-txnrx-control-enable",
        ):
            self.add_text(f"debug/{name}", "0")

    def lo_hz(self, side: str) -> float | None:
        """Return the frequency of the `in` or `out` side, or None while it is off the air.

        The synthesiser is programmed for the crystal that `xo_correction` speaks of.
        """
        path = "out/altvoltage1" if side == "out" else "out/altvoltage0"
        if (
            self.values[f"{path}/powerdown"]
            or self.texts["ensm_mode"] != "fdd"
            or self.texts[f"{side}/voltage0/rf_port_select"] != _PORTS[side][0]
            or any(self.texts[name].split()[:1] != ["0"] for name in _TEST_MODES)
        ):
            return None
        return self.values[f"{path}/frequency"] * (_CRYSTAL_HZ / self.values["xo_correction"])

    def gains_db(self, side: str) -> list[float]:
        """Return the gain of both chains; a Pluto that is not in 2r2t has a dead second one."""
        return [self.values.get(f"{side}/voltage{chain}/hardwaregain", -np.inf) for chain in (0, 1)]

    def is_automatic(self, chain: int) -> bool:
        return self.texts.get(f"in/voltage{chain}/gain_control_mode", "manual") != "manual"

    def _add_chain(self, chain: int) -> None:
        def parse_rx_gain(text: str) -> float:
            if self.is_automatic(chain):
                raise refusal(errno.ENOTSUP)
            return int(parse_decimal(text, -3, 71))

        def parse_tx_gain(text: str) -> float:
            return int(4 * parse_decimal(text, MUTED_DB, 0)) / 4

        rx, tx = f"in/voltage{chain}", f"out/voltage{chain}"
        modes = ("manual", "fast_attack", "slow_attack", "hybrid")
        self.add_text(f"{rx}/gain_control_mode", "slow_attack", modes)
        self.add_number(f"{rx}/hardwaregain", 71, parse_rx_gain, "{:.6f} dB")
        self.add_constant(f"{rx}/hardwaregain_available", "[-3 1 71]")
        self.add_number(f"{tx}/hardwaregain", -10, parse_tx_gain, "{:.6f} dB")
        self.add_number(f"{rx}/quadrature_tracking_en", 1, parse_flag)
        for path, widest_hz in ((rx, 56_000_000), (tx, 40_000_000)):
            parse_hz = partial(parse_whole, least=200_000, most=widest_hz)
            self.add_number(f"{path}/rf_bandwidth", 18e6, parse_hz)
            self.attributes[f"{path}/sampling_frequency"] = Attribute(
                lambda: self.rate_hz, self._set_rate
            )

    def _set_rate(self, text: str) -> None:
        is_filtered = self.values["in/out/voltage_filter_fir_en"]
        least = _LOWEST_FILTERED_RATE_HZ if is_filtered else _LOWEST_RATE_HZ
        self.rate_hz = int(parse_decimal(text, least, _DATA_BUS_HZ // self.chains))

    def _load_filter(self, text: str) -> None:
        taps = text.count(",")
        self.texts["filter_fir_config"] = f"FIR Rx: {taps},2 Tx: {taps},2"

    def _path_rates(self) -> str:
        stages = (("BBPLL", 32), ("DAC", 8), ("T2", 4), ("T1", 2), ("TF", 1), ("TXSAMP", 1))
        return " ".join(f"{name}:{factor * self.rate_hz}" for name, factor in stages)


def detuning_hz(hardware: Hardware, sender: Phy, listener: Phy) -> float | None:
    """Return how far the two LOs move the signal from the band's centre, if both are on."""
    tx_hz, rx_hz = sender.lo_hz("out"), listener.lo_hz("in")
    if tx_hz is None or rx_hz is None:
        return None
    sent_hz, heard_hz = (
        (lo_hz - round(end.lo_hz)) * (-1 if hardware.inverts(end) else 1)
        for lo_hz, end in ((tx_hz, hardware.transmitter), (rx_hz, hardware.receiver))
    )
    return sent_hz - heard_hz


class Pluto:
    def __init__(self, digitise: Callable[[int], Samples], chains: int = 2) -> None:
        self.phy = Phy(chains)
        self.tdd = Tdd(lambda: self.phy.rate_hz)
        self.adc = Adc(chains, self.tdd, digitise)
        self.dac = Dac(chains, self.tdd)
        self.install_firmware("v0.39")
        self.devices: list[Device] = [self.phy, self.dac, self.adc, self.tdd, self.tdd.gpio]

    def install_firmware(self, version: str) -> None:
        """v0.38 has an older FPGA design than any other version here."""
        self.phy.about["fw_version"] = version
        self.tdd.boot(resets_unpacker=version == "v0.38")

    @property
    def is_radiating(self) -> bool:
        if self.phy.lo_hz("out") is None or max(self.phy.gains_db("out")) <= MUTED_DB:
            return False
        waveform = self.dac.waveform()
        return waveform is not None and bool(waveform.any())
