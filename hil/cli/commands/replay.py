from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.cli import options


def command(
    recording: Annotated[
        Path, Argument(help="What --record wrote: its name, or any of its SigMF files.")
    ],
    method: Annotated[
        str | None,
        Option(
            help="soft, two-round, hard, single-pair, or the file.py:name that sounded it. By "
            "default, the one that was recorded."
        ),
    ] = None,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Run the receiver again on recorded IQ: alignments or a track, then runs of the modem.

    Example: hil align --record sweep && hil replay sweep --method hard
    """
    from hil.cli.alignments import show
    from hil.cli.links import show_links
    from hil.recording.replay import Recording

    opened = Recording(recording)
    links = list(opened.links())
    if not (len(opened) or links) and (steps := list(opened.tracked(method))):
        show(steps, len(steps), plot, json)
    elif len(opened) or not links:
        show(opened.replay(method), len(opened), None if links else plot, json)
    show_links(links, plot, json)
