"""A user's own device: any callable that returns an object with the methods of its role."""

import copy
import inspect
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil_drivers.adapters import ElementOrder
from hil_drivers.capabilities import ArrayRole, Role
from hil_drivers.driver import Driver
from hil_drivers.errors import DeviceError, InputError
from hil_drivers.findings import Finding
from hil_drivers.interfaces import Capture
from hil_drivers.plugins import Plugin
from hil_drivers.settings import Hardware
from hil_drivers.sharing import Pool

_OPEN: Pool[Any] = Pool()
_RAIL = 0.999


class UserDevice:
    """Names the user's file and line when their code raises."""

    _needs: tuple[str, ...] = ()

    def __init__(
        self, plugin: Plugin, hardware: Hardware, role: Role, radio: object = None
    ) -> None:
        self._plugin, self._hardware = plugin, hardware
        self._name = f"the {role.replace('_', ' ')}"
        self._key: Hashable = object()
        if isinstance(plugin.code, Driver):
            own_radio = radio._device if isinstance(radio, UserDevice) else radio
            opener = partial(plugin.code.open, hardware, role, own_radio)
        else:
            opener = partial(plugin.code, **keywords_for(plugin, hardware, role))
            if role in ("transmitter", "receiver"):  # one radio may be named for both ends
                place = hardware.section(role).uri, repr(sorted(opener.keywords.items()))
                self._key = (id(hardware), hardware, plugin.name, place)
        with plugin.blamed(f"opening {self._name}", DeviceError):
            self._device: Any = _OPEN.take(self._key, opener)
        self._is_closed = False
        needs = (*self._needs, "close")
        if missing := [name for name in needs if not callable(getattr(self._device, name, None))]:
            with suppress(DeviceError):
                self._let_go()
            raise InputError(
                f"{plugin.name} gives a {type(self._device).__name__} with no "
                f"{' or '.join(missing)} method; {self._name} needs {', '.join(needs)}."
                + self._other_kind()
            )
        if hardware.sweeps_in_bursts and self._lack_for_bursts():
            with suppress(DeviceError):
                self.close()
            self._require_bursts()

    def __getattr__(self, name: str) -> Any:
        """Offer the optional methods that the device has, and no others."""
        if name.startswith("_") or not callable(getattr(self._device, name, None)):
            raise AttributeError(name)
        return partial(self._call, name)

    def diagnose(self) -> Iterator[Finding]:
        """Take findings, or plain (check, status, detail) tuples, which need no import."""
        with self._plugin.blamed(f"{self._name}'s diagnose()", DeviceError):
            found: Any = getattr(self._device, "diagnose", tuple)() or ()
            findings = [each if isinstance(each, Finding) else Finding(*each) for each in found]
        yield from findings

    def close(self) -> None:
        if not self._is_closed:
            with ExitStack() as stack:
                stack.callback(self._let_go)
                self._make_safe()

    def _other_kind(self) -> str:
        """Return the setting that would suit the methods which the device does have."""
        return ""

    def _lack_for_bursts(self) -> str:
        return ""

    def _require_bursts(self) -> None:
        if lack := self._lack_for_bursts():
            raise InputError(
                f'{self._plugin.name} has no {lack}, which a burst needs; set sweep = "stepped".'
            )

    def _make_safe(self) -> None:
        """What `close` does first, since the user's own may not."""

    def _call(self, method: str, /, *arguments: object, **keywords: object) -> Any:
        if self._is_closed:
            raise DeviceError(f"{self._name} has been closed; open the bench again.")
        with self._plugin.blamed(f"{self._name}'s {method}()", DeviceError):
            return getattr(self._device, method)(*arguments, **keywords)

    def _let_go(self) -> None:
        self._is_closed = True
        with self._plugin.blamed(f"{self._name}'s close()", DeviceError):
            _OPEN.give_back(self._key, lambda device: device.close())

    def _number(self, method: str, *arguments: float) -> float:
        value = self._call(method, *arguments)
        with suppress(TypeError, ValueError):
            if np.isfinite(number := float(value)):
                return number
        raise self._wrong(method, f"returned {value!r}; return the value reached, as a number")

    def _wrong(self, method: str, fault: str) -> DeviceError:
        code = getattr(getattr(self._device, method), "__code__", None)
        where = f"at {code.co_filename}, line {code.co_firstlineno}" if code else self._plugin.name
        return DeviceError(f"{self._name}'s {method}() ({where}) {fault}.")


class UserArray(UserDevice):
    """Applies the steering sign and the element maps, so that the user's code need not."""

    def __init__(self, plugin: Plugin, hardware: Hardware, role: ArrayRole) -> None:
        self._order, self._role = ElementOrder(hardware, role), role
        self._needs = ("select" if hardware.array_settings(role).is_codebook else "steer", "power")
        super().__init__(plugin, hardware, role)

    def steer(self, codes: NDArray[np.int64]) -> None:
        self._call("steer", self._order.wired(np.asarray(codes)[None])[0])

    def load_sequence(self, codes: Any) -> None:
        self._require_bursts()
        self._call("load_sequence", self._order.wired(codes))

    def _other_kind(self) -> str:
        has = {name for name in ("select", "steer") if callable(getattr(self._device, name, None))}
        keys = f"{self._role}.codebook and {self._role}.beams"
        if has == {"select"} and "steer" in self._needs:
            return f" For stored beams, set one of {keys}."
        if has == {"steer"} and "select" in self._needs:
            return f" For phase codes, leave out {keys}."
        return ""

    def _lack_for_bursts(self) -> str:
        return "" if hasattr(self._device, "load_sequence") else "load_sequence method"

    def _make_safe(self) -> None:
        self._call("power", False)


