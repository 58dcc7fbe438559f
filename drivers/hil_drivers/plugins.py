"""Loads users' own code, and says where in it a failure lies.

Code is named as `file.py:name`, `package.module:name`, or by an entry point.
"""

import difflib
import hashlib
import importlib
import logging
import os
import sys
import threading
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, lru_cache, reduce
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from hil_drivers.errors import HilError, InputError, RunError
from hil_drivers.fingerprint import fingerprint

DEVICES = "beamhil.devices"
METHODS = "beamhil.methods"

_LOCK = threading.RLock()
_LOADED: dict[tuple[str, str], "Plugin"] = {}
_TEXTS: dict[Path, bytes] = {}
_MODULES: dict[tuple[Path, bytes], ModuleType] = {}


@dataclass(frozen=True)
class Plugin:
    name: str
    code: Any
    file: Path | None
    sha256: str
    """Of that file as it was loaded. With no file, as in a notebook, it is of the code itself."""
    text: bytes | None = field(default=None, repr=False)
    """Of a `file.py:name`. It travels in a pickle, since a worker may not see the folder."""

    def __reduce__(self) -> tuple[Any, ...]:
        if self.text is None:
            return Plugin, (self.name, self.code, self.file, self.sha256)
        return _from_text, (self.name, self.file, self.text)

    @classmethod
    def of(cls, code: Any, name: str = "") -> "Plugin":
        """Describe a callable that Python has loaded already."""
        named = _named(code)
        source = getattr(sys.modules.get(named.__module__), "__file__", None)
        file = Path(source) if source and Path(source).is_file() else None
        name, running = name or name_of(code), fingerprint(code).sha256
        plugin = cls(name, code, file, _as_first_seen(file, named, running) if file else running)
        if plugin.is_edited():
            _warn_of_edit(file, "Import it anew with importlib.reload, or start Python again.")
        return plugin

    def is_edited(self) -> bool:
        """Whether its file now holds other code. One that has gone is not edited."""
        return self.file is not None and self.file.is_file() and _sha256(self.file) != self.sha256

    @contextmanager
    def blamed(self, doing: str, kind: type[HilError] = RunError) -> Iterator[None]:
        """Turn an exception into a `kind` that names the user's file and line."""
        try:
            yield
        except Exception as error:
            raise kind(_failure(doing, error, self.file)) from error
        except SystemExit as error:  # a signal's handler raises it too, but from another file
            if Path(traceback.extract_tb(error.__traceback__)[-1].filename) != self.file:
                raise
            raise kind(_failure(doing, error, self.file)) from error


def name_of(code: Any) -> str:
    """Return the `module:name` of a callable."""
    return f"{_named(code).__module__}:{_named(code).__qualname__}"


def file_of(name: str) -> Path | None:
    """Return the file of a `file.py:name`, and None for any other name."""
    source = name.rpartition(":")[0]
    return Path(source) if source.lower().endswith(".py") else None


def anchored(name: str, folder: Path) -> str:
    """Make the file of a `file.py:name` count from `folder`. Other names stay as they are."""
    if file_of(name) is None:
        return name
    source, _, attribute = name.replace("\\", "/").rpartition(":")
    return f"{folder.absolute() / os.path.expanduser(source)}:{attribute}"  # noqa: PTH111


def installed(group: str) -> dict[str, str]:
    """Return the `package.module:name` behind each entry point of a group, loading none."""
    from importlib.metadata import entry_points

    return {point.name: f"{point.module}:{point.attr}" for point in entry_points(group=group)}


def load(name: str, group: str, built_in: Iterable[str] = ()) -> Plugin:
    """Load code. `built_in` are the other names that an error should offer.

    A method's file is loaded again once it has been edited. A driver's is not, as it may hold
    devices open.
    """
    key = (anchored(name, Path.cwd()), group)
    with _LOCK:
        known = _LOADED.get(key)
        if known is None or (group == METHODS and (known.text is None or known.is_edited())):
            known = _LOADED[key] = _load(name, _target(name, group, built_in), group)
        elif known.is_edited():
            _warn_of_edit(known.file, "Start Python again to load it.")
        return known


def digest(name: str, group: str) -> str:
    """Return the SHA-256 of the file that a name leads to, without running that file."""
    if file := file_of(name):
        return hashlib.sha256(_text_of(file)).hexdigest()
    module = _target(name, group).rpartition(":")[0]
    try:
        spec = find_spec(module)  # this does import the packages above it
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        raise _no_module(module)
    file = Path(spec.origin or "")
    return _sha256(file) if file.is_file() else ""


