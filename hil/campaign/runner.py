"""Running and resuming a campaign."""

import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import asdict, astuple, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hil.campaign.comparison import differences
from hil.campaign.definition import Campaign
from hil.campaign.folder import (
    DIFFERENCES,
    EVENTS,
    MANIFEST,
    RESULTS,
    STATUS,
    SUMMARY,
    Manifest,
    RunFolder,
    versions,
)
from hil.campaign.inputs import Inputs
from hil.campaign.journal import Journal
from hil.campaign.records import Record
from hil.campaign.results import leading_columns, summary_csv
from hil.campaign.rigs.rig import Event, Rig
from hil.campaign.rigs.simulator import SimulatorRig
from hil.errors import HilError, InputError
from hil.files.settings import read_toml, validated, with_overrides
from hil.files.text import write_atomically
from hil.limits import MAX_TRIALS, check_count
from hil.notebook import notebook_progress
from hil.simulation.workers import MAX_WORKERS, usable_cores
from hil.viewable import View, Viewable

CampaignSource = str | Path | Mapping[str, Any]
"""A campaign file, or a mapping with the same keys."""

_CHECKPOINT_INTERVAL_S = 5.0


@dataclass(frozen=True)
class Status:
    state: str
    """planned, running, complete, incomplete (some trials failed), interrupted or failed."""
    trials_done: int
    trials_total: int
    time_left_s: float | None = None


@dataclass(frozen=True)
class Run(Viewable):
    """`plot()` draws the first figure of the report, and `plot(figure="gain_cdf")` another."""

    _drawn_by = "hil.report.campaign:run_figure"

    folder: Path
    status: Status
    summary: list[dict[str, Any]]
    """The rows of summary.csv."""
    differences: list[dict[str, Any]] = field(default_factory=list)
    """The rows of differences.csv, which a paired campaign has."""

    def _view(self) -> View:
        state, done, total, _ = astuple(self.status)
        rows = [leading_columns(row) for row in self.summary]
        return View(f"{self.folder}: {state}, {done:,} of {total:,} trials", rows)


def run_campaign(
    campaign: CampaignSource,
    out: str | Path,
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
    dry_run: bool = False,
    overrides: Mapping[str, Any] | None = None,
    on_progress: Callable[[Status], None] = lambda status: None,
    on_fault: Callable[[str], None] = lambda message: None,
) -> Run:
    """Run whatever the folder `out` still lacks of a campaign.

    `workers=None` uses every core, unless the bench is real. A `dry_run` checks every point and
    writes nothing. Trials that fail on a bench leave the run `incomplete`; they raise no error.
    """
    if workers is not None:
        check_count("workers", workers, MAX_WORKERS)
    folder = RunFolder(Path(out))
    kept_defaults = folder.kept_defaults()
    rig = _open_rig(campaign, overrides, kept_defaults)
    if not rig.shareable and (scheduler or (workers or 1) > 1):
        raise InputError("a real bench runs one trial at a time; leave out workers and scheduler.")
    manifest = Manifest(
        campaign=rig.campaign,
        settings=rig.settings,
        kept_defaults=kept_defaults,
        inputs=rig.inputs.hashes,
        versions=versions(),
        points={point.key: point.options for point in rig.points},
    )
    folder.check_fits(manifest)
    if dry_run:
        return _Session(rig, folder).outcome("planned")
    with folder.locked():
        folder.check_fits(manifest)  # another runner may have come and gone meanwhile
        folder.write_json(MANIFEST, manifest.model_dump(mode="json"))
        workers = workers or (usable_cores() if rig.shareable else 1)
        return _Session(rig, folder).run(workers, scheduler, on_progress, on_fault)


