"""Bounds on input, set above what labs use, so that a slip is refused before it eats memory."""

import math
from numbers import Integral, Real

from hil.errors import InputError

MAX_ANTENNAS = 2048
MAX_SOUNDINGS = 16_384
MAX_SNR_DB = 100.0
MAX_TRIALS = 1_000_000_000
MAX_SEED = 2**63 - 1
MAX_CAMPAIGN_POINTS = 100_000
MAX_MESSAGE_BYTES = 4 * 2**20
MAX_SETTINGS_BYTES = 2**20
MAX_TABLE_BYTES = 64 * 2**20
MAX_RECORDING_META_BYTES = 2**30


def check_count(name: str, value: int, most: int, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= value <= most:
        raise InputError(f"{name} is {value!r}; give a whole number from {least} to {most:,}.")
    return int(value)


def antennas_of(
    elements: int | None, antennas: int | None, prefix: str = "", polarizations: int = 2
) -> int | None:
    """Return an array's size by its older name, `antennas`, which counts both polarizations."""
    if elements is None:
        return antennas
    count = polarizations * check_count(f"{prefix}elements", elements, MAX_ANTENNAS // 2, least=2)
    if antennas not in (None, count):
        raise InputError(
            f"{prefix}elements is {elements} in each polarization, but {prefix}antennas is "
            f"{antennas}. Give {prefix}elements alone."
        )
    return count


def elements_of(antennas: int, name: str = "antennas") -> int:
    """Return the elements in each polarization of an array with `antennas` in all."""
    if check_count(name, antennas, MAX_ANTENNAS, least=4) % 2:
        raise InputError(
            f"{name} is {antennas}, but it counts both polarizations; give an even number."
        )
    return int(antennas) // 2


def check_snr_db(snr_db: float) -> float:
    if not isinstance(snr_db, Real) or not math.isfinite(snr_db) or abs(snr_db) > MAX_SNR_DB:
        raise InputError(
            f"snr_db is {snr_db!r}; give a number from {-MAX_SNR_DB:g} to {MAX_SNR_DB:g}."
        )
    return float(snr_db)


def check_epsilon(epsilon: float) -> float:
    if not isinstance(epsilon, Real) or not 0 < epsilon < 1:
        raise InputError(f"epsilon is {epsilon!r}; give a probability above 0 and below 1.")
    return float(epsilon)
