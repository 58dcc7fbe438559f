"""Run the receiver on a recording. It is the live receiver, with a file in place of the air."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hil.alignment import METHODS, SWEEP_METHODS, Estimate, Search, Strategy
from hil.alignment.estimators import judge
from hil.alignment.observation import Observation
from hil.alignment.registry import MethodLike, find_method
from hil.alignment.strategies.sweep import ESTIMATORS
from hil.beams import Angles
from hil.core.procedure import Procedure, Starter
from hil.core.sounder import Conditions, Measurement
from hil.errors import InputError
from hil.files.settings import validated
from hil.files.sigmf import Stream, open_streams
from hil.measuring.snapshot import Snapshot
from hil.modem.result import ModemResult
from hil.ndarrays import Complex
from hil.recording import format as keys
from hil.recording.air import Captures, RecordedAir, ReplayingSounder
from hil.recording.archive import ArchivedSounder
from hil.recording.tracks import Retracking
from hil.settings.bench import BenchSettings
from hil.station.aligning import Aligning, Sounding
from hil.station.jobs import Job, perform
from hil.station.link_state import Memory
from hil.station.measure import Measuring
from hil.station.outcome import MeasuredScore, Outcome, Truth
from hil.station.sending import Modem, Sending
from hil.station.steering import Steering
from hil.station.track_step import Stepping

Result = TypeVar("Result")
Decide = Callable[[Observation, float], Estimate]
_COSTS = {"listened_s", "beam_changes", "elapsed_s"}

log = logging.getLogger(__name__)


class Recording:
    """The jobs in a SigMF recording, archive or collection. Samples stay on disk.

    A collection may hold whole recordings, or the two channels of one as a stream each.
    """

    def __init__(self, path: str | Path) -> None:
        streams = open_streams(path)
        split = len(streams) == 2 and all(map(_is_half, streams))
        groups = [streams] if split else [[stream] for stream in streams]
        self._takes = [_Take(group, str(path)) for group in groups]

    def __len__(self) -> int:
        return sum(len(take.alignments) for take in self._takes)

    def replay(self, method: MethodLike | None = None) -> Iterator[Outcome]:
        """Yield each alignment again, by the recorded method or any that decides from a sweep.

        A user's method runs only if it is given here. Otherwise `soft` decides from its soundings.
        """
        for take in self._takes:
            for alignment in take.alignments:
                yield take.replay(alignment, method)

    def sounded(self) -> Iterator[Measurement]:
        """Yield again what each call of `bench.sound` measured."""
        for take in self._takes:
            for stored in take.jobs_of("sound"):
                (codes,) = stored.rounds
                yield take.perform(stored, Sounding(take.beams_of(codes), stored.options["dwell"]))

    def links(self) -> Iterator[ModemResult]:
        """Yield each run of the modem again, demodulated from its samples."""
        return self._rerun(Modem.kind, Modem.from_record)

    def received(self) -> Iterator[Complex]:
        """Yield again what each call of `bench.send` returned."""
        return self._rerun(Sending.kind, Sending.from_record)

    def snapshots(self) -> Iterator[Snapshot]:
        """Yield each measurement of the channel again, that of a score too."""
        return self._rerun(Measuring.kind, lambda options: Measuring(**options))

    def tracked(self, method: MethodLike | None = None) -> Iterator[Outcome]:
        """Yield each step of a track that had a transmitter, and any retry, decided again.

        A user's tracker has to be given as `method`.
        """
        return self._rerun(Stepping.kind, Retracking(method))

    def _rerun(
        self, kind: str, job_of: Callable[[dict[str, Any]], Job[Result]]
    ) -> Iterator[Result]:
        """Run each stored job of a kind again, as `job_of` makes it from its stored options."""
        for take in self._takes:
            for stored in take.jobs_of(kind):
                try:
                    job = job_of(stored.options)
                except (KeyError, TypeError, ValueError) as error:
                    raise InputError(
                        f"the options of a recorded {kind} job are damaged ({error!r}). Restore "
                        "the recording's .sigmf-meta from a copy."
                    ) from None
                yield take.perform(stored, job)


def replay(path: str | Path, method: MethodLike | None = None) -> Iterator[Outcome]:
    """Yield the outcome of each alignment in a recording; see `Recording`."""
    return Recording(path).replay(method)


class _Take:
    """One bench's run: two channels, in one stream or two."""

    def __init__(self, streams: list[Stream], source: str) -> None:
        self._streams, self._source = streams, source
        described = (s.meta for s in streams if keys.SETTINGS_KEY in s.meta["global"])
        meta = next(described, streams[0].meta)
        channels = sum(stream.channels for stream in streams)
        _check_is_sounding(meta, channels, source)
        header = meta["global"]
        self._segments = meta["captures"]
        self._settings = validated(BenchSettings, header[keys.SETTINGS_KEY], source)
        if channels != (chains := self._settings.capabilities.receive_chains):
            raise InputError(
                f"{source} has {channels} channels, and its bench {chains}. Give all its streams."
            )
        array = validated(keys.StoredArray, header[keys.ARRAY_KEY], source)
        self._fit = array.fit(self._settings)
        self._steering = Steering(self._settings, self._fit)
        self._jobs = header.get(keys.JOBS_KEY)
        self._is_archived = _version_of(header) != keys.EXTENSION["version"]
        """Another receiver than this release's recorded it."""
        self.alignments = [
            validated(keys.StoredAlignment, stored, source)
            for stored in header.get(keys.ALIGNMENTS_KEY) or []
        ]

    def jobs_of(self, kind: str) -> list[keys.StoredJob]:
        jobs = (validated(keys.StoredJob, stored, self._source) for stored in self._jobs or [])
        return [stored for stored in jobs if stored.job == kind]

    def beams_of(self, codes: Any) -> Complex:
        return self._steering.beamformer.beams_of(np.array(codes))

    def perform(self, stored: keys.StoredCaptures, job: Job[Result]) -> Result:
        memory = validated(_StoredMemory, {"memory": stored.memory}, self._source).memory
        air = RecordedAir(self._captures(stored), memory)
        return perform(air, self._settings, self._fit, job, stored.resume, ReplayingSounder)

    def replay(self, stored: keys.StoredAlignment, method: MethodLike | None) -> Outcome:
        result = validated(keys.StoredResult, stored.result, self._source)
        checks = list(map(self.beams_of, stored.checks))
        aligning = Aligning(self._starter(stored, result, method), recorded=checks)
        if self._is_archived:
            parts = self._captures(stored), self._settings, self._steering, stored, result
            outcome = aligning(ArchivedSounder(*parts))
        else:
            outcome = self.perform(stored, aligning)
        # Captures that were thrown away are in no recording, but were paid for.
        outcome = replace(outcome, **result.model_dump(include=_COSTS, exclude_none=True))
        if not outcome.link:  # the scores are then of another beam
            return outcome
        keyed = {"truth": "gain", "score": "measured_gain"}.items()
        given = {name: stored.result for name, key in keyed if key in stored.result}
        return replace(outcome, **dict(validated(_StoredScores, given, self._source)))

    def _captures(self, stored: keys.StoredCaptures) -> Captures:
        segments = self._segments[stored.first_capture : stored.first_capture + stored.captures]
        return Captures(self._streams, segments, self._source)

    def _procedure(self, stored: keys.StoredProcedure, method: MethodLike | None) -> Procedure:
        if method is None and stored.method not in METHODS:
            log.warning(
                "%s was sounded by %s, whose code a replay does not load, so soft decides from its "
                "soundings. To run that code again, give it as --method.",
                self._source,
                stored.method,
            )
            method = "soft"
        found = find_method(method or stored.method)
        if (found.name == stored.method or found.plugin) and not found.options:
            found = found.with_options(stored.method_options)
        return Procedure(
            found, **stored.model_dump(exclude={"method", "method_options", "gathers"})
        )

    def _starter(
        self, stored: keys.StoredAlignment, result: keys.StoredResult, method: MethodLike | None
    ) -> Starter:
        procedure, recorded = self._procedure(stored.procedure, method), stored.procedure.method
        name, gathers = procedure.found.name, stored.procedure.gathers
        searches = [list(map(self.beams_of, rounds)) for rounds in stored.searches]
        retraced = partial(_Retracing, searches, procedure.gathers if gathers is None else gathers)
        if self._is_archived and name == recorded and name in METHODS:
            return retraced(partial(self._as_stored, stored.result, result))
        if name in SWEEP_METHODS:
            return retraced(ESTIMATORS[name])
        if name == recorded or (procedure.found.plugin and recorded not in METHODS):
            return procedure
        raise InputError(
            f"{name} chooses its own beams, and {self._source} was sounded by {recorded}. "
            f"Choose from {', '.join(SWEEP_METHODS)}."
        )

    def _as_stored(
        self, record: dict[str, Any], result: keys.StoredResult, seen: Observation, bits: float
    ) -> Estimate:
        """The method that decided was that of another release, so its decision is kept."""
        fitted = judge(seen, self.beams_of(result.phase_codes + result.rx_phase_codes), bits)
        angles = {key: record[key] for key in Angles._fields if record.get(key) is not None}
        tx_pol, rx_pol = (np.array(pol) @ [1, 1j] for pol in (result.tx_pol, result.rx_pol))
        return replace(fitted, tx_pol=tx_pol, rx_pol=rx_pol, **angles)


