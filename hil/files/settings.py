"""Settings in TOML: reading, overriding, checking against a pydantic model, and writing."""

import copy
import datetime
import difflib
import json
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from hil.errors import InputError
from hil.files.text import read_text
from hil.limits import MAX_SETTINGS_BYTES

Model = TypeVar("Model", bound=BaseModel)

_MAX_PROBLEMS_SHOWN = 12
_BACKSLASH_ADVICE = (
    "A backslash inside double quotes starts an escape. "
    "Write a Windows path in single quotes ('C:\\lab\\file') or with forward slashes."
)
_OTHER_WORDS = {
    r"(n_|num_)?(antennas?|elements?)": "elements",
    r"tx": "transmitter",
    r"rx": "receiver",
    r"fc|(cent(er|re)_)?freq(uency)?(_.?hz)?": "carrier_hz",
    r"fs|samp(ling)?_?(rate|freq(uency)?)(_.?hz)?": "sample_rate_hz",
    r"ip|host|url|address": "uri",
}
"""What other tools call our settings."""
_SYNTAX_ADVICE = {
    r'"[^"]*\\': _BACKSLASH_ADVICE,
    "[\u201c\u201d\u2018\u2019]": "Use straight quotes, not typographic ones.",
    "[\u00a0\u2212\u2013]": "Retype the line: it holds a non-breaking space or a typographic dash.",
    r"=\s*[-+]?\d+,\d": "Write a decimal point, not a comma.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*[-+]?[\d.]+\s*[A-DF-Za-df-z]": "Leave the unit out: the key's name gives it.",
    r"=\s*(?!true|false)[A-Za-z/]": "Put text in quotes.",
}


def read_toml(path: str | Path, max_bytes: int = MAX_SETTINGS_BYTES) -> dict[str, Any]:
    text = read_text(path, max_bytes, replace=True)  # a comment may be in any code page
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(_syntax_error(path, text, error)) from None
    for value in _strings(data):
        if "\ufffd" in value:
            raise InputError(f"{path}: {value!r} is not UTF-8. Save the file as UTF-8.")
        # "C:\temp\new" is valid TOML, but holds a tab and a line feed.
        if re.search(r"^(\w:|\.{1,2})[\b\t\n\f\r]|[\b\f\r]|[\t\n]\S*\.\w{2,5}\Z", value):
            raise InputError(f"{path}: {value!r} holds a control character. {_BACKSLASH_ADVICE}")
    return data


def validated(model: type[Model], data: Any, source: str) -> Model:
    """Check `data` against a model, and report every problem in one InputError."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = list(dict.fromkeys(_describe(model, problem) for problem in error.errors()))
    if len(problems) == 1:
        raise InputError(f"{source}: {problems[0]}")
    shown = "".join(f"\n  {problem}" for problem in problems[:_MAX_PROBLEMS_SHOWN])
    more = "\n  ..." if len(problems) > _MAX_PROBLEMS_SHOWN else ""
    raise InputError(f"{source} has {len(problems)} problems:{shown}{more}")


def parse_overrides(assignments: Iterable[str] | None) -> dict[str, Any]:
    """Turn `section.key=value` into {dotted key: value}. What is not a TOML value is text."""
    overrides = {}
    for assignment in assignments or ():
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not all(key.split(".")):
            raise InputError(
                f"cannot read the override {assignment!r}; write section.key=value, "
                "as in array.elements=8, or key=value for a method's option."
            )
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            overrides[key] = text
    return overrides


def with_overrides(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of nested settings with each dotted key set."""
    result = copy.deepcopy(dict(data))
    for dotted, value in overrides.items():
        *sections, key = dotted.split(".")
        table = result
        for section in sections:
            if table.get(section) is None:
                table[section] = {}
            table = table[section]
            if not isinstance(table, dict):
                raise InputError(f"cannot set {dotted}: {section} is a value, not a section.")
        table[key] = copy.deepcopy(value)
    return result


def to_toml(data: Mapping[str, Any]) -> str:
    """Write nested settings as TOML, which has no null: a key set to None is left out."""
    return "\n".join(_table_lines(data, ())).lstrip("\n") + "\n"