def _sha256(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def _named(code: Any) -> Any:
    return code if hasattr(code, "__qualname__") else getattr(code, "func", type(code))


@lru_cache(maxsize=256)
def _as_first_seen(file: Path, _named: Any, _running: str) -> str:
    """Python keeps no copy of what it imported, so this is as near as we can get to it."""
    return _sha256(file)


@cache
def _warn_of_edit(file: Path, remedy: str) -> None:
    logging.getLogger("hil.files").warning(
        "%s has changed since it was loaded, and the old code still runs. %s", file, remedy
    )


def _no_module(module: str) -> InputError:
    return InputError(
        f"there is no module {module}. Install its package, or name a file as file.py:name."
    )


def _target(name: str, group: str, built_in: Iterable[str] = ()) -> str:
    """Return the `source:member` that a name stands for."""
    source, _, member = name.rpartition(":")
    if member and (file_of(name) or all(part.isidentifier() for part in source.split("."))):
        return name
    if name in (entries := installed(group)):
        return entries[name]
    raise InputError(
        f"{name!r} is not known. {_offer(name, [*built_in, *entries])}Name your own code as "
        f"file.py:name or package.module:name, or install a package with an entry point in {group}."
    )


def _load(name: str, target: str, group: str) -> Plugin:
    if file := file_of(target):
        text = _text_of(file, afresh=group == METHODS)
        return _from_text(name, file.expanduser().resolve(), text)
    module, _, attribute = target.rpartition(":")
    return Plugin.of(_member(_import(module), attribute, module), name)


def _text_of(file: Path, *, afresh: bool = False) -> bytes:
    """A driver's file is read once, so that its hash is that of the code that runs."""
    path = file.expanduser().resolve()
    try:
        if afresh:
            return path.read_bytes()
        return _TEXTS.get(path) or _TEXTS.setdefault(path, path.read_bytes())
    except OSError as error:
        raise InputError(
            f"cannot read {file} ({error.strerror}). A path counts from the file that names it."
        ) from None


def _from_text(name: str, path: Path, text: bytes) -> Plugin:
    with _LOCK:
        if (path, text) not in _MODULES:
            is_first = all(known != path for known, _ in _MODULES)
            _MODULES[path, text] = (is_first and _imported_from(path)) or _execute(path, text)
    code = _member(_MODULES[path, text], name.rpartition(":")[2], path.name)
    return Plugin(name, code, path, hashlib.sha256(text).hexdigest(), text)


def _member(module: ModuleType, attribute: str, source: str) -> Any:
    try:
        return reduce(getattr, attribute.split("."), module)
    except AttributeError:
        homes = {key: getattr(value, "__module__", None) for key, value in vars(module).items()}
        offer = _offer(attribute, [key for key, home in homes.items() if home == module.__name__])
        raise InputError(f"{source} has no {attribute!r}. {offer}".strip()) from None


def _import(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise _no_module(module) from None
        raise InputError(_failure(f"importing {module}", error, None)) from error


def _imported_from(path: Path) -> ModuleType | None:
    """A script, or another plug-in, may have imported the file; it must not run twice."""
    module = sys.modules.get(path.stem)
    source = getattr(module, "__file__", None)
    return module if source and Path(source).resolve() == path else None


def _execute(path: Path, text: bytes) -> ModuleType:
    # Its neighbours can be imported, as a script's can, but hide no installed module.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    importlib.invalidate_caches()
    name = _module_name(path)
    spec = spec_from_file_location(name, path.with_suffix(".py"))
    assert spec is not None
    module = sys.modules[name] = module_from_spec(spec)
    try:
        with Plugin(name, module, path, "").blamed(f"loading {path.name}", InputError):
            exec(compile(text, str(path), "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _module_name(path: Path) -> str:
    """The file's own name if `import` would find it under that, or else one that is unique."""
    if path.stem.isidentifier() and path.stem not in sys.modules:
        found = find_spec(path.stem)
        if found and found.origin and Path(found.origin).resolve() == path:
            return path.stem
    return f"beamhil_plugin_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"


def _failure(doing: str, error: BaseException, file: Path | None) -> str:
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    text = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        places, text = [*places, (error.filename, error.lineno)], error.msg
    theirs = [place for place in places if Path(place[0]) == file] if file else places
    where = " at {}, line {}".format(*theirs[-1]) if theirs else f" in {file}"
    cause = text if isinstance(error, HilError) else f"{type(error).__name__}: {text}"
    return f"{doing} failed{where}: {cause.rstrip(': ')}"


def _offer(name: str, known: list[str]) -> str:
    if close := difflib.get_close_matches(name, known, n=1):
        return f"Did you mean {close[0]}? "
    return f"Choose from: {', '.join(known)}. " if known else ""
