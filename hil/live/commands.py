"""What the page can ask for. Each command is a JSON object, told apart by its `action`."""

import time
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, TypeAdapter, ValidationError

from hil.errors import InputError
from hil.events import announce
from hil.limits import MAX_TRIALS
from hil.live.knobs import Knobs
from hil.recording.recorder import Recorder
from hil.station.bench import Bench
from hil.station.pointing import levels

if TYPE_CHECKING:
    from hil.live.desk import Desk

_MODEM_BITS = 100_000  # about one block, so that the constellation keeps moving
_LEVEL_REST_S = 0.04  # nobody reads a meter faster


class _Command(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    async def carry_out(self, desk: "Desk") -> None:
        raise NotImplementedError


class _Run(_Command):
    """One that goes on air."""

    action: str
    record: str | None = None
    """The name of a recording of it."""
    _desk: "Desk" = PrivateAttr()

    @property
    def name(self) -> str:
        return self.action

    async def carry_out(self, desk: "Desk") -> None:
        self._desk = desk
        if self.record is not None:
            desk.folder.check(self.record)
        desk.operator.start(self)

    def steps(self, bench: Bench, knobs: Knobs) -> Generator[Any, None, None]:
        if self.record is None:
            yield from self._steps(bench, knobs)
            return
        saving = self._desk.folder.saving(self.record, ".sigmf-meta")
        with saving as path, Recorder(bench, path) as recorder:
            for result in self._steps(bench, knobs):
                recorder.raise_failure()
                yield result

    def _steps(self, bench: Bench, knobs: Knobs) -> Iterator[Any]:
        raise NotImplementedError


class _ByMethod(_Run):
    method: str | None = None

    @property
    def name(self) -> str:
        return f"{self.action} by {self.method}" if self.method else self.action

    async def carry_out(self, desk: "Desk") -> None:
        """The page chooses among the methods on offer, and can name no code of its own."""
        offered = desk.methods[self.action]
        if self.method is not None and self.method not in offered:
            raise InputError(
                f"there is no method {self.method!r}; choose from {', '.join(offered)}, or start "
                "`hil live` with --method file.py:name."
            )
        await super().carry_out(desk)


class Align(_ByMethod):
    action: Literal["align"]

    def _steps(self, bench: Bench, knobs: Knobs) -> Iterator[Any]:
        yield bench.align(self.method)


class Follow(_ByMethod):
    action: Literal["track"]

    def _steps(self, bench: Bench, knobs: Knobs) -> Iterator[Any]:
        track = bench.track(MAX_TRIALS, self.method)
        return (track for _ in track)


class Measure(_Run):
    action: Literal["measure"]

    def _steps(self, bench: Bench, knobs: Knobs) -> Iterator[Any]:
        measured = bench.measure()
        with bench.announcing():
            announce("channel", measured)
        yield measured


class Modem(_Run):
    action: Literal["modem"]
    modulation: str | None = None
    streams: int | None = None

    def _steps(self, bench: Bench, knobs: Knobs) -> Iterator[Any]:
        while True:
            yield bench.modem(self.modulation, self.streams, _MODEM_BITS)


class Steer(_Run):
    action: Literal["steer"]

    def _steps(self, bench: Bench, knobs: Knobs) -> Iterator[Any]:
        for level in levels(bench, knobs.aim):
            yield level
            time.sleep(_LEVEL_REST_S)


class Stop(_Command):
    action: Literal["stop"]

    async def carry_out(self, desk: "Desk") -> None:
        await desk.stop()


class Turn(_Command):
    action: Literal["set"]
    knob: str
    value: bool | float

    async def carry_out(self, desk: "Desk") -> None:
        desk.knobs.turn(self.knob, self.value)
        desk.operator.wake()


class Save(_Command):
    action: Literal["save"]
    name: str

    async def carry_out(self, desk: "Desk") -> None:
        await desk.aside(desk.save_measurement, self.name)


_Any = Align | Follow | Measure | Modem | Steer | Stop | Turn | Save
_PARSER: TypeAdapter[_Any] = TypeAdapter(Annotated[_Any, Field(discriminator="action")])


def parse_command(body: bytes) -> _Command:
    try:
        return _PARSER.validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        where = " ".join(map(str, first["loc"][:2])) or "the command"
        raise InputError(f"{where}: {first['msg']}.") from None
