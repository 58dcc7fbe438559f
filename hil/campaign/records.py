"""A line of results.jsonl. All that it holds adds up exactly, in any order."""

from base64 import b64decode, b64encode
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field, model_validator

from hil.campaign.distributions import EDGES, binned
from hil.simulation.tally import Sums, in_units

STRANDS = 251
"""A prime, so that the places of a path file, which come round in a loop, spread over them all."""
KEPT_TRIALS = 100_000
"""Of each simulated point. Later trials leave only their sums, so a run of 10**9 stays small."""
BY_STEP = "by_step"
"""In the result of a track: a list for each of some figures, beside one of the `step`s."""
COMPARED = (
    *("outage_rate", "recovery_steps"),
    *("gain", "rate_bps_hz", "miss_rate", "soundings", "angle_error_deg", "measured_gain"),
    *(
        "link_snr_db",
        "inband_snr_db",
        "throughput_bps",
        "ber",
        "listened_s",
        "beam_changes",
        "loss_db",
        "top1",
    ),
)


class Record(BaseModel):
    """One trial on a bench, or a stretch of simulated trials."""

    point: str
    trial: int = Field(ge=0)
    """The number of the first."""
    trials: int = Field(ge=1)
    sums: dict[str, Sums]
    counts: dict[str, list[int]] | None = None
    """Over the bins of `distributions.EDGES`. A single trial needs none."""
    strands: dict[str, list[int]] | None = None
    """In a paired run, entry k sums this record's trials k, k + `STRANDS` and so on."""
    result: dict[str, Any] | None = None
    """On a bench, everything that the trial gave."""
    values: dict[str, str] | None = None
    """In the simulator, each trial's figures, as little-endian float32 in base64."""

    @classmethod
    def of(
        cls,
        point: str,
        numbers: range,
        figures: Mapping[str, ArrayLike],
        *,
        paired: bool,
        result: dict[str, Any] | None = None,
    ) -> Self:
        """Sum up `figures`, which have a value for each trial in `numbers`."""
        counts = {name: binned(name, figures[name]).tolist() for name in EDGES if name in figures}
        compared = [name for name in COMPARED if paired and name in figures]
        is_kept = result is None and numbers.start < KEPT_TRIALS
        return cls(
            point=point,
            trial=numbers.start,
            trials=len(numbers),
            sums={name: Sums.of(values) for name, values in figures.items()},
            counts=counts if counts and len(numbers) > 1 else None,
            strands={name: _strand_sums(figures[name]) for name in compared} or None,
            result=result,
            values={name: _packed(each) for name, each in figures.items()} if is_kept else None,
        )

    def each_trial(self) -> dict[str, list[float]]:
        packed = (self.values or {}).items()
        return {name: np.frombuffer(b64decode(text), "<f4").tolist() for name, text in packed}

    @model_validator(mode="after")
    def _whole(self) -> Self:
        counts, strands = (self.counts or {}).items(), (self.strands or {}).items()
        if any(len(bins) != len(EDGES.get(name, ())) for name, bins in counts) or any(
            name not in self.sums or len(sums) != min(self.trials, STRANDS)
            for name, sums in strands
        ):
            raise ValueError("the record is damaged")
        if any(len(b64decode(text)) != 4 * self.trials for text in (self.values or {}).values()):
            raise ValueError("the record is damaged")
        return self


def _packed(values: ArrayLike) -> str:
    return b64encode(np.asarray(values, "<f4").tobytes()).decode()


def _strand_sums(values: ArrayLike) -> list[int]:
    if np.size(values) == 1:  # of any size, as a throughput may be
        return [Sums.of(values).total]
    units = in_units(np.ravel(values))
    padded = np.pad(units, (0, -len(units) % STRANDS))
    sums: list[int] = padded.reshape(-1, STRANDS).sum(axis=0)[: len(units)].tolist()
    return sums
