"""A file as a user names it, and the notes that say what a reader assumed about it."""

import logging
import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Self

from hil.errors import InputError
from hil.files.text import decode, read_bytes
from hil.limits import MAX_TABLE_BYTES

_HEAD_BYTES = 2**14


@dataclass(frozen=True)
class Source:
    path: Path
    part: str = ""
    """What follows the colon in `FILE:part`: a variable, a column or a link."""

    @classmethod
    def of(cls, name: str | Path) -> Self:
        file, _, part = str(name).rpartition(":")
        if not os.path.lexists(name) and os.path.exists(file):  # noqa: PTH110, it never raises
            return cls(Path(file), part)
        return cls(Path(name))

    @cached_property
    def head(self) -> bytes:
        """The first bytes, by which a format is recognised."""
        try:
            if self.path.is_dir():
                return b""
            if self.path.is_file():
                with self.path.open("rb") as file:
                    return file.read(_HEAD_BYTES)
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}.") from None
        return self._piped[:_HEAD_BYTES]

    @cached_property
    def head_text(self) -> str:
        """The start of a text file, or nothing for a binary one."""
        head = self.head
        try:
            return decode(head, self.path, replace=True)
        except InputError:
            return ""

    def content(self, max_bytes: int = MAX_TABLE_BYTES) -> bytes:
        return read_bytes(self.path, max_bytes) if os.path.isfile(self.path) else self._piped  # noqa: PTH113

    def text(self, max_bytes: int = MAX_TABLE_BYTES) -> str:
        return decode(self.content(max_bytes), self.path, replace=True)

    def choose(self, parts: list[str], what: str) -> str:
        """Return the part that was named, or the only one."""
        if self.part in parts:
            return self.part
        if len(parts) == 1 and not self.part:
            return parts[0]
        if not parts:
            raise InputError(f"{self.path} holds no {what}.")
        problem = f"no {what} {self.part!r}" if self.part else f"more than one {what}"
        raise InputError(
            f"{self.path} has {problem}. Name one of {some(parts, 12)}, "
            f"as in {self.path}:{parts[0]}"
        )

    @cached_property
    def _piped(self) -> bytes:
        """A pipe can be read only once."""
        return read_bytes(self.path, MAX_TABLE_BYTES)


@cache  # a campaign opens the same file for every point
def note(message: str) -> None:
    """Tell the user, once, what a reader assumed or left out."""
    logging.getLogger("hil.files").warning(message)


def some(names: Iterable[object], most: int = 4) -> str:
    """List names for a message, leaving out the middle of a long list."""
    shown = list(map(str, names))
    return ", ".join(shown if len(shown) <= most else [*shown[: most - 1], "...", shown[-1]])
