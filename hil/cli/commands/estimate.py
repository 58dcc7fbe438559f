import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.cli import log_options, options
from hil.cli.output import print_json, progress


def command(
    sweeps_file: Annotated[
        Path,
        Argument(
            metavar="SWEEPS.csv",
            help="A header of beam names, and a sweep a row, in dB. Or a matrix in FILE.npy, "
            "FILE.mat or FILE.mat:variable, or a DeepSense index.",
        ),
    ],
    patterns: log_options.Patterns = None,
    learn: log_options.Learn = None,
    floor_db: log_options.FloorDb = None,
    plot: Annotated[
        Path | None, Option(help="Draw loss against beams sounded into this PNG, PDF or SVG file.")
    ] = None,
    json: options.Json = False,
    beam_column: log_options.BeamColumn = None,
    power_column: log_options.PowerColumn = None,
    beams: log_options.Beams = None,
    probes: log_options.Probes = None,
    sounded: log_options.Sounded = None,
    linear: log_options.Linear = False,
    header: log_options.Header = None,
) -> None:
    """Pick the best of all beams from the logged power of a few.

    Example: hil estimate sweeps.csv --patterns patterns.csv --plot loss.png
    """
    from hil.files.figures import check_plot_path
    from hil.files.source import note
    from hil.power_logs.choice import NO_BEAM
    from hil.power_logs.files import Layout, read_sweeps, read_templates
    from hil.report.power_loss import LossStudy

    if plot:
        check_plot_path(plot)
    layout = Layout(beam_column, power_column, beams, linear, header)
    with progress("Reading", 1):
        templates = read_templates(learn, patterns, floor_db, layout)
        if probes:
            templates = templates.with_probes(probes)
        columns = [name.strip() for name in sounded.split(",")] if sounded else None
        sweeps = read_sweeps(sweeps_file, templates, floor_db, layout, columns)
    study = LossStudy.of(sweeps, templates, learned=bool(learn)) if plot else None
    for taken in dict.fromkeys((str(templates.source), str(sweeps.table))):
        print(f"hil: {taken}", file=sys.stderr)
    for assumed in templates.source.notes() + sweeps.table.notes():
        note(assumed)

    with progress("Estimating", len(sweeps.table.lines)) as advance:
        choice = sweeps.choose(templates, advance)
    names = templates.source.names
    width = max(4, *map(len, names))
    if not json:
        print(f"{'sweep':>6}  {'beam':{width}}  expected reading  chance of a miss")
    for row, beam in enumerate(choice.beam):
        name = None if beam == NO_BEAM else names[beam]
        power_db, miss = round(float(choice.power_db[row]), 2), float(choice.miss_probability[row])
        codes = ["model-misfit"] if choice.misfit[row] else []
        if json:
            found = {"beam": name, "power_db": power_db, "line": sweeps.table.lines[row]}
            print_json(found | {"miss_probability": round(miss, 4), "warning_codes": codes})
        elif name is None:
            print(f"{row + 1:6}  none: every reading was missed")
        else:
            print(f"{row + 1:6}  {name:{width}}  {power_db:13.1f} dB  {miss:16.0%}", *codes)
    if choice.misfit.any():
        note(
            f"model-misfit: {templates.source.path} does not explain {choice.misfit.sum():,} of "
            f"{len(choice.beam):,} sweeps, so their beams lean on the readings. Learn again from "
            "full sweeps of this site as it is now, over the whole sector."
        )

    if plot and study:
        with progress("Plotting", study.steps) as advance:
            study.draw(plot, advance)
