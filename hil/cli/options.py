"""Arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from hil.alignment.registry import MethodLike

Bench = Annotated[str, Argument(metavar="BENCH", help="A bench file or a built-in profile.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="SECTION.KEY=VALUE", help="Override a setting; may be repeated."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object a line, and nothing else.")]
Elements = Annotated[
    int | None, Option(help="Transmit elements in each polarization (default 16).")
]
RxElements = Annotated[int | None, Option(help="Give the receiver an array of so many elements.")]
Antennas = Annotated[int | None, Option(help="In place of --elements: twice as many.")]
RxAntennas = Annotated[int | None, Option(help="In place of --rx-elements: twice as many.")]
Method = Annotated[
    str | None,
    Option(
        help="soft (default), two-round, hard, hierarchical, closed-loop, or your own as "
        "file.py:name."
    ),
]
MethodOptions = Annotated[
    list[str] | None,
    Option(
        "--method-option", metavar="KEY=VALUE", help="A keyword of the method; may be repeated."
    ),
]
Soundings = Annotated[
    int | None, Option(help="Beams to sound. Without it, the number follows the SNR.")
]
Epsilon = Annotated[
    float | None,
    Option(help="Target probability of a miss (default 0.01; 0.6 with --rule paper)."),
]
Rule = Annotated[
    str | None, Option(help="How the number of soundings is chosen: joint (default) or paper.")
]
EmulatedSnrDb = Annotated[
    float | None, Option("--snr-db", help="Emulated SNR of one slot after the matched filter.")
]
Seed = Annotated[int | None, Option(help="Fixes every random draw.")]
Channel = Annotated[
    str | None, Option(help="ricean (default), single-path, street or a path file.")
]
Calibration = Annotated[Path | None, Option(help="A file that `hil calibrate` wrote.")]
Plot = Annotated[Path | None, Option(help="Draw the result into this PNG, PDF or SVG file.")]
Repeat = Annotated[int, Option(help="Alignments to make; when emulated, each has a fresh channel.")]
Score = Annotated[
    bool, Option("--score", help="Then measure the channel, and rate the chosen beam against it.")
]
Record = Annotated[Path | None, Option(help="Save the raw IQ as SigMF, under this name.")]
Keys = Annotated[Path | None, Option(help="The folder that `hil keys` made.")]


def chosen_method(method: str | None, assignments: list[str] | None) -> "MethodLike | None":
    """Load a method once for the whole command, and give it its `--method-option`s."""
    from hil.alignment.registry import find_method
    from hil.files.settings import parse_overrides

    if method is None and not assignments:
        return None
    return find_method(method or "soft").with_options(parse_overrides(assignments))
