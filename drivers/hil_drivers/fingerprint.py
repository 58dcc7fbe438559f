"""A hash of users' code as it stands in memory, which is all that a notebook's code has.

It follows the functions and classes that the code uses, and stops at installed packages. Comments,
line numbers and the number of a notebook's cell do not count.
"""

import copyreg
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

_PLAIN = (type(None), type(...), bool, int, float, complex, str, range)
_OURS = ("hil", "hil_drivers")
_RANDOM = ("random", "numpy.random")
"""A generator's state moves with every draw, and says nothing of the code."""


class Fingerprint(NamedTuple):
    sha256: str
    left_out: tuple[str, ...]
    """The types of the values that could not be read, such as an open port."""


def fingerprint(code: Any) -> Fingerprint:
    walk = _Walk()
    return Fingerprint(walk.digest(code).hex(), tuple(sorted(walk.left_out)))


class _Walk:
    def __init__(self) -> None:
        self.left_out: set[str] = set()
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def digest(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return hashlib.sha256(ascii(value).encode()).digest()
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(b"bytes" + value).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"itself"  # held, so that its id is not used again
            try:
                parts = [type(value).__name__.encode(), *map(self.digest, self._parts(value))]
            except Exception:  # it cannot be pickled, or is nested too deeply
                self.left_out.add(type(value).__name__)
                parts = []
            self._seen[id(value)] = value, hashlib.sha256(b"".join(parts)).digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        match value:
            case ModuleType():
                return [value.__name__]
            case FunctionType() | type() if not _is_users(value.__module__):
                return [value.__module__, value.__qualname__, getattr(value, "__wrapped__", None)]
            case FunctionType():
                closed = [cell.cell_contents for cell in value.__closure__ or ()]
                defaults = value.__defaults__, value.__kwdefaults__
                return [value.__code__, defaults, closed, dict(_globals_of(value))]
            case type():
                return [value.__bases__, dict(_members_of(value))]
            case CodeType():
                return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
            case MethodType():
                return [value.__func__, value.__self__]
            case property():
                return [value.fget, value.fset]
            case cached_property():
                return [value.func]
            case list() | tuple():
                return value
            case set() | frozenset():
                return sorted(map(self.digest, value))
            case Mapping():
                return value.items()
        if hasattr(type(value), "__get__") and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]  # a static, class or cached method
        return [] if type(value).__module__.startswith(_RANDOM) else _as_pickled(value)


def _as_pickled(value: Any) -> Iterator[Any]:
    """Yield what a pickle would keep, less what the object has merely cached."""
    reduce = copyreg.dispatch_table.get(type(value))
    recipe = reduce(value) if reduce else value.__reduce_ex__(4)
    for part in [recipe] if isinstance(recipe, str) else recipe:
        if isinstance(part, dict):
            cached = (k for k in part if isinstance(getattr(type(value), k, None), cached_property))
            part = {key: part[key] for key in sorted(part.keys() - cached)} or None
        yield list(part) if isinstance(part, Iterator) else part


def _globals_of(function: FunctionType) -> Iterator[tuple[str, Any]]:
    names = sorted(set(_names_in(function.__code__)))
    for name, value in _chosen(function.__globals__, names, function.__module__):
        yield name, value
        if isinstance(value, ModuleType) and _is_users(value.__name__):
            for inner, member in _chosen(vars(value), names, value.__name__):
                yield f"{name}.{inner}", member


def _members_of(kind: type) -> Iterator[tuple[str, Any]]:
    """Python adds its own entries to a class, some of them only once it is used."""
    members = vars(kind)
    written = (
        name
        for name, value in members.items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
        if name not in members.get("__slots__", ())
    )
    return _chosen(members, sorted(written), kind.__module__)


def _chosen(space: Mapping[str, Any], names: list[str], module: str) -> Iterator[tuple[str, Any]]:
    """A module's data is left to the hash of its file, since it may hold caches and counters."""
    has_file = module != "__main__" and getattr(sys.modules.get(module), "__file__", None)
    for name in filter(space.__contains__, names):
        value = space[name]
        is_code = isinstance(value, type | ModuleType | partial) or hasattr(type(value), "__get__")
        if is_code or not has_file:
            yield name, value


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


@cache
def _is_users(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    if package in _OURS or package in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    homes = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    return module == "__main__" or not file or not any(map(Path(file).is_relative_to, homes))
