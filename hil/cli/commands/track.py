"""`hil track`: keep a moving link aligned."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hil.cli import options
from hil.cli.output import is_known, print_json, progress, warn
from hil.errors import InputError, RunError

if TYPE_CHECKING:
    from hil.station.track import Track

_GAUGE_CELLS = 31
_OF_SOME_STEPS = {
    "elevation_deg": ("elevation", ".1f"),
    "rx_angle_deg": ("rx", ".1f"),
    "rx_elevation_deg": ("rx elevation", ".1f"),
    "beam": ("beam", "s"),
    "rx_beam": ("rx beam", "s"),
    "measured_gain": ("measured gain", ".2f"),
}
_HEADER = f" step  state   angle   SNR dB  link dB  soundings  changes  {'-90':<15}0{'+90':>15}"


def command(
    bench: options.Bench = "emulated",
    steps: Annotated[int, Option(help="Alignments to make, one after another.")] = 100,
    method: Annotated[
        str | None,
        Option(
            help="A tracker: posterior (default), neighbours, periodic-sweep, or your own as "
            "file.py:name. A method of `hil align` is run afresh at each step."
        ),
    ] = None,
    method_option: options.MethodOptions = None,
    soundings: Annotated[int | None, Option(help="The most slots that a step may sound.")] = None,
    epsilon: Annotated[
        float | None, Option(help="A step ends at this probability of a miss (default 0.01).")
    ] = None,
    snr_db: options.EmulatedSnrDb = None,
    channel: options.Channel = None,
    speed_deg: Annotated[
        float | None,
        Option(help="Emulated change of angle a step (default 0.5). A path file has its own."),
    ] = None,
    turn_deg: Annotated[
        float | None, Option(help="Emulated roll of the receiver a step (default 1).")
    ] = None,
    walk: Annotated[bool, Option("--walk", help="The emulated user stops and turns.")] = False,
    blockage: Annotated[
        list[str] | None,
        Option(
            metavar="FIRST-LAST[:PATH]",
            help="Block an emulated path in these steps: 1 (the strongest, default), 2, ... or "
            "all. May be repeated.",
        ),
    ] = None,
    blockage_db: Annotated[float | None, Option(help="Loss of a blockage (default 25).")] = None,
    score: Annotated[
        bool, Option("--score", help="Measure the channel every 10 steps, and rate the beam on it.")
    ] = False,
    score_every: Annotated[int | None, Option(help="--score, every so many steps.")] = None,
    seed: options.Seed = None,
    calibration: options.Calibration = None,
    overrides: options.Overrides = None,
    out: Annotated[
        Path | None, Option(help="Save each step in this new file as it ends, as a line of JSON.")
    ] = None,
    record: options.Record = None,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Keep a moving link aligned with a few beam changes a step, through blockages.

    Example: hil track emulated-lab --snr-db 0 --walk --blockage 40-49 --plot track.png
    """
    from hil.alignment.tracking.registry import find_tracker
    from hil.campaign.journal import Journal
    from hil.channel.motion import Blockage, Motion
    from hil.files.figures import check_plot_path
    from hil.files.settings import parse_overrides
    from hil.files.text import check_writable
    from hil.recording.recorder import Recorder
    from hil.station.bench import open_bench
    from hil.station.track import track

    if plot:
        check_plot_path(plot)
    if out and check_writable(out).exists():
        raise InputError(f"{out} exists; remove it or give a new name.")
    tracker = find_tracker(method).with_options(parse_overrides(method_option))
    blocked = tuple(map(Blockage.parsed, blockage)) if blockage else None
    given = {"speed_deg": speed_deg, "turn_deg": turn_deg, "blockage_db": blockage_db}
    moves: dict[str, Any] = {
        key: value
        for key, value in (given | {"blocked": blocked, "walk": walk or None}).items()
        if value is not None
    }
    motion = Motion(**moves) if moves else None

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
        run = track(
            opened,
            steps,
            method=tracker,
            motion=motion,
            soundings=soundings,
            epsilon=epsilon,
            score=score if score_every is None else score_every,
        )
        outputs: list[Callable[[Mapping[str, Any]], None]] = [print_json if json else _print_row]
        if out:
            outputs.insert(0, stack.enter_context(closing(Journal(out))).append)
        if record:
            stack.enter_context(Recorder(opened, record))
        if plot:  # a track that is interrupted keeps its picture
            stack.callback(lambda: run.records and run.plot(plot))
        _show(run, steps, outputs)
    if not json:
        print(_summary(run))
    if run.states["lost"] == steps:
        raise RunError("no step found a link. Raise the power, or run `hil doctor` on the bench.")


def _show(run: "Track", steps: int, outputs: list[Callable[[Mapping[str, Any]], None]]) -> None:
    warned: set[str] = set()
    with progress("tracking", steps) as advance:
        for step in run:
            record = step.as_record(timed=True)
            for output in outputs:
                output(record)
            # The row of a lost step says all that its warnings would.
            for warning in set(record["warnings"] if record["linked"] else ()) - warned:
                warn(f"step {step.step}: {warning}")
                warned.add(warning)
            advance(1)


def _summary(run: "Track") -> str:
    means = run.summary()
    states = ", ".join(f"{run.states[state]} {state}" for state in ("locked", "weak", "lost"))
    gains = "".join(
        f" Mean {name.replace('_', ' ')} {means[name]:.3f}."
        for name in ("gain", "measured_gain")
        if name in means
    )
    costs = (
        f"{means['soundings']:.1f} soundings a step, in {means['beam_changes']:.1f} beam changes"
    )
    return f"{states}; {costs}.{gains}"


def _print_row(record: Mapping[str, Any]) -> None:
    if not record["step"]:
        print(_HEADER)
    gauge = ["."] * _GAUGE_CELLS
    if is_known(record["angle_deg"]):
        cell = round((record["angle_deg"] + 90) / 180 * (_GAUGE_CELLS - 1))
        gauge[cell] = "#" if record["linked"] else "?"
    angle, snr, link = (
        f"{record[key]:.1f}" if is_known(record[key]) else "-"
        for key in ("angle_deg", "snr_db", "link_snr_db")
    )
    figures = f"{angle:>6} {snr:>8} {link:>8} {record['soundings']:>10} {record['beam_changes']:>8}"
    more = "".join(
        f"  {name} {record[key]:{style}}"
        for key, (name, style) in _OF_SOME_STEPS.items()
        if is_known(record.get(key))
    )
    row = f"{record['step']:>5}  {record['state']:<6} {figures}  {''.join(gauge)}{more}"
    print(row, flush=True)
