"""Errors. The root lives with the drivers, which import nothing from `hil`."""

from hil_drivers.errors import DeviceError, HilError, InputError, RunError

__all__ = ["DeviceError", "HilError", "InputError", "LinkError", "NoSyncError", "RunError"]


class LinkError(RunError):
    """The other station is absent, refused a request or does not match this one."""


class NoSyncError(RunError):
    """A whole sweep went by without a sync signal."""
