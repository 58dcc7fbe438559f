"""`hil measure`: the bench as a channel sounder."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hil.cli import options
from hil.cli.output import is_known, print_json, progress, warn_once
from hil.errors import InputError, RunError

_MOST_ANGLES = 100_000
_PATH_COLUMNS = {
    "angle_deg": "+.1f",
    "elevation_deg": "+.1f",
    "rx_angle_deg": "+.1f",
    "rx_elevation_deg": "+.1f",
    "delay_ns": "z.0f",
    "level_db": "z.1f",
}
_FIGURES = {
    "rms_delay_spread_ns": ("RMS delay spread", "ns"),
    "angular_spread_deg": ("angular spread", "deg"),
    "k_factor_db": ("K-factor", "dB"),
    "xpd_db": ("cross-polar discrimination", "dB"),
    "snr_db": ("SNR of a slot", "dB"),
    "accuracy_db": ("error of the channel", "dB"),
}


def command(
    bench: options.Bench = "emulated",
    out: Annotated[Path | None, Option(help="Save the snapshots in this netCDF file.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing file.")] = False,
    repeat: Annotated[
        int,
        Option(help="Snapshots, or rotator sweeps; emulated, each has a fresh channel."),
    ] = 1,
    rotator: Annotated[
        str | None, Option(metavar="START:STOP:STEP", help="A snapshot at each angle, in degrees.")
    ] = None,
    accuracy_db: Annotated[
        float, Option(help="Dwell until the channel's error is this far under its power.")
    ] = -20.0,
    max_listen_s: Annotated[float, Option(help="The most listening for one snapshot.")] = 2.0,
    snr_db: options.EmulatedSnrDb = None,
    channel: options.Channel = None,
    seed: options.Seed = None,
    calibration: options.Calibration = None,
    overrides: options.Overrides = None,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Measure the channel: each beam's response, the channel at the elements, and its paths.

    Example: hil measure emulated-lab --snr-db 20 --out room.nc --plot room.png
    """
    from hil.files.figures import check_plot_path
    from hil.files.settings import parse_overrides
    from hil.measuring.dataset import as_dataset, left_out, snapshot_variables
    from hil.measuring.file import SeriesFile, check_out_path
    from hil.station.bench import open_bench
    from hil.station.measure import Measuring, snapshots

    job = Measuring(accuracy_db, max_listen_s)
    angles = None if rotator is None else _angles(rotator)
    if plot:
        check_plot_path(plot)
    if out:
        check_out_path(out, overwrite)
    count, last = repeat * len(angles or [0]), None
    with ExitStack() as stack:
        opened = stack.enter_context(
            open_bench(
                bench,
                seed=seed,
                snr_db=snr_db,
                channel=channel,
                calibration=calibration,
                overrides=parse_overrides(overrides),
            )
        )
        file = stack.enter_context(SeriesFile(out, opened.settings, overwrite)) if out else None
        advance = stack.enter_context(progress("measuring", count))
        for index, snapshot in enumerate(snapshots(opened, job, repeat, angles)):
            if file:  # first, so that a snapshot that is shown is saved
                file.append(snapshot)
            record = {"snapshot": index} | snapshot.as_record()
            (print_json if json else _print_row if count > 1 else _print_snapshot)(record)
            for text in left_out(snapshot.layout) + [alert.text for alert in snapshot.alerts]:
                warn_once(text)
            last = last if record["snr_db"] is None else snapshot
            advance(1)
    if not last:
        raise RunError("no snapshot found a link. Raise the power, or run `hil doctor`.")
    if plot:
        as_dataset([snapshot_variables(last)], last.layout, opened.settings).plot(plot)


def _angles(text: str) -> list[float]:
    try:
        start, stop, step = map(float, text.split(":"))
        steps = math.floor((stop - start) / step + 1e-9)
    except (ValueError, ZeroDivisionError, OverflowError):
        steps = -1
    if not 0 <= steps < _MOST_ANGLES or not math.isfinite(step):
        raise InputError(
            f"--rotator is {text!r}; give START:STOP:STEP in degrees, as in -60:60:5, with a step "
            f"that leads from the one to the other in under {_MOST_ANGLES:,} angles."
        )
    return [start + index * step for index in range(steps + 1)]


def _print_snapshot(record: Mapping[str, Any]) -> None:
    for index, path in enumerate(record["paths"]):
        cells = {key: style for key, style in _PATH_COLUMNS.items() if is_known(path.get(key))}
        _print_cells("path", index, {key: format(path[key], style) for key, style in cells.items()})
    for key, (name, unit) in _FIGURES.items():
        if is_known(record.get(key)):
            print(f"{name:27} {record[key]:.1f} {unit}")
    listened = f"{1e3 * record['listened_s']:.1f} ms of listening"
    print(f"{'cost':27} {listened} and {record['beam_changes']} beam changes")


def _print_row(record: Mapping[str, Any]) -> None:
    strongest = record["paths"][0]["angle_deg"] if record["paths"] else None
    figures = {key: record[key] for key in ("rotator_deg", *_FIGURES) if key in record}
    cells = {
        key: f"{value:.1f}" if is_known(value) else "-"
        for key, value in ({"angle_deg": strongest} | figures).items()
    }
    _print_cells("    #", record["snapshot"], {"paths": str(len(record["paths"]))} | cells)


def _print_cells(title: str, index: int, cells: Mapping[str, str]) -> None:
    if not index:
        print(title, *cells, sep="  ")
    row = (cell.rjust(len(key)) for key, cell in cells.items())
    print(str(index).rjust(len(title)), *row, sep="  ", flush=True)