class _StoredScores(keys.Stored):
    truth: Truth | None = None
    score: MeasuredScore | None = None


class _StoredMemory(keys.Stored):
    memory: Memory


class _Retracing:
    """Starts searches that ask for the recorded beams, whoever chose them."""

    def __init__(self, searches: list[list[Complex]], gathers: bool, decide: Decide) -> None:
        self._searches, self.gathers, self._decide = searches, gathers, decide

    def start(self, conditions: Conditions) -> Strategy:
        rounds = self._searches.pop(0) if len(self._searches) > 1 else self._searches[0]
        return _Retraced(Procedure().search(conditions), rounds, self._decide)


class _Retraced(Strategy):
    def __init__(self, search: Search, rounds: list[Complex], decide: Decide) -> None:
        super().__init__(search)
        self._rounds, self._decision = iter(rounds), decide

    def _next_beams(self) -> Complex | None:
        return next(self._rounds, None)

    def _decide(self) -> Estimate:
        return self._decision(self.observed(), self.search.phase_bits)


def _is_half(stream: Stream) -> bool:
    """Tell whether a stream is one channel of two, and not all of a one-chain bench's recording."""
    settings = stream.meta["global"].get(keys.SETTINGS_KEY)
    if stream.channels != 1 or settings is None:
        return stream.channels == 1
    return validated(BenchSettings, settings, "the recording").capabilities.receive_chains == 2


