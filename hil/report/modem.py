"""The picture of a modem's run: each stream's constellation, and SINR over the subcarriers."""

from typing import TYPE_CHECKING

from hil.files.figures import COLOURS, new_figure
from hil.modem.qam import MODULATIONS
from hil.modem.result import ModemResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def modem_figure(result: ModemResult) -> "Figure":
    streams, modulation = result.streams, MODULATIONS[result.modulation]
    figure = new_figure(
        1, streams + 1, size_in=(5.0 + 3.2 * streams, 3.8), width_ratios=[1] * streams + [1.5]
    )
    *constellations, spectrum = figure.axes
    points = modulation.points
    reach = points.real.max() + max(modulation.spacing, 2.5 * result.evm_percent / 100)
    for stream, axes in enumerate(constellations):
        name, colour, symbols = f"Stream {stream + 1}", COLOURS[stream], result.symbols[stream]
        axes.plot(symbols.real, symbols.imag, ".", color=colour, ms=2, mew=0, alpha=0.6)
        axes.plot(points.real, points.imag, "+", color="black", ms=4, mew=0.7)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="I", ylabel="Q")
        axes.set_title(f"{name}: SINR {result.sinr_db[stream]:.1f} dB", fontsize="medium")
        sinr_db = result.subcarrier_sinr_db[stream]
        spectrum.plot(result.frequency_hz / 1e6, sinr_db, color=colour, linewidth=1, label=name)
    low_db, high_db = result.subcarrier_sinr_db.min(), result.subcarrier_sinr_db.max()
    spectrum.set(xlabel="Subcarrier (MHz)", ylabel="SINR (dB)", ylim=(low_db - 4, high_db + 3))
    if streams > 1:
        spectrum.legend(loc="lower center", ncols=2, frameon=False)
    errors = f"BER {result.ber:.2g}" if result.bit_errors else "no error"
    figure.suptitle(
        f"{modulation.label}: {errors} in {result.bits:,} bits, EVM {result.evm_percent:.1f}%, "
        f"{result.throughput_bps / 1e6:.1f} Mbit/s"
    )
    return figure
