"""Where the shipped profiles and device tables live."""

import csv
from functools import cache
from pathlib import Path


def firmware_dir() -> Path:
    """Return `firmware_cfg/`: inside the package in a wheel, at the root of a checkout.

    Both are found from this file, so an editable install never serves a stale copy.
    """
    package = Path(__file__).resolve().parent
    shipped = package / "firmware_cfg"
    return shipped if shipped.is_dir() else package.parents[1] / "firmware_cfg"


@cache
def phase_table() -> tuple[tuple[int, int], ...]:
    """Return the ADAR1000's I and Q register values for each of its 128 phase states."""
    with (firmware_dir() / "adar1000_phase_table.csv").open(newline="") as file:
        return tuple((int(row["i_reg"], 16), int(row["q_reg"], 16)) for row in csv.DictReader(file))
