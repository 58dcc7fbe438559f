from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.cli import options
from hil.cli.output import print_json, progress


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder that `hil run` wrote.")],
    size_in: Annotated[
        tuple[float, float] | None,
        Option(metavar="WIDTH HEIGHT", help="The size of each figure, in inches."),
    ] = None,
    font: Annotated[str | None, Option(help="An installed font, serif or sans-serif.")] = None,
    font_pt: Annotated[float | None, Option(help="The size of the text, in points.")] = None,
    formats: Annotated[
        list[str] | None,
        Option("--format", metavar="pdf|svg", help="Beside PNG; pdf by default. May be repeated."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Write a run's report.html, trials.csv, and figures with their numbers. It need not be over.

    Example: hil report runs/methods --size-in 3.5 2.8 --font serif --font-pt 8 --format svg
    """
    from hil.report.campaign import FIGURES, write_report

    with progress("drawing", 1):
        page = write_report(
            folder, size_in=size_in, font=font, font_pt=font_pt, formats=formats or None
        )
    if json:
        print_json({"report": str(page), "figures": str(folder / FIGURES)})
    else:
        print(f"Wrote {page}, and the figures in {folder / FIGURES}.")
