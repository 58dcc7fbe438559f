"""The page, worked in a real browser as a person would."""

import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr
from playwright.sync_api import expect

from live_pages import LAPTOP, TABLET, chromium, live, opened, plotted
from running import eventually, hil_json

pytestmark = pytest.mark.slow

SCENE = "--seed", 1, "--channel", "single-path", "--set", "emulator.angle_deg=20"


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("needs chromium: sudo apt install chromium")
    with chromium() as browser:
        yield browser


def figures(page, name):
    text = page.inner_text(name).replace("\N{MINUS SIGN}", "-")
    return [float(each) for each in re.findall(r"[-+]?\d+\.?\d*(?:e-\d+)?", text)]


def reads(page, name, *expected, within):
    """Wait until a read-out shows these figures."""
    eventually(lambda: figures(page, name) == pytest.approx(expected, abs=within), 90)


def press(page, run, state):
    """Start a run, and wait for a new reading in that state."""
    before = page.get_attribute("body", "data-readings")
    page.click(f"[data-run={run}]")
    expect(page.locator("body")).not_to_have_attribute("data-readings", before)
    expect(page.locator("#link-state")).to_have_text(re.compile(state))


def ended(page):
    expect(page.locator("[data-run=align]")).to_be_enabled()
    expect(page.locator("#rf-state")).to_have_text("RF OFF")


def stop(page, button="#stop"):
    expect(page.locator("#rf-state")).to_have_text("RF ON")
    page.click(button)
    ended(page)


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return download.value.path().read_bytes()


def peak(page, name):
    return plotted(page, name, "x")[np.argmax(plotted(page, name))]


def fits_the_screen(page):
    return page.evaluate(
        """() => [document.documentElement, document.querySelector("aside")].every(
            (it) => it.scrollHeight <= it.clientHeight && it.scrollWidth <= it.clientWidth)"""
    )


def test_each_run_on_an_emulated_lab(browser, tmp_path):
    arguments = "emulated-lab", "--snr-db", 45, *SCENE
    with live(*arguments, cwd=tmp_path) as served, opened(browser, served) as page:
        ended(page)
        assert fits_the_screen(page) and plotted(page, "pattern-0") == []

        page.fill("#name", "room 1")
        page.check("#record")
        press(page, "align", "ALIGNED")
        ended(page)
        page.uncheck("#record")
        reads(page, "#beam", 20, within=0.5)
        result = json.loads(downloaded(page, "#get-result"))
        reads(page, "#snr", result["inband_snr_db"], within=0.06)
        assert peak(page, "pattern-0") == pytest.approx(20, abs=1)
        assert peak(page, "posterior-0") == pytest.approx(20, abs=1.5)
        assert plotted(page, "truth-0", "x") == [20]
        assert len(plotted(page, "spectrum-0")) == len(plotted(page, "spectrum-1")) == 256
        expect(page.locator("#costs")).to_contain_text(f"Beam changes{result['beam_changes']}")
        assert downloaded(page, "#get-plot").startswith(b"\x89PNG")
        expect(page.locator("#saved")).to_have_text("Saved room 1.sigmf-meta")
        (replayed,) = hil_json("replay", tmp_path / "room 1")
        assert replayed["angle_deg"] == result["angle_deg"]

        for method in page.locator("#method option").all_inner_texts():
            page.select_option("#method", method)
            press(page, "align", "ALIGNED|WARNING")
            ended(page)
            reads(page, "#beam", 20, within=4)

        page.click("[data-run=measure]")
        expect(page.locator("#map-note")).to_contain_text("RMS delay spread")
        assert plotted(page, "paths", "x")[0] == pytest.approx(20, abs=0.5)
        page.click("#save")
        expect(page.locator("#saved")).to_have_text("Saved room 1.nc")
        with xr.open_dataset(tmp_path / "room 1.nc", engine="h5netcdf") as saved:
            assert float(saved["path_angle_deg"][0, 0]) == pytest.approx(20, abs=0.5)
        assert downloaded(page, "#get-plot").startswith(b"\x89PNG")

        page.select_option("#modulation", "qpsk")
        page.select_option("#streams", "2")
        press(page, "modem", "SENDING")
        expect(page.locator("#modem-note")).to_contain_text(re.compile("BER.*2 . QPSK", re.S))
        for stream in ("symbols-0", "symbols-1"):
            assert np.median(np.abs(plotted(page, stream))) == pytest.approx(0.5**0.5, abs=0.1)
        stop(page)
        assert downloaded(page, "#get-plot").startswith(b"\x89PNG")

        # The first side lobe of 16 elements is 13.1 dB down.
        page.fill("#aim-angle_deg", "20")
        press(page, "steer", "DETECTED")
        reads(page, "#snr", result["inband_snr_db"], within=1)
        page.fill("#aim-angle_deg", "9.25")
        reads(page, "#snr", result["inband_snr_db"] - 13.1, within=1)
        stop(page, "#rf-off")
        expect(page.locator("#warnings li")).to_have_count(0)


