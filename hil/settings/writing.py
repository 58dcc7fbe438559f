"""Writing bench files."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from hil.errors import InputError
from hil.files.settings import to_toml
from hil.files.text import write_atomically
from hil.settings.bench import BenchSettings
from hil_drivers.settings import ArraySettings, Section

_TEMPLATE_HEADER = """\
# A beamhil bench. A setting that is commented out shows its default.
# File names count from this file's folder.
"""
_SHORT_HEADER = "# A beamhil bench. `hil init --all` writes every setting, with its explanation.\n"
_NOTE_COLUMN = 28
_LINE_WIDTH = 100
_REHEARSAL_HEADER = "# Written by `hil emulate`. The addresses hold while that process runs.\n"


def commented_bench_file(settings: BenchSettings) -> str:
    """Return TOML with every setting explained. Those that were not given are commented out."""
    return _TEMPLATE_HEADER + "\n".join(_section_lines(settings, "", is_used=True)) + "\n"


def short_bench_file(settings: BenchSettings) -> str:
    """Return TOML with the settings that were given, and the few that every such bench needs."""
    needed = {"format", "sweep", "clock", "radio.carrier_hz", *settings.missing_uris()}
    if not settings.capabilities.arrays[0].is_codebook:
        needed.add("array.elements")
    if settings.is_emulated:
        needed |= {"emulator.snr_db", "emulator.channel"}
    return _SHORT_HEADER + "\n".join(_needed_lines(settings, "", needed)) + "\n"


def write_rehearsal_file(path: Path, settings: BenchSettings) -> None:
    """Write `settings`, which address an emulator, unless that would replace a user's own file."""
    if path.is_file():
        with path.open("rb") as file:
            if file.readline(200).strip() not in (b"", _REHEARSAL_HEADER.strip().encode()):
                raise InputError(
                    f"{path} exists, and `hil emulate` did not write it. Give another name."
                )
    # The scene belongs to the serving process. The seed also draws a calibration's beams.
    data = settings.model_dump(exclude_defaults=True, exclude={"emulator"})
    data = {"format": settings.format, **data, "emulator": {"seed": settings.emulator.seed}}
    # These defaults follow the drivers, which the user may change, but the scene will not.
    data["sweep"] = settings.sweep
    data.setdefault("frame", {})["reference_backoff_db"] = settings.frame.reference_backoff_db
    write_atomically(path, _REHEARSAL_HEADER + to_toml(data))


def _needed_lines(section: Section, prefix: str, needed: set[str]) -> Iterator[str]:
    own: list[str] = []
    inner: list[str] = []
    for key, value in sorted(section, key=lambda item: item[0] != "format"):
        if isinstance(value, Section):
            lines = list(_needed_lines(value, f"{prefix}{key}.", needed))
            is_optional = type(section).model_fields[key].default is None
            inner += lines or [f"\n[{prefix}{key}]"] * is_optional
        elif value is not None and (key in section.model_fields_set or prefix + key in needed):
            own.append(_with_note(_one_line(key, value), type(section).model_fields[key]))
    if prefix and own:
        yield f"\n[{prefix.removesuffix('.')}]"
    yield from own + inner


def _with_note(assignment: str, field: FieldInfo) -> str:
    """Put a setting's choices beside it, or else its explanation."""
    note = field.description or ""
    if get_origin(field.annotation) is Literal:
        note = " or ".join(map(str, get_args(field.annotation)))
    start = f"{assignment:{_NOTE_COLUMN - 2}}  # "
    if "\n" in assignment or len(start) > _LINE_WIDTH // 2:
        return assignment
    indent = " " * (len(start) - 2) + "# "
    return start + f"\n{indent}".join(textwrap.wrap(note, _LINE_WIDTH - len(start)))


def _section_lines(section: Section, name: str, is_used: bool) -> Iterator[str]:
    fields = type(section).model_fields
    if name:
        yield f"\n\n{'' if is_used else '# '}[{name}]"
    inner: dict[str, type[Section]] = {}
    for key, field in sorted(fields.items(), key=lambda item: item[0] != "format"):
        kinds = (field.annotation, *get_args(field.annotation))
        if kind := next((k for k in kinds if isinstance(k, type) and issubclass(k, Section)), None):
            inner[key] = kind
            continue
        yield ""
        yield from (f"# {line}" for line in textwrap.wrap(field.description or "", 98))
        is_given = is_used and key in section.model_fields_set
        yield _assignment(key, getattr(section, key), is_given)
    for key, kind in inner.items():
        value = getattr(section, key)
        if value is None and kind is ArraySettings:
            yield f"\n\n# For an array at each end, add [{key}], which has the keys of [array]."
            continue
        yield from _section_lines(value or kind(), f"{name}.{key}".lstrip("."), value is not None)


def _assignment(key: str, value: Any, is_given: bool) -> str:
    if value is None:
        return f"# {key} is not set"
    return ("" if is_given else "# ") + _one_line(key, value)


def _one_line(key: str, value: Any) -> str:
    """A table within a list stays on its line, where one under a key would open a section."""
    listed = to_toml({key: [value]}).strip().removeprefix(f"{key} = [").removesuffix("]")
    return f"{key} = {listed}" if isinstance(value, dict) else to_toml({key: value}).strip()
