"""Where the shipped profiles and device tables live."""

from pathlib import Path


def firmware_dir() -> Path:
    """Return `firmware_cfg/`: inside the package in a wheel, at the root of a checkout.

    Both are found from this file, so an editable install never serves a stale copy.
    """
    package = Path(__file__).resolve().parent
    shipped = package / "firmware_cfg"
    return shipped if shipped.is_dir() else package.parents[1] / "firmware_cfg"