def _syntax_error(path: str | Path, text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    lines = text.split("\n")
    number = int(place[1]) if place else len(lines)
    line = lines[number - 1].strip()
    # Half of a Shift-JIS or GBK character may be a backslash, which is not what is wrong.
    if re.match(r"""([^#"']|"[^"]*"|'[^']*')*(["'].*)?\ufffd""", line):
        return f"{path}, line {number}: the encoding is not UTF-8. Save the file as UTF-8."
    advice = next((say for sign, say in _SYNTAX_ADVICE.items() if re.search(sign, line[:120])), "")
    return f"{path} is not valid TOML: {error}.\n  {line[:120]}\n{advice}".rstrip()


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)


def _describe(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    key = key.removeprefix(".")
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"{key} is not a setting. {_suggestion(key, list(_dotted_keys(model)))}".rstrip()
    if problem["type"] == "missing":
        return f"{key} is missing."
    if problem["type"] == "model_type":
        message = f"it should be a section, written [{key}]"
    elif not key or isinstance(problem["input"], dict):  # a rule between several settings
        return f"{key}: {message}." if key else f"{message}."
    value = repr(problem["input"])
    value = value if len(value) <= 60 else f"{value[:57]}..."
    return f"{key} is {value}; {re.sub('^Input ', 'it ', message)}."


def _suggestion(key: str, known: list[str]) -> str:
    section, _, name = key.rpartition(".")
    name = name.lower().replace("-", "_")
    name = next((ours for sign, ours in _OTHER_WORDS.items() if re.fullmatch(sign, name)), name)

    def likeness(candidate: str) -> float:
        its_section, _, its_name = candidate.rpartition(".")
        score = difflib.SequenceMatcher(None, name, its_name).ratio()
        if its_name.startswith(f"{name}_"):  # the unit was left off
            score = max(score, 0.85)
        return score + 0.1 * (its_section == section)

    best = max(map(likeness, known), default=0.0)
    if best >= 0.75:
        close = [k for k in known if likeness(k) == best]
        # receive_array has all of array's keys, and one of the two is hint enough.
        plain = [k for k in close if not any(k.endswith(f"_{other}") for other in close)]
        return f"Did you mean {' or '.join(plain)}?"
    siblings = [k.rpartition(".")[2] for k in known if k.rpartition(".")[0] == section]
    nearest = f"The nearest is {max(known, key=likeness)}. " if best >= 0.55 else ""
    return nearest + (f"Choose from: {', '.join(siblings)}." if siblings else "")


def _dotted_keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        yield key
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from _dotted_keys(kind, f"{key}.")


def _table_lines(table: Mapping[str, Any], names: tuple[str, ...]) -> Iterator[str]:
    sections = {key: value for key, value in table.items() if isinstance(value, Mapping)}
    if names and not 0 < len(sections) == len(table):  # subsections imply their parent
        yield f"\n[{'.'.join(map(_toml_key, names))}]"
    yield from _assignments({key: table[key] for key in table if key not in sections})
    for key, section in sections.items():
        yield from _table_lines(section, (*names, key))


def _assignments(table: Mapping[str, Any]) -> list[str]:
    return [f"{_toml_key(k)} = {_toml_value(v)}" for k, v in table.items() if v is not None]


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml_value(key)


def _toml_float(value: float) -> str:
    """Write 2.2e9 as an engineer would, where that loses nothing."""
    power = 9 if abs(value) >= 1e9 else 6
    short = f"{value / 10**power:.6g}e{power}"
    return short if 1e6 <= abs(value) < 1e12 and float(short) == value else repr(value)


def _toml_value(value: Any) -> str:
    match value:
        case bool():
            return str(value).lower()
        case Integral():
            return str(int(value))
        case Real():
            return _toml_float(float(value))
        case str() | Path():
            return json.dumps(str(value), ensure_ascii=False).replace("\x7f", "\\u007f")
        case datetime.date() | datetime.time():
            return value.isoformat()
        case Mapping():
            return f"{{{', '.join(_assignments(value))}}}"
        case [[*_], *_]:
            return "[\n" + "".join(f"    {_toml_value(row)},\n" for row in value) + "]"
        case [*_]:
            return f"[{', '.join(map(_toml_value, value))}]"
    raise TypeError(f"TOML cannot hold {value!r}")
