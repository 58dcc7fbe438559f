from typing import Annotated, Any

from typer import Context, Option

from hil.cli import log_options, options
from hil.cli.counting import counted_progress
from hil.cli.output import print_json

_TRIALS_WORTH_SHARING = 200_000


def command(
    context: Context,
    elements: options.Elements = None,
    antennas: options.Antennas = None,
    snr_db: Annotated[float, Option(help="SNR of one slot after the matched filter.")] = 0.0,
    soundings: options.Soundings = None,
    method: Annotated[
        str | None,
        Option(
            help="soft (default), two-round, hard, hierarchical, single-pair, closed-loop; "
            "a bound: known-a, full-csi; or your own, as FILE.py:NAME."
        ),
    ] = None,
    method_option: options.MethodOptions = None,
    channel: Annotated[
        str | None,
        Option(help="ricean (default), single-path, street, a path file or a log of full sweeps."),
    ] = None,
    trials: Annotated[
        int | None, Option(help="Channels to draw: 10,000 by default, or every sweep of a log.")
    ] = None,
    seed: options.Seed = None,
    epsilon: options.Epsilon = None,
    rule: options.Rule = None,
    clock: Annotated[str, Option(help="locked, or free: a random phase on each slot.")] = "locked",
    estimator: Annotated[
        str, Option(help="auto, which suits the clock, coherent or phase-blind.")
    ] = "auto",
    snr_error_db: Annotated[float, Option(help="Added to the SNR that the method is told.")] = 0.0,
    mono: Annotated[bool, Option("--mono", help="Make every element vertical.")] = False,
    polarization_deg: Annotated[
        float | None, Option(help="Fix the turn between the two ends, which is otherwise random.")
    ] = None,
    phase_bits: Annotated[int, Option(help="Resolution of the phase shifters.")] = 6,
    sector_deg: Annotated[float, Option(help="The sector, to each side of broadside.")] = 60.0,
    phase_levels: Annotated[
        int | None, Option(help="The phase shifters' levels, such as 72, in place of their bits.")
    ] = None,
    rows: Annotated[int, Option(help="Make the array a panel with this many rows.")] = 1,
    elevation_sector_deg: Annotated[float, Option(help="A panel's sector, up and down.")] = 30.0,
    codebook: Annotated[
        str | None, Option(metavar="PATTERNS", help="Select among the beams of a pattern table.")
    ] = None,
    rx_elements: options.RxElements = None,
    rx_antennas: options.RxAntennas = None,
    rx_rows: Annotated[int, Option(help="Make the receiver's array a panel.")] = 1,
    rx_codebook: Annotated[
        str | None, Option(metavar="PATTERNS", help="Give the receiver a codebook array.")
    ] = None,
    boresight_deg: Annotated[
        float, Option(help="The azimuth that the array faces in a ray tracer's scene.")
    ] = 0.0,
    rx_boresight_deg: Annotated[
        float | None, Option(help="That of the receiver's array; the opposite by default.")
    ] = None,
    workers: Annotated[
        int | None, Option(help="Processes to use. Long runs use every core by default.")
    ] = None,
    json: options.Json = False,
    track: log_options.Track = False,
    learn: log_options.Learn = None,
    patterns: log_options.Patterns = None,
    floor_db: log_options.FloorDb = None,
    beam_column: log_options.BeamColumn = None,
    power_column: log_options.PowerColumn = None,
    beams: log_options.Beams = None,
    probes: log_options.Probes = None,
    sounded: log_options.Sounded = None,
    linear: log_options.Linear = False,
    header: log_options.Header = None,
) -> None:
    """Run a method on many random channels without waveforms, or on a measured log.

    Example: hil simulate --snr-db=-10 --soundings 93 --method two-round --seed 1

    An 8 x 8 panel: hil simulate --elements 64 --rows 8 --soundings 32 --method closed-loop

    A log: hil simulate --channel sweeps.csv --learn full.csv --method closed-loop --soundings 6
    """
    from hil.files.settings import parse_overrides
    from hil.simulation.simulate import planned, simulate
    from hil.simulation.workers import usable_cores

    # The defaults are the experiment's own, and a log must know which options were given.
    given = {
        name: value
        for name, value in context.params.items()
        if (source := context.get_parameter_source(name))
        and source.name != "DEFAULT"
        and name not in ("trials", "seed", "workers", "json")
    }
    if method_option:
        given["method_options"] = parse_overrides(given.pop("method_option"))
    _, trials = planned(trials, given)
    if workers is None:
        workers = usable_cores() if trials >= _TRIALS_WORTH_SHARING else 1
    with counted_progress("trials", trials) as advance:
        result = simulate(trials=trials, seed=seed, workers=workers, advance=advance, **given)
    if json:
        print_json(result)
        return
    print(_heading(result))
    width = max(map(len, result.intervals()))
    print(f"{'':{width}} {'mean':>9}   95% interval")
    for name, (mean, low, high) in result.intervals().items():
        print(f"{name:{width}} {mean:9.4f}" + (f"   {low:.4f} to {high:.4f}" if low < high else ""))


def _heading(result: dict[str, Any]) -> str:
    if "loss_db" in result:
        sweeps = f"{result['trials']:,} {'steps' if result['track'] else 'sweeps'}"
        known = result["learn"] or result["patterns"] or "nothing learned"
        return f"{result['method']} on {sweeps} of {result['channel']}, with {known}"
    arrays = _array_in_words(result, "")
    if result["rx_antennas"] or result["rx_codebook"]:
        arrays += f" to {_array_in_words(result, 'rx_')}"
    heading = "{method} on {channel}: {arrays}, {snr_db:g} dB, {trials:,} trials, seed {seed}"
    return heading.format(arrays=arrays, **result)


def _array_in_words(settings: dict[str, Any], end: str) -> str:
    if codebook := settings[f"{end}codebook"]:
        return f"the beams of {codebook}"
    rows = settings[f"{end}rows"]
    polarizations = 1 if settings["mono"] else 2
    elements = settings[f"{end}antennas"] // polarizations
    return f"{polarizations} x {elements} elements" + (f" in {rows} rows" if rows > 1 else "")
