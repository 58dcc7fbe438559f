"""What `modem` and `replay` share: showing what came of sending data."""

from collections.abc import Iterable
from pathlib import Path

from hil.cli.output import print_json, warn
from hil.modem.qam import MODULATIONS
from hil.modem.result import ModemResult


def show_links(links: Iterable[ModemResult], plot: Path | None, json: bool) -> None:
    """Print each as it comes, and draw the last."""
    link = None
    for link in links:
        if json:
            print_json(link.as_record())
        else:
            print(_description(link))
        for text in link.warnings:
            warn(text)
    if plot and link:
        link.plot(plot)


def _description(link: ModemResult) -> str:
    low, high = link.ber_interval
    sinrs = " and ".join(f"{each:.1f}" for each in link.sinr_db)
    lines = {
        "mode": f"{MODULATIONS[link.modulation].label}, "
        f"{link.streams} stream{'s' * (link.streams > 1)}",
        "BER": f"{link.ber:.3g} (95%: {low:.3g} to {high:.3g}), "
        f"{link.bit_errors:,} of {link.bits:,} bits",
        "frames": f"{link.frame_errors:,} of {link.frames:,} failed their CRC",
        "SINR": f"{sinrs} dB, EVM {link.evm_percent:.1f}%; in-band SNR {link.inband_snr_db:.1f} dB",
        "rate": f"{link.rate_bps_hz:.2f} bit/s/Hz with an ideal code",
        "throughput": f"{link.throughput_bps / 1e6:.1f} Mbit/s in frames without error",
    }
    return "\n".join(f"{name:12} {text}" for name, text in lines.items())
