"""A campaign as its file gives it, and the points that it expands to."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from hil.errors import InputError
from hil.limits import MAX_CAMPAIGN_POINTS, MAX_SEED, MAX_TRIALS
from hil_drivers.settings import Section

LABEL = "label"
"""The option that only names a point."""
BENCH = "bench"
"""The option that gives a point another bench than the campaign's."""
METHOD_OPTIONS = "method_options"
"""The table of a method's own options. A point holds each as `method_options.KEY`."""

_COMMON_OPTIONS = (
    *("antennas", "channel", "elements", "epsilon", "method", METHOD_OPTIONS),
    *("rule", "snr_db", "soundings"),
)
_RANGE_KEYS = {"start", "stop", "step"}
_Inches = Annotated[float, Field(ge=1, le=40)]


@dataclass(frozen=True)
class Point:
    """One combination of options."""

    options: dict[str, Any]

    @cached_property
    def key(self) -> str:
        """Names the point by its options, so that adding other points leaves it alone."""
        return _digest(json.dumps(self.options, sort_keys=True))

    def seed(self, root_seed: int, *trial: int) -> int:
        """Return 53 bits, which survive any reader of JSON."""
        return int(_digest(" ".join(map(str, (root_seed, self.key, *trial)))), 16) >> 11

    def split(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the options of the trial, less the label, and those of its method."""
        prefix = f"{METHOD_OPTIONS}."
        own = {n: v for n, v in self.options.items() if n.startswith(prefix)}
        rest = {n: v for n, v in self.options.items() if n not in own and n != LABEL}
        return rest, {name.removeprefix(prefix): value for name, value in own.items()}

    def name(self, by: Sequence[str]) -> str:
        """Return what a reader calls this point among those that differ in the options `by`."""
        shown = [LABEL] if LABEL in by and LABEL in self.options else by
        return named(self.options, shown) or "the defaults"

    def describe(self) -> str:
        pairs = (f"{name} = {as_written(value)}" for name, value in self.options.items())
        return ", ".join(pairs) or "the defaults"


class PlotSettings(Section):
    """How the report draws; it chooses whatever is left out."""

    x: str | None = None
    """The swept option along the horizontal axis."""
    panels: str | None = None
    """The swept option whose values each get a panel."""
    figures: list[str] | None = None
    size_in: tuple[_Inches, _Inches] | None = None
    """The width and the height of each figure, such as [3.5, 2.8] for one column of a paper."""
    font: str | None = None
    """The name of an installed font, or serif or sans-serif."""
    font_pt: float | None = Field(default=None, ge=4, le=40)
    formats: tuple[Literal["png", "pdf", "svg"], ...] = ("pdf",)
    """Of the files beside each PNG."""


class Campaign(Section):
    """Every case is run at every combination of the swept values."""

    version: Literal[1] = 1
    name: str = ""
    seed: int = Field(0, ge=0, le=MAX_SEED, strict=True)
    trials: int = Field(ge=1, le=MAX_TRIALS, strict=True)
    """At each point."""
    bench: str | None = None
    """A profile or a bench file. Without it, the campaign runs in the simulator."""
    measure: Literal["alignment", "pattern", "modem", "track", "appendix-a", "appendix-b"] = (
        "alignment"
    )
    paired: bool = False
    """Give trial n of every point the same channel, and report the differences between points."""
    retries: int = Field(2, ge=0, le=100)
    """How often a trial is tried again after a bench fault."""
    patience_s: float = Field(3600.0, ge=0)
    """How long to wait for a bench that has gone away."""
    fixed: dict[str, Any] = Field(default_factory=dict)
    sweep: dict[str, list[Any]] = Field(default_factory=dict)
    cases: list[dict[str, Any]] = Field(default_factory=list)
    plot: PlotSettings = PlotSettings()

    @model_validator(mode="before")
    @classmethod
    def _options_in_their_tables(cls, data: Any) -> Any:
        for name in _COMMON_OPTIONS:
            if isinstance(data, Mapping) and name in data:
                raise ValueError(f"{name} is an option of a point; put it under [fixed] or [sweep]")
        return data

    @model_validator(mode="before")
    @classmethod
    def _score_at_every_point(cls, data: Any) -> Any:
        """`score = true` at the top is short for the same under [fixed]."""
        if not isinstance(data, Mapping) or "score" not in data:
            return data
        rest = {name: value for name, value in data.items() if name != "score"}
        if data["score"] is False or not isinstance(fixed := rest.get("fixed", {}), Mapping):
            return rest
        return rest | {"fixed": {"score": data["score"], **fixed}}

    @field_validator("trials", "seed", "bench", "fixed", "cases", mode="before")
    @classmethod
    def _in_plain_form(cls, value: Any) -> Any:
        value = _plain(value)
        if isinstance(value, list):
            return [dict(flattened(case)) if isinstance(case, dict) else case for case in value]
        return dict(flattened(value)) if isinstance(value, dict) else value

    @field_validator("sweep", mode="before")
    @classmethod
    def _as_lists(cls, sweep: Any) -> Any:
        if not isinstance(sweep, Mapping):
            return sweep
        return {name: _swept_values(name, values) for name, values in flattened(_plain(sweep))}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = math.prod(map(len, self.sweep.values())) * max(len(self.cases), 1)
        if count > MAX_CAMPAIGN_POINTS:
            raise ValueError(
                f"it has {count:,} points and the limit is {MAX_CAMPAIGN_POINTS:,}; "
                "sweep fewer values, or split the campaign"
            )
        for name in itertools.chain(self.fixed, *self.cases):
            if name in self.sweep:
                raise ValueError(f"{name} is both swept and set; keep one of the two")
        needs_bench = self.measure in ("pattern", "modem", "track")
        if self.measure != "alignment" and needs_bench != self.on_bench:
            remedy = (
                "leave out bench" if self.on_bench else 'add bench = "emulated" or a bench file'
            )
            raise ValueError(f"to measure {self.measure}, {remedy}")
        for name in filter(None, (self.plot.x, self.plot.panels)):
            if name not in self.columns:
                raise ValueError(
                    f"plot names {name}, which does not vary; sweep it or leave it out"
                )
        return self

    @property
    def on_bench(self) -> bool:
        return self.bench is not None or BENCH in (*self.fixed, *self.columns)

    @property
    def columns(self) -> list[str]:
        """The options that vary, those of the cases first."""
        return list(dict.fromkeys(itertools.chain(*self.cases, self.sweep)))

    def seed_of(self, point: Point, *trial: int) -> int:
        return (Point({}) if self.paired else point).seed(self.seed, *trial)

    def points(self) -> list[Point]:
        """Return the points in the order of the summary: the last swept option varies fastest."""
        points: dict[str, Point] = {}
        for case, *values in itertools.product(self.cases or [{}], *self.sweep.values()):
            point = Point(self.fixed | case | dict(zip(self.sweep, values, strict=True)))
            if points.setdefault(point.key, point) is not point:
                raise InputError(f"the point {point.describe()} occurs twice; remove one.")
        return list(points.values())


def named(options: Mapping[str, Any], names: Sequence[str | None]) -> str:
    """Write some options as in a legend: text speaks for itself, and a number needs its name."""
    shown = [(name, options[name]) for name in names if name and options.get(name) is not None]
    return ", ".join(
        value if isinstance(value, str) else f"{name} = {as_written(value)}"
        for name, value in shown
    )


def as_written(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    """Return the one JSON form of a value: 5, 5.0 and NumPy's 5 are the same point."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    match value:
        case Mapping():
            return {str(name): _plain(item) for name, item in value.items()}
        case range() if len(value) > MAX_CAMPAIGN_POINTS:
            raise ValueError(f"{value} has more than {MAX_CAMPAIGN_POINTS:,} values")
        case list() | tuple() | range():
            return [_plain(item) for item in value]
        case float() if not math.isfinite(value):
            raise ValueError(f"{value} is not a finite number")
        case float():
            return int(value) if value.is_integer() else value
        case None | int() | str():
            return value
        case PurePath():
            return value.as_posix()
    raise ValueError(f"{value} is not a number or text; put it in quotes")


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield nested settings under dotted names. A range counts as one value."""
    for name, value in table.items():
        if isinstance(value, Mapping) and (
            name == METHOD_OPTIONS or (value and not _RANGE_KEYS & value.keys())
        ):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _swept_values(name: str, values: Any) -> list[Any]:
    if not isinstance(values, dict):
        if values == []:
            raise ValueError(f"{name} has no values; give at least one")
        return values if isinstance(values, list) else [values]
    if values.keys() != _RANGE_KEYS or not all(type(v) in (int, float) for v in values.values()):
        raise ValueError(f"write the range of {name} as {{start = -60, stop = 60, step = 2}}")
    start, stop, step = values["start"], values["stop"], values["step"]
    steps = (stop - start) / step if step else -1
    if not 0 <= steps < MAX_CAMPAIGN_POINTS:
        raise ValueError(
            f"the step of {name} must reach stop from start in under {MAX_CAMPAIGN_POINTS:,} steps"
        )
    # Rounding makes the third step of 0.1 the same point as a listed 0.3.
    digits = 9 - math.floor(math.log10(abs(step)))
    return [_plain(round(start + n * step, digits)) for n in range(int(steps + 1e-9) + 1)]
