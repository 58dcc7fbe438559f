"""What `align`, `rx` and `replay` share: running alignments and showing their outcomes."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hil.cli.description import description
from hil.cli.output import is_known, print_json, progress, warn, warn_once
from hil.errors import DeviceError, LinkError, RunError
from hil.files.figures import check_plot_path, save_figure
from hil.recording.recorder import Recorder
from hil.report.outcome import outcome_figure
from hil.station.bench import Bench
from hil.station.failure import Failure
from hil.station.outcome import Outcome

_COLUMNS = {
    "angle_deg": "+.2f",
    "true_angle_deg": "+.2f",
    "elevation_deg": "+.2f",
    "rx_angle_deg": "+.2f",
    "beam": "s",
    "rx_beam": "s",
    "gain": ".3f",
    "measured_gain": ".3f",
    "miss_probability": ".3f",
    "soundings": "d",
    "snr_db": ".1f",
    "link_snr_db": ".1f",
    "inband_snr_db": ".1f",
    "evm_percent": ".1f",
    "rate_bps_hz": ".2f",
}
_AVERAGED = (
    "gain",
    "measured_gain",
    "soundings",
    "snr_db",
    "link_snr_db",
    "inband_snr_db",
    "rate_bps_hz",
    "listened_s",
    "beam_changes",
)
_MOST_FAULTS_IN_A_ROW = 3


def run_alignments(
    bench: Bench, repeat: int, record: Path | None, plot: Path | None, json: bool, **procedure: Any
) -> None:
    with ExitStack() as stack:
        aligner = stack.enter_context(Recorder(bench, record)) if record else bench
        trials = _trials(
            bench, repeat, lambda: aligner.align(**procedure), bool(procedure.get("score"))
        )
        show(trials, repeat, plot, json)


def show(results: Iterable[Outcome | Failure], count: int, plot: Path | None, json: bool) -> None:
    """Print each result as it comes, and draw the last. If any failed, raise at the end."""
    if plot:
        check_plot_path(plot)
    summary = _Summary()
    columns: list[str] = []
    with progress("aligning", count) as advance:
        for index, result in enumerate(results):
            record = result.as_record(timed=True)
            if isinstance(result, Failure):
                record["error"] = str(result.error)
            if json:
                print_json(record)
            elif count == 1 and isinstance(result, Outcome):
                print(description(result))
            else:
                columns = columns or [key for key in _COLUMNS if _is_column(key, record)]
                _print_row(index, record, columns)
            summary.add(result, record)
            advance(1)
    if count > 1 and not json:
        print(summary.means())
    for text, times in summary.warnings.items():
        if times > 1:
            warn(f"in {times} of {summary.trials} alignments: {text}")
    if plot and summary.last_outcome:
        save_figure(outcome_figure(summary.last_outcome), plot)
    elif plot:
        warn(f"{plot} is not drawn, since no alignment gave a result.")
    if summary.failures:
        stopped = f", and {count - summary.trials} were not tried" * (summary.trials < count)
        raise RunError(
            f"{summary.failures} of {summary.trials} alignments failed{stopped}. "
            f"The last: {summary.last_error}"
        )


def _trials(
    bench: Bench, repeat: int, align: Callable[[], Outcome], is_scored: bool
) -> Iterator[Outcome | Failure]:
    """Go on past a failed trial, unless a device or the other station stays away."""
    faults_in_a_row = 0
    for _ in bench.trials(repeat):
        began_s = time.perf_counter()
        result: Outcome | Failure
        try:
            result = align()
        except RunError as error:
            if repeat == 1:
                raise
            truth = bench.emulation.true_angles() if bench.emulation else None
            result = Failure(error, time.perf_counter() - began_s, truth, is_scored)
        yield result
        is_fault = isinstance(result, Failure) and isinstance(result.error, DeviceError | LinkError)
        faults_in_a_row = faults_in_a_row + 1 if is_fault else 0
        if faults_in_a_row == _MOST_FAULTS_IN_A_ROW:
            return


class _Summary:
    """What is said after the last trial. A warning or an error is shown when it is first seen."""

    def __init__(self) -> None:
        self.trials = self.failures = 0
        self.warnings: Counter[str] = Counter()
        self.last_outcome: Outcome | None = None
        self.last_error: RunError | None = None
        self._totals: defaultdict[str, float] = defaultdict(float)
        self._counts: Counter[str] = Counter()

    def add(self, result: Outcome | Failure, record: dict[str, Any]) -> None:
        if isinstance(result, Outcome):
            self.last_outcome = result
        else:
            if type(result.error) is not type(self.last_error):
                warn(f"alignment {self.trials} failed: {result.error}")
            self.failures, self.last_error = self.failures + 1, result.error
        self.trials += 1
        for text in record["warnings"]:
            warn_once(text)
            self.warnings[text] += 1
        for key in _AVERAGED:
            if record.get(key) is not None:
                self._totals[key] += record[key]
                self._counts[key] += 1

    def means(self) -> str:
        """Each is over the trials that have the figure. A failed one has a gain of 0."""
        keys = [key for key in _AVERAGED if self._counts[key]]
        return "mean " + ", ".join(f"{k} {self._totals[k] / self._counts[k]:.3f}" for k in keys)


def _is_column(key: str, record: dict[str, Any]) -> bool:
    return key in record or f"true_{key}" in record


def _print_row(index: int, record: dict[str, Any], keys: list[str]) -> None:
    if index == 0:
        print("    #  " + "  ".join(key.rjust(5) for key in keys))
    cells = (_cell(record.get(key), _COLUMNS[key]) for key in keys)
    row = "  ".join(cell.rjust(max(5, len(key))) for key, cell in zip(keys, cells, strict=True))
    print(f"{index:5}  {row}{'  failed' * ('error' in record)}", flush=True)


def _cell(value: Any, style: str) -> str:
    return format(value, style) if is_known(value) else "-"
