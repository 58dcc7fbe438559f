"""The folder that the page saves into. A name can neither leave it nor replace a file."""

import itertools
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.errors import InputError

_PLAIN_NAME = re.compile(r"\w[\w .+,=()-]{0,99}")
_ENDINGS = ".nc", ".sigmf-meta", ".sigmf-data", ".sigmf"


class Folder:
    def __init__(self, path: Path) -> None:
        self.note = ""
        """What was saved last."""
        self._path = path.resolve()
        self._taken: set[Path] = set()
        self._choosing = threading.Lock()

    def check(self, name: str) -> None:
        if not _PLAIN_NAME.fullmatch(name) or len(name.encode()) > 200:
            raise InputError(
                f"cannot save as {name!r}. Give a short name of letters, digits and dashes, "
                f"with no folder: files go into {self._path}."
            )

    @contextmanager
    def saving(self, name: str, ending: str) -> Iterator[Path]:
        """Yield a path that is free, with a number after the name if need be."""
        self.check(name)
        stem = next((name.removesuffix(end) for end in _ENDINGS if name.endswith(end)), name)
        stems = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        with self._choosing:
            path = next(self._path / (it + ending) for it in stems if self._is_free(it, ending))
            self._taken.add(path)
        self.note = f"Writing {path.name}"
        try:
            yield path
        finally:
            self._taken.discard(path)
            self.note = f"Saved {path.name}" if path.exists() else ""

    def _is_free(self, stem: str, ending: str) -> bool:
        endings = {ending, ending.replace("-meta", "-data")}
        paths = [self._path / (stem + each) for each in endings]
        # A link counts as taken even if it leads nowhere, since writing would follow it.
        return not any(path in self._taken or os.path.lexists(path) for path in paths)
