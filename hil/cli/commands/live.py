"""`hil live`: a page for the person at the bench."""

from typing import Annotated

from typer import Option

from hil.cli import options
from hil.cli.output import print_json
from hil.errors import InputError


def command(
    bench: options.Bench = "emulated",
    port: Annotated[int, Option(min=0, max=65535, help="On loopback. 0 takes a free one.")] = 8750,
    method: Annotated[
        list[str] | None,
        Option(help="Offer your own method or tracker, as file.py:name; may be repeated."),
    ] = None,
    unwatched_s: Annotated[
        float, Option(help="RF goes off so long after the last page has gone.")
    ] = 10.0,
    snr_db: options.EmulatedSnrDb = None,
    channel: options.Channel = None,
    seed: options.Seed = None,
    calibration: options.Calibration = None,
    overrides: options.Overrides = None,
    json: options.Json = False,
) -> None:
    """Serve a page that shows the bench and works it, until Ctrl-C. It starts with RF off.

    Example: hil live emulated-lab --snr-db 30
    """
    import asyncio
    from contextlib import closing
    from importlib.util import find_spec

    from hil.files.settings import parse_overrides
    from hil.settings.options import bench_settings

    if not (find_spec("bokeh") and find_spec("tornado")):
        raise InputError(
            'the live page needs the extra `live`. In the clone, run: pip install ".[live]"'
        )
    if not 0 < unwatched_s <= 86_400:
        raise InputError(f"--unwatched-s is {unwatched_s:g}; give seconds above 0, up to a day.")
    from hil.live.desk import Desk
    from hil.live.server import listen, serve

    def show(url: str) -> None:
        if json:
            print_json({"url": url})
        else:
            after = f"RF goes off {unwatched_s:g} s after the last page closes, and on Ctrl-C."
            print(f"Open {url}\n{after}", flush=True)

    settings = bench_settings(bench, seed, snr_db, channel, calibration, parse_overrides(overrides))
    with (
        listen(port) as listener,
        closing(Desk(bench, settings, method or [], unwatched_s)) as desk,
    ):
        asyncio.run(serve(desk, listener, show))
