"""Bench settings from the options that the commands and `open_bench` share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.settings.bench import BenchSettings, load_settings


def bench_settings(
    bench: str | Path,
    seed: int | None,
    snr_db: float | None,
    channel: str | Path | None,
    calibration: str | Path | None,
    overrides: Mapping[str, Any] | None,
) -> BenchSettings:
    """Return what `open_bench` would open, and touch no device."""
    settings = load_settings(bench, shorthand(seed, snr_db, channel, calibration, overrides))
    if not settings.is_emulated and (snr_db is not None or channel is not None):
        raise InputError(
            f"{bench} drives devices, whose SNR and channel cannot be set from here. Leave out "
            "--snr-db and --channel; for emulated devices, give them to `hil emulate`."
        )
    return settings


def shorthand(
    seed: int | None = None,
    snr_db: float | None = None,
    channel: str | Path | None = None,
    calibration: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Return `overrides` with the settings that have an option of their own."""
    options = {
        "emulator.seed": seed,
        "emulator.snr_db": snr_db,
        "emulator.channel": channel and str(channel),
        "calibration": calibration and str(calibration),
    }
    return {**(overrides or {}), **{k: value for k, value in options.items() if value is not None}}
