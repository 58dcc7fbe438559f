from typing import Annotated, Any

from typer import Option

from hil.cli import options
from hil.cli.counting import counted_progress
from hil.cli.output import print_json

_TRIALS_WORTH_SHARING = 200_000


def command(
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
    channel: options.Channel = None,
    trials: Annotated[int, Option(help="Channels to draw.")] = 10_000,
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
) -> None:
    """Run a method on many random channels, without waveforms.

    Example: hil simulate --snr-db=-10 --soundings 93 --method two-round --seed 1

    An 8 x 8 panel: hil simulate --elements 64 --rows 8 --soundings 32 --method closed-loop
    """
    from hil.simulation.simulate import simulate
    from hil.simulation.workers import usable_cores

    if workers is None:
        workers = usable_cores() if trials >= _TRIALS_WORTH_SHARING else 1
    with counted_progress("trials", trials) as advance:
        result = simulate(
            trials=trials,
            seed=seed,
            workers=workers,
            advance=advance,
            elements=elements,
            antennas=antennas,
            snr_db=snr_db,
            soundings=soundings,
            method="soft" if method is None else method,
            channel="ricean" if channel is None else channel,
            epsilon=epsilon,
            rule="joint" if rule is None else rule,
            clock=clock,
            estimator=estimator,
            snr_error_db=snr_error_db,
            mono=mono,
            polarization_deg=polarization_deg,
            phase_bits=phase_bits,
            sector_deg=sector_deg,
            phase_levels=phase_levels,
            rows=rows,
            elevation_sector_deg=elevation_sector_deg,
            codebook=codebook,
            rx_elements=rx_elements,
            rx_antennas=rx_antennas,
            rx_rows=rx_rows,
            rx_codebook=rx_codebook,
            boresight_deg=boresight_deg,
            rx_boresight_deg=rx_boresight_deg,
        )
    if json:
        print_json(result)
        return
    arrays = _array_in_words(result, "")
    if result["rx_antennas"] or rx_codebook:
        arrays += f" to {_array_in_words(result, 'rx_')}"
    heading = "{method} on {channel}: {arrays}, {snr_db:g} dB, {trials:,} trials, seed {seed}"
    print(heading.format(arrays=arrays, **result))
    names = [name.removesuffix("_low") for name in result if name.endswith("_low")]
    width = max(map(len, names))
    print(f"{'':{width}} {'mean':>9}   95% interval")
    for name in names:
        mean, low, high = (result[name + end] for end in ("", "_low", "_high"))
        print(f"{name:{width}} {mean:9.4f}" + (f"   {low:.4f} to {high:.4f}" if low < high else ""))


def _array_in_words(settings: dict[str, Any], end: str) -> str:
    if codebook := settings[f"{end}codebook"]:
        return f"the beams of {codebook}"
    rows = settings[f"{end}rows"]
    polarizations = 1 if settings["mono"] else 2
    elements = settings[f"{end}antennas"] // polarizations
    return f"{polarizations} x {elements} elements" + (f" in {rows} rows" if rows > 1 else "")