def run_trial(
    campaign: CampaignSource, point: int, trial: int, *, overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Run one trial alone, and store nothing. Points count from 0, in the order of the summary."""
    rig = _open_rig(campaign, overrides, {})
    chosen = rig.points[check_count("point", point, len(rig.points) - 1, least=0)]
    return rig.run_alone(chosen, check_count("trial", trial, MAX_TRIALS, least=0))


def _open_rig(
    source: CampaignSource, overrides: Mapping[str, Any] | None, kept_defaults: dict[str, Any]
) -> Rig:
    if isinstance(source, Mapping):
        data, name, home = source, "campaign", Path()
    else:
        data, name, home = read_toml(source), str(source), Path(source).parent
    inputs = Inputs(home)
    data, changes = inputs.with_callables_named([data, overrides or {}])
    campaign = validated(Campaign, with_overrides(data, changes), name)
    try:
        if not campaign.on_bench:
            return SimulatorRig(campaign, inputs)
        from hil.campaign.rigs.bench import BenchRig

        return BenchRig(campaign, inputs, kept_defaults)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


class _Session:
    """One sitting of a run."""

    def __init__(self, rig: Rig, folder: RunFolder) -> None:
        self._rig = rig
        self._folder = folder
        self._results = folder.results()
        self._total = rig.campaign.trials * len(rig.points)
        self._done = self._done_before = sum(self._results.of(p).trials for p in rig.points)
        self._started_s = self._checkpoint_due_s = time.monotonic()

    def outcome(self, state: str) -> Run:
        campaign, points = self._rig.campaign, self._rig.points
        summary = self._results.summary(campaign, points)
        compared = differences(campaign, points, self._results)
        return Run(self._folder.path, self._status(state), summary, compared)

    def run(
        self,
        workers: int,
        scheduler: str | None,
        on_progress: Callable[[Status], None],
        on_fault: Callable[[str], None],
    ) -> Run:
        trials = self._rig.campaign.trials
        pending = [
            (p, gap) for p in self._rig.points for gap in self._results.of(p).missing(trials)
        ]
        with (
            closing(Journal(self._folder.path / RESULTS)) as results,
            closing(Journal(self._folder.path / EVENTS)) as events,
            closing(self._rig.run(pending, workers, scheduler)) as news,
            notebook_progress("trials", self._total, self._done) as advance,
        ):
            try:
                events.append(_stamped({"event": "start", "versions": versions()}))
                self._show(on_progress)
                for item in news if pending else ():
                    if isinstance(item, Record):
                        results.append(item.model_dump(exclude_none=True))
                        self._results.add(item)
                        self._done += item.trials
                        advance(item.trials)
                    else:
                        events.append(_stamped(item))
                        if item["event"] == "fault":
                            on_fault(item["message"])
                    self._show(on_progress)
            except BaseException as error:
                state = "failed" if isinstance(error, Exception) else "interrupted"
                with suppress(HilError):  # on a full disk, the first error is the one to tell
                    self._end(events, state, str(error) if state == "failed" else "")
                raise
            run = self._end(events, "complete" if self._done >= self._total else "incomplete", "")
        self._folder.write_trial_table(self._rig.campaign)
        return run

    def _show(self, on_progress: Callable[[Status], None]) -> None:
        on_progress(self._status("running"))
        if time.monotonic() >= self._checkpoint_due_s:
            self._checkpoint("running")

    def _end(self, events: Journal, state: str, message: str) -> Run:
        run = self._checkpoint(state)
        events.append(_stamped({"event": "end", "state": state, "message": message}))
        return run

    def _checkpoint(self, state: str) -> Run:
        began_s = time.monotonic()
        run = self.outcome(state)
        self._folder.write_json(STATUS, _stamped(asdict(run.status)))
        write_atomically(self._folder.path / SUMMARY, summary_csv(run.summary))
        if run.differences:
            write_atomically(self._folder.path / DIFFERENCES, summary_csv(run.differences))
        # A summary of very many points is written less often, so that it never slows the run.
        spent_s = time.monotonic() - began_s
        self._checkpoint_due_s = time.monotonic() + max(_CHECKPOINT_INTERVAL_S, 20 * spent_s)
        return run

    def _status(self, state: str) -> Status:
        fresh = self._done - self._done_before
        if state != "running" or not fresh:
            return Status(state, self._done, self._total)
        seconds_each = (time.monotonic() - self._started_s) / fresh
        return Status(state, self._done, self._total, seconds_each * (self._total - self._done))


def _stamped(event: Event) -> Event:
    return {"time": datetime.now(UTC).isoformat(timespec="seconds"), **event}
