from pathlib import Path
from typing import Annotated

from typer import Option

from hil.cli import options
from hil.errors import InputError


def command(
    bench: options.Bench = "emulated",
    modulation: Annotated[
        str | None, Option(help="qpsk, 16qam or 64qam. By default, the one that carries the most.")
    ] = None,
    streams: Annotated[
        int | None, Option(help="1, or 2 on both polarizations. By default, what carries the most.")
    ] = None,
    bits: Annotated[
        float | None, Option(metavar="N", help="Seeded bits to send (default 1e6).")
    ] = None,
    send: Annotated[Path | None, Option(help="Send this file in place of seeded bits.")] = None,
    out: Annotated[
        Path | None, Option(help="Write that file as it arrived, errors and all.")
    ] = None,
    method: options.Method = None,
    method_options: options.MethodOptions = None,
    snr_db: options.EmulatedSnrDb = None,
    channel: options.Channel = None,
    seed: options.Seed = None,
    calibration: options.Calibration = None,
    plot: options.Plot = None,
    record: options.Record = None,
    connect: Annotated[
        str | None, Option(metavar="ADDRESS", help="Where `hil tx` is, if on another host.")
    ] = None,
    keys: options.Keys = None,
    overrides: options.Overrides = None,
    json: options.Json = False,
) -> None:
    """Align, send data over the beam by OFDM, and count the errors.

    Example: hil modem emulated-lab --snr-db 45 --modulation 16qam --streams 2 --plot link.png
    """
    from contextlib import nullcontext

    from hil.cli.links import show_links
    from hil.cli.output import progress
    from hil.files.figures import check_plot_path
    from hil.files.settings import parse_overrides
    from hil.files.text import check_writable, read_bytes, write_atomically
    from hil.modem.payload import MOST_GIVEN_BYTES, USUAL_BITS
    from hil.recording.recorder import Recorder
    from hil.station.bench import open_bench

    if send and bits is not None:
        raise InputError("--send gives the bits itself; leave out --bits.")
    if out and not send:
        raise InputError("--out writes the file that --send carried; give both.")
    data = read_bytes(send, MOST_GIVEN_BYTES) if send else USUAL_BITS if bits is None else bits
    if plot:
        check_plot_path(plot)
    if out:
        check_writable(out)
    chosen = options.chosen_method(method, method_options)
    remote = {"link.connect": connect, "link.keys": keys and str(keys)}
    with (
        open_bench(
            bench,
            seed=seed,
            snr_db=snr_db,
            channel=channel,
            calibration=calibration,
            overrides=parse_overrides(overrides) | {k: v for k, v in remote.items() if v},
        ) as opened,
        Recorder(opened, record) if record else nullcontext(),
        progress("sending", 1),
    ):
        link = opened.modem(modulation, streams, data, method=chosen)
    if out and link.received_bytes:
        write_atomically(out, link.received_bytes)
    show_links([link], plot, json)