class UserTransmitter(UserDevice):
    _needs = ("play", "mute")

    def play(self, samples: NDArray[np.complex64], load_period: int | None = None) -> None:
        own = np.array(samples, dtype=np.complex64, order="C")  # theirs to keep or to change
        if self._hardware.inverts(self._hardware.transmitter):
            np.conjugate(own, out=own)
        if load_period is None:
            self._call("play", own)
        else:
            self._require_bursts()
            self._call("play", own, load_period)

    def _lack_for_bursts(self) -> str:
        return "" if _accepts(self._device.play, None, None) else "load_period in its play method"

    def _make_safe(self) -> None:
        self._call("mute")


class UserReceiver(UserDevice):
    """Takes a `Capture` or a plain array, with one row for each chain."""

    _needs = ("capture",)

    def capture(self, count: int) -> Capture:
        given = self._call("capture", int(count))
        samples = self._checked(given.samples if isinstance(given, Capture) else given, count)
        if self._hardware.inverts(self._hardware.receiver):
            np.conjugate(samples, out=samples)
        if isinstance(given, Capture):
            return Capture(samples, bool(given.clipped), bool(given.overflowed))
        # Samples beyond 1 are in some other unit, and say nothing of a converter's limit.
        parts = np.abs(samples.view(np.float32))
        peak = parts.max()
        return Capture(samples, bool(_RAIL <= peak <= 1 and np.count_nonzero(parts == peak) > 1))

    def __getattr__(self, name: str) -> Any:
        found = super().__getattr__(name)
        return (lambda gain_db: self._number(name, gain_db)) if name == "set_gain" else found

    def _checked(self, given: Any, count: int) -> NDArray[np.complex64]:
        chains = self._hardware.chains("receiver")
        wanted = f"return complex samples of shape ({chains}, {count})"
        try:
            samples = np.atleast_2d(given)
        except ValueError:
            raise self._wrong("capture", f"returned rows of unequal length; {wanted}") from None
        if samples.dtype.kind != "c":
            kind = f"{samples.dtype} samples" if samples.size > 1 else type(given).__name__
            raise self._wrong("capture", f"returned {kind}; {wanted}")
        if samples.shape not in ((chains, count), (2, count)):
            remedy = ", or set receiver.chains = 1" if samples.shape == (1, count) else ""
            raise self._wrong("capture", f"returned shape {np.shape(given)}; {wanted}{remedy}")
        own = np.array(samples[:chains], dtype=np.complex64, order="C")  # a buffer may be reused
        if not np.isfinite(own).all():
            raise self._wrong("capture", "returned NaN or infinity")
        return own


class UserRotator(UserDevice):
    _needs = ("turn_to", "angle_deg")

    def turn_to(self, angle_deg: float) -> float:
        limits = self._hardware.rotator
        if limits and not limits.min_deg <= angle_deg <= limits.max_deg:
            raise InputError(
                f"{angle_deg:g} degrees is outside the rotator's travel; keep from rotator.min_deg "
                f"({limits.min_deg:g}) to rotator.max_deg ({limits.max_deg:g})."
            )
        return self._number("turn_to", float(angle_deg))

    def angle_deg(self) -> float:
        return self._number("angle_deg")


class UserDriver(Driver):
    def __init__(self, plugin: Plugin) -> None:
        if not callable(plugin.code):
            raise InputError(f"{plugin.name} cannot be called; name a class or a function.")
        self._plugin = plugin

    def transmitter(self, hardware: Hardware) -> Any:
        radio = UserTransmitter(self._plugin, hardware, "transmitter")
        with ExitStack() as on_failure:
            on_failure.callback(radio.close)
            radio.mute()
            on_failure.pop_all()
        return radio

    def receiver(self, hardware: Hardware) -> Any:
        return UserReceiver(self._plugin, hardware, "receiver")

    def array(self, hardware: Hardware, role: ArrayRole, radio: object) -> Any:
        return UserArray(self._plugin, hardware, role)

    def rotator(self, hardware: Hardware) -> Any:
        return UserRotator(self._plugin, hardware, "rotator")


class GuardedDriver(Driver):
    """A user's `Driver`. Its devices keep the contract of the built-in ones by themselves."""

    def __init__(self, plugin: Plugin) -> None:
        self._plugin = plugin

    def open(self, hardware: Hardware, role: Role, radio: object = None) -> Any:
        with self._plugin.blamed(f"checking [{role}]", InputError):
            self._plugin.code.check(hardware, role)
        return UserDevice(self._plugin, hardware, role, radio)


def keywords_for(plugin: Plugin, hardware: Hardware, role: Role) -> dict[str, Any]:
    """The options, and the bench's value for any other parameter that has no default."""
    section = hardware.section(role)
    keywords = copy.deepcopy(section.options)
    try:
        signature = inspect.signature(plugin.code)
    except (TypeError, ValueError):  # compiled code may have none
        return keywords
    offered = hardware.radio.model_dump() | section.model_dump()
    if role == "transmitter" or role == "receiver":
        offered["chains"] = hardware.chains(role)
    elif role != "rotator":
        offered["polarizations"] = hardware.polarizations(role)
        offered["phase_levels"] = hardware.array_settings(role).levels
    for name, parameter in signature.parameters.items():
        is_named = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        if is_named and parameter.default is parameter.empty and name in offered:
            keywords.setdefault(name, offered[name])
    try:
        signature.bind(**keywords)
    except TypeError as error:
        raise InputError(f"{role}.options do not suit {plugin.name}{signature}: {error}.") from None
    return keywords


def _accepts(function: Callable[..., object], *arguments: object) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        return False
    except ValueError:
        pass
    return True
