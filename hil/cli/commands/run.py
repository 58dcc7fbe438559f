import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hil.cli import options
from hil.cli.output import print_json, progress, warn
from hil.errors import InputError, RunError

if TYPE_CHECKING:
    from hil.campaign.runner import Run, Status

_LOG_INTERVAL_S = 10
_MAX_ROWS_SHOWN = 60
_MAX_FIGURES_SHOWN = 4


def command(
    campaign: Annotated[Path, Argument(metavar="CAMPAIGN.toml", help="The campaign file.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run's folder; runs/CAMPAIGN by default.")
    ] = None,
    workers: Annotated[
        int | None, Option(help="Processes to use; every core unless the bench is real.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check every point, list what is left, and write nothing.")
    ] = False,
    point: Annotated[
        int | None, Option(help="With --trial: the point, as --dry-run numbers it.")
    ] = None,
    trial: Annotated[
        int | None, Option(help="Run only this trial, counted from 0, and store nothing.")
    ] = None,
    overrides: options.Overrides = None,
    json: options.Json = False,
) -> None:
    """Run a campaign on a bench or in the simulator. Run it again to resume or extend it.

    Example: hil run examples/methods.toml --out runs/methods --set trials=5000
    """
    from hil.campaign.runner import run_campaign, run_trial
    from hil.files.settings import parse_overrides

    changes = parse_overrides(overrides)
    if point is not None or trial is not None:
        if point is None or trial is None or dry_run:
            raise InputError("to run one trial, give both --point and --trial, without --dry-run.")
        result = run_trial(campaign, point, trial, overrides=changes)
        if json:
            print_json(result)
        else:
            print("\n".join(f"{name}: {value}" for name, value in result.items()))
        return

    with _progress_display() as show:
        run = run_campaign(
            campaign,
            out or Path("runs", campaign.stem),
            workers=workers,
            scheduler=scheduler,
            dry_run=dry_run,
            overrides=changes,
            on_progress=show,
            on_fault=warn,
        )
    if json:
        for row in run.summary:
            print_json(row)
    else:
        _print_table(run)
    if run.status.state == "incomplete":
        failed = run.status.trials_total - run.status.trials_done
        raise RunError(f"{failed:,} trials failed; the report lists why. Run again to retry them.")


@contextmanager
def _progress_display() -> Iterator[Callable[["Status"], None]]:
    """A bar on a terminal; in a log, a line now and then."""
    advance: Callable[[int], None] | None = None
    shown, logged_s = 0, time.monotonic()

    def show(status: "Status") -> None:
        nonlocal advance, shown, logged_s
        if advance is None:
            shown = status.trials_done
            advance = stack.enter_context(progress("trials", status.trials_total, shown))
        advance(status.trials_done - shown)
        shown = status.trials_done
        due = time.monotonic() - logged_s > _LOG_INTERVAL_S
        if due and status.time_left_s is not None and not sys.stderr.isatty():
            left, logged_s = timedelta(seconds=round(status.time_left_s)), time.monotonic()
            print(f"{shown:,} of {status.trials_total:,} trials, {left} left", file=sys.stderr)

    with ExitStack() as stack:
        yield show


def _print_table(run: "Run") -> None:
    from hil.campaign.results import summary_cells

    names = list(run.summary[0])
    first_figure = names.index("trials") + 1
    shown = [*range(first_figure), *range(first_figure, len(names), 3)[:_MAX_FIGURES_SHOWN]]
    lines = [["point", *(names[column] for column in shown)]]
    for number, cells in enumerate(summary_cells(run.summary[:_MAX_ROWS_SHOWN], digits=4)):
        lines.append([str(number), *(cells[column] for column in shown)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.rjust, line, widths)))
    if len(run.summary) > _MAX_ROWS_SHOWN:
        print(f"... and {len(run.summary) - _MAX_ROWS_SHOWN:,} more points")
    done, total = run.status.trials_done, run.status.trials_total
    if run.status.state == "planned":
        print(f"Dry run: {total - done:,} of {total:,} trials are left to run in {run.folder}.")
    else:
        print(f"{done:,} of {total:,} trials are in {run.folder}; `hil report` draws them.")