def test_tracking_through_what_the_emulator_can_do(browser, tmp_path):
    arguments = "emulated-lab", "--snr-db", 25, *SCENE
    with live(*arguments, cwd=tmp_path) as served, opened(browser, served, TABLET) as page:
        assert fits_the_screen(page)
        press(page, "track", "LOCKED")
        (level_db,) = figures(page, "#snr")
        page.fill("#user-angle_deg", "-30")
        reads(page, "#beam", -30, within=1.5)
        assert plotted(page, "truth-0", "x") == [-30]
        page.fill("#user-snr_db", "15")
        reads(page, "#snr", level_db - 10, within=1)
        page.check("#blocked")
        expect(page.locator("#link-state")).to_have_text(re.compile("WEAK|LOST"))
        page.uncheck("#blocked")
        expect(page.locator("#link-state")).to_have_text("LOCKED")
        page.check("#walking")
        eventually(lambda: float(page.input_value("#user-angle_deg")) > -25, 90)
        page.uncheck("#walking")

        # A second tab shows the same run, and cannot start another.
        with opened(browser, served, LAPTOP) as other:
            expect(other.locator("[data-run=track]")).to_have_attribute("aria-pressed", "true")
            expect(other.locator("[data-run=align]")).to_be_disabled()
            expect(other.locator("#user-snr_db")).to_have_value("15")
            assert min(filter(np.isfinite, plotted(other, "aim-trail-0", "x"))) < -28
            other.keyboard.press("Escape")
            ended(page)
        assert downloaded(page, "#get-plot").startswith(b"\x89PNG")

        page.click("#show-faults")
        page.check("#fault-overdrive_db")
        page.click("[data-run=align]")
        expect(page.locator("#meters .flag").first).to_be_visible()
        ended(page)

        page.click("#show-faults")
        page.uncheck("#fault-overdrive_db")
        page.check("#fault-interference")
        press(page, "align", "WARNING")
        expect(page.locator("#warnings")).to_contain_text("radio.carrier_hz")
        expect(page.locator("#interference")).to_be_visible()
        assert plotted(page, "interference", "x")[0] < 1.1 < plotted(page, "interference")[0]


@pytest.mark.parametrize(
    ("profile", "second"),
    [("emulated-panel", "elevation_deg"), ("emulated-both-ends", "rx_angle_deg")],
)
def test_two_angles(browser, tmp_path, profile, second):
    arguments = profile, "--snr-db", 20, *SCENE
    with live(*arguments, cwd=tmp_path) as served, opened(browser, served) as page:
        page.fill(f"#user-{second}", "-15")
        eventually(lambda: plotted(page, "truth-1", "x") == [-15], 90)
        press(page, "align", "ALIGNED")
        reads(page, "#beam", 20, -15, within=2)
        for name in ("pattern", "posterior"):
            assert [peak(page, f"{name}-{at}") for at in (0, 1)] == pytest.approx([20, -15], abs=3)
        assert fits_the_screen(page)


def test_a_codebook(browser, tmp_path):
    arguments = "emulated-codebook", "--snr-db", 20, *SCENE
    with live(*arguments, cwd=tmp_path) as served, opened(browser, served) as page:
        assert len(plotted(page, "stored-0")) == 64
        press(page, "align", "ALIGNED")
        result = json.loads(downloaded(page, "#get-result"))
        expect(page.locator("#beam-note")).to_contain_text(f"#{result['beam']}")
        page.fill("#aim-angle_deg", str(result["phase_codes"][0]))
        press(page, "steer", "DETECTED")
        reads(page, "#snr", result["inband_snr_db"], within=1)
        expect(page.locator("#beam")).to_have_text(f"#{result['beam']}")


def test_own_devices_that_fail_and_a_server_that_goes(browser, lab):
    markup = "<img src=x onerror=alert(1)>"
    (lab / "unplugged").write_text(f"no array at {markup}")
    method = "visible_bench.py:dawdle"
    gone = ["ERR_CONNECTION_REFUSED"]
    with (
        live("bench.toml", "--method", method, cwd=lab) as served,
        opened(browser, served, expected_errors=gone) as page,
    ):
        expect(page.locator("#warnings")).to_contain_text(f"no array at {markup}")
        expect(page.locator("fieldset.emulated")).to_be_hidden()
        (lab / "unplugged").unlink()
        press(page, "track", "LOCKED")
        reads(page, "#beam", 25, within=1.5)
        expect(page.locator("#warnings li")).to_have_count(0)

        (lab / "unplugged").write_text("the port is gone")
        expect(page.locator("#warnings")).to_contain_text("the port is gone")
        ended(page)
        assert not (lab / "on-air").exists() and figures(page, "#snr") == []
        (lab / "unplugged").unlink()

        # RF goes off at once, though the run is deep in a user's code.
        page.click("[data-run=align]")
        eventually((lab / "dawdling").exists, 90)
        assert (lab / "on-air").exists()
        page.click("#rf-off")
        expect(page.locator("#rf-state")).to_have_text("RF OFF")
        assert not (lab / "on-air").exists()
        (lab / "dawdling").unlink()
        ended(page)

        press(page, "track", "LOCKED")
        served.process.kill()
        expect(page.locator("#offline")).to_be_visible()
        expect(page.locator("#rf-state")).to_have_text("RF ?")
        for name in ("#snr", "#beam", "#link-state"):
            expect(page.locator(name)).to_be_hidden()


def test_rf_goes_off_after_the_last_tab_and_not_before(browser, lab):
    method = "visible_bench.py:dawdle"
    with live("bench.toml", "--method", method, "--unwatched-s", 2, cwd=lab) as served:
        with opened(browser, served) as page:
            page.click("[data-run=align]")
            eventually((lab / "dawdling").exists, 90)
            with opened(browser, served) as other:
                other.reload()
                expect(other.locator("#rf-state")).to_have_text("RF ON")
            assert (lab / "on-air").exists()
        eventually(lambda: not (lab / "on-air").exists(), 90)
        (lab / "dawdling").unlink()
        with opened(browser, served) as page:
            expect(page.locator("#warnings")).to_contain_text("no page had been open for 2 s")
            ended(page)
