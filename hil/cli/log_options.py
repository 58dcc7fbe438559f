"""The options that say how to read a log of sweeps, and what is known of its beams."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

Option = partial(typer.Option, rich_help_panel="Logs of sweeps")

Patterns = Annotated[
    Path | None,
    Option(
        help="Measured patterns: angle_deg and a column for each beam, in dB. "
        "Or a folder with a table for each beam."
    ),
]
Learn = Annotated[Path | None, Option(help="Sweeps of every beam, to learn from.")]
FloorDb = Annotated[
    float | None,
    Option(help="Readings at or below this were missed. Without it, floors are detected."),
]
BeamColumn = Annotated[
    str | None, Option(metavar="NAME", help="With one reading a row: the beam's column.")
]
PowerColumn = Annotated[
    str | None,
    Option(metavar="NAME", help="The reading's column there, and in a folder of patterns."),
]
Beams = Annotated[
    str | None, Option(metavar="NAMES", help="The columns that are beams, as in 'b*,wide'.")
]
Probes = Annotated[
    str | None, Option(metavar="NAMES", help="Beams that are sounded but never chosen: 'pn*'.")
]
Sounded = Annotated[
    str | None,
    Option(metavar="NAMES", help="The beams in sweeps that have no header, as in 4,12,20."),
]
Linear = Annotated[bool, Option("--linear", help="Readings are powers, not dB.")]
Header = Annotated[
    bool | None,
    Option("--header/--no-header", help="Whether a first row of numbers names the columns."),
]
Track = Annotated[
    bool, Option("--track", help="Take the sweeps as steps in time, and run a tracker along them.")
]