def _check_is_sounding(meta: dict[str, Any], channels: int, source: str) -> None:
    header = meta["global"]
    lists = header.get(keys.ALIGNMENTS_KEY) or header.get(keys.JOBS_KEY), meta.get("captures")
    wanted = {
        f"the frame and bench settings ({keys.SETTINGS_KEY})": keys.SETTINGS_KEY in header,
        f"the array model ({keys.ARRAY_KEY})": keys.ARRAY_KEY in header,
        f"a finished alignment with each slot's beam ({keys.ALIGNMENTS_KEY})": all(
            isinstance(entries, list) and entries for entries in lists
        ),
        f"two receive channels (it has {channels})": channels == 2 or keys.SETTINGS_KEY in header,
    }
    if missing := [what for what, present in wanted.items() if not present]:
        raise InputError(
            f"{source} is not a recording of a sounding. It lacks {'; '.join(missing)}. "
            "`hil align --record` makes one."
        )
    if not (version := _version_of(header)).startswith("1."):
        raise InputError(
            f"{source} uses version {version} of the beamhil extension, and this beamhil "
            f"reads {keys.EXTENSION['version']}. Install a newer one."
        )


def _version_of(header: dict[str, Any]) -> str:
    for extension in header.get("core:extensions") or []:
        match extension:
            case {"name": "beamhil", "version": str(version)}:
                return version
    # A converter may have dropped the declaration.
    return str(keys.EXTENSION["version"]) if keys.JOBS_KEY in header else "1.1.0"
