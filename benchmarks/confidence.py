"""How often intervals hold the true angle, and how the announced misses compare with the real ones.

The channel is `rooms` unless another is named: the one set on which no constant was chosen.
"""

import argparse
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from hil import open_bench, simulate
from hil.campaign.rigs.figures import figures_of
from rooms import write_rooms

Cell = tuple[float, float, float]
"""The coverage, the miss rate, and the mean miss probability."""


def simulated(channel: str, method: str, clock: str, snr_db: float, trials: int) -> Cell:
    setting = {"channel": channel, "method": method, "clock": clock, "snr_db": snr_db}
    result = simulate(soundings=32, trials=trials, seed=1, **setting)
    return result["interval_coverage"], result["miss_rate"], result["mean_miss_probability"]


def on_a_bench(channel: str, method: str, profile: str, snr_db: float, trials: int) -> Cell:
    with open_bench(profile, channel=channel, snr_db=snr_db, seed=1) as bench:
        runs = [figures_of(bench.align(method).as_record()) for _ in bench.trials(trials)]
    names = "covered_rate", "miss_rate", "miss_probability"
    return tuple(np.mean([[run[name] for name in names] for run in runs], axis=0))


def table(channel: str, options: argparse.Namespace) -> Iterator[str]:
    yield "Coverage, misses and announced misses in percent, at each SNR in dB and over all"
    yield " " * 25 + "".join(f"{snr_db:>18}" for snr_db in [*options.snrs_db, "all"])
    cell = on_a_bench if options.bench else simulated
    for method, link in product(options.methods, options.bench or ["locked", "free"]):
        cells = [cell(channel, method, link, snr_db, options.trials) for snr_db in options.snrs_db]
        percent = 100 * np.array([*cells, np.mean(cells, axis=0)])
        yield f"{method:12}{link:13}" + "".join(
            " |{:4.0f}{:6.1f}{:6.1f}".format(*p) for p in percent
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--channel", help="a model or a path file")
    parser.add_argument("--methods", nargs="+", default=["soft", "closed-loop"])
    parser.add_argument("--snrs-db", type=float, nargs="+", default=[-5, 0, 10, 20])
    parser.add_argument("--bench", nargs="+", help="profiles to align on, not the simulator")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        channel = options.channel or str(write_rooms(Path(folder, "rooms.csv"), options.trials))
        for line in table(channel, options):
            print(line, flush=True)


if __name__ == "__main__":
    main()
