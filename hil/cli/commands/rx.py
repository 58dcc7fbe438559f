from typing import Annotated

from typer import Option

from hil.cli import options


def command(
    bench: options.Bench = "emulated",
    connect: Annotated[
        str | None, Option(help="Where `hil tx` listens (default tcp://127.0.0.1:5555).")
    ] = None,
    keys: options.Keys = None,
    method: options.Method = None,
    method_options: options.MethodOptions = None,
    soundings: options.Soundings = None,
    epsilon: options.Epsilon = None,
    rule: options.Rule = None,
    snr_db: options.EmulatedSnrDb = None,
    channel: options.Channel = None,
    seed: options.Seed = None,
    repeat: options.Repeat = 1,
    score: options.Score = False,
    calibration: options.Calibration = None,
    plot: options.Plot = None,
    record: options.Record = None,
    overrides: options.Overrides = None,
    json: options.Json = False,
) -> None:
    """Align as `hil align` does, with the transmitter in `hil tx`.

    Example: hil rx bench.toml --connect tcp://127.0.0.1:5555 --repeat 10
    """
    from hil.cli.alignments import run_alignments
    from hil.files.settings import parse_overrides
    from hil.link import DEFAULT_ADDRESS
    from hil.settings.bench import load_settings
    from hil.station.bench import open_bench

    changes = parse_overrides(overrides) | ({"link.keys": str(keys)} if keys else {})
    address = connect or load_settings(bench, changes).link.connect or DEFAULT_ADDRESS
    chosen = options.chosen_method(method, method_options)
    with open_bench(
        bench,
        seed=seed,
        snr_db=snr_db,
        channel=channel,
        calibration=calibration,
        overrides=changes | {"link.connect": address},
    ) as opened:
        procedure = {"method": chosen, "soundings": soundings, "epsilon": epsilon, "rule": rule}
        run_alignments(opened, repeat, record, plot, json, score=score, **procedure)
