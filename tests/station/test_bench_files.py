import re
from pathlib import Path

import pytest

from hil import InputError
from hil.settings.bench import load_settings, profiles
from hil.settings.writing import commented_bench_file, short_bench_file, write_rehearsal_file
from hil_drivers.emulator import BenchServer, EmulatedBench
from hil_drivers.settings import Faults, RotatorSettings
from running import hil, hil_json, refusal

FORMAT_1 = Path(__file__).with_name("bench_format_1.toml")


def test_format_1_still_reads():
    settings = load_settings(FORMAT_1)
    assert (settings.array.elements, settings.rotator.protocol) == (4, "gs232b")
    assert settings.wiring().maps == ((4, 3, 2, 1), (5, 6, 7, 8))
    assert settings.emulator.faults.dead_elements == ("V3",)
    assert settings.link.keys == str(FORMAT_1.with_name("keys"))


@pytest.mark.parametrize("profile", profiles())
def test_a_commented_file_is_its_profile_with_or_without_the_defaults(tmp_path, profile):
    settings, file = load_settings(profile), tmp_path / "bench.toml"
    text = commented_bench_file(settings)
    assert not re.search(r"\n\n(# )?\w+ (=|is not set)", text), "a setting has no explanation"
    file.write_text(text)
    assert load_settings(file) == settings
    file.write_text(re.sub(r"^# (\w+ = .*|\[.*\])$", r"\1", text, flags=re.MULTILINE))
    assert load_settings(file) == settings.model_copy(update={"rotator": RotatorSettings()})


@pytest.mark.parametrize("profile", profiles())
def test_a_short_file_is_its_profile_on_one_screen(tmp_path, profile):
    settings, file = load_settings(profile), tmp_path / "bench.toml"
    file.write_text(text := short_bench_file(settings))
    assert load_settings(file) == settings
    assert len(text.splitlines()) <= 60


@pytest.mark.parametrize(
    ("key", "nearest"),
    [
        ("array.antennas", "array.elements"),
        ("tx.gain_db", "transmitter"),
        ("radio.freq_hz", "radio.carrier_hz"),
        ("receiver.ip", "receiver.uri"),
        ("array.distance_wavelengths", "array.spacing_wavelengths"),
    ],
)
def test_an_unknown_setting_names_the_nearest(key, nearest):
    with pytest.raises(InputError, match=f"(mean|nearest is) {nearest}"):
        load_settings("emulated", {key: 1})


@pytest.mark.parametrize("profile", profiles())
def test_no_profile_is_doubted_and_those_of_hardware_send_at_full_power(profile):
    settings = load_settings(profile)
    assert not settings.unit_slips()
    assert settings.is_emulated or settings.frame.reference_backoff_db == 0


def test_a_driver_and_its_options_survive_a_commented_file_and_nothing_is_loaded(tmp_path):
    (tmp_path / "lab.py").write_text("raise ValueError")
    (file := tmp_path / "bench.toml").write_text(
        '[array]\ndriver = "lab.py:Array"\noptions = { ports = [1, 2], "a b" = { c = "d" } }\n'
    )
    settings = load_settings(file)
    assert settings.array.driver == f"{tmp_path}/lab.py:Array" and not settings.is_emulated
    file.write_text(commented_bench_file(settings))
    assert load_settings(file) == settings


@pytest.mark.parametrize("profile", [name for name in profiles() if name.startswith("emulated")])
def test_a_rehearsal_file_describes_the_bench_that_is_served(tmp_path, profile):
    settings, file = load_settings(profile), tmp_path / "rehearsal.toml"
    with BenchServer(EmulatedBench(settings, Faults())) as server:
        write_rehearsal_file(file, server.addressed(settings))
    served = load_settings(file)
    assert not served.is_emulated and not served.missing_uris()
    assert served.capabilities.arrays == settings.capabilities.arrays
    assert (served.sweep, served.frame) == (settings.sweep, settings.frame)


@pytest.mark.slow
def test_hil_init_writes_a_file_that_aligns_and_never_replaces_one(tmp_path):
    assert hil("init", "emulated-stepped", cwd=tmp_path).returncode == 0
    (own,), (built_in,) = (
        hil_json("align", it, cwd=tmp_path) for it in ("bench.toml", "emulated-stepped")
    )
    assert own | {"elapsed_s": 0} == built_in | {"elapsed_s": 0}
    assert "exists" in refusal("init", "phaser", cwd=tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_loads(tmp_path, encoding):
    file = tmp_path / "bench.toml"
    text = "# ±60°\r\n[array]\r\nelements = 8\r\n[emulator]\r\nchannel = 'data\\paths.csv'\r\n"
    file.write_bytes(text.encode(encoding))
    settings = load_settings(file)
    assert settings.array.elements == 8
    assert Path(settings.emulator.channel) == tmp_path / "data/paths.csv"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[array]\nelemnts = 8", r"array\.elemnts is not a setting\. Did you mean array\.elements"),
        ("[array]\nelements = 5000", "less than or equal to 1024"),
        ("[array]\nphase_bits = 9", "less than or equal to 8"),
        ("[array]\nuri = 'ip:'", "with its address"),
        ("[emulator]\nsnr_db = nan", "finite"),
        ("[bias]\npa_off_v = -1", "never pinch off"),
        ("board = 'phaser'\n[array]\nelements = 8", 'sweep = "stepped"'),
        ("[limits]\nmax_gain_db = -20", r"above limits\.max_gain_db"),
        ("[array]\nuri = 'ip:127.0.0.1'", "a uri is given but no backend"),
        ("", "holds no setting"),
        ("format = 2", "Install a newer one"),
    ],
)
def test_a_slip_is_named(tmp_path, text, message):
    (tmp_path / "bench.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_settings(tmp_path / "bench.toml")


def test_the_limits_of_a_file_cannot_be_overridden():
    with pytest.raises(InputError, match="cannot be overridden"):
        load_settings(FORMAT_1, {"limits.max_gain_db": 0})


@pytest.mark.parametrize(("driver", "example"), [("soapy", '"driver=uhd'), ("adi", '"ip:HOST"')])
def test_a_missing_address_gets_an_example_for_its_driver(driver, example):
    own = {f"{role}.driver": "lab.py:Device" for role in ("array", "transmitter")}
    real = {"backend": "pyadi", "receiver.driver": driver}
    with pytest.raises(InputError, match=f"lacks receiver.uri. Give each, as in uri = {example}"):
        load_settings("emulated-free", own | real).require_uris()


def test_a_codebook_that_is_not_measured_yet_is_told_how_to_begin(tmp_path):
    with pytest.raises(InputError, match=r"there is no file .*give the number of beams as array"):
        load_settings("emulated-codebook", {"array.codebook": str(tmp_path / "patterns.csv")})
