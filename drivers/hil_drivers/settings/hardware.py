"""Which devices a bench has, and what they can do together."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from hil_drivers.capabilities import ArrayCapabilities, ArrayRole, Capabilities, End, Role
from hil_drivers.driver import Driver, Traits, built_in
from hil_drivers.errors import InputError
from hil_drivers.settings.bias import BiasSettings
from hil_drivers.settings.devices import (
    ArraySettings,
    DeviceSettings,
    RadioSettings,
    ReceiverSettings,
    RotatorSettings,
    TransmitterSettings,
)
from hil_drivers.settings.section import Section
from hil_drivers.wiring import Wiring

ROLES: tuple[Role, ...] = ("array", "receive_array", "transmitter", "receiver", "rotator")

_ADAR1000_STATES = 128


class Hardware(Section):
    """Which devices a bench has and how they are set. Nothing here loads a user's code."""

    backend: Literal["emulated", "real", "pyadi"] = "emulated"
    """`emulated` models every device in this process. `real`, or `pyadi`, opens the devices; it
    is the default once a driver is named."""
    board: Literal["adar1000-pluto", "phaser"] = "adar1000-pluto"
    """For ADI's devices: ADAR1000s between AD9361s, or a CN0566, whose array receives."""
    device_timeout_s: float = Field(default=3.0, ge=0.05, le=600)
    """Longest wait for a device. An IIO device then gets one more try on a new connection."""
    array: ArraySettings = ArraySettings()
    receive_array: ArraySettings | None = None
    bias: BiasSettings = BiasSettings()
    radio: RadioSettings = RadioSettings()
    transmitter: TransmitterSettings = TransmitterSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    rotator: RotatorSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _infer_backend(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or "backend" in data:
            return data
        sections = (data.get(role) for role in ROLES)
        drivers = (dict(it).get("driver") for it in sections if isinstance(it, Mapping | Section))
        return {**data, "backend": "real"} if any(drivers) else data

    @model_validator(mode="after")
    def _check_devices(self) -> Self:
        for role in self.roles:
            driver = built_in(name := self.driver_name(role))
            if driver and not driver.fills(role):
                raise ValueError(f"{role}.driver is {name!r}, which has no {role}")
            if driver:
                driver.check(self, role)
        if self.receive_array and (
            self.end_of("array") == "receiver" or self.receive_array.end == "transmitter"
        ):
            raise ValueError(
                "with two arrays, [array] transmits and [receive_array] receives. Leave out "
                "[receive_array] if the bench has one array"
            )
        for role in self.array_roles:
            self.wiring(role)
            end, polarizations = self.end_of(role), self.polarizations(role)
            if self.chains(end) < polarizations:
                raise ValueError(
                    f"{end}.chains is 1, but {role} has 2 polarizations; set "
                    f"{role}.polarizations = 1"
                )
        return self

    @property
    def is_emulated(self) -> bool:
        return self.backend == "emulated"

    @property
    def call_limits_s(self) -> tuple[float, float]:
        """After so long a call has hung: one that is made with RF on the air, and any other."""
        return 3 * self.device_timeout_s, 5 * self.device_timeout_s

    @property
    def sweeps_in_bursts(self) -> bool:
        """Only the settings of a whole bench have a `sweep`."""
        return getattr(self, "sweep", None) == "burst"

    @property
    def roles(self) -> tuple[Role, ...]:
        """The devices that this bench has."""
        return tuple(role for role in ROLES if getattr(self, role) is not None)

    @property
    def array_roles(self) -> tuple[ArrayRole, ...]:
        return ("array", "receive_array") if self.receive_array else ("array",)

    @property
    def capabilities(self) -> Capabilities:
        arrays = {self.end_of(role): self._array_capabilities(role) for role in self.array_roles}
        sending, listening = arrays.get("transmitter"), arrays.get("receiver")
        traits = [self.traits(role) for role in self.roles]
        obstacles = [each.burst_obstacle for each in traits]
        obstacles.append("a receive array gets no load pulses for a burst" if listening else "")
        if self.array.steer_twice:
            obstacles.append("a burst cannot send each beam twice, as array.steer_twice asks")
        return Capabilities(
            transmit_array=sending,
            receive_array=listening,
            pairs=(
                listening.polarizations if listening else self.chains("receiver"),
                sending.polarizations if sending else self.chains("transmitter"),
            ),
            receive_chains=self.chains("receiver"),
            switched_outputs=any(each.switched_outputs for each in traits),
            summed_channels=any(each.summed_channels for each in traits),
            burst_obstacle=next(filter(None, obstacles), ""),
        )

    def section(self, role: Role) -> DeviceSettings:
        section: DeviceSettings | None = getattr(self, role)
        if section is None:
            raise InputError(f"this bench has no {role}; add a [{role}] section.")
        return section

    def array_settings(self, role: ArrayRole) -> ArraySettings:
        section = self.section(role)
        assert isinstance(section, ArraySettings)
        return section

    def driver_name(self, role: Role) -> str:
        """On an emulated bench, a plain model stands in for an array that no ADAR1000 can be."""
        section = self.section(role)
        if self.is_emulated and isinstance(section, ArraySettings):
            is_foreign = section.is_codebook or _ADAR1000_STATES % section.levels
            return "emulator" if is_foreign or section.driver not in ("", "adi") else "adi"
        return section.driver or ("rotator" if role == "rotator" else "adi")

    def traits(self, role: Role) -> Traits:
        return self._declared(role).traits(self, role)

    def end_of(self, role: Role) -> End:
        """Return the station that opens a device. The receiving one turns the rotator."""
        if role == "array":
            return self.array.end or self.traits(role).end
        return "transmitter" if role == "transmitter" else "receiver"

    def roles_at(self, *ends: End) -> tuple[Role, ...]:
        """Return the radios and arrays of those ends."""
        return tuple(it for it in self.roles if it != "rotator" and self.end_of(it) in ends)

    def array_at(self, end: End) -> ArrayRole | None:
        return next((role for role in self.array_roles if self.end_of(role) == end), None)

    def polarizations(self, role: ArrayRole = "array") -> int:
        return self.array_settings(role).polarizations or self.traits(role).polarizations

    def chains(self, end: End) -> int:
        """Return how many rows that radio sends or captures."""
        given = self.transmitter.chains if end == "transmitter" else self.receiver.chains
        traits = self.traits(role := self.array_at(end) or "array")
        uses_both = traits.switched_outputs or traits.summed_channels
        return given or (2 if uses_both else self.polarizations(role))

    def missing_addresses(self, *roles: Role) -> list[str]:
        """Return the keys, such as `array.uri`, that must be filled in to open those devices."""
        keys = {} if self.is_emulated else {role: self.traits(role).address_key for role in roles}
        return [
            f"{role}.{key}"
            for role, key in keys.items()
            if key and not getattr(self.section(role), key)
        ]

    def wiring(self, role: ArrayRole = "array") -> Wiring:
        """Return the chips and element maps, with the driver's defaults filled in."""
        array = self.array_settings(role)
        maps = (array.element_map_v, array.element_map_h)
        return self._declared(role).wiring(self, role).overridden(array.chip_labels, maps, role)

    def inverts(self, end: TransmitterSettings | ReceiverSettings) -> bool:
        """Tell whether that end's converter mirrors the spectrum."""
        return end.inverted_spectrum or self.traits("array").inverts_spectrum

    def _declared(self, role: Role) -> Driver:
        """What is known of a user's driver, which is not loaded yet, is the defaults."""
        return built_in(self.driver_name(role)) or Driver()

    def _array_capabilities(self, role: ArrayRole) -> ArrayCapabilities:
        array = self.array_settings(role)
        return ArrayCapabilities(
            role=role,
            elements=array.elements,
            rows=array.rows,
            polarizations=self.polarizations(role),
            is_codebook=array.is_codebook,
            levels=array.levels,
            beam_memory=array.beam_memory or self.traits(role).beam_memory,
        )
