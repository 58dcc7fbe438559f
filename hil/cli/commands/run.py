from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hil.cli import options
from hil.cli.counting import counted_progress
from hil.cli.output import print_json, warn
from hil.errors import InputError, RunError

if TYPE_CHECKING:
    from hil.campaign.runner import Run, Status

_MAX_ROWS_SHOWN = 60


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
        _print_run(run)
    if run.status.state == "incomplete":
        failed = run.status.trials_total - run.status.trials_done
        raise RunError(f"{failed:,} trials failed; the report lists why. Run again to retry them.")


@contextmanager
def _progress_display() -> Iterator[Callable[["Status"], None]]:
    """Start counting once the run knows how much is done already."""
    advance: Callable[[int], None] | None = None
    shown = 0

    def show(status: "Status") -> None:
        nonlocal advance, shown
        if advance is None:
            shown = status.trials_done
            advance = stack.enter_context(counted_progress("trials", status.trials_total, shown))
        advance(status.trials_done - shown)
        shown = status.trials_done

    with ExitStack() as stack:
        yield show


def _print_table(rows: list[dict[str, Any]], *, paired: bool = False) -> None:
    """Print the leading figures of each point, or the first paired difference with its interval."""
    from hil.campaign.results import leading_columns, summary_cells

    names = list(rows[0])
    leading = names[: names.index("trials") + 4] if paired else leading_columns(rows[0])
    shown = list(map(names.index, leading))
    lines = [[names[column] for column in shown]]
    for cells in summary_cells(rows[:_MAX_ROWS_SHOWN], digits=4):
        lines.append([cells[column] for column in shown])
    if not paired:
        lines = [[str(row - 1) if row else "point", *line] for row, line in enumerate(lines)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.rjust, line, widths)))
    if len(rows) > _MAX_ROWS_SHOWN:
        print(f"... and {len(rows) - _MAX_ROWS_SHOWN:,} more {'pairs' if paired else 'points'}")


def _print_run(run: "Run") -> None:
    from hil.campaign.results import SCORED_NOTE

    _print_table(run.summary)
    if "measured_gain" in run.summary[0]:
        print(SCORED_NOTE)
    if run.differences and run.status.trials_done:
        print("\nDifferences on the same channels, with their 95% interval:")
        _print_table(run.differences, paired=True)
    done, total = run.status.trials_done, run.status.trials_total
    if run.status.state == "planned":
        print(f"Dry run: {total - done:,} of {total:,} trials are left to run in {run.folder}.")
    else:
        print(f"{done:,} of {total:,} trials are in {run.folder}; `hil report` draws them.")
