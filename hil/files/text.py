"""The one place that decodes a text file, and the one that writes a file safely."""

import codecs
import os
import secrets
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hil.errors import InputError, RunError

SAVE_AS_UTF8 = "Save it as UTF-8 (in a spreadsheet, as 'CSV UTF-8')."

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: str | Path, max_bytes: int, *, replace: bool = False) -> str:
    """Return a UTF-8, UTF-16 or UTF-32 file's text, with no byte-order mark and `\\n` line ends.

    A code page is never guessed. With `replace`, bytes that are not UTF-8 become U+FFFD,
    for readers to whom they matter only in some places.
    """
    return decode(read_bytes(Path(path), max_bytes), path, replace=replace)


def decode(raw: bytes, path: str | Path, *, replace: bool = False) -> str:
    """Return the text of bytes that came from `path`; see `read_text`."""
    if raw.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(f"{path} is a workbook or an archive, not text. {SAVE_AS_UTF8}")
    encoding = _encoding_of(raw)
    try:
        text = raw.decode(encoding, "replace" if replace else "strict")
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02X} is not {encoding.upper()}. "
            + SAVE_AS_UTF8
        ) from None
    if "\0" in text:
        raise InputError(f"{path} holds NUL bytes, so it is binary or damaged. {SAVE_AS_UTF8}")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def check_writable(path: str | Path) -> Path:
    """Refuse a path that cannot take a file. Call it before the work, not after."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {target.parent}. Make it first.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied. Choose another place.")
    return target


def write_atomically(path: str | Path, content: str | bytes | Iterable[bytes]) -> None:
    """Write so that a crash or a full disk leaves the old file or the new one, never a part."""
    target = check_writable(path)
    content = content.encode() if isinstance(content, str) else content
    pieces = [content] if isinstance(content, bytes) else content
    try:
        if target.exists() and not target.is_file():  # a rename would replace the pipe or device
            target.write_bytes(b"".join(pieces))
        else:
            _replace(target.resolve(), pieces)
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror}. Free some space or choose another place."
        ) from error


def _replace(target: Path, pieces: Iterable[bytes]) -> None:
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # there is no old file, or the disk keeps no modes
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file.")
        raw, too_large = bytearray(), path.stat().st_size > max_bytes
        with path.open("rb") as file:
            # A pipe has no size to ask for, and one read of the limit would reserve all of it.
            while not too_large and (piece := file.read(2**20)):
                raw += piece
                too_large = len(raw) > max_bytes
    except FileNotFoundError:
        raise InputError(f"there is no file {path}. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if too_large:
        raise InputError(
            f"{path} is larger than the limit of {max_bytes / 2**20:.3g} MiB. "
            "Check that it is the right file, or split it."
        )
    return bytes(raw)


def _encoding_of(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself: in mostly ASCII text, every other byte is zero.
    head = raw[:256]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(odd - even) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
