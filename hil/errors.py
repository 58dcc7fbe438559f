"""Errors. The root lives with the drivers, which import nothing from `hil`."""

from collections.abc import Iterable

from hil_drivers.errors import DeviceError, HilError, InputError, RunError

__all__ = [
    "BeamWarning",
    "DeviceError",
    "HilError",
    "InputError",
    "LinkError",
    "NoSyncError",
    "RunError",
    "StoppedError",
]


class BeamWarning(UserWarning):
    """An array was asked for a beam that it cannot send, and sent the nearest."""


class LinkError(RunError):
    """The other station is absent, refused a request or does not match this one."""


class StoppedError(RunError):
    """`Bench.stop` ended the run."""


class NoSyncError(RunError):
    """An outage: the receiver listened for as long as it may, and detected no transmitter."""

    def __init__(
        self,
        *message: object,
        listened_s: float = 0.0,
        soundings: int = 0,
        beam_changes: int = 0,
        warning_codes: Iterable[str] = (),
    ) -> None:
        super().__init__(*message, warning_codes=warning_codes)
        self.listened_s = listened_s
        self.soundings = soundings
        self.beam_changes = beam_changes

    def costs(self) -> dict[str, float]:
        """Return what the search spent, under the keys of a result."""
        return {key: getattr(self, key) for key in ("soundings", "listened_s", "beam_changes")}
