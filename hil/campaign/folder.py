"""A run's folder: its files, its lock, and the check that a campaign still matches it."""

import json
import logging
import platform
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from hil.campaign.definition import Campaign, Point, as_written
from hil.campaign.journal import read_journal
from hil.campaign.old_rates import OldRates
from hil.campaign.results import Results
from hil.campaign.trial_table import write_trial_table
from hil.errors import InputError, RunError
from hil.files.settings import validated
from hil.files.text import read_text, write_atomically

FORMAT_VERSION = 3
"""Version 2 added distributions, paired runs, and outages as results. In version 3 a bench's
`rate_bps_hz` is that of the SNR in the band."""
MANIFEST = "run.json"
RESULTS = "results.jsonl"
EVENTS = "events.jsonl"
STATUS = "status.json"
SUMMARY = "summary.csv"
DIFFERENCES = "differences.csv"
TRIALS = "trials.csv"

_MAX_MANIFEST_BYTES = 2**27
_MAX_DIFFERENCES_SHOWN = 10
_DEFAULTS_OF_FORMAT_1 = {"frame.max_offset_hz": 600e3, "frame.reference_backoff_db": 30.0}
"""Those that are now otherwise on some benches."""
_PACKAGES = ("beamhil", "numpy", "scipy", "pydantic", "pyadi-iio", "pyzmq")


class Manifest(BaseModel):
    """All that decides a run's results. Its version covers every file in the folder."""

    format: Literal["beamhil-run"] = "beamhil-run"
    version: int = FORMAT_VERSION
    campaign: Campaign
    settings: dict[str, Any]
    """What holds wherever a point does not say otherwise."""
    kept_defaults: dict[str, Any] = Field(default_factory=dict)
    """Those that the run began under, and goes on with, though beamhil's have changed."""
    inputs: dict[str, str]
    """The SHA-256 of each file that the run reads, under its name as written."""
    versions: dict[str, str]
    points: dict[str, dict[str, Any]]
    """The options behind each key in the results."""

    def differences(self, new: "Manifest") -> Iterator[str]:
        """Yield what keeps `new` from extending this run."""
        old_terms, new_terms = self._terms(), new._terms()
        # Terms on one side only came with new points, or with a newer version's settings.
        for name in old_terms:
            if name in new_terms and old_terms[name] != new_terms[name]:
                yield f"{name} was {old_terms[name]} and is now {new_terms[name]}"
        if new.campaign.trials < self.campaign.trials:
            yield f"trials was {self.campaign.trials} and is now fewer, {new.campaign.trials}"
        before, now = self.campaign.fixed, new.campaign.fixed
        changed = [n for n in before | now if before.get(n) != now.get(n)]
        lost = [Point(options) for key, options in self.points.items() if key not in new.points]
        for name in changed if lost else ():
            was, becomes = before.get(name, "unset"), now.get(name, "unset")
            yield f"fixed.{name} was {was} and is now {becomes}"
        for point in lost:
            yield f"the point {point.describe()} is gone"

    def _terms(self) -> dict[str, Any]:
        return {
            "seed": self.campaign.seed,
            "measure": self.campaign.measure,
            "paired": as_written(self.campaign.paired),
            "the run": "on a bench" if self.campaign.on_bench else "simulated",
            "beamhil": self.versions.get("beamhil"),
            # A site's limits can refuse a run, but never change a result.
            **{name: v for name, v in self.settings.items() if not name.startswith("limits.")},
            **{f"the content of {name}": sha[:12] for name, sha in self.inputs.items() if sha},
        }


@dataclass(frozen=True)
class RunFolder:
    path: Path

    def manifest(self) -> Manifest:
        file = self.path / MANIFEST
        if not file.is_file():
            raise InputError(f"{self.path} holds no run; give the folder that `hil run` wrote.")
        try:
            data = json.loads(read_text(file, _MAX_MANIFEST_BYTES))
        except json.JSONDecodeError as error:
            raise InputError(f"{file} is damaged ({error}); restore it from a copy.") from None
        found = data.get("version", FORMAT_VERSION) if isinstance(data, dict) else FORMAT_VERSION
        if found not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{file} has format version {found!r}, and this beamhil reads up to "
                f"{FORMAT_VERSION}. Use the beamhil that wrote it, or a newer one."
            )
        return validated(Manifest, data, f"{file}, of format version {found}")

    def kept_defaults(self) -> dict[str, Any]:
        if not (self.path / MANIFEST).is_file() or not self._has_results():
            return {}
        stored = self.manifest()
        if stored.version > 1:
            return stored.kept_defaults
        return {n: v for n, v in _DEFAULTS_OF_FORMAT_1.items() if stored.settings.get(n) == v}

    def results(self) -> Results:
        return Results(read_journal(self.path / RESULTS), self.old_rates())

    def old_rates(self) -> OldRates:
        if not (self.path / MANIFEST).is_file() or not self._has_results():
            return OldRates()
        stored = self.manifest()
        return OldRates(stored.points, stored.settings)

    def write_trial_table(self, campaign: Campaign) -> None:
        write_trial_table(self.path / TRIALS, self.path / RESULTS, campaign, self.old_rates())

    def events(self) -> Iterator[dict[str, Any]]:
        return read_journal(self.path / EVENTS)

    def check_fits(self, new: Manifest) -> None:
        """Refuse a folder that holds another campaign, or files that the run would replace."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file; give a folder for the run.")
        if not (self.path / MANIFEST).exists():
            for name in (RESULTS, EVENTS, STATUS, SUMMARY, DIFFERENCES, TRIALS):
                if (self.path / name).exists():
                    raise InputError(f"{self.path} holds {name} but no run; give another folder.")
            return
        # A run that measured nothing, as when a URI was mistyped, has nothing to protect.
        if not self._has_results():
            return
        stored = self.manifest()
        if differences := list(stored.differences(new)):
            shown = "".join(f"\n  {line}" for line in differences[:_MAX_DIFFERENCES_SHOWN])
            more = "\n  ..." if len(differences) > _MAX_DIFFERENCES_SHOWN else ""
            raise InputError(
                f"{self.path} holds a different run:{shown}{more}\n"
                "Only points and trials can be added. Undo the change, or give another folder."
            )
        for name in new.inputs.keys() & {name for name, sha in stored.inputs.items() if not sha}:
            _warn_of_no_hash(self.path, name)

    def write_json(self, name: str, content: Mapping[str, Any]) -> None:
        write_atomically(self.path / name, json.dumps(content, indent=2) + "\n")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make the folder and keep other runners out. The lock dies with its process."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            file = (self.path / ".lock").open("ab")
        except OSError as error:
            raise InputError(
                f"cannot use the folder {self.path}: {error.strerror}. Choose another place."
            ) from None
        with file:
            try:
                _lock(file.fileno())
            except (BlockingIOError, PermissionError):
                raise RunError(
                    f"another runner is working in {self.path}. Wait for it, or stop it first."
                ) from None
            yield

    def _has_results(self) -> bool:
        return next(read_journal(self.path / RESULTS), None) is not None


def versions() -> dict[str, str]:
    system = {"python": platform.python_version(), "platform": platform.platform()}
    return {name: version(name) for name in _PACKAGES} | system


@cache
def _warn_of_no_hash(folder: Path, name: str) -> None:
    logging.getLogger("hil.files").warning(
        "%s holds no hash of %s, so its trials may be of other code. If you have edited that "
        "since, give another folder.",
        folder,
        name,
    )


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
