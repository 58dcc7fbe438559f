"""The one family of errors. A message gives the cause, the value, the limit and the remedy."""


class HilError(Exception):
    """The root of every error that beamhil raises on purpose."""


class InputError(HilError, ValueError):
    """A setting, argument or file is wrong. Commands exit with status 2."""


class RunError(HilError):
    """The input was sound but the run failed. Commands exit with status 1."""


class DeviceError(RunError):
    """A device is unreachable, refused a setting or stopped answering."""


class ConnectionLostError(DeviceError):
    """A device timed out or hung up. The connection is discarded, and a retry makes a new one."""
