from hil.cli import options


def command(
    bench: options.Bench = "emulated",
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
    """Sound beams, choose one, feed it back, and check it with data.

    Example: hil align emulated --snr-db 0 --soundings 32 --plot alignment.png
    """
    from hil.cli.alignments import run_alignments
    from hil.files.settings import parse_overrides
    from hil.station.bench import open_bench

    chosen = options.chosen_method(method, method_options)
    with open_bench(
        bench,
        seed=seed,
        snr_db=snr_db,
        channel=channel,
        calibration=calibration,
        overrides=parse_overrides(overrides),
    ) as opened:
        procedure = {"method": chosen, "soundings": soundings, "epsilon": epsilon, "rule": rule}
        run_alignments(opened, repeat, record, plot, json, score=score, **procedure)
