"""What the stations say to each other. A command is absolute: it never builds on an earlier one."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    Strict,
    model_serializer,
    model_validator,
)

from hil_drivers.settings.devices import MAX_BEAMS, MAX_ELEMENTS

PROTOCOL = 1
MOST_ATTENUATION_DB = 36.0
"""Below this a 12-bit converter has too few steps left."""
_LATER_FIELDS = ("rx_beam", "beacon", "beacon_below", "attenuation_db")

Codes = Annotated[list[Annotated[int, Field(ge=0, lt=MAX_BEAMS)]], Field(max_length=MAX_ELEMENTS)]
Beam = Annotated[list[Codes], Field(min_length=1, max_length=2)]
"""Phase codes, a row for each polarization; or [[index]] of a stored beam."""
ComplexPair = Annotated[tuple[float, float], Strict(False)]
Polarization = Annotated[tuple[ComplexPair, ComplexPair], Strict(False)]
Base64 = Annotated[str, Field(repr=False)]


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)

    @model_serializer(mode="wrap")
    def _without_unused(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """An older transmitter refuses the later fields, so they are sent only when needed."""
        fields: dict[str, Any] = serialize(self)
        return {key: value for key, value in fields.items() if value or key not in _LATER_FIELDS}


class Hello(Message):
    """Open a session. Every alignment starts with one."""

    kind: Literal["hello"] = "hello"
    settings: dict[str, float | str] = Field(max_length=64)
    """The settings on which both ends must agree, by dotted key."""
    attenuation_db: float = Field(default=0.0, ge=0, le=MOST_ATTENUATION_DB)
    """Send everything this much weaker, for a receiver that clips at its lowest gain."""


class Steered(Message):
    """A transmission on one beam."""

    beam: Beam
    rx_beam: Beam | None = None
    """For a second array, at the receiver. It is recorded, and never sent."""


class SoundBeam(Steered):
    """Repeat a sync and one reference signal on one beam."""

    kind: Literal["sound-beam"] = "sound-beam"
    output: Annotated[int, Field(ge=0, le=1)] | None = None
    """Send on this polarization alone, for a board with one switched chain."""
    beacon: bool = False
    """Send the beacon in place of the frame."""
    beacon_below: bool = False
    """Send it below the carrier, because there is interference above."""


class SoundBurst(Message):
    """Repeat a frame that steps through `beams`, with its syncs on `sync_beam`."""

    kind: Literal["sound-burst"] = "sound-burst"
    sync_beam: Beam
    beams: list[Beam] = Field(min_length=1, max_length=MAX_BEAMS)


class Feedback(Steered):
    """Apply the chosen beam and polarization weights, and repeat the data burst."""

    kind: Literal["feedback"] = "feedback"
    tx_pol: Polarization

    @model_validator(mode="after")
    def _adds_no_power(self) -> Self:
        _check_norm("tx_pol", [self.tx_pol])
        return self


class SendBlock(Steered):
    """Repeat a block of the modem, at the power of the data burst."""

    kind: Literal["send-block"] = "send-block"
    modulation: Literal["qpsk", "16qam", "64qam"]
    precoder: list[Polarization] = Field(min_length=1, max_length=2)
    """The weights of each stream."""
    data: Base64

    @model_validator(mode="after")
    def _adds_no_power(self) -> Self:
        _check_norm("precoder", self.precoder)
        return self


class SendSamples(Steered):
    """Repeat a waveform as it is."""

    kind: Literal["send-samples"] = "send-samples"
    data: Base64
    """Little-endian 16-bit I and Q: all of V, then all of H."""


def _check_norm(name: str, streams: list[Polarization]) -> None:
    if not sum(part * part for each in streams for weight in each for part in weight) <= 1.000001:
        raise ValueError(f"{name} must have a norm of at most 1")


class Mute(Message):
    """Take RF off the air; the beam stays latched."""

    kind: Literal["mute"] = "mute"


class Goodbye(Message):
    """Power down, and leave the transmitter free for another receiver."""

    kind: Literal["goodbye"] = "goodbye"


Transmission = SoundBeam | SoundBurst | Feedback | SendBlock | SendSamples
Command = Hello | Transmission | Mute | Goodbye


class Request(Message):
    protocol: int = PROTOCOL
    run: str = Field(min_length=1, max_length=64)
    """Names one receiver for as long as it lives."""
    sequence: int = Field(ge=1, lt=2**63)
    """Goes up by one with each command, and stays the same on a retry."""
    command: Command = Field(discriminator="kind")


Status = Literal["done", "malformed", "protocol", "refused", "busy", "no-session", "device"]


class Reply(Message):
    protocol: int = PROTOCOL
    sequence: int = 0
    """Of the request; 0 if it could not be read."""
    status: Status = "done"
    reason: str = ""
    retry_after_s: float = Field(default=0.0, ge=0)


class Versioned(BaseModel):
    """The one field that every version of the protocol has."""

    protocol: int
