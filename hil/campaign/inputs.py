"""The files and the code that a campaign names, each noted by its hash.

A resumed run compares the hashes, and so sees if an input has changed.
"""

import hashlib
import logging
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hil.alignment.registry import Method, find_method
from hil.campaign.definition import METHOD_OPTIONS
from hil.errors import InputError
from hil.files.source import Source
from hil_drivers import plugins
from hil_drivers.fingerprint import fingerprint

_log = logging.getLogger("hil.files")


class Inputs:
    def __init__(self, home: Path) -> None:
        self.hashes: dict[str, str] = {}
        """The SHA-256 of each input, under its name as written."""
        self._home = home
        self._methods: dict[str, Method] = {}

    def locate(self, name: str) -> str:
        """Return the full path of a file beside the campaign or in the working folder.

        It may be named as `FILE:part`. Any other name is returned as it is.
        """
        for place in (self._home / name.replace("\\", "/"), name):
            if (source := Source.of(place)).path.exists():
                return f"{source.path.resolve()}:{source.part}".removesuffix(":")
        return name

    def read_from(self, name: str, known_as: str | None = None) -> str:
        """Locate an input, and note its content."""
        located, known_as = self.locate(name), known_as or name
        if known_as not in self.hashes and (path := Source.of(located).path).exists():
            self.hashes[known_as] = _digest(path)
        return located

    def method(self, name: Any, other_names: Sequence[str] = ()) -> Method:
        """Load the method of a point, and note its code."""
        if not isinstance(name, str):
            return find_method(name, other_names)
        if name not in self._methods:
            located = self.locate(name) if plugins.file_of(name) else name
            self._methods[name] = find_method(located, other_names)
        method = self._methods[name]
        if method.plugin and name not in self.hashes:
            self._note_method(name, method.plugin)
        return method

    def note_driver(self, name: str, known_as: str) -> None:
        """Note the code of a user's device, without running it."""
        if known_as not in self.hashes:
            digest = plugins.digest(name, plugins.DEVICES)
            self._note_code(known_as, digest, plugins.file_of(name))

    def with_callables_named(self, data: Any) -> Any:
        """Return a campaign from Python with a name in place of each method that is a callable."""
        if isinstance(data, Mapping):
            return {
                key: value if METHOD_OPTIONS in str(key) else self.with_callables_named(value)
                for key, value in data.items()
            }
        if isinstance(data, list | tuple):
            return list(map(self.with_callables_named, data))
        if not callable(data):
            return data
        method = find_method(data)
        if self._methods.setdefault(method.name, method) != method:
            raise InputError(
                f"two methods are both called {method.name}. Give each a class or function of "
                "its own, or bind their arguments with functools.partial."
            )
        return method.name

    def _note_method(self, name: str, plugin: plugins.Plugin) -> None:
        """A file's hash misses a closure's values, and the code that the file imports."""
        self._note_code(name, plugin.sha256, plugin.file)
        running = fingerprint(plugin.code)
        if plugin.file:
            python = "Python {}.{}".format(*sys.version_info)
            self.hashes[f"{name} as {python} runs it"] = running.sha256
        if running.left_out:
            _log.warning(
                "The method %s uses a %s, which cannot be hashed, so a change to it would go "
                "unseen when the run resumes. Give another folder after such a change.",
                name,
                " and a ".join(running.left_out),
            )

    def _note_code(self, name: str, loaded_sha256: str, file: Path | None) -> None:
        if file and file.is_file() and _digest(file) != loaded_sha256:
            raise InputError(
                f"the content of {file} has changed since this process loaded it. "
                "Start Python again to run the new code."
            )
        self.hashes[name] = loaded_sha256


def _digest(path: Path) -> str:
    if path.is_dir():
        files = sorted(file for file in path.iterdir() if file.is_file())
        listing = [(file.name, _digest(file)) for file in files if not file.name.startswith(".")]
        return hashlib.sha256(ascii(listing).encode()).hexdigest()
    with path.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
