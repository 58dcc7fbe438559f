"""The one family of errors. A message gives the cause, the value, the limit and the remedy."""

from collections.abc import Iterable


class HilError(Exception):
    """The root of every error that beamhil raises on purpose."""


class InputError(HilError, ValueError):
    """A setting, argument or file is wrong. Commands exit with status 2."""


class RunError(HilError):
    """The input was sound but the run failed. Commands exit with status 1."""

    def __init__(self, *message: object, warning_codes: Iterable[str] = ()) -> None:
        super().__init__(*message)
        self.warning_codes = list(warning_codes)
        """Of the causes that were found, as a result would have them."""


class DeviceError(RunError):
    """A device is unreachable, refused a setting or stopped answering."""


class ConnectionLostError(DeviceError):
    """A device timed out or hung up. The connection is discarded, and a retry makes a new one."""
