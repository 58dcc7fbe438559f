"""The modem on `emulated-lab` against closed forms, with the SNR from the emulator's true channel.

python benchmarks/modem.py [PICTURE]
"""

import sys

import numpy as np
from scipy import optimize, special

import hil
from hil.files.figures import COLOURS, new_figure, save_figure

ORDERS = {"qpsk": 4, "16qam": 16, "64qam": 64}
LABELS = {"qpsk": "QPSK", "16qam": "16-QAM", "64qam": "64-QAM"}
PROCESSING_GAIN_DB = 10 * np.log10(768)


def closed_form(order: int, snr_db: np.ndarray) -> float:
    """The exact BER of Gray-mapped square QAM (Cho and Yoon), averaged over the SNRs."""
    side = round(order**0.5)
    reach = np.sqrt(3 * 10 ** (np.asarray(snr_db) / 10) / (order - 1))
    total = 0.0
    for k in range(1, side.bit_length()):
        for i in range(side - side // 2**k):
            place = i * 2 ** (k - 1) / side
            weight = (-1) ** int(place) * (2 ** (k - 1) - int(place + 0.5))
            total += 2 * weight / side * special.ndtr(-(2 * i + 1) * reach).mean()
    return total / (side.bit_length() - 1)


def loss_db(order: int, snr_db: np.ndarray, ber: float) -> float:
    """Return how much lower the SNR would be for the closed form to give this BER."""
    return optimize.brentq(lambda loss: closed_form(order, snr_db - loss) - ber, -40, 60)


def true_snr_db(bench: hil.Bench, paths: hil.Paths, link: hil.ModemResult) -> np.ndarray:
    """Return that of each subcarrier of one stream. It leaves the scene on the last path."""
    devices, response = bench.emulation.devices, 0
    sent = devices.applied_weights() * link.precoder
    for index, delay_s in enumerate(paths.delay_s):
        alone = slice(index, index + 1)
        bench.set_scene(hil.Paths(paths.angle_deg[alone], paths.delay_s[alone], paths.gains[alone]))
        gains = np.einsum("abn,bn->a", devices.true_channel(), sent)
        response += np.outer(np.exp(-2j * np.pi * link.frequency_hz * delay_s), gains)
    gain_db = 10 * np.log10(np.sum(np.abs(response) ** 2, axis=1))
    return bench.settings.emulator.snr_db - PROCESSING_GAIN_DB + gain_db


def curve(name: str) -> list[tuple[float, hil.ModemResult, float]]:
    order, points = ORDERS[name], []
    for seed, ber in enumerate((1e-1, 3e-2, 1e-2, 1e-3, 1e-4)):
        wanted_db = -loss_db(order, np.zeros(1), ber)
        options = {"snr_db": wanted_db + 14.9, "channel": "single-path", "seed": seed}
        with hil.open_bench("emulated-lab", **options) as bench:
            link = bench.modem(name, 1, max(1e6, 500 / ber), method="closed-loop")
            snr_db = true_snr_db(bench, bench.emulation.paths, link)
        points.append((snr_db.mean(), link, loss_db(order, snr_db, link.ber)))
    return points


def two_streams(trials: int = 20) -> None:
    """One path at 30 dB in the band, through a turn of 45 degrees, with and without leakage."""
    rng, rows = np.random.default_rng(0), []
    turn = np.array([[1, -1], [1, 1]]) / 2**0.5
    for seed in range(trials):
        leak = np.sqrt(np.array([[1, 0.2], [0.2, 1]]) / 1.2) * np.exp(
            2j * np.pi * rng.random((2, 2))
        )
        gains = (leak if seed else np.eye(2)) @ turn
        snr_db = 30 + PROCESSING_GAIN_DB - 10 * np.log10(16 * np.linalg.norm(gains, 2) ** 2)
        with hil.open_bench("emulated-lab", snr_db=snr_db, seed=seed) as bench:
            bench.set_scene(hil.Paths(rng.uniform(-50, 50, 1), np.zeros(1), gains[None]))
            one, two = bench.modem("16qam", 1, method="closed-loop"), bench.modem("16qam", 2)
        rows.append((two.inband_snr_db, two.ber, two.throughput_bps / one.throughput_bps))
    snrs, bers, ratios = np.transpose(rows)
    print(
        f"Two streams, {trials} channels at {snrs.min():.1f} to {snrs.max():.1f} dB: BER at most "
        f"{bers.max():.1e}; {ratios.min():.2f} to {ratios.max():.2f} times the throughput of one"
    )


def multipath(trials: int = 20) -> None:
    """Three echoes within the beam, each 6 dB down, the last 400 ns late."""
    faults = {"tx_clock_ppm": 10, "rx_clock_ppm": -10, "phase_noise_linewidth_hz": 100}
    overrides = {f"emulator.faults.{key}": value for key, value in faults.items()}
    rng, losses, bers = np.random.default_rng(1), [], []
    for seed, snr_db in enumerate(np.linspace(20, 29, trials)):
        gains = np.exp(2j * np.pi * rng.random((4, 2, 2))) * np.sqrt([[1, 0.2], [0.2, 1]])
        gains *= np.array([1, 0.5, 0.5, 0.5])[:, None, None] / 1.2**0.5
        delay_s = np.array([0, *rng.uniform(0, 400e-9, 2), 400e-9])
        paths = hil.Paths(rng.uniform(-40, 40) + rng.uniform(-1, 1, 4), delay_s, gains)
        with hil.open_bench("emulated-lab", snr_db=snr_db, seed=seed, overrides=overrides) as bench:
            bench.set_scene(paths)
            link = bench.modem("qpsk", 1, method="closed-loop")
            losses.append(loss_db(4, true_snr_db(bench, paths, link), link.ber))
            bers.append(link.ber)
    print(
        f"Multipath, {trials} channels with a BER from {min(bers):.0e} to {max(bers):.0e}: QPSK "
        f"loses {np.mean(losses):.2f} dB on average, and at most {max(losses):.2f} dB"
    )


def main() -> None:
    figure = new_figure(size_in=(6.4, 3.8))
    (axes,), grid_db = figure.axes, np.linspace(-2, 28, 121)
    for (name, order), colour in zip(ORDERS.items(), COLOURS, strict=False):
        snrs_db, links, losses = zip(*curve(name), strict=True)
        cells = (
            f"{loss:.2f} dB at {link.ber:.1e}" for link, loss in zip(links, losses, strict=True)
        )
        print(f"{LABELS[name]} loses " + ", ".join(cells))
        axes.plot(grid_db, [closed_form(order, each) for each in grid_db], color=colour, lw=1)
        axes.plot(snrs_db, [link.ber for link in links], "o", color=colour, label=LABELS[name])
    axes.plot([], [], color="0.4", lw=1, label="closed form")
    axes.set(yscale="log", ylim=(2e-5, 0.3), xlabel="True SNR in the band (dB)", ylabel="BER")
    axes.legend(loc="lower left", frameon=False)
    if sys.argv[1:]:
        save_figure(figure, sys.argv[1])
    two_streams()
    multipath()


if __name__ == "__main__":
    main()
