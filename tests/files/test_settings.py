import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.files.settings import parse_overrides, read_toml, to_toml, validated, with_overrides
from hil_drivers.settings import Hardware


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_loads(tmp_path, encoding):
    text = "# ±60°\r\n[array]\r\nfile = 'C:\\lab\\new.csv'\r\n"
    (tmp_path / "f").write_bytes(text.encode(encoding))
    assert read_toml(tmp_path / "f") == {"array": {"file": "C:\\lab\\new.csv"}}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (r'file = "C:\Users\lab.csv"', "single quotes"),
        (r'file = "C:\temp\new.csv"', "single quotes"),
        (r'file = "data\responses.csv"', "single quotes"),
        ("gain_db = 3,5", "decimal point"),
        ("carrier_hz = 10 GHz", "unit"),
        ("board = phaser", "in quotes"),
        ("board = \u201cphaser\u201d", "straight quotes"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:30],
)
def test_a_slip_gets_its_remedy(tmp_path, line, advice):
    (tmp_path / "f").write_text(f"seed = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=advice):
        read_toml(tmp_path / "f")


def test_text_in_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "f").write_bytes('file = "Meßplatz.csv"'.encode("cp1252"))
    with pytest.raises(InputError, match="not UTF-8"):
        read_toml(tmp_path / "f")


def test_one_error_lists_every_problem():
    data = {"array": {"elemnts": 8, "sector_deg": 91}, "radio": {"phase_bits": 7, "carrier": 1}}
    with pytest.raises(InputError) as raised:
        validated(Hardware, data, "lab.toml")
    for part in (
        "lab.toml has 4 problems",
        "array.sector_deg is 91; it should be less than or equal to 90",
        "array.elemnts is not a setting. Did you mean array.elements?",
        "radio.phase_bits is not a setting. Did you mean array.phase_bits?",
        "Did you mean radio.carrier_hz?",
    ):
        assert part in str(raised.value)


def test_overrides_are_toml_values_or_text_and_leave_the_original():
    overrides = parse_overrides(["a.n=8", "a.uri = ip:x=1", "b.list=[1, 2.5]", "on=true"])
    original = {"a": {"n": 1, "kept": 2}}
    assert with_overrides(original, overrides) == {
        "a": {"n": 8, "kept": 2, "uri": "ip:x=1"},
        "b": {"list": [1, 2.5]},
        "on": True,
    }
    assert original == {"a": {"n": 1, "kept": 2}}


@pytest.mark.parametrize("assignment", ["elements", "=3", "a..b=1", "seed.x=1"])
def test_a_malformed_override_is_refused(assignment):
    with pytest.raises(InputError, match="cannot"):
        with_overrides({"seed": 1}, parse_overrides([assignment]))


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=8,
)


@settings(max_examples=40)
@given(st.dictionaries(st.text(), VALUES, max_size=3))
def test_written_toml_reads_back(data):
    assert tomllib.loads(to_toml(data)) == data
